"""Orbits across switches and bounds, of stiff models, and of maps."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

import popnoise as pn


def test_the_exponent_across_a_switch():
    model = pn.Model(
        parameters={"a": 1.5},
        initial={"N": 1.5},
        drift={"N": "0.2*N + a*sin(2*pi*t) - where(N > 1.5, 0.6, 0)"},
    )

    def once(start):
        def rate(t, x):
            return 0.2 * x + 1.5 * math.sin(2 * math.pi * t) - 0.6 * (x > 1.5)

        return integrate.solve_ivp(rate, (0, 1), [start], rtol=1e-12, atol=1e-12).y[0, -1]

    start = optimize.brentq(lambda x: once(x) - x, 1.2, 1.4)
    orbit = pn.cycles(model, period=1, settle=40, keep=5, initial={"N": 1})
    assert orbit.strobe[0, -1] == pytest.approx(start, 1e-7)
    slope = (once(start + 1e-4) - once(start - 1e-4)) / 2e-4
    assert orbit.lyapunov == pytest.approx(math.log(slope), abs=1e-4)


def test_a_staircase_is_refused_for_stability_alone():
    model = pn.Model(initial={"N": 1}, drift={"N": "1.1 + 4*sin(2*pi*t) - N + floor(N)/3"})
    with pytest.raises(
        pn.PopnoiseError, match=r"steps over a switch of floor\(N\).*stability=False"
    ):
        pn.cycles(model, period=1, settle=20, keep=3)
    assert pn.cycles(model, period=1, settle=20, keep=3, stability=False).orbit_length == 1


def test_a_path_that_slides_along_a_switch_is_given_up_soon():
    model = pn.Model(initial={"N": 0.5}, drift={"N": "N*(1 - N/10) - where(N > 3, 4, 0)"})
    with pytest.warns(pn.PopnoiseWarning, match="slides along a switch"):
        run = pn.simulate(model, [2, 10], max_events=1e10)
    assert run.N.values[0, 0] == pytest.approx(10 / (1 + 19 * math.exp(-2)))
    assert run.failed_at.item() == pytest.approx(math.log(57 / 7), abs=1e-3)
    assert pn.simulate(model, [10], method="rk4", dt=1e-3).N.item() == pytest.approx(3, abs=0.01)


def test_a_count_that_runs_out_is_refused():
    reactions = {"in": "-> N @ 1 + sin(2*pi*t)", "out": "N -> @ 1.1"}
    with pytest.raises(pn.PopnoiseError, match="stops the reaction 'out'"):
        pn.cycles(pn.Model(initial={"N": 1}, reactions=reactions), period=1, settle=20, keep=3)


def test_a_stiff_limit_cycle():
    model = pn.Model(initial={"x": 2, "y": 0}, drift={"x": "y", "y": "1000*(1 - x^2)*y - x"})
    orbit = pn.cycles(model, settle=20, keep=3)
    path = integrate.solve_ivp(
        lambda t, x: [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]],
        (0, 3300),
        [2, 0],
        "LSODA",
        events=lambda t, x: x[0],
        rtol=1e-10,
        atol=1e-12,
    )
    assert orbit.period == pytest.approx(path.t_events[0][3] - path.t_events[0][1], abs=1e-3)
    assert np.abs(orbit.floquet.values) == pytest.approx([1, 0], abs=1e-3)


RICKER = pn.Model(
    parameters={"r": 2, "sigma": 0.1},
    initial={"N": 0.5},
    environment={"e": {"kind": "normal", "mean": 0, "variance": "sigma^2"}},
    update={"N": "N*exp(r*(1 - N) + e)"},
)


def test_the_orbits_of_a_map():
    with pytest.raises(pn.PopnoiseError, match="the driver e has noise"):
        pn.cycles(RICKER)
    orbits = pn.cycles(RICKER, parameters={"r": [1.5, 2.3, 2.6, 3], "sigma": 0})
    np.testing.assert_array_equal(orbits.period, [1, 2, 4, np.nan])
    assert orbits["mean"][:3, 0].values == pytest.approx(1)  # the mean of the log growth is zero
    low = optimize.brentq(lambda x: x * math.exp(2.3 * (1 - x)) - (2 - x), 0.1, 0.9)
    assert np.sort(orbits.strobe[1, 0, -2:]) == pytest.approx([low, 2 - low])
    multiplier = (1 - 2.3 * low) * (1 - 2.3 * (2 - low))
    assert orbits.floquet[:2, 0].values == pytest.approx([-0.5, multiplier])
    assert orbits.lyapunov[1] == pytest.approx(math.log(abs(multiplier)) / 2)


def test_the_exponent_of_the_logistic_map_and_its_diagram(cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        'parameters = {r = 4}\ninitial = {x = 0.3}\nupdate = {x = "r*x*(1 - x)"}'
    )
    orbit = pn.cycles("m.toml", keep=5000)
    assert abs(orbit.lyapunov - math.log(2)) < 4 * orbit.lyapunov_error < 0.02
    assert cli("cycles", "m.toml", "--set", "r=2.8:4:50", "--plot", "orbits.png")[0] == 0
    with pytest.raises(pn.PopnoiseError, match="whole steps"):
        pn.cycles("m.toml", period=1.5)


def test_a_crash_that_underflows_is_warned_of():
    model = pn.Model(parameters={"r": 8}, initial={"N": 0.5}, update={"N": "N*exp(r*(1 - N))"})
    with pytest.warns(pn.PopnoiseWarning, match="falls to a zero that repels"):
        pn.cycles(model)


def test_an_orbit_that_leaves_its_bound_in_each_cycle():
    model = pn.Model(
        initial={"N": {"value": 50, "max": 100}}, drift={"N": "N*(0.3 + 2*sin(2*pi*t))"}
    )
    leaves = 0.5 + math.asin(0.15) / (2 * math.pi)
    lost, _ = integrate.quad(lambda t: 0.3 + 2 * math.sin(2 * math.pi * t), leaves, 1)
    orbit = pn.cycles(model, period=1, settle=10, keep=6)
    np.testing.assert_allclose(orbit.strobe, 100 * math.exp(lost), 1e-7)
    assert (orbit.orbit_length, abs(orbit.floquet.item())) == (1, pytest.approx(0, abs=1e-9))


def test_a_cycle_in_a_state_far_smaller_than_another():
    model = pn.Model(initial={"B": 1e9, "x": 3e-8}, update={"B": "1e9", "x": "3.2*x*(1 - x*1e7)"})
    orbit = pn.cycles(model)
    assert orbit.orbit_length == 2
    assert orbit.lyapunov == pytest.approx(math.log(abs(4 + 2 * 3.2 - 3.2**2)) / 2)
