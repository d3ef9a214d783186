"""Large models run through tables, which give the bits of straight code."""

import types

import numpy as np
import pytest
from scipy import linalg, stats
from support import assert_mean, ou

import popnoise as pn
from popnoise.codegen.compiler import source_of
from popnoise.codegen.lowering import builder, parts
from popnoise.model.values import resolve

FLOW = {
    "initial": {"x": 1, "y": {"value": 0.5, "min": 0, "max": 0.9}},
    "drift": {
        "x": "x^1.3*exp(-y) - x^2*(t < 1.5) - log(1 + x)*sin(t)",
        "y": "max(0, 2 - x) - 3000*y*tanh(x)",
    },
    "events": {"e": {"when": "x > 1.05", "set": {"x": "x/2"}}},
}
NOISY = {
    "initial": {"x": 1},
    "environment": {"r": ou(1, 1, 0.5)},
    "drift": {"x": "r*x - x^2.5"},
    "diffusion": {"x": {"w": "sqrt(x)"}},
}
NETWORK = {
    "initial": {"A": 30, "B": 0},
    "reactions": {"a": "2 A -> B @ A*(A - 1)/20", "b": "B -> A @ 3*B/(2 + B)", "c": "-> A @ 4"},
}
DRAWS = {
    "initial": {"N": 50},
    "draw": {"n": {"kind": "poisson", "mean": "2*N*exp(-N/70)"}},
    "update": {"N": "n"},
}


def paths_of(model, method, paths):
    module = types.ModuleType("uncached")
    exec(source_of.__wrapped__(model), vars(module))  # noqa: S102
    simulator, inputs = module._SIMULATORS[method], np.stack([*resolve(model).initial.values()], 1)
    dt = {"iterate": 1, "adaptive": 30}.get(method, 0.05)
    return simulator.advance(simulator.start(1, inputs, range(paths), dt, 1e7), np.array([1, 30]))


@pytest.mark.parametrize(
    ("sections", "method", "paths"),
    [
        (NOISY, "heun", 20),
        pytest.param(FLOW, "adaptive", 1, marks=pytest.mark.long),
        (DRAWS, "iterate", 20),
        *(
            pytest.param(NETWORK, method, 20, marks=pytest.mark.long)
            for method in ("exact", "ode", "langevin", "tau_leap")
        ),
    ],
)
def test_tables_give_the_bits_of_straight_code(sections, method, paths, monkeypatch):
    model = pn.Model(**sections)
    straight = paths_of(model, method, paths)
    assert np.isfinite(straight).all()
    monkeypatch.setattr(builder, "LARGE", 0)
    monkeypatch.setattr(builder, "VERY_LARGE", 0)
    monkeypatch.setattr(parts, "_lowered", parts._lowered.__wrapped__)
    assert "has_tables = True" in source_of.__wrapped__(model)
    np.testing.assert_array_equal(paths_of(model, method, paths), straight)


def test_a_long_chain_follows_its_matrix_exponential():
    """One of its steps is so fast that the implicit method takes over."""
    rates = np.random.default_rng(1).uniform(2, 9, 110).round(2)
    rates[3] = 1e6
    model = pn.Model(
        initial={f"X{k}": 50 * (k == 0) for k in range(110)},
        reactions={f"r{k}": f"X{k} -> X{(k + 1) % 110} @ {x}*X{k}" for k, x in enumerate(rates)},
    )
    chances = linalg.expm(8 * (np.roll(np.diag(rates), 1, axis=0) - np.diag(rates)))[:, 0]
    solved = pn.simulate(model, [8], method="ode").to_dataarray().values.ravel()
    np.testing.assert_allclose(solved, 50 * chances, 1e-4, 1e-6)
    counts = pn.simulate(model, [8], paths=200, seed=1).to_dataarray().values[..., 0]
    assert_mean(np.arange(110) @ counts / 50, np.arange(110) @ chances)
    common = chances > 0.003
    seen, expected = counts.sum(axis=1)[common], 10_000 * chances[common]
    assert ((seen - expected) ** 2 / expected).sum() < stats.chi2.isf(1e-4, common.sum())
