"""How often `fit` names a mechanism rightly and wrongly, and how often its interval holds f_p.

Run with `python -m benchmarks.identification [SERIES]`; it takes about a quarter of an hour.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import popnoise as pn

ERROR, LENGTHS = 0.05, (25, 50, 100, 400)
TRUTHS = {
    "interference": ("power_law", {"f_p": -0.3}),
    "prey_dependent": ("power_law", {"f_p": 0.0}),
    "cooperation": ("power_law", {"f_p": 0.3}),
    "variable_risk": ("variable_risk", {"sigma2": 0.1}),
    "type_iii": ("type_iii_parasitoid", {"sigma2": 0.02}),
}


def outcome(case: tuple[str, int, int]) -> tuple[Any, bool]:
    truth, points, seed = case
    model, parameters = TRUTHS[truth]
    step, random = 0.5 if model == "power_law" else 1, np.random.default_rng(seed)
    run = pn.simulate(model, 100 + step * np.arange(points), seed=seed, parameters=parameters)
    series = run[list(pn.load(model).states)].isel(path=0)
    series = series.map(lambda x: x * np.exp(ERROR * random.standard_normal(points)))
    with warnings.catch_warnings(action="ignore"):
        result = pn.fit(series, generations=step == 1)
    low, high = result.intervals.get("f_p", (np.nan, np.nan))
    return result.mechanism, low < parameters.get("f_p", np.nan) < high


def main(series: int = 50) -> None:
    with ProcessPoolExecutor() as pool:
        for points in LENGTHS:
            for truth in TRUTHS:
                cases = [(truth, points, seed) for seed in range(series)]
                named, held = zip(*pool.map(outcome, cases), strict=True)
                right, silent = named.count(truth) / series, named.count(None) / series
                print(
                    f"{points:4} times, {truth:15} right {right:4.0%}  wrong {abs(1 - right - silent):4.0%}  "
                    + f"f_p covered {np.mean(held):4.0%}" * any(held),
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
