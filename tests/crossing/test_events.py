"""Events on which a method once differed from the model's meaning."""

import math

import numpy as np
import pytest
from scipy import linalg
from support import assert_mean

import popnoise as pn

METHODS = ["exact", "ode", "langevin", "tau_leap"]


def counting(name, **timing):
    return {name: {**timing, "set": {name: f"{name} + 1"}}}


TIMED = pn.Model(
    parameters={"interval": 0.1},
    initial={"X": 50, "due": 1}
    | dict.fromkeys(["doses", "whole", "at10", "after10", "often", "listed"], 0),
    reactions={"loss": "X -> @ 0.1*X"},
    events={
        "doubling": {"when": "t >= due", "set": {"due": "2*due"}},
        **counting("doses", when="t >= doses"),
        **counting("whole", when="mod(t, 1) <= 0"),
        **counting("at10", when="t == 10"),
        **counting("after10", when="t > 10"),
        **counting("often", every="interval"),
        **counting("listed", at=[10, 0, 3.3]),
    },
)


@pytest.mark.parametrize("method", METHODS)
def test_events_in_time_fire_as_often_under_every_method(method):
    run = pn.simulate(TIMED, [0, 10, 10.55, 100.02], paths=4, seed=1, method=method)
    expected = {
        "whole": [1, 11, 11, 101],
        "at10": [0, 1, 1, 1],
        "after10": [0, 0, 1, 1],
        "often": [0, 100, 105, 1000],
        "listed": [1, 3, 3, 3],
        "due": [1, 16, 16, 2**7],
    }
    for name, counts in expected.items():
        assert (run[name] == counts).all(), name
    assert (run.doses[:, 2] == 11).all()


def test_a_schedule_is_swept():
    run = pn.simulate(TIMED, [10], method="ode", parameters={"interval": [0.7, 3, 11]})
    assert run.often.values.ravel().tolist() == [14, 3, 0]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"every": 1, "when": "x > 1"}, "in place of when"),
        ({"first": 1, "at": [2]}, "first goes with every"),
        ({"every": 1, "at_start": False}, "at_start goes with when"),
        ({"every": "x"}, "use only parameters"),
        ({"every": 0}, "must be positive"),
        ({"every": 1, "first": -1}, "0 or more"),
        ({"every": 1.5}, "whole in a map"),
        ({"at": []}, "from 1 to"),
        ({"at": [2, 2]}, "listed once"),
    ],
)
def test_bad_schedules(event, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.simulate(
            pn.Model(initial={"x": 1}, update={"x": "x"}, events={"e": event | {"set": {"x": 0}}}),
            [1],
        )


def test_events_that_are_due_together_in_a_map():
    events = {
        "weekly": {"when": "mod(t, 7) == 0", "set": {"x": "x + 1"}, "at_start": False},
        "fortnightly": {"when": "mod(t, 14) == 0", "set": {"x": "x + 10"}, "at_start": False},
        "left": {"at": [3], "set": {"a": "b"}},
        "right": {"at": [3], "set": {"b": "a"}},
        **counting("steps", every=1),
    }
    initial = {"x": 0, "a": 1, "b": 2, "steps": 0}
    model = pn.Model(initial=initial, update={name: name for name in initial}, events=events)
    assert pn.simulate(model, [28]).to_dataarray().values.ravel().tolist() == [24, 2, 1, 28]


@pytest.mark.parametrize("diffusion", [{"N": {"w": "0.05*N"}}, None])
def test_a_state_that_is_put_back_on_its_threshold(diffusion):
    cap = {"cap": {"when": "N > 2", "set": {"N": 2}}}
    model = pn.Model(initial={"N": 1.5}, drift={"N": "N"}, diffusion=diffusion, events=cap)
    with pytest.raises(pn.PopnoiseError, match=r"'cap' fires again and again.*declare min or max"):
        pn.simulate(model, [3], seed=1)


@pytest.mark.parametrize("when", ["A == 50", "mod(A, 50) <= 0", "(A >= 50)*(A <= 50)"])
def test_an_exact_count_is_for_the_exact_method(when):
    event = {"emptying": {"when": when, "set": {"A": 0}}}
    model = pn.Model(initial={"A": 0}, reactions={"in": "-> A @ 200"}, events=event)
    for method in METHODS[1:]:
        with pytest.raises(pn.PopnoiseError, match="'emptying' waits for an exact count"):
            pn.simulate(model, [10.1], method=method)
    if when == "A == 50":
        assert pn.simulate(model, [10.1], paths=200, seed=1).A.max() < 50


def chance_of_rising(level, end):
    """For dx = -x dt + dW from 0: the backward equation, by finite differences."""
    x, step = np.linspace(-5, level, 701, retstep=True)
    up, down = (0.5 / step**2 + side * x / (2 * step) for side in (-1, 1))
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down * (x > -5))
    return 1 - np.interp(0, x[:-1], linalg.expm(end * generator[:-1, :-1]).sum(axis=1))


def test_a_level_that_is_crossed_between_two_steps():
    model = pn.Model(
        initial={"N": 10, "fired": 0, "high": 0},
        drift={"N": "10 - N", "fired": 0, "high": 0},
        diffusion={"N": {"w": 1}},
        events={
            "level": {"when": "N >= 12", "set": {"fired": 1}},
            "up": {"when": "N > 10.5", "set": {"high": 1}},
            "down": {"when": "N < 10.5", "set": {"high": 0}},
        },
    )
    run = pn.simulate(model, [30], paths=20_000, seed=1)
    assert_mean(run.fired, chance_of_rising(2, 30))
    assert (run.high == (run.N > 10.5)).all()


