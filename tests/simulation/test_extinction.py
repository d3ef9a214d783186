"""First passages whose law is known."""

import math
import warnings

import numpy as np
import pytest
from scipy import linalg, stats
from support import assert_mean

import popnoise as pn

FELLER = pn.Model(
    parameters={"a": 0.6}, initial={"N": 1}, drift={"N": "a - N"}, diffusion={"N": {"w": "sqrt(N)"}}
)


def test_a_zero_out_of_reach():
    fate = pn.extinction(FELLER, 2, seed=1, paths=4000, parameters={"a": [0, 0.5, 0.6]})
    assert fate.probability[1:].values.tolist() == [0, 0]
    assert_mean(fate.extinct_at[0].notnull(), math.exp(-2 / math.expm1(2)))
    with pytest.warns(pn.PopnoiseWarning, match="too high: where N is zero its noise vanishes"):
        pn.extinction(FELLER, 2, seed=1, parameters={"a": 0.3})


def test_a_level_that_only_rounding_would_reach():
    model = pn.Model(initial={"x": 1, "y": 0.5}, drift={"x": "-x", "y": "y*(1 - y)"})
    assert pn.extinction(model, 2000, of="x*(y - 1)", paths=2).probability == 0


def test_the_interval_covers_the_bias_of_the_step():
    noise = {"x": {"w": "sqrt(x*(1 - x)/100)"}}
    model = pn.Model(initial={"x": 0.3}, drift={"x": 0}, diffusion=noise)
    exact = -200 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7))
    options = {"of": "x*(1 - x)", "paths": 40_000, "seed": 1}
    fate = pn.extinction(model, 3000, **options)
    error = fate.extinct_at.std().item() / 200
    assert fate.mean_time_interval[0] - 2 * error < exact < fate.mean_time_interval[1] + 2 * error
    assert np.ptp(fate.mean_time_interval.values) < 10 * error
    with pytest.warns(pn.PopnoiseWarning, match="step of 5 biases"):
        coarse = pn.extinction(model, 3000, dt=5, **options)
    assert coarse.mean_time + 10 * error < exact < coarse.mean_time_interval[1] + 2 * error
    with warnings.catch_warnings(action="ignore"):  # two errors all but cancel on halving this step
        coarse = pn.extinction(model, 3000, dt=8, **options)
    assert coarse.mean_time + 5 * error < exact < coarse.mean_time_interval[1] + 2 * error


BRANCHING = pn.Model(
    parameters={"immune": 0, "b": 1.5, "level": 50},
    initial={"I": 2, "R": "immune"},
    define={"total": "I"},
    reactions={"birth": "I -> 2 I @ b*I", "recovery": "I -> R @ I"},
)


def test_a_level_above_the_start():
    fate = pn.extinction(BRANCHING, 200, of="I - level", paths=20_000, seed=1)
    assert_mean(fate.extinct_at.notnull(), 5 / 9)


@pytest.mark.parametrize("of", [None, "total"])
def test_a_state_that_starts_at_a_parameter_of_zero(of):
    options = {"parameters": {"b": 0, "immune": [0, 2]}, "initial": {"I": 3}}
    fate = pn.extinction(BRANCHING, 1, of=of, paths=20_000, seed=1, **options)
    for times in fate.extinct_at:
        assert_mean(times.notnull(), (1 - math.exp(-1)) ** 3)


def test_the_first_loss_among_very_many_counts():
    """Their product would overflow, and so many reactions take the method with a dependency graph."""
    initial = {f"x{k}": 1e6 if k else 1 for k in range(70)}
    model = pn.Model(initial=initial, reactions={x: f"{x} -> @ min({x}, 1)" for x in initial})
    assert_mean(pn.extinction(model, 50, paths=2000, seed=1).extinct_at, 1)


def test_a_narrow_pulse_does_not_stall_the_proof_of_signs():
    model = pn.Model(initial={"N": 100}, drift={"N": "0.01*(100 - N) - 2*N*exp(-((t - 61)/0.5)^2)"})
    assert 60.8 < pn.extinction(model, 100, of="N - 50", paths=2).mean_time < 61


@pytest.mark.parametrize(
    ("dynamics", "time"),
    [
        ({"drift": {"X": "-X", "Y": "-Y"}}, math.log(2)),
        ({"update": {"X": "0.6*X", "Y": "0.61*Y"}}, 2),
    ],
)
def test_two_factors_that_pass_zero_together(dynamics, time):
    model = pn.Model(initial={"X": 10, "Y": 10}, **dynamics)
    assert pn.extinction(model, 10, of="(X - 5)*(Y - 5)", paths=2).mean_time == pytest.approx(time)


def test_underflow_is_no_extinction():
    model = pn.Model(initial={"X": 1}, update={"X": "0.1*X*exp(-X)"})
    assert pn.extinction(model, 1000, paths=2).probability == 0


def test_the_start_is_the_state_after_the_events_of_time_zero():
    model = pn.Model(
        initial={"X": 0}, reactions={"d": "X -> @ X"}, events={"e": {"at": [0], "set": {"X": 2}}}
    )
    fate = pn.extinction(model, 1, paths=4000, seed=1)
    assert_mean(fate.extinct_at.notnull(), (1 - math.exp(-1)) ** 2)


def test_a_sum_over_a_window_is_refused():
    model = pn.Model(reset={"H": 1}, initial={"H": 0}, drift={"H": 1})
    with pytest.raises(pn.PopnoiseError, match="H is a sum over a window"):
        pn.extinction(model, 10, of="H - 5")


def test_a_driver_of_a_network_crosses_a_level_between_its_steps():
    """Against the backward Kolmogorov equation, on a grid that ends at the level."""
    model = pn.Model(
        initial={"X": 3},
        environment={"e": {"kind": "ou", "mean": 2.5, "rate": 1, "sigma": 0.5}},
        reactions={"rare": "-> X @ 1e-9"},
    )
    x, h = np.linspace(-2.5, 0.5, 600, endpoint=False, retstep=True)
    up, down = 0.125 / h**2 - x / (2 * h), 0.125 / h**2 + x / (2 * h)
    generator = np.diag(-up - down) + np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    lasting = linalg.expm(generator).sum(axis=1) @ stats.norm.pdf(x, 0, 0.125**0.5) * h
    paths = 20_000
    found = pn.extinction(model, 1, of="X - e", paths=paths, seed=1)["probability"]
    assert abs(found - (1 - lasting)) < 4 * np.sqrt(lasting * (1 - lasting) / paths)
