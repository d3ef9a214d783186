"""Particle filters against vectorised NumPy and pypomp, on series simulated from each model."""

import math
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import popnoise as pn

from .timing import PRECISIONS, race

PARTICLES, R, SIGMA, PHI = 10_240, math.exp(3.8), 0.3, 10.0
BETA, MU, RHO, SIZE, PEOPLE, SUSCEPTIBLE = 3.629251, 2.0, 0.0556942, 10.0, 38_000, 23_277
RICKER = pn.Model(
    parameters={"r": R, "sigma": SIGMA, "phi": PHI},
    initial={"N": 7},
    environment={"e": {"kind": "normal", "mean": 0, "variance": 1}},
    update={"N": "r*N*exp(-N + sigma*e)"},
    observe={"y": {"kind": "poisson", "mean": "phi*N"}},
)
MEASLES = pn.Model(
    parameters={"beta": BETA, "mu": MU, "rho": RHO, "k": SIZE},
    initial={"S": SUSCEPTIBLE, "I": 1, "H": 0},
    draw={
        "a": {"kind": "binomial", "trials": "S", "probability": f"1 - exp(-beta*I/{PEOPLE}/7)"},
        "c": {"kind": "binomial", "trials": "I", "probability": "1 - exp(-mu/7)"},
    },
    update={"S": "S - a", "I": "I + a - c", "H": "H + c"},
    reset=["H"],
    observe={"y": {"kind": "negative_binomial", "mean": "rho*H", "size": "k"}},
)


def resampled(logs: np.ndarray, random: np.random.Generator) -> tuple[float, np.ndarray]:
    """The log likelihood's term, and the number of copies of each particle."""
    weights = np.exp(logs - (top := logs.max()))
    ends = (
        (sums := np.cumsum(weights, dtype=float)) * (len(logs) / sums[-1]) + random.random()
    ).astype(np.int64)
    return top + math.log(weights.mean()), np.diff(np.minimum(ends, len(logs)), prepend=0)


def ricker_in_numpy(counts: np.ndarray, real: type = np.float64) -> float:
    random, n, total = np.random.default_rng(1), np.full(PARTICLES, 7, real), 0.0
    for y in counts.tolist():
        n = R * n * np.exp(SIGMA * random.standard_normal(PARTICLES, real) - n)
        term, copies = resampled(y * np.log(PHI * n) - PHI * n - math.lgamma(y + 1), random)
        n, total = np.repeat(n, copies), total + term
    return total


def measles_in_numpy(counts: np.ndarray) -> float:
    random, total = np.random.default_rng(1), 0.0
    s, i = np.full(PARTICLES, SUSCEPTIBLE), np.ones(PARTICLES, int)
    for y in counts:
        h = 0
        for _ in range(7):
            a = random.binomial(s, -np.expm1(-BETA / PEOPLE / 7 * i))
            c = random.binomial(i, -math.expm1(-MU / 7))
            s, i, h = s - a, i + a - c, h + c
        p = SIZE / (SIZE + RHO * h)
        constant = math.lgamma(y + SIZE) - math.lgamma(SIZE) - math.lgamma(y + 1)
        term, copies = resampled(constant + SIZE * np.log(p) + special.xlog1py(y, -p), random)
        s, i, total = np.repeat(s, copies), np.repeat(i, copies), total + term
    return total


def ricker_in_pypomp(counts: np.ndarray, real: type) -> Callable[[], float]:
    import jax

    jax.config.update("jax_enable_x64", real is np.float64)
    import jax.numpy as jnp
    import pypomp

    def start(theta_, key, covars, t0):
        return {"N": 7.0}

    def step(X_, theta_, key, covars, t, dt):
        n = X_["N"]
        return {"N": theta_["r"] * n * jnp.exp(theta_["sigma"] * jax.random.normal(key) - n)}

    def density(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.poisson.logpmf(Y_["y"], theta_["phi"] * X_["N"])

    table = pd.DataFrame({"y": counts}, np.arange(1.0, len(counts) + 1))
    theta = pypomp.PompParameters(dict(RICKER.parameters))
    model = pypomp.Pomp(table, theta, ["N"], 0.0, start, step, dmeas=density, nstep=1)

    def run() -> float:
        model.pfilter(PARTICLES, key=jax.random.key(1))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    return run


def ours(model: pn.Model, series: object, precision: str = "double") -> Callable[[], float]:
    options = {"particles": PARTICLES, "replicates": 1, "seed": 1, "start": 0, "threads": 1}
    return lambda: pn.likelihood(model, series, precision=precision, **options)[
        "log_likelihood"
    ].item()


def main() -> None:
    series = pn.simulate(RICKER, range(1, 201), seed=1)[["y"]].isel(path=0)
    counts = series["y"].values
    for precision, real in PRECISIONS.items():
        rivals = {
            "popnoise": ours(RICKER, series, precision),
            "NumPy": partial(ricker_in_numpy, counts, real),
            "pypomp": ricker_in_pypomp(counts, real),
        }
        title = f"Ricker filter, {PARTICLES} particles, {precision}"
        race(title, "particle", PARTICLES * len(counts), rivals)
    for length in 200, 2000:
        longer = pn.simulate(RICKER, range(1, length + 1), seed=1)[["y"]].isel(path=0)
        tracemalloc.start()
        ours(RICKER, longer)()
        print(
            f"  peak memory for {length} counts: {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB"
        )
        tracemalloc.stop()
    runs = pn.simulate(MEASLES, 7 * np.arange(1, 43), paths=8, seed=1)[["y"]]
    series = runs.isel(path=runs["y"].sum("time").values.argmax())  # one that takes off
    cases = series["y"].values
    rivals = {"popnoise": ours(MEASLES, series), "NumPy": lambda: measles_in_numpy(cases)}
    race(f"Measles in Consett, {PARTICLES} particles", "particle", PARTICLES * len(cases), rivals)
