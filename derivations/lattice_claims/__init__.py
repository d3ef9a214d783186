"""Swailem and Täuber's claims about their lattice. Errors are those between replicas.

With `full` they run at the paper's L = 256, and otherwise on lattices small enough for CI.
"""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr

import popnoise as pn
from popnoise.claims import Claim, Erratum, Simulated

_POSITIVE = (0, math.inf)
Estimate = tuple[float, float]


@functools.cache
def _late(side: int, steps: int, replicas: int, **parameters: float) -> xr.Dataset:
    """The second half of a run."""
    times = np.arange(steps // 2, steps)
    return pn.simulate(
        "seasonal_lattice", times, paths=replicas, seed=1, parameters={"L": side, **parameters}
    )


def _estimate(by_replica: Any) -> Estimate:
    return float(np.mean(by_replica)), float(
        np.std(by_replica, ddof=1) / math.sqrt(len(by_replica))
    )


def _predators(*size: int, **parameters: float) -> Estimate:
    return _estimate(_late(*size, **parameters)["A"].values.mean(axis=1))


def _main_period(*size: int, **parameters: float) -> Estimate:
    run = _late(*size, **parameters)
    waves = (pn.fourier(run.isel(path=k)).swap_dims(frequency="period") for k in run["path"].values)
    return _estimate([float(wave["A"].idxmax()) for wave in waves])


def _gap(side: int, period: float) -> Estimate:
    """The predators with K switching between 2 and 6, over those at K = 3, less one."""
    top, top_error = _predators(side, 1200, 8, K_low=2, K_high=6, T_k=period)
    bottom, error = _predators(side, 1200, 8, K_low=3, K_high=3)
    return top / bottom - 1, top / bottom * math.hypot(top_error / top, error / bottom)


def _survival(side: int, steps: int, replicas: int, predation: float) -> Estimate:
    return _estimate(_late(side, steps, replicas, **{"lambda": predation})["A"].values[:, -1] > 0)


def lattice_claims(full: bool) -> list[Claim]:
    def side(small: int) -> int:
        return 256 if full else small

    def constant(capacity: int, predation: float, small: int, steps: int) -> Any:
        parameters = {"K_low": capacity, "K_high": capacity, "lambda": predation}
        return functools.partial(_predators, side(small), steps, 6, **parameters)

    # Extinction at a high predation is a matter of time, and comes sooner on a small lattice.
    lasting = (256, 2000, 24) if full else (64, 300, 64)
    return [
        Simulated(
            "λ_c(K = 1) = 0.265: predators at λ = 0.24", constant(1, 0.24, 64, 4000), "0.000"
        ),
        Simulated(
            "λ_c(K = 1) = 0.265: predators at λ = 0.275", constant(1, 0.275, 128, 2000), _POSITIVE
        ),
        Simulated(
            "λ_c(K = 10) = 0.010: predators at λ = 0.009", constant(10, 0.009, 32, 2000), "0.000"
        ),
        Simulated(
            "λ_c(K = 10) = 0.010: predators at λ = 0.012", constant(10, 0.012, 128, 1000), _POSITIVE
        ),
        Simulated(
            "Fig. 9: predators persist when K switches",
            lambda: _predators(side(64), 2000, 8),
            _POSITIVE,
        ),
        Simulated(
            "Fig. 10: their main period is T_k", lambda: _main_period(side(64), 2000, 8), "100"
        ),
        Simulated(
            "Fig. 12: the share of runs with predators left at λ = 0.8",
            lambda: _survival(*lasting, 0.8),
            _POSITIVE,
        ),
        Simulated(
            "Fig. 12: the share of runs that have lost them at λ = 0.9",
            lambda: (1 - (left := _survival(*lasting, 0.9))[0], left[1]),
            _POSITIVE,
        ),
        Erratum(
            Simulated(
                "Fig. 14: predators exceed those of K = 3 by at least 18.4%, here at T_k = 20",
                lambda: _gap(side(96), 20),
                (0.184, math.inf),
            ),
            Simulated("the excess there is", lambda: _gap(side(96), 20), "0.17"),
        ),
        Simulated(
            "Fig. 20: with T₋ = 100 and T₊ = 10 the main period doubles",
            lambda: _main_period(side(64), 4400, 4, T_k=110, low_share=10 / 11),
            "220",
        ),
    ]
