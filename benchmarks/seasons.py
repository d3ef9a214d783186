"""The lattice against a literal loop, and a bifurcation diagram against SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

import popnoise as pn
from tests.seven_steps import seven_steps

from .timing import race

PERIODS, CYCLES, LOOPED = np.linspace(10, 200, 1000), 100, 10


def lattice(side: int, steps: int) -> float:
    run = pn.simulate(
        "seasonal_lattice", np.arange(steps), seed=1, parameters={"L": side}, threads=1
    )
    return float((run["A"] + run["B"]).mean())


def literal(side: int, steps: int) -> float:
    _, attempts = seven_steps(np.random.default_rng(1), side, steps - 1, 0.1, 0.1, 0.1, 1, 10, 100)
    return attempts / side**2 / (steps - 1)


def scipy_strobe(period: float, cycles: int, tolerance: float) -> float:
    """DOP853, started afresh at each switch."""

    def drift(t: float, x: np.ndarray, K: float) -> tuple[float, float]:
        a, b = x
        return 0.1 * a * (b - 1), 0.1 * b * (1 - (a + b) / K - a)

    state = np.array([0.5, 0.5])
    for K in (1, 10) * cycles:
        state = solve_ivp(
            drift, (0, period / 2), state, "DOP853", rtol=tolerance, atol=1e-30, args=(K,)
        ).y[:, -1]
    return float(state[0])


def our_strobe(periods: np.ndarray, cycles: int) -> np.ndarray:
    options = {"settle": cycles, "keep": 3, "stability": False, "threads": 1}
    return pn.cycles("seasonal", parameters={"T_k": periods}, **options)["strobe"].values[:, 0, 0]


def main() -> None:
    sizes = {
        "popnoise, L = 256": (lattice, 256, 1000),
        "popnoise, L = 1024": (lattice, 1024, 200),
        "literal Numba, L = 256": (literal, 256, 200),
    }
    rivals = {name: lambda run=run, size=size: run(*size) for name, (run, *size) in sizes.items()}
    counts = {
        name: run(side, steps) * side**2 * (steps - 1) for name, (run, side, steps) in sizes.items()
    }
    race("Lattice, K switching between 1 and 10", "attempt", counts, rivals, 3)

    # The loosest tolerance at which SciPy is as accurate over five cycles, before chaos matters.
    sample = PERIODS[:: len(PERIODS) // LOOPED]
    exact = np.array([scipy_strobe(period, 5, 3e-14) for period in sample])
    ours = np.median(np.abs(our_strobe(sample, 5) / exact - 1))
    for tolerance in 10.0 ** -np.arange(6, 14):
        theirs = np.median(
            np.abs([scipy_strobe(period, 5, tolerance) for period in sample] / exact - 1)
        )
        if theirs <= ours:
            break
    rivals = {
        "popnoise": lambda: our_strobe(PERIODS, CYCLES)[0],
        "solve_ivp, DOP853": lambda: next(
            iter([scipy_strobe(period, CYCLES, tolerance) for period in sample])
        ),
    }
    title = f"Bifurcations, {len(PERIODS)} periods (SciPy: {LOOPED}); errors {ours:.0e} and {theirs:.0e}"
    race(
        title,
        "cycle",
        {"popnoise": len(PERIODS) * CYCLES, "solve_ivp, DOP853": LOOPED * CYCLES},
        rivals,
        2,
    )
