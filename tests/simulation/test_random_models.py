"""Random models against SciPy at a tiny step, and against their master equation.

Cases share a structure, and so a compilation, with those that have the same seed modulo `SHAPES`.
"""

import math
import random
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import popnoise as pn

SHAPES, END = 32, 10.0
TIMES = [END / 3, END]
WINDOWS = {  # of a time or a state z, around m and about d wide
    "max(0, 1 - (({z} - m)/d)^2)": lambda z, m, d: max(0, 1 - ((z - m) / d) ** 2),
    "exp(-(({z} - m)/d)^2)": lambda z, m, d: math.exp(-(((z - m) / d) ** 2)),
    "(({z} - m)*({z} - m - d) < 0)": lambda z, m, d: (z - m) * (z - m - d) < 0,
    "({z} > m)*({z} < m + d)": lambda z, m, d: m < z < m + d,
    "(cos({z} - m) > cos(d))": lambda z, m, d: math.cos(z - m) > math.cos(d),
}
KINKS = {"abs(u/r)": abs, "min(u/r, 0.5)": lambda x: min(x, 0.5), "u/r": lambda x: x}
TOLERANCES = {"adaptive": 1e-6, "rk4": 2e-3, "heun": 0.02, "euler": 0.02}


def check_flow(shape, rng):
    window, kink = shape.choice(list(WINDOWS)), shape.choice(list(KINKS))
    clock, has_event = shape.choice("tz"), shape.random() < 0.5
    p = {name: rng.uniform(-2, 2) for name in ("a", "b", "c", "level")}
    p |= {name: 10 ** rng.uniform(-12, 12) for name in "rs"}
    p |= {
        "k": 10 ** rng.uniform(-1.5, 1),
        "m": rng.uniform(1, 9),
        "d": 10 ** rng.uniform(-1.5, -0.5),
    }
    start = [rng.choice([0, 1, -1]), rng.choice([0, 1])]
    model = pn.Model(
        parameters=p,
        initial={"u": start[0] * p["r"], "v": start[1] * p["s"], "z": 0},
        drift={
            "u": f"k*(a*r - u) + r*c/d*{window.format(z=clock)}",
            "v": f"s*(b - {kink}) - v/4",
            "z": 1,
        },
        events={"e": {"when": "u/r > level", "set": {"v": "v - s"}, "at_start": False}}
        if has_event
        else None,
    )

    def rates(t, x):
        pulse = p["c"] / p["d"] * WINDOWS[window](t, p["m"], p["d"])
        return [p["k"] * (p["a"] - x[0]) + pulse, p["b"] - KINKS[kink](x[0]) - x[1] / 4]

    def crossing(_, x):
        return x[0] - p["level"]

    crossing.direction = 1
    options = {"rtol": 1e-11, "atol": 1e-11, "max_step": p["d"] / 3}
    path = integrate.solve_ivp(rates, (0, END), start, "DOP853", TIMES, events=crossing, **options)
    # v is linear and acts on nothing, so each firing adds a term of its own.
    kicks = [
        sum(math.exp((x - t) / 4) for x in path.t_events[0] if x < t) * has_event for t in TIMES
    ]
    expected = path.y - [np.zeros(2), kicks]
    for method, tolerance in TOLERANCES.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = pn.simulate(model, TIMES, method=method)
        assert not (caught and method == "adaptive")
        if not any(issubclass(x.category, pn.PopnoiseWarning) for x in caught):
            seen = [run.u[0] / p["r"], run.v[0] / p["s"]]
            np.testing.assert_allclose(seen, expected, tolerance, tolerance, err_msg=method)


def check_network(shape, rng):
    window, crowding = shape.choice(list(WINDOWS)), shape.choice([0, 1])
    p = {"a": rng.uniform(0, 1), "c": rng.uniform(1, 6), "g": rng.uniform(0.05, 0.5)}
    p |= {"m": rng.uniform(1, 9), "d": 10 ** rng.uniform(-1.5, -0.5)}
    reactions = {
        "in": f"-> X @ a + c/d*{window.format(z='t')}",
        "out": f"X -> @ g*X*(1 + {crowding}*X/5)",
    }
    model, counts = pn.Model(parameters=p, initial={"X": 3}, reactions=reactions), np.arange(90)
    losses = p["g"] * counts * (1 + crowding * counts / 5)

    def forward(t, chances):
        up, down = (
            (p["a"] + p["c"] / p["d"] * WINDOWS[window](t, p["m"], p["d"])) * chances,
            losses * chances,
        )
        return np.append(0, up[:-1]) + np.append(down[1:], 0) - up - down

    options = {"rtol": 1e-7, "atol": 1e-10, "max_step": p["d"] / 3}
    laws = integrate.solve_ivp(forward, (0, END), 1.0 * (counts == 3), t_eval=TIMES, **options).y.T
    samples = pn.simulate(model, TIMES, paths=4000, seed=rng.randrange(10**9)).X.values.T
    for law, x in zip(laws, samples, strict=True):
        seen, common = np.bincount(x.astype(int), minlength=90)[:90], law > 0.01
        seen, expected = (np.append(y[common], 4000 - y[common].sum()) for y in (seen, 4000 * law))
        assert ((seen - expected) ** 2 / np.maximum(expected, 5)).sum() < stats.chi2.isf(
            1e-6, common.sum()
        )


def check(seed):
    (check_flow if seed % 4 else check_network)(random.Random(seed % SHAPES), random.Random(seed))


@pytest.mark.parametrize(("shape", "count"), [(0, 6), (1, 1)], ids=["networks", "a flow"])
def test_random_models(shape, count):
    for seed in range(shape, count * SHAPES, SHAPES):
        check(seed)


@pytest.mark.long
@pytest.mark.parametrize("seed", sorted(range(1000), key=lambda seed: seed % SHAPES))
def test_many_random_models(seed):
    check(seed)
