"""Small models that once meant one thing to `simulate` and another to some other call."""

import datetime
import functools
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from support import assert_mean, ignoring

import popnoise as pn


def poisson(mean):
    return {"kind": "poisson", "mean": mean}


def series(times, **counts):
    return xr.Dataset(
        {name: ("time", np.array(x, float)) for name, x in counts.items()}, {"time": times}
    )


def test_a_window_in_moments():
    reactions = {"in": "-> N @ 50*max(0, 1 - (t - 30)^2)", "out": "N -> @ 0.01*N"}
    theory = pn.moments(pn.Model(initial={"N": 0}, reactions=reactions), [100])
    mean = integrate.quad(lambda t: 50 * (1 - (t - 30) ** 2) * math.exp(0.01 * (t - 100)), 29, 31)[
        0
    ]
    assert theory.to_dataarray().values.ravel() == pytest.approx(
        [mean, mean], 1e-7
    )  # Poisson's law


def test_a_window_in_a_forecast():
    model = pn.Model(
        initial={"N": 100},
        drift={"N": "0.01*(100 - N) - 2*N*exp(-((t - 61)/0.5)^2)"},
        diffusion={"N": {"w": 0.1}},
        observe={"y": {"kind": "normal", "mean": "N", "variance": 1}},
    )
    filtered = pn.likelihood(model, series([10, 20, 30, 40], y=[100] * 4), start=0, seed=1)
    path = integrate.solve_ivp(
        lambda t, x: 0.01 * (100 - x) - 2 * x * math.exp(-(((t - 61) / 0.5) ** 2)),
        (40, 70),
        [100],
        max_step=0.05,
    )
    ahead = pn.forecast(filtered, [70], seed=1, threads=1)
    assert ahead.N.mean() == pytest.approx(path.y[0, -1], abs=0.1)
    xr.testing.assert_identical(ahead, pn.forecast(filtered, [70], seed=1, threads=3))
    before_the_window = pn.forecast(filtered, [45], seed=1)
    assert before_the_window.attrs["dt"] == filtered.attrs["dt"] > ahead.attrs["dt"]
    assert pn.forecast(filtered, [50], seed=1, dt=0.25).attrs["dt"] == 0.25


CAPPED = pn.Model(
    parameters={"r": 0.5},
    initial={"N": {"value": 10, "max": 100}},
    drift={"N": "r*N"},
    diffusion={"N": {"w": "0.01*N"}},
)


def test_a_bound_in_moments():
    with pytest.raises(pn.PopnoiseError, match=r"bound max = 100 of N by t = 4\.5"):
        pn.moments(CAPPED, [10])
    with pytest.warns(pn.PopnoiseWarning, match=r"bound max = 100 of N .* at r = 0\.5"):
        swept = pn.moments(CAPPED, [2, 10], parameters={"r": [0.1, 0.5]})
    expected = 10 * np.exp([[0.2, 1], [1, np.nan]])
    np.testing.assert_allclose(swept.ensemble_mean[:, 0], expected, 1e-7)


def test_a_bound_at_rest():
    with pytest.raises(pn.PopnoiseError, match="rest at N = 100, held by the bound max = 100"):
        pn.analyze(CAPPED)
    with pytest.warns(pn.PopnoiseWarning, match="rest at N = 100"):
        assert not pn.equilibria(CAPPED).complete
    with pytest.warns(pn.errors.TrustWarning, match="keep clear of the bound max = 100"):
        pn.moment_equations(CAPPED)


NOISY = {"diffusion": {"N": {"w": 10}}}