@pytest.mark.parametrize("method", ["langevin", "tau_leap"])
def test_the_approximations_of_a_network_see_such_crossings_too(method):
    model = pn.Model(
        initial={"N": 20_000, "fired": 0},
        reactions={"in": "-> N @ 20000", "out": "N -> @ N"},
        events={"level": {"when": "N >= 20300", "set": {"fired": 1}}},
    )
    run = pn.simulate(model, [5], paths=10_000, seed=1, method=method, dt=0.01)
    assert_mean(run.fired, chance_of_rising(300 / math.sqrt(40_000), 5))


def test_a_level_that_only_the_steps_reach_is_warned_of():
    model = pn.Model(
        initial={"N": 1, "gone": 0},
        drift={"N": "0.6 - N", "gone": 0},
        diffusion={"N": {"w": "sqrt(N)"}},
        events={"loss": {"when": "N <= 0", "set": {"gone": 1}}},
    )
    with pytest.warns(pn.PopnoiseWarning, match="'loss' fires too often"):
        pn.simulate(model, [1], dt=0.01, seed=1)


def test_conditions_on_a_staircase_of_a_state():
    conditions = ["mod(N, 1) < 0.1", "mod(N, 1) > 0.9", "N - floor(N) < 0.1", "mod(N, 7) < 0.5"]
    counters = {f"c{k}": when for k, when in enumerate(conditions)}
    model = pn.Model(
        initial={"N": 0, "within": 0, **dict.fromkeys(counters, 0)},
        drift={"N": 1, "within": "mod(N, 1) < 0.1", **dict.fromkeys(counters, 0)},
        events={
            name: {"when": when, "at_start": False, "set": {name: f"{name} + 1"}}
            for name, when in counters.items()
        },
    )
    run = pn.simulate(model, [30.3])
    assert [run[name].item() for name in counters] == [30, 30, 30, 4]
    assert run.within.item() == pytest.approx(3.1)


def test_the_default_step_sees_how_soon_noise_undoes_an_event():
    """The time to leave (-1, 1) has the mean 1 and the variance 2/3, so renewal theory gives the count."""
    model = pn.Model(
        initial={"N": 0, "count": 0},
        drift={"N": 0, "count": 0},
        diffusion={"N": {"w": 1}},
        events={"exit": {"when": "abs(N) >= 1", "set": {"N": 0, "count": "count + 1"}}},
    )
    run = pn.simulate(model, [20], paths=4000, seed=1)
    assert run["count"].mean() == pytest.approx(20 + (2 / 3 - 1) / 2, rel=0.03)


def test_other_forms_of_a_level_that_noise_reaches():
    levels = {"floor(N) >= 1": 1, "(N > 0.99)*(N < 1.01)": 0.99, "abs(N - 1) < 0.01": 0.99}
    flags = {f"c{k}": when for k, when in enumerate(levels)}
    model = pn.Model(
        initial=dict.fromkeys(["N", *flags], 0),
        drift=dict.fromkeys(["N", *flags], 0),
        diffusion={"N": {"w": 1}},
        events={name: {"when": when, "set": {name: 1}} for name, when in flags.items()},
    )
    run = pn.simulate(model, [1], paths=20_000, seed=1, dt=0.05)
    for name, when in flags.items():
        assert_mean(run[name], math.erfc(levels[when] / math.sqrt(2)))  # by reflection


@pytest.mark.parametrize(
    "when",
    [
        "sin(2*pi*t)^2 >= 1",
        "abs(sin(pi*t)) >= 1",
        "N^2 - 4*N + 4 <= 0",
        "floor(N) >= N",
        "(N >= 2)*(2*N <= 4)",
    ],
)
def test_other_conditions_that_hold_only_for_an_instant(when):
    model = pn.Model(
        initial={"N": 0}, drift={"N": 1}, events={"e": {"when": when, "set": {"N": 9}}}
    )
    with pytest.raises(pn.PopnoiseError, match="holds only for an instant"):
        pn.simulate(model, [5])


def test_noise_crosses_no_level_beyond_a_bound():
    conditions = {"beyond": "N > 1.01", "past": "N > 1", "below": "N < -9", "on": "N >= 1"}
    model = pn.Model(
        initial={"N": {"value": 0, "min": -9, "max": 1}, **dict.fromkeys(conditions, 0)},
        drift=dict.fromkeys(["N", *conditions], 0),
        diffusion={"N": {"w": 1}},
        events={name: {"when": when, "set": {name: 1}} for name, when in conditions.items()},
    )
    run = pn.simulate(model, [1], paths=4000, seed=1, dt=0.005)
    assert run.beyond.sum() == run.past.sum() == run.below.sum() == 0
    assert_mean(run.on, math.erfc(1 / math.sqrt(2)))
    assert pn.extinction(model, 1, of="N - 1.01", seed=1).probability == 0


def test_rounding_after_an_event_keeps_a_sum():
    model = pn.Model(
        initial={"S": 101, "V": 0},
        reactions={"waning": "V -> S @ V/100"},
        events={"pulse": {"every": 1, "set": {"S": "0.7*S", "V": "V + 0.3*S"}}},
    )
    run = pn.simulate(model, [1, 5], paths=2000, seed=1, method="tau_leap")
    assert (run.S + run.V == 101).all()
    assert_mean(run.S[:, 0], 70.7)
