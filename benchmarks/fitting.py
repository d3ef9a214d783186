"""The likelihood of the power-law model against statsmodels' Kalman filter, and whole fits."""

import tracemalloc
from typing import Any

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import popnoise as pn
from popnoise.inference.likelihood import Likelihood
from popnoise.model.values import resolve
from popnoise.statistics.observations import observations_of

from .timing import best_times, one_core, race

MODEL, STEP, ERROR, CALLS = pn.load("power_law"), 0.5, 0.02, 50


def counts(points: int, uneven: bool = False) -> Any:
    random = np.random.default_rng(1)
    times = 40 + STEP * (np.arange(points) + uneven * random.uniform(0, 0.9, points))
    run = pn.simulate(MODEL, times, seed=1)[["h", "p"]].isel(path=0)
    return run.map(lambda x: x * np.exp(ERROR * random.standard_normal(points)))


def ours(series: Any) -> Any:
    """From the parameters: the equilibrium, the linearisation and the transitions are in the time."""
    likelihood = Likelihood(MODEL, resolve(MODEL), observations_of(series), "log", relative=False)
    point = np.array([[*MODEL.parameters.values(), ERROR, ERROR, 0, 0]])
    return lambda: likelihood(point)[0]


def theirs(series: Any) -> Any:
    """From finished matrices, which leaves statsmodels only its filter."""
    r, gamma, gamma_r, sigma, f_h, f_p = MODEL.parameters.values()
    a = np.array(
        [[-r * f_h, -r * (1 + f_p), 1], [gamma * (1 + f_h), gamma * f_p, 0], [0, 0, -gamma_r]]
    )
    stationary, step = (
        linalg.solve_continuous_lyapunov(a, -np.diag([0, 0, sigma**2])),
        linalg.expm(a * STEP),
    )
    logs = np.log(np.column_stack([series["h"], series["p"]]))
    model = KalmanFilter(
        2,
        3,
        design=np.eye(2, 3),
        obs_cov=ERROR**2 * np.eye(2),
        transition=step,
        selection=np.eye(3),
        state_cov=stationary - step @ stationary @ step.T,
    )
    model.bind(logs - np.log([1, r / gamma]))
    model.initialize_known(np.zeros(3), stationary)
    slopes = logs.sum()
    return lambda: model.loglike() - slopes


def main() -> None:
    series, uneven = counts(400), counts(400, uneven=True)
    rivals = {"popnoise": ours(series), "statsmodels": theirs(series)}
    repeated = {
        name: lambda call=call: [call() for _ in range(CALLS)][-1] for name, call in rivals.items()
    }
    race("Likelihood, power law, 400 times", "call", CALLS, repeated)
    fits = {
        "2 parameters": lambda: pn.fit(MODEL, series, free=["f_h", "f_p"]),
        "6 parameters": lambda: pn.fit(MODEL, series),
        "6 parameters, uneven times": lambda: pn.fit(MODEL, uneven),
        "all mechanisms": lambda: pn.fit(series),
    }
    print("\nFits of 400 times, with intervals")
    with one_core():
        for name, seconds in best_times(fits, rounds=2)[0].items():
            print(f"  {name:28} {seconds:8.2f} s")
        print("\nGrowth with the length: a likelihood, a fit of 2 parameters, and its memory")
        for points in 1000, 10_000, 100_000:
            long = counts(points)
            calls = {
                "one": ours(long),
                "fit": lambda x=long: pn.fit(
                    MODEL, x, free=["f_h", "f_p"], relative=True, starts=2
                ),
            }
            times = best_times(calls, rounds=1)[0]
            tracemalloc.start()
            calls["fit"]()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            each = 1e9 * times["one"] / points
            print(
                f"  {points:7} times {each:6.0f} ns each {times['fit']:8.2f} s {peak / 1e6:6.1f} MB"
            )
