"""Euler steps of the power-law predator-prey model, with the exact step for its driver."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import popnoise as pn

from .timing import PRECISIONS, best_times, race

PATHS, STEPS, DT = 4096, 5000, 0.01
MODEL = pn.load("power_law")
VALUES = tuple(MODEL.parameters.values())


def ours(threads: int = 1, precision: str = "double") -> float:
    options = {"paths": PATHS, "seed": 1, "dt": DT, "method": "euler", "threads": threads}
    return float(pn.simulate(MODEL, [STEPS * DT], precision=precision, **options)["h"].values.std())


def constants(real: type) -> tuple[Any, ...]:
    """Those of a step, in a precision."""
    mean, gamma, rate, sigma, f_h, f_p = VALUES
    keep = math.exp(-rate * DT)
    spread, scale = sigma * math.sqrt((1 - keep**2) / (2 * rate)), gamma * (gamma / mean) ** f_p
    return tuple(map(real, (1, DT, mean, gamma, keep, spread, scale, 1 + f_h, 1 + f_p)))


def vectorised(real: type) -> float:
    one, dt, mean, gamma, keep, spread, scale, a, b = constants(real)
    random, (h, p, r) = (
        np.random.default_rng(1),
        np.full((3, PATHS), [[one], [mean / gamma], [mean]], real),
    )
    for _ in range(STEPS):
        eaten = scale * h**a * p**b
        h += dt * (r * h - eaten)
        p += dt * (eaten - gamma * p)
        r = mean + keep * (r - mean) + spread * random.standard_normal(PATHS, real)
    return float(h.std())


@numba.njit(fastmath=True, error_model="numpy")
def scalar(random: Any, real: Any, given: Any) -> float:
    (one, dt, mean, gamma, keep, spread, scale, a, b), ends = given, np.empty(PATHS)
    for path in range(PATHS):
        h, p, r = one, mean / gamma, mean
        for _ in range(STEPS):
            eaten = scale * h**a * p**b
            h, p = h + dt * (r * h - eaten), p + dt * (eaten - gamma * p)
            r = mean + keep * (r - mean) + spread * random.standard_normal(dtype=real)
        ends[path] = h
    return ends.std()


def with_diffrax(real: type) -> Callable[[], float]:
    """jit, vmap and UnsafeBrownianPath: what its documentation advises for fixed steps."""
    import diffrax
    import jax
    import jax.numpy as jnp

    mean, gamma, rate, sigma, f_h, f_p = VALUES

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
    return jax.enable_x64(real is np.float64)(lambda: float(solve(keys).std()))


def main() -> None:
    for precision, real in PRECISIONS.items():
        rivals = {
            "popnoise": partial(ours, 1, precision),
            "vectorised NumPy": partial(vectorised, real),
            "scalar Numba": lambda real=real: scalar(
                np.random.default_rng(1), real, constants(real)
            ),
            "Diffrax": with_diffrax(real),
        }
        title = f"Euler, power law, {PATHS} paths of {STEPS} steps, {precision}"
        race(title, "step", PATHS * STEPS, rivals, 3)
    times, _ = best_times({"one": ours, "two": lambda: ours(2)}, 40)
    print(f"  two threads against one: {times['one'] / times['two']:.2f}x")
