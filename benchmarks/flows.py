"""Euler steps of the power-law predator-prey model, with the exact step for its driver."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import popnoise as pn

from .timing import best_times, race

PATHS, STEPS, DT = 4096, 5000, 0.01
MODEL = pn.load("power_law")
VALUES = tuple(MODEL.parameters.values())


def ours(threads: int = 1) -> float:
    run = pn.simulate(
        MODEL, [STEPS * DT], paths=PATHS, seed=1, dt=DT, method="euler", threads=threads
    )
    return float(run["h"].values.std())


def vectorised(
    mean: float, gamma: float, rate: float, sigma: float, f_h: float, f_p: float
) -> float:
    random, keep = np.random.default_rng(1), math.exp(-rate * DT)
    spread, scale = sigma * math.sqrt((1 - keep**2) / (2 * rate)), gamma * (gamma / mean) ** f_p
    h, p, r = np.full((3, PATHS), [[1.0], [mean / gamma], [mean]])
    for _ in range(STEPS):
        eaten = scale * h ** (1 + f_h) * p ** (1 + f_p)
        h += DT * (r * h - eaten)
        p += DT * (eaten - gamma * p)
        r = mean + keep * (r - mean) + spread * random.standard_normal(PATHS)
    return float(h.std())


@numba.njit(fastmath=True, error_model="numpy")
def scalar(
    random: Any, mean: float, gamma: float, rate: float, sigma: float, f_h: float, f_p: float
) -> float:
    keep, ends = math.exp(-rate * DT), np.empty(PATHS)
    spread, scale = sigma * math.sqrt((1 - keep**2) / (2 * rate)), gamma * (gamma / mean) ** f_p
    for path in range(PATHS):
        h, p, r = 1.0, mean / gamma, mean
        for _ in range(STEPS):
            eaten = scale * h ** (1 + f_h) * p ** (1 + f_p)
            h, p = h + DT * (r * h - eaten), p + DT * (eaten - gamma * p)
            r = mean + keep * (r - mean) + spread * random.standard_normal()
        ends[path] = h
    return ends.std()


def with_diffrax(
    mean: float, gamma: float, rate: float, sigma: float, f_h: float, f_p: float
) -> Callable[[], float]:
    """jit, vmap and UnsafeBrownianPath: what its documentation advises for fixed steps."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def drift(t: Any, y: Any, _: Any) -> Any:
        h, p, r = y
        eaten = gamma * (gamma / mean) ** f_p * h ** (1 + f_h) * p ** (1 + f_p)
        return jnp.stack([r * h - eaten, eaten - gamma * p, rate * (mean - r)])

    def path(key: Any) -> Any:
        noise = diffrax.ControlTerm(
            lambda *_: jnp.array([0, 0, sigma]), diffrax.UnsafeBrownianPath((), key)
        )
        terms, start = (
            diffrax.MultiTerm(diffrax.ODETerm(drift), noise),
            jnp.array([1, mean / gamma, mean]),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": STEPS + 1}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, STEPS * DT, DT, start, **options).ys[
            0, 0
        ]

    solve, keys = jax.jit(jax.vmap(path)), jax.random.split(jax.random.key(1), PATHS)
    return lambda: float(solve(keys).std())


def main() -> None:
    rivals = {
        "popnoise": ours,
        "vectorised NumPy": lambda: vectorised(*VALUES),
        "scalar Numba": lambda: scalar(np.random.default_rng(1), *VALUES),
        "Diffrax": with_diffrax(*VALUES),
    }
    race(f"Euler, power law, {PATHS} paths of {STEPS} steps", "step", PATHS * STEPS, rivals, 3)
    times, _ = best_times({"one": ours, "two": lambda: ours(2)}, 40)
    print(f"  two threads against one: {times['one'] / times['two']:.2f}x")
