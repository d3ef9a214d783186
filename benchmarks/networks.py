"""Exact Gillespie ensembles. Every rival does the events of the same process, so ours are counted."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import gillespy2
import numpy as np
import rebop
import roadrunner

import popnoise as pn

from .timing import race

# Mass-action reactions as (reactants, products, constant), with the initial counts.
Reactions = list[tuple[list[str], list[str], float]]
Case = tuple[dict[str, int], Reactions]


def parsed(text: str) -> Reactions:
    rows = (row.replace("->", "@").split("@") for row in text.split(";"))
    return [(left.split(), right.split(), float(rate)) for left, right, rate in rows]


def lotka_volterra(scale: int) -> Case:
    reactions = parsed(f"X -> X X @ 1; X Y -> Y Y @ {0.005 / scale}; Y -> @ 0.6")
    return {"X": 50 * scale, "Y": 100 * scale}, reactions


def vilar() -> Case:
    """Vilar, Kueh, Barkai and Leibler, PNAS 99: 5988 (2002)."""
    reactions = parsed(
        "Da A -> Dpa @ 1; Dr A -> Dpr @ 1; Dpa -> Da A @ 50; Dpr -> Dr A @ 100; Da -> Da Ma @ 50;"
        "Dr -> Dr Mr @ 0.01; Dpa -> Dpa Ma @ 500; Dpr -> Dpr Mr @ 50; Ma -> Ma A @ 50;"
        "Mr -> Mr R @ 5; A R -> C @ 2; C -> R @ 1; Ma -> @ 10; Mr -> @ 0.5; A -> @ 1; R -> @ 0.2"
    )
    return dict.fromkeys(["C", "A", "R", "Ma", "Mr", "Dpa", "Dpr"], 0) | {
        "Da": 1,
        "Dr": 1,
    }, reactions


def ring(species: int = 100) -> Case:
    """Each species turns into the next, and with the next into two others."""
    S = [f"S{k % species}" for k in range(species + 20)]
    reactions = [([S[k]], [S[k + 1]], 1.0) for k in range(species)]
    reactions += [([S[k], S[k + 1]], [S[k + 7], S[k + 19]], 0.01) for k in range(species)]
    return dict.fromkeys(S, 100), reactions


def our_model(initial: dict[str, int], reactions: Reactions) -> pn.Model:
    texts = (
        f"{' + '.join(left)} -> {' + '.join(right)} @ {'*'.join([f'k{j}', *left])}"
        for j, (left, right, _) in enumerate(reactions)
    )
    parameters = {f"k{j}": rate for j, (_, _, rate) in enumerate(reactions)}
    return pn.Model(
        parameters=parameters,
        initial=initial,
        reactions={f"r{j}": text for j, text in enumerate(texts)},
    )


def with_rebop(case: Case, until: float, paths: int, sparse: bool) -> Callable[[], float]:
    """Its compiled core, without the Dataset that `run` would build for each path."""
    system, first = rebop.Gillespie(), next(iter(case[0]))
    for left, right, rate in case[1]:
        system.add_reaction(rate, left, right)
    system.gillespie.set_init(case[0])

    def path(seed: int) -> float:
        _, counts = system.gillespie.run(until, 10, {}, seed=seed, sparse=sparse)
        return counts[first][-1]

    return lambda: float(np.mean([path(seed) for seed in range(paths)]))


def compiled_peers(case: Case, until: float, paths: int) -> dict[str, Callable[[], float]]:
    model, first = gillespy2.Model(), next(iter(case[0]))
    model.add_species(
        [gillespy2.Species(name, count, mode="discrete") for name, count in case[0].items()]
    )
    for j, (left, right, rate) in enumerate(case[1]):
        model.add_parameter(gillespy2.Parameter(f"k{j}", rate))
        sides = ({name: side.count(name) for name in side} for side in (left, right))
        model.add_reaction(gillespy2.Reaction(f"r{j}", *sides, rate=f"k{j}"))
    model.timespan(np.linspace(0, until, 11))
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # where it finds SCons
    solver = gillespy2.SSACSolver(model=model)
    runner = roadrunner.RoadRunner(as_sbml(case))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def road() -> float:
        runner.reset()
        return runner.simulate(0, until, 11, [first])[-1, 0]

    return {
        "GillesPy2, C++": lambda: np.mean(
            [run[first][-1] for run in solver.run(number_of_trajectories=paths, seed=1)]
        ),
        "libRoadRunner": lambda: np.mean([road() for _ in range(paths)]),
    }


def as_sbml(case: Case) -> str:
    import libsbml

    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    (cell := model.createCompartment()).setId("cell")
    cell.setSize(1)
    for name, count in case[0].items():
        (species := model.createSpecies()).setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for j, (left, right, rate) in enumerate(case[1]):
        (reaction := model.createReaction()).setId(f"r{j}")
        reaction.setReversible(False)
        for side, create in (left, reaction.createReactant), (right, reaction.createProduct):
            for name in side:
                create().setSpecies(name)
        reaction.createKineticLaw().setFormula("*".join([repr(rate), *left]))
    return str(libsbml.writeSBMLToString(document))


def compare(title: str, case: Case, until: float, paths: int, theirs: int) -> None:
    """The peers, whose cost for each path is constant, run fewer paths."""
    model, times, first = our_model(*case), np.linspace(0, until, 11), next(iter(case[0]))
    events = float(pn.simulate(model, times, paths=paths, seed=1)["events_fired"].mean())

    def ours(precision: str) -> Callable[[], float]:
        options = {"paths": paths, "seed": 1, "threads": 1, "precision": precision}
        return lambda: float(pn.simulate(model, times, **options)[first][:, -1].mean())

    rivals = {
        "popnoise": ours("double"),
        "popnoise, single": ours("single"),
        "rebop, dense": with_rebop(case, until, theirs, sparse=False),
        "rebop, sparse": with_rebop(case, until, theirs, sparse=True),
        **compiled_peers(case, until, theirs),
    }
    counts = {name: events * (paths if "popnoise" in name else theirs) for name in rivals}
    race(
        f"{title}: {paths} paths of {events:,.0f} events (peers: {theirs})",
        "event",
        counts,
        rivals,
        3,
    )


def main() -> None:
    compare("Lotka-Volterra", lotka_volterra(10), 20, 4096, 128)
    compare("Vilar oscillator", vilar(), 50, 256, 8)
    compare("One long path, Lotka-Volterra", lotka_volterra(1000), 30, 1, 1)
    compare("One long path, Vilar", vilar(), 500, 1, 1)
    compare("200 reactions", ring(), 10, 32, 4)
