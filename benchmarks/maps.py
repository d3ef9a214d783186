"""Ensembles of the host-parasitoid map with a variable risk."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np

import popnoise as pn

from .timing import PRECISIONS, race

PATHS, YEARS = 4096, 5000
MODEL = pn.load("variable_risk")
VALUES = tuple(MODEL.parameters.values())


def ours(precision: str = "double") -> float:
    run = pn.simulate(MODEL, [YEARS], paths=PATHS, seed=1, threads=1, precision=precision)
    return float(run["H"].values.std())


def constants(real: type) -> tuple[Any, ...]:
    R, sigma2, k, c, CV = VALUES
    spread = math.sqrt(math.log1p(sigma2 / R**2))
    return tuple(map(real, (1, math.log(R) - spread**2 / 2, spread, k, c * CV**2, -1 / CV**2)))


def vectorised(real: type) -> float:
    one, centre, spread, k, attack, power = constants(real)
    random, (H, P) = np.random.default_rng(1), np.ones((2, PATHS), real)
    for _ in range(YEARS):
        larvae = H * np.exp(centre + spread * random.standard_normal(PATHS, real))
        H = larvae * (one + attack * P) ** power
        P = k * (larvae - H)
    return float(H.std())


@numba.njit(fastmath=True, error_model="numpy")
def scalar(random: Any, real: Any, given: Any) -> float:
    (one, centre, spread, k, attack, power), ends = given, np.empty(PATHS)
    for path in range(PATHS):
        H = P = one
        for _ in range(YEARS):
            larvae = H * math.exp(centre + spread * random.standard_normal(dtype=real))
            H = larvae * (one + attack * P) ** power
            P = k * (larvae - H)
        ends[path] = H
    return ends.std()


def main() -> None:
    for precision, real in PRECISIONS.items():
        rivals = {
            "popnoise": partial(ours, precision),
            "vectorised NumPy": partial(vectorised, real),
            "scalar Numba": lambda real=real: scalar(
                np.random.default_rng(1), real, constants(real)
            ),
        }
        title = f"Map, variable risk, {PATHS} paths of {YEARS} years, {precision}"
        race(title, "step", PATHS * YEARS, rivals)
