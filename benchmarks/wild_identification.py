"""How often the particle fit names a mechanism rightly and wrongly, where the Kalman fit declines.

Run with `python -m benchmarks.wild_identification [SERIES]`; it takes half a minute a series.
"""

import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

import popnoise as pn

ERROR, TIMES = 0.1, 60
TRUTHS = {
    "interference": ("power_law", {"f_p": -0.3, "sigma": 1.6}),
    "prey_dependent": ("power_law", {"f_p": 0.0, "sigma": 1.6}),
    "cooperation": ("power_law", {"f_p": 0.3, "sigma": 1.4}),
    "variable_risk": ("variable_risk", {"sigma2": 0.4}),
    "type_iii": ("type_iii_parasitoid", {"sigma2": 0.2}),
}


def wild_series(truth: str) -> Iterator[xr.Dataset]:
    """Those whose larger CV lies from 50%, where the Kalman fit declines, to 70%."""
    model, parameters = TRUTHS[truth]
    times = 100 + (0.5 if model == "power_law" else 1) * np.arange(TIMES)
    for seed in itertools.count():
        run = pn.simulate(model, times, seed=seed, parameters=parameters).isel(path=0)
        errors = np.random.default_rng(seed).lognormal(0, ERROR, (2, TIMES))
        series = xr.Dataset(
            {x: run[x] * y for x, y in zip(pn.load(model).states, errors, strict=True)}
        )
        if 0.26 < max(float(x.var() / x.mean() ** 2) for x in series.values()) < 0.49:
            yield series


def main(count: int = 20) -> None:
    tallies = {truth: Counter[str]() for truth in TRUTHS}
    sources = {truth: wild_series(truth) for truth in TRUTHS}
    warnings.simplefilter("ignore")
    for seed, (truth, tally) in itertools.product(range(count), tallies.items()):
        series, generations = next(sources[truth]), TRUTHS[truth][0] != "power_law"
        result = pn.fit(series, generations=generations, method="particle", seed=seed)
        tally[{None: "cannot tell", truth: "right"}.get(result.mechanism, "wrong")] += 1
        if "f_p" in result.intervals:
            low, high = result.intervals["f_p"]
            tally["f_p covered"] += low < TRUTHS[truth][1]["f_p"] < high
        print(f"{truth:15}", dict(tally), result.conclusion, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