@pytest.mark.parametrize(
    ("sections", "name"),
    [
        (
            NOISY | {"initial": {"N": {"value": 90, "max": 100}}, "drift": {"N": "95 - N"}},
            "max = 100",
        ),
        (NOISY | {"initial": {"N": 90}, "drift": {"N": "95 - N - 50*(N > 100)"}}, "the switch at"),
        (NOISY | {"initial": {"N": 90}, "drift": {"N": "104.5 - N - floor(N/10)"}}, "a switch of"),
        (
            {"initial": {"N": 3}, "reactions": {"in": "-> N @ 6", "out": "N -> @ 5 + N"}},
            "stops the reaction 'out'",
        ),
        (
            {
                "initial": {"N": {"value": 90, "max": 100}},
                "environment": {"e": {"kind": "normal", "mean": 0, "variance": 100}},
                "update": {"N": "N/2 + 47 + e"},
            },
            "max = 100",
        ),
    ],
)
def test_noise_that_reaches_a_bound_or_a_switch(sections, name):
    model = pn.Model(**sections)
    with pytest.raises(pn.PopnoiseError, match=f"{name}.*standard deviations"):
        pn.analyze(model)
    assert pn.analyze(model, check=False).stable
    with pytest.warns(pn.PopnoiseWarning, match=name):
        pn.equilibria(model)


def test_theory_does_not_cross_a_switch():
    drift = {"N": "1 + 2*(N > 5)"}
    model = pn.Model(initial={"N": 0}, drift=drift, diffusion={"N": {"w": 0.001}})
    with pytest.raises(pn.PopnoiseError, match="the switch at N - 5 = 0 by t = 5"):
        pn.moments(model, [10])


@pytest.mark.parametrize("method", ["heun", "euler"])
def test_a_bound_in_the_step(method):
    model = pn.Model(
        initial={"N": {"value": 1, "min": 0}}, drift={"N": -1}, diffusion={"N": {"w": 1}}
    )
    run = pn.simulate(model, [30], paths=20_000, seed=1, method=method)
    assert stats.kstest(run.N.values.ravel(), stats.expon(scale=0.5).cdf).pvalue > 1e-4


def test_replicates_reset_their_sums_on_their_own_days(tmp_path):
    model = pn.Model(reset=["H"], initial={"H": 0}, drift={"H": 3}, observe={"y": poisson("H")})
    rows = {"A": {7: 20, 14: 23, 21: 19, 28: 22}, "B": {3: 8, 10: 22, 17: 20, 24: 21}}
    terms = stats.poisson.logpmf([20, 23, 19, 22, 8, 22, 20, 21], [21] * 4 + [9] + [21] * 3)

    def read():
        lines = [f"{run},{day},{y}" for run, own in rows.items() for day, y in own.items()]
        (tmp_path / "s.csv").write_text("\n".join(["run,day,y", *lines]))
        return pn.read_series(tmp_path / "s.csv", columns={"y": "y"}, group="run")

    for counts in read(), read().drop_vars("has_row"):
        assert pn.likelihood(model, counts, start=0).log_likelihood == pytest.approx(terms.sum())
    rows["B"][10] = ""
    for counts in read(), read().drop_vars("has_row"):
        filtered = pn.likelihood(model, counts, start=0)
        assert filtered.log_likelihood == pytest.approx(terms.sum() - terms[5])
    assert pn.forecast(filtered, [26, 31], run=1).H[0].values == pytest.approx([6, 15])
    rows["B"] = {3: 8, 10: 22, 12: 5, 24: 36}
    with pytest.warns(pn.PopnoiseWarning, match="taken for another run's day"):
        pn.likelihood(model, read().drop_vars("has_row"), start=0)


def test_sums_with_different_windows():
    days = np.arange(1, 29)
    counts = series(days, cases=days % 3, deaths=np.where(days % 7, np.nan, 7))
    sections = {
        "initial": {"H": 0, "D": 0},
        "reactions": {"case": "-> H @ 2", "death": "-> D @ 1"},
        "observe": {"cases": poisson("H"), "deaths": poisson("D")},
    }
    model = pn.Model(**sections, reset={"H": 1, "D": 7})
    expected = stats.poisson.logpmf(days % 3, 2).sum() + 4 * stats.poisson.logpmf(7, 7)
    assert pn.likelihood(model, counts, start=0, method="ode").log_likelihood == pytest.approx(
        expected
    )
    with pytest.warns(pn.PopnoiseWarning, match=r"deaths is blank in most rows.*reset = \{ D = 7"):
        pn.likelihood(pn.Model(**sections, reset=["H", "D"]), counts, start=0, method="ode")


