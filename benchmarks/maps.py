"""Ensembles of the host-parasitoid map with a variable risk."""

import math
from typing import Any

import numba
import numpy as np

import popnoise as pn

from .timing import race

PATHS, YEARS = 4096, 5000
MODEL = pn.load("variable_risk")
VALUES = tuple(MODEL.parameters.values())


def vectorised(R: float, sigma2: float, k: float, c: float, CV: float) -> float:
    random, spread = np.random.default_rng(1), math.sqrt(math.log1p(sigma2 / R**2))
    H, P = np.ones((2, PATHS))
    for _ in range(YEARS):
        larvae = H * np.exp(math.log(R) - spread**2 / 2 + spread * random.standard_normal(PATHS))
        H = larvae * (1 + c * CV**2 * P) ** (-1 / CV**2)
        P = k * (larvae - H)
    return float(H.std())


@numba.njit(fastmath=True, error_model="numpy")
def scalar(random: Any, R: float, sigma2: float, k: float, c: float, CV: float) -> float:
    spread, ends = math.sqrt(math.log1p(sigma2 / R**2)), np.empty(PATHS)
    for path in range(PATHS):
        H = P = 1.0
        for _ in range(YEARS):
            larvae = H * math.exp(math.log(R) - spread**2 / 2 + spread * random.standard_normal())
            H = larvae * (1 + c * CV**2 * P) ** (-1 / CV**2)
            P = k * (larvae - H)
        ends[path] = H
    return ends.std()


def main() -> None:
    rivals = {
        "popnoise": lambda: pn.simulate(MODEL, [YEARS], paths=PATHS, seed=1, threads=1)[
            "H"
        ].values.std(),
        "vectorised NumPy": lambda: vectorised(*VALUES),
        "scalar Numba": lambda: scalar(np.random.default_rng(1), *VALUES),
    }
    race(f"Map, variable risk, {PATHS} paths of {YEARS} years", "step", PATHS * YEARS, rivals)
