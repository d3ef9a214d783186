"""Single precision is right to its own rounding, or says that it is not."""

import json
import warnings

import numpy as np
import pytest
from scipy import special, stats
from support import assert_mean, ou

import popnoise as pn

RICKER = pn.Model(
    parameters={"r": 44.7, "s": 0.3},
    initial={"N": 7},
    environment={"e": {"kind": "normal", "mean": 0, "variance": "s^2"}},
    update={"N": "r*N*exp(-N + e)"},
    observe={"y": {"kind": "poisson", "mean": "10*N"}},
)
AFFINE = pn.Model(
    parameters={"a": 0, "b": 0, "c": 1, "s": 0},
    initial={"x": 1},
    drift={"x": "a + b*x^2/(c^2 + x^2)*x"},
    diffusion={"x": {"w": "s"}},
)


def single(model, times, **options):
    return pn.simulate(model, times, **{"seed": 1, "precision": "single", **options})


def test_functions_are_within_a_few_units_in_the_last_place():
    x = np.float32(np.geomspace(1e-6, 80, 3000)).astype(float)
    cases = {
        "exp(x)": (np.exp(x), 2),
        "exp(-x)": (np.exp(-x), 2),
        "log(x)": (np.log(x), 2),
        "1 - exp(-x)": (-np.expm1(-x), 3),
        "log(1 + x)": (np.log1p(x), 3),
        "x^0.375": (x**0.375, 2 + np.abs(np.log(x))),
        "sin(x)": (np.sin(x), 1),
        "tanh(x)": (np.tanh(x), 4),
        "erf(x)": (special.erf(x), 1),
        "cbrt(x)": (np.cbrt(x), 3),
    }
    update = {f"y{k}": text for k, text in enumerate(cases)}
    model = pn.Model(parameters={"x": 1}, initial=dict.fromkeys(update, 0), update=update)
    run = single(model, [1], parameters={"x": x})
    for name, (exact, limit) in zip(update, cases.values(), strict=True):
        seen = run[name].values.ravel()
        assert (seen == np.float32(seen)).all()
        assert (abs(seen - exact) <= limit * abs(np.spacing(np.float32(exact)))).all(), update[name]


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"initial": {"x": 1e8}, "parameters": {"a": 1}}, "rounding"),
        ({"initial": {"x": 1e9}, "parameters": {"s": 1}}, "rounding"),
        ({"initial": {"x": 1e3}, "parameters": {"a": 0.002}}, "rounding"),
        ({"initial": {"x": 1e18}, "parameters": {"b": 1e-18, "c": 3e19}}, "overflow"),
        ({"initial": {"x": 1e12}, "parameters": {"b": -0.1, "c": 1e20}}, None),
        ({"parameters": {"b": -1.5, "c": 0}}, "rounding"),
        ({"parameters": {"b": 1, "c": 0}}, "overflow"),
        ({"initial": {"x": 1e-50}}, "underflow"),
        ({"initial": {"x": 0}, "parameters": {"a": 1e-50}}, "underflow"),
        ({"initial": {"x": 1e50}}, "overflow"),
    ],
)
def test_what_32_bits_cannot_hold_is_named(options, fault):
    """Without a fault, the run is right although parts of its formula are out of range."""
    options = {"dt": 0.01, "method": "euler", "paths": 8, **options}
    if fault is None:
        np.testing.assert_allclose(
            single(AFFINE, [100], **options).x, pn.simulate(AFFINE, [100], **options).x, 1e-6
        )
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        single(AFFINE, [100], **options)
    messages = [str(x.message) for x in caught if 'precision="double"' in str(x.message)]
    assert any(fault in message for message in messages), caught


def test_random_scales_are_right_or_warned_of():
    random, silent = np.random.default_rng(1), 0
    for _ in range(150):
        x, c, a = 10 ** random.uniform(-42, 42) * 10 ** random.uniform([0, -3, -9], [0, 3, 0])
        options = {"initial": {"x": x}, "dt": 0.01, "method": "euler", "paths": 8}
        options["parameters"] = {
            "a": a,
            "b": random.uniform(-1, 1) * 10 ** random.uniform(-7, 0),
            "c": c,
        }
        exact = pn.simulate(AFFINE, [20], seed=1, **options).x.values[0, 0]
        with warnings.catch_warnings(record=True, action="always") as caught:
            seen = single(AFFINE, [20], **options).x.values[0, 0]
        if not caught:
            silent += 1
            assert abs(seen - exact) <= 0.02 * abs(exact - x) + 3e-6 * x, options
    assert silent > 20


def test_a_map_that_crashes_below_the_range_says_so(tmp_path):
    single(RICKER, range(200), paths=64)
    with pytest.warns(pn.PopnoiseWarning, match="underflowed.*double"):
        single(RICKER, [3], paths=64, parameters={"r": 2e4})
    series = pn.simulate(RICKER, range(30), seed=2)[["y"]].isel(path=0)
    both = [pn.likelihood(RICKER, series, seed=1, precision=x) for x in ("double", "single")]
    gap, error = (
        both[0].log_likelihood - both[1].log_likelihood,
        np.hypot(*(x.log_likelihood_error for x in both)),
    )
    assert 0 < abs(gap) < 4 * error
    assert both[1].attrs["precision"] == "single"
    with pytest.warns(pn.PopnoiseWarning) as caught:
        pn.likelihood(RICKER, series, parameters={"r": 2e4}, seed=1, precision="single")
    assert any("underflowed" in str(x.message) for x in caught)