@pytest.mark.parametrize(
    ("reset", "message"), [({"H": 0}, "positive"), ({"H": 1.5}, "whole steps"), ("H", "a list")]
)
def test_bad_windows(reset, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.Model(reset=reset, initial={"H": 0}, update={"H": "H + 1"})


COHORT = pn.Model(
    parameters={"I0": 4.6},
    initial={"I": "I0", "Z": 1},
    draw={
        "died": {"kind": "binomial", "trials": "I", "probability": "0.3*(I + 1)*I/(I^2 + I)"},
        "born": {"kind": "negative_binomial", "mean": "0.9*Z", "size": "0.5*Z"},
    },
    update={"I": "I - died", "Z": "born"},
    observe={"y": poisson("I"), "z": {"kind": "negative_binomial", "mean": "Z", "size": "Z"}},
)


def test_a_map_counts_whole_individuals():
    run = pn.simulate(COHORT, [0, 100], paths=100, seed=1)
    assert (run.I == [5, 0]).all()
    counts = series([1, 5, 20], y=[3, 1, 0], z=[1, 0, 0])
    found = pn.likelihood(COHORT, counts, start=0, seed=1, parameters={"I0": [4.6, 5]})
    assert -10 < found.log_likelihood[0] == found.log_likelihood[1]


def test_a_law_at_its_edge():
    assert_mean(pn.simulate(COHORT, [5], paths=20_000, seed=1).Z, 0.9**5)


def test_advice_fits_the_model(cli, tmp_path):
    with pytest.warns(pn.PopnoiseWarning, match="law whose mean is negative") as caught:
        pn.simulate(COHORT, [5], paths=100, seed=1, initial={"Z": -1})
    assert "dt" not in str(caught[0].message)
    (tmp_path / "s.csv").write_text("day,y\n1,3\n2,0\n3,1\n4,2\n")
    with pytest.warns(pn.PopnoiseWarning, match="a zero") as caught:
        pn.read_series("s.csv", columns={"y": "y"})
    assert "logarithm" not in str(caught[0].message)


@pytest.mark.parametrize(
    "times",
    [
        np.array(["2018-04-11"], "datetime64[D]"),
        pd.date_range("2018-04-11", periods=1),
        datetime.date(2018, 4, 11),
    ],
)
def test_dates_as_times(times, tmp_path):
    model = pn.Model(reset=["H"], initial={"H": 0}, drift={"H": 3}, observe={"y": poisson("H")})
    (tmp_path / "s.csv").write_text("date,y\n2018-04-01,3\n2018-04-02,4\n2018-04-03,2\n")
    counts = pn.read_series(tmp_path / "s.csv", columns={"y": "y"})
    ahead = pn.forecast(pn.likelihood(model, counts, start=np.datetime64("2018-03-31")), times)
    assert (ahead.time.item(), ahead.H[0].item()) == pytest.approx((10, 24))
    with pytest.raises(pn.PopnoiseError, match="the series has none"):
        pn.forecast(pn.likelihood(model, counts.drop_vars("date"), start=-1), times)
    with pytest.raises(pn.PopnoiseError, match=r"give (plain|real) numbers"):
        pn.simulate(model, times)


@ignoring("x has not settled")
@pytest.mark.parametrize("name", ["mode", "bound", "probability"])
def test_a_parameter_named_like_a_dimension(name):
    model = pn.Model(parameters={name: 0.5}, initial={"x": 1}, update={"x": f"{name}*x + 1"})
    calls = pn.analyze, pn.equilibria, pn.cycles, functools.partial(pn.extinction, until=3)
    refusals = []
    for call in (*calls, lambda x, **more: pn.measure(pn.simulate(x, [1, 2], paths=2, **more))):
        try:
            result = call(model, parameters={name: [0.2, 0.4, 0.6]})
        except pn.PopnoiseError as error:
            refusals.append(str(error))
        else:
            assert result[name].values.tolist() == [0.2, 0.4, 0.6]
    assert set(refusals) == {
        f"the swept parameter '{name}' has the name of a part of the result; rename it"
    }


@pytest.mark.parametrize("kind", ["drift", "update"])
def test_a_bound_acts_on_a_sum_since_its_last_row(kind):
    model = pn.Model(
        initial={"H": {"value": 0, "max": 10}},
        reset=["H"],
        observe={"y": {"kind": "poisson", "mean": "H"}},
        **{kind: {"H": "3" if kind == "drift" else "H + 3"}},
    )
    times, expected = [2, 4, 9, 10, 12], [6, 6, 10, 3, 6]
    np.testing.assert_allclose(pn.simulate(model, times, paths=3, seed=1).H[-1], expected)
    filtered = pn.likelihood(model, series(times, y=[5] * 5), start=0, seed=1)
    assert filtered.log_likelihood == pytest.approx(stats.poisson.logpmf(5, expected).sum())
    np.testing.assert_allclose(pn.forecast(filtered, [13, 20], seed=1).H[0], [3, 10])


@pytest.mark.parametrize("count", [1, 75])
def test_a_full_sum_of_a_network_takes_more_after_its_row(count):
    reactions = {f"case{k}": f"-> H @ 3/{count}" for k in range(count)}
    model = pn.Model(initial={"H": {"value": 0, "max": 4}}, reset=["H"], reactions=reactions)
    run = pn.simulate(model, [1, 2, 3], paths=4000, seed=1)
    assert_mean(run.H[:, -1], stats.poisson(3).expect(lambda k: np.minimum(k, 4)))


def test_a_draw_can_take_a_map_past_its_bound():
    sections = {"initial": {"N": {"value": 2, "min": 0}}}
    arrivals = {"b": {"kind": "poisson", "mean": 4}}
    with pytest.raises(pn.PopnoiseError, match="paths meet the bound min = 0 of N"):
        pn.moments(pn.Model(**sections, draw=arrivals, update={"N": "b - 3"}), [3])
    deaths = {"d": {"kind": "binomial", "trials": "N", "probability": 0.5}}
    cohort = pn.Model(**sections, draw=deaths, update={"N": "N - d"})
    assert pn.moments(cohort, [3]).ensemble_mean.item() == pytest.approx(0.25)


@pytest.mark.parametrize("when", ["(N - 10)^2 > 0.25", "abs(N - 10) > 0.5"])
def test_a_switch_whose_gap_is_flat_at_the_mean(when):
    model = pn.Model(
        initial={"N": 10, "Y": 1},
        drift={"N": "10 - N", "Y": f"1 + ({when}) - Y"},
        diffusion={"N": {"w": 1}},
    )
    with pytest.raises(pn.PopnoiseError, match="the switch at"):
        pn.analyze(model)


@pytest.mark.parametrize("reset", [["H"], {"H": 2}], ids=str)
def test_singles_keep_a_small_reading_beside_a_large_total(reset):
    model = pn.Model(reset=reset, initial={"H": 0, "N": 2**30}, update={"H": "H + N", "N": 1})
    run = pn.simulate(model, [2, 4, 6], paths=8, precision="single")
    assert run.H.values[-1].tolist() == pytest.approx([2**30, 2, 2])


def test_a_driver_can_press_a_state_against_its_bound():
    model = pn.Model(
        initial={"x": {"value": 9, "max": 10}},
        environment={"supply": {"kind": "ou", "mean": 9.9, "rate": 1, "sigma": 1}},
        drift={"x": "supply - x"},
    )
    for call in pn.analyze, lambda x: pn.moments(x, [5]):
        with pytest.raises(pn.PopnoiseError, match="the bound max = 10 of x"):
            call(model)


def test_an_event_at_the_time_of_a_count_on_a_clock_of_years():
    model = pn.Model(
        initial={"N": 100},
        drift={"N": 0},
        events={"cull": {"at": [0.8], "set": {"N": "N/2"}}},
        observe={"y": {"kind": "poisson", "mean": "N"}},
    )
    counts = [100, 50, 50]
    filtered = pn.likelihood(model, series([2000.4, 2000.8, 2001.2], y=counts), start=2000, seed=1)
    assert filtered.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, counts).sum())
    for part in filtered.isel(time=0), filtered.drop_attrs():
        with pytest.raises(pn.PopnoiseError, match="its whole likelihood"):
            pn.forecast(part, [2002])


