"""Small models on which a guessed sign, step or window gives a wrong number."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from support import assert_mean, imported

import popnoise as pn

UNIT = {"w": 1}


def end(model, time, name, **options):
    return pn.simulate(model, [0, time], seed=1, **options)[name].values[:, -1].squeeze()


def network(initial, *reactions, **more):
    return pn.Model(
        initial=initial, reactions={f"r{k}": x for k, x in enumerate(reactions)}, **more
    )


def event(when, **values):
    return {"events": {"e": {"when": when, "set": values}}}


def test_no_sign_is_guessed():
    model = pn.Model(
        initial={"N": 1, "z": 0, "y": 0},
        drift={"N": "N*(1 - N/1000)", "z": "1 - N/250 - z", "y": "1 - t/2000"},
    )
    run = pn.simulate(model, [50, 6000])
    assert (run.z[0, 0], run.y[0, 1]) == pytest.approx((-3, -3000))
    cooled = network({"X": 5, "T": 1}, "X -> @ X", **event("t > 1", T=-5))
    assert end(cooled, 2, "T", method="ode") == -5


def test_a_generated_module_proves_its_floors_for_each_call(tmp_path):
    model = pn.Model(
        parameters={"a": 1}, initial={"x": 1, "y": 1}, drift={"x": "a - x", "y": "x - y"}
    )
    module = imported(pn.generate(model, tmp_path / "m.py"))
    run = module.simulate([50], parameters={"a": -2}, method="euler")
    assert (run["x"].item(), run["y"].item()) == pytest.approx((-2, -2))
    with pytest.warns(UserWarning, match="overshot zero"):
        assert module.simulate([3], parameters={"a": 0}, method="euler", dt=3)["x"].item() > 0


WINDOWS = {
    "30*max(0, 1 - (t - 37)^2)": 40,
    "where((t - 3)*(t - 4) < 0, 1, 0)": 1,
    "where(sin(t) > 0.99, 1, 0)": 32 * math.acos(0.99),
    "exp(-100*(t - 61)^2)": math.sqrt(math.pi) / 10,
    "1 + tanh(200*(t - 61)) - tanh(200*(t - 61.2))": 100.4,
    "1/(1 + (100*(t - 13))^4)": math.pi / math.sqrt(2) / 100,
    "where((x - 70)^2 < 0.01, 1, 0)": 0.2,
    "(x > 20.1)*(x < 20.3)": 0.2,
}


@pytest.mark.parametrize(("rate", "total"), WINDOWS.items())
def test_no_window_is_stepped_over(rate, total):
    model = pn.Model(initial={"N": 0, "x": 0}, drift={"N": rate, "x": 1})
    assert end(model, 100, "N") == pytest.approx(total, 1e-7)


def test_fixed_steps_and_exact_jumps_see_windows_too():
    for rate in list(WINDOWS)[2:4]:
        model = pn.Model(initial={"N": 0}, drift={"N": rate})
        assert end(model, 100, "N", method="heun") == pytest.approx(WINDOWS[rate], 3e-3)
    assert_mean(
        end(network({"N": 0}, f"-> N @ 50*{rate}"), 100, "N", paths=4), 50 * WINDOWS[rate], errors=6
    )


@pytest.mark.parametrize("method", ["ode", "exact"])
def test_an_event_that_is_over_within_a_step(method):
    events = {
        "band": {"when": "(x > 1.2)*(x < 1.4)", "set": {"a": "a + 1"}},
        "crest": {"when": "sin(10*t) > 0.99", "set": {"b": "b + 1"}},
    }
    model = network({"x": 0, "a": 0, "b": 0}, continuous={"x": 1}, events=events)
    run = pn.simulate(model, [3], method=method)
    assert (run.a.item(), run.b.item()) == (1, 5)


def test_a_short_culling_season():
    cull = {"kind": "square", "low": 0, "high": 2, "low_time": 363, "high_time": 2}
    model = network({"N": 1e9}, "N -> @ cull*N", environment={"cull": cull})
    assert end(model, 1095, "N", method="tau_leap") == pytest.approx(
        1e9 * math.exp(-12), abs=4 * 79
    )


def test_tiny_beside_large():
    model = pn.Model(
        initial={"A": 1e9, "B": 0, "C": 0},
        drift={"A": "-0.001*A", "B": "5e-11 - 50*B", "C": "1e-30*cos(5*t)"},
    )
    run = pn.simulate(model, [10])
    assert (run.B.item() * 1e12, run.C.item() * 1e30) == pytest.approx((1, math.sin(50) / 5), 1e-6)


def test_a_step_that_is_too_long_is_shortened():
    model = pn.Model(
        initial={"N": 100}, drift={"N": "where(N > 100, -1, 1)"}, diffusion={"N": UNIT}
    )
    squares = (end(model, 1000, "N", paths=4000) - 100) ** 2
    assert squares.mean() == pytest.approx(0.5, abs=0.04 + 4 * squares.std() / 4000**0.5)


def test_a_state_without_noise_does_not_shorten_the_step():
    model = pn.Model(
        initial={"R": 1, "N": 5},
        environment={"e": {"kind": "ou", "mean": 0, "rate": 1, "sigma": 0.2}},
        drift={"R": "1 - 0.3*R", "N": "N*(R + e - N)"},
    )
    assert pn.simulate(model, [10, 100], paths=20, seed=1).attrs["dt"] > 1e-3


def test_a_step_that_cannot_be_made_good_is_named():
    model = pn.Model(
        initial={"x": 1, "y": 0},
        drift={"x": 0, "y": 0},
        diffusion={"x": {"w": "-y"}, "y": {"w": "x"}},
        calculus="stratonovich",
    )
    with pytest.warns(pn.PopnoiseWarning, match="halving the step.*give dt="):
        pn.simulate(model, [1000], seed=1)


def test_leaps_are_shorter_than_the_time_between_events():
    model = network(
        {"N": 0, "fired": 0}, "-> N @ 1e5", **event("N >= 100", N="N - 100", fired="fired + 1")
    )
    assert end(model, 1, "fired", method="tau_leap") == pytest.approx(1000, abs=4 * 3.2)


def test_no_event_stalls():
    marked = network({"N": 100, "seen": 0}, "N -> @ 0.01*N", **event("N < 99.9", seen="t"))
    run = pn.simulate(marked, [1], method="ode")
    assert (run.N.item(), run.seen.item()) == pytest.approx(
        (100 * math.exp(-0.01), -100 * math.log(0.999)), 1e-9
    )
    refilled = network({"N": 1000}, "N -> @ 0.01*N", **event("N < 990", N=1000))
    assert end(refilled, 2, "N", method="ode") == pytest.approx(
        1000 * math.exp(-0.02) / 0.99, 1e-10
    )


def test_declared_bounds():
    within = {"value": 0.3, "min": 0, "max": 1}
    drift = pn.Model(
        initial={"x": within}, drift={"x": 0}, diffusion={"x": {"w": "sqrt(x*(1 - x))"}}
    )
    x = end(drift, 2, "x", paths=20_000)
    assert (x.min(), x.max()) == (0, 1)
    assert_mean(x, 0.3)
    assert (x * (1 - x)).mean() == pytest.approx(
        0.21 * math.exp(-2), abs=0.002 + 4 * 0.07 / 20_000**0.5
    )
    reflected = pn.Model(initial={"x": within | {"min": -1}}, drift={"x": 0}, diffusion={"x": UNIT})
    assert_mean(end(reflected, 5, "x", paths=20_000) ** 2, 1 / 3)
    assert end(pn.Model(initial={"x": within}, drift={"x": 1}), 2, "x") == 1
    assert end(pn.Model(initial={"x": within}, update={"x": "2*x"}), 5, "x") == 1
    assert end(network({"X": {"value": 0, "max": 7}}, "-> X @ 5"), 20, "X") == 7


ROBERTSON = "A -> B @ 0.04*A", "2 B -> B + C @ 3e7*B^2", "B + C -> A + C @ 1e4*B*C"


def test_a_stiff_model_needs_no_flag():
    model = network({"A": 1, "B": 0, "C": 0}, *ROBERTSON)
    assert end(model, 4e5, "A", method="ode") == pytest.approx(4.9382745e-3, 1e-7)


def test_a_stiff_model_with_forcing_and_events():
    drift = {"x": "1e7*(cos(t) - x)", "y": "x"}
    model = pn.Model(
        initial={"x": 0, "y": 0, "n": 0}, drift={**drift, "n": 0}, **event("y > 0.5", n="n + 1")
    )
    run = pn.simulate(model, times := np.arange(1, 51))
    np.testing.assert_allclose(run.y[0], np.sin(times), atol=1e-6)
    assert run.n[0, -1] == 8


def test_a_stochastic_method_says_stiff():
    model = network({"A": 100, "B": 0}, "A -> B @ 1e9*A", "B -> A @ 1e9*B")
    with pytest.raises(pn.PopnoiseError, match="too stiff"):
        pn.simulate(model, [100], method="langevin")
    with pytest.warns(pn.PopnoiseWarning, match="^((?!exploded).)*stiff"):
        pn.simulate(model, [100], max_events=1e6)


def test_events_in_flows_and_maps():
    flow = pn.Model(initial={"N": 1}, drift={"N": "N"}, **event("N > 2", N=1))
    assert end(flow, 10, "N") == pytest.approx(math.exp(10) / 2**14, 1e-8)
    doses = pn.Model(
        initial={"x": 0},
        drift={"x": "-x"},
        diffusion={"x": UNIT},
        **event("mod(t, 2) < 1", x="x + 1"),
    )
    assert_mean(end(doses, 5, "x", paths=20_000), sum(math.exp(-k) for k in (1, 3, 5)))
    harvested = pn.Model(
        initial={"N": 1}, update={"N": "2*N"}, **event("mod(t, 3) == 2", N="N - 1")
    )
    assert pn.simulate(harvested, range(6), paths=8).N[7].values.tolist() == [1, 2, 3, 6, 12, 23]


@pytest.mark.parametrize(("start", "level"), [(0, 1), (1, -0.5)])
def test_the_mean_time_to_a_threshold(start, level):
    model = pn.Model(
        parameters={"b": 0}, initial={"x": 0}, drift={"x": "-x"}, diffusion={"x": UNIT}
    )
    fate = pn.extinction(
        model, 200, of="x - b", paths=40_000, seed=1, initial={"x": start}, parameters={"b": level}
    )
    side = math.copysign(1, level - start)
    exact = (
        math.sqrt(math.pi)
        * integrate.quad(lambda x: special.erfcx(-x), side * start, side * level)[0]
    )
    assert fate.probability == 1
    assert_mean(fate.extinct_at, exact)


def test_passages_without_noise():
    flow = pn.Model(initial={"N": 50}, drift={"N": "-N"})
    assert pn.extinction(flow, 9, of="N - 5", paths=2).extinct_at[0] == pytest.approx(
        math.log(10), 1e-9
    )
    halving = pn.Model(initial={"N": 50}, update={"N": "N/2"})
    assert pn.extinction(halving, 9, of="N - 5", paths=2).extinct_at[0] == 4
    assert pn.extinction(halving, 3, of="N - 5", paths=2).probability == 0


def test_too_many_output_times_are_refused_at_once(cli):
    with pytest.raises(pn.PopnoiseError, match="10,000,000,000 output times"):
        pn.simulate("power_law", range(10**10))
    assert "too many" in cli("simulate", "power_law", "--times", "0:1:1e10")[2]