def test_time_keeps_its_digits():
    model = pn.Model(parameters={"w": 0.7}, initial={"x": 0}, update={"x": "sin(w*(t + 10^9))"})
    assert single(model, [1000]).x.item() == pytest.approx(np.sin(0.7 * (999 + 1e9)), abs=1e-6)


def test_events_and_switches_between_steps():
    model = pn.Model(
        initial={"x": 1},
        environment={"e": ou(0, 1, 0)},
        drift={"x": "(t < 7.5)*(0.5 + e)*x"},
        events={"cull": {"when": "x > 3", "set": {"x": "x/2"}}},
    )
    np.testing.assert_allclose(
        single(model, [4, 9], dt=0.01, paths=8).x,
        pn.simulate(model, [4, 9], dt=0.01, paths=8).x,
        1e-4,
    )


def test_exact_runs_keep_large_counts_and_exponential_waits():
    model = pn.Model(initial={"X": 1, "Y": 2**40}, reactions={"a": "X -> Y @ X"})
    run = single(model, [50], paths=1_000_000)
    waits = run.last_event_at.values
    assert (run.Y == 2**40 + 1).all()
    assert stats.kstest(waits, "expon").pvalue > 1e-3
    assert stats.binomtest(int((waits > 9).sum()), len(waits), np.exp(-9)).pvalue > 1e-3


def test_the_choice_of_reaction_is_independent_of_the_wait():
    model = pn.Model(initial={"X": 1, "Y": 0}, reactions={"a": "X -> Y @ X", "b": "X -> @ 2*X"})
    run = single(model, [50], paths=1_000_000)
    assert_mean(run.Y, 1 / 3)
    assert_mean((run.Y[:, 0] - 1 / 3) * (run.last_event_at - 1 / 3), 0)


def test_it_is_recorded_and_a_store_does_not_mix(tmp_path, cli):
    options = {"paths": 70, "dt": 0.02, "store": tmp_path / "store"}
    run = single("power_law", [1, 2], **options)
    assert run.attrs["precision"] == "single"
    with pytest.raises(pn.PopnoiseError, match="differs in its precision"):
        pn.simulate("power_law", [1, 2], seed=1, **options)
    from popnoise.generated import power_law

    own = power_law.simulate([1, 2], paths=70, dt=0.02, seed=1, precision="single")
    np.testing.assert_array_equal(own["h"], run.h)
    arguments = (
        "simulate power_law --times 1,2 --paths 70 --dt 0.02 --seed 1 --precision single --json"
    )
    printed = json.loads(cli(*arguments.split())[1])
    np.testing.assert_array_equal(printed["data_vars"]["h"]["data"], run.h)


SEASONS = {"s": {"kind": "square", "low": 1, "high": -1, "low_time": 25, "high_time": 25}}
UNSEEN = {
    "a frequency that should fall again": (
        {"initial": {"x": 0.5}, "environment": SEASONS, "drift": {"x": "s*x*(1 - x)"}},
        50,
    ),
    "the same with noise": (
        {
            "initial": {"x": 0.5},
            "environment": SEASONS | {"e": ou(0, 1, 0.1)},
            "drift": {"x": "(s + e)*x*(1 - x)"},
        },
        50,
    ),
    "the same in a map": (
        {
            "initial": {"x": 0.5},
            "define": {"w": "where(t < 30, 2, 0.5)"},
            "update": {"x": "w*x/(w*x + 1 - x)"},
        },
        130,
    ),
    "a start beside a repelling point": (
        {"initial": {"x": 1 - 1e-8}, "drift": {"x": "-x*(1 - x)"}},
        30,
    ),
    "an event that underflows": (
        {
            "initial": {"x": 1},
            "drift": {"x": "x*(1 - x)"},
            "events": {"e": {"when": "t >= 1", "set": {"x": "x*1e-50"}}},
        },
        150,
    ),
    "events that are rounded away": (
        {
            "initial": {"x": 1e8},
            "update": {"x": "x"},
            "events": {"e": {"when": "mod(t, 2) == 1", "set": {"x": "x + 3"}}},
        },
        1000,
    ),
    "increments at one phase": (
        {"initial": {"x": 1e8}, "update": {"x": "x + 3*(mod(t, 4) == 2)*(t > 2)"}},
        10_000,
    ),
}


@pytest.mark.parametrize(
    "name",
    [x if k in (0, 5) else pytest.param(x, marks=pytest.mark.long) for k, x in enumerate(UNSEEN)],
)
def test_losses_that_no_single_step_shows(name):
    sections, end = UNSEEN[name]
    with pytest.warns(pn.PopnoiseWarning, match='single precision.*precision="double"'):
        single(pn.Model(**sections), [end], dt=0.05 if "drift" in sections else 1)


def test_no_wait_is_zero():
    """With this seed, one path draws the largest number at a total rate of 0."""
    model = pn.Model(initial={"I": 1}, reactions={"r": "I -> @ I"})
    assert (single(model, [50, 100], paths=16_148, seed=372).I == 0).all()