def test_a_harvest_of_a_share_keeps_counts_whole_and_their_mean():
    harvest = {"cull": {"every": 1, "set": {"N": "0.96*N"}}}
    cohort = pn.Model(
        parameters={"m": 0},
        initial={"N": 9.6},
        draw={"d": {"kind": "binomial", "trials": "N", "probability": 0.1}},
        update={"N": "min(N - d, 1000) + m"},
        events=harvest,
    )
    network = pn.Model(initial={"N": 10}, reactions={"d": "N -> @ -log(0.9)*N"}, events=harvest)
    for model, method in (cohort, "iterate"), (network, "tau_leap"):
        counts = pn.simulate(model, [10], paths=4000, seed=1, method=method).N
        assert (counts % 1 == 0).all()
        assert_mean(counts, 10 * (0.9 * 0.96) ** 10)


def test_a_bound_that_a_conserved_sum_implies_is_no_obstacle():
    model = pn.Model(
        initial={"off": {"value": 1, "max": 1}, "on": {"value": 0, "max": 1}},
        reactions={"opening": "off -> on @ off", "closing": "on -> off @ on"},
    )
    np.testing.assert_allclose(pn.analyze(model).cv2, 1)
    assert pn.moments(model, [1]).ensemble_mean[1].item() == pytest.approx((1 - math.exp(-2)) / 2)


