"""This checkout against an earlier commit, by default the first release; set BASE for another.

Each runs in a process of its own, and they take turns. The earlier one always works in doubles.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .timing import PRECISIONS, one_core

ROOT, ROUNDS = Path(__file__).parents[1], 25
CASES = "Euler", "map", "exact"
WORKER = """
import sys, time
import popnoise as pn
reactions = {"a": "X -> 2 X @ X", "b": "X + Y -> 2 Y @ 0.0005*X*Y", "c": "Y -> @ 0.6*Y"}
cases = {
    "Euler": (pn.load("power_law"), [50], {"dt": 0.01, "method": "euler"}),
    "map": (pn.load("variable_risk"), [5000], {}),
    "exact": (pn.Model(initial={"X": 500, "Y": 1000}, reactions=reactions), [2, 4, 6], {}),
}
for name, *precision in map(str.split, sys.stdin):
    model, times, options = cases[name]
    options, began = options | dict(zip(["precision"], precision)), time.perf_counter()
    run = pn.simulate(model, times, paths=4096, seed=1, threads=1, **options)
    print(time.perf_counter() - began, *run[model.states[0]].values[:, -1], flush=True)
"""


def _asked(worker: subprocess.Popen[str], line: str) -> np.ndarray:
    """The time, and then where the paths ended."""
    print(line, file=worker.stdin, flush=True)
    return np.array(worker.stdout.readline().split(), float)


def main() -> None:
    base = os.environ.get("BASE", "605ae71")
    with tempfile.TemporaryDirectory() as folder, one_core(), ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", base], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        old, new = (
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", WORKER],
                    env={**os.environ, "PYTHONPATH": f"{x}/src"},
                    **pipes,
                )
            )
            for x in (folder, ROOT)
        )
        print(
            f"\nTimes as fast as {base}: in double, in single; and the largest relative gap of a path"
        )
        for case in CASES:
            calls = [(old, case), *((new, f"{case} {precision}") for precision in PRECISIONS)]
            results = np.array([[_asked(*call) for call in calls] for _ in range(ROUNDS)])
            before, double, single = results[..., 0].min(axis=0)
            gap = np.abs(results[0, 1, 1:] - results[0, 0, 1:]) / results[0, 0, 1:].clip(1e-300)
            print(
                f"  {case:8} {before / double:6.2f}x {before / single:6.2f}x {gap.max():10.1e}",
                flush=True,
            )
