"""Stiff rate equations against libRoadRunner's CVODE, at its default tolerance and at ours."""

import tempfile
from pathlib import Path

import numpy as np

import popnoise as pn

from .networks import as_sbml
from .timing import one_core, race

ROBERTSON = {"A": 1, "B": 0, "C": 0}, [("A", "B", 0.04), ("BB", "BC", 3e7), ("BC", "AC", 1e4)]
OUTSIDE = Path(__file__).parents[2] / "shared/data/sbml"


def compare(title: str, path: Path, until: float) -> None:
    import roadrunner

    model, times = pn.load(path), np.linspace(0, until, 301)
    peer, name = roadrunner.RoadRunner(str(path)), model.states[0]
    peer.integrator.maximum_num_steps = 10**6

    def theirs(tolerance: float) -> float:
        peer.reset()
        peer.integrator.relative_tolerance = tolerance
        return peer.simulate(0, until, len(times), [name])[-1, 0]

    rivals = {
        "popnoise": lambda: pn.simulate(model, times, method="ode")[name].values[0, -1],
        "libRoadRunner, 1e-6": lambda: theirs(1e-6),
        "libRoadRunner, 1e-9": lambda: theirs(1e-9),
    }
    race(title, "output", len(times), rivals, 10)


def main() -> None:
    with one_core(), tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "robertson.xml")).write_text(as_sbml(ROBERTSON))
        compare("Robertson's reactions", path, 4e5)
        for path in OUTSIDE.glob("BIOMD0000000478*"):
            compare("Besozzi's oscillator", path, 1500)