def test_dates_on_the_command_line(cli, tmp_path):
    lines = ['reset = ["H"]', "parameters.k = 2", "initial.H = 0", 'drift.H = "k"']
    (tmp_path / "m.toml").write_text(
        "\n".join([*lines, 'observe.y = { kind = "poisson", mean = "H" }'])
    )
    (tmp_path / "s.csv").write_text("date,y\n2020-01-08,21\n2020-01-15,21\n2020-01-22,21\n")
    fit = "fit s.csv --model m.toml --start 2020-01-01 --starts 1 --seed 1 -o fit.json"
    assert cli(*fit.split())[0] == 0
    assert cli(*"forecast fit.json --times 2020-02-05 -o ahead.nc".split())[0] == 0
    assert xr.load_dataset(tmp_path / "ahead.nc").H[0].item() == pytest.approx(42, 0.01)
    status, _, error = cli(*"simulate m.toml --times 2020-02-05".split())
    assert (status != 0, "looks like a date" in error) == (True, True)


def test_a_bound_stops_the_whole_reaction_in_the_rate_equations():
    model = pn.Model(
        initial={"A": {"value": 1000, "min": 400}, "B": 0, "N": {"value": 90, "max": 100}, "C": 0},
        reactions={"move": "A -> B @ A", "admission": "-> N + C @ 200", "discharge": "N -> @ N"},
    )
    run, full = pn.simulate(model, [10], method="ode"), math.log(1.1)
    expected = [400, 600, 100, 200 * full + 100 * (10 - full)]
    assert run.to_dataarray().sel(variable=list("ABNC")).values.ravel() == pytest.approx(expected)


def test_cycles_refuses_a_bound_that_stops_a_transfer():
    model = pn.Model(
        initial={"A": 10, "B": {"value": 0, "max": 3}},
        reactions={"in": "A -> B @ (1 + sin(2*pi*t))*A", "out": "B -> A @ B"},
    )
    with pytest.raises(pn.PopnoiseError, match="paths meet the bound max = 3 of B"):
        pn.cycles(model, period=1, settle=5, keep=3)


def test_a_map_that_cannot_reach_its_bound_has_moments():
    model = pn.Model(
        initial={"x": {"value": 0.1, "min": 0, "max": 1}},
        environment={"w": {"kind": "lognormal", "mean": 1.1, "variance": 0.02}},
        update={"x": "w*x/(w*x + 1 - x)"},
    )
    assert pn.moments(model, [50]).ensemble_mean.item() == pytest.approx(1 / (1 + 9 / 1.1**50))
