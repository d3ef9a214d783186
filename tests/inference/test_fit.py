import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, optimize, stats
from support import ignoring, ou, positive

import popnoise as pn
from popnoise.errors import TrustWarning

RELAXING = pn.Model(
    parameters={**positive(k=0.5, s=1.0, level=10.0), "a": 1.0},
    initial={"x": 10},
    drift={"x": "k*a*(level - x)"},
    diffusion={"x": {"w": "s"}},
)
CYCLE = pn.Model(
    parameters=positive(u=1.0, v=3.0, w=0.7),
    initial={"A": 300, "B": 100, "C": 200},
    reactions={"ab": "A -> B @ u*A", "bc": "B -> C @ v*B^2/100", "ca": "C -> A @ w*C"},
)


def series_of(times, **counts):
    return xr.Dataset({name: ("time", x) for name, x in counts.items()}, {"time": times})


def counts(model="power_law", points=400, step=0.5, seed=1, error=0.0, paths=1, **parameters):
    run = pn.simulate(
        model, 40 + step * np.arange(points), paths=paths, seed=seed, parameters=parameters
    )
    run = run[list(pn.load(model).states)]
    random = np.random.default_rng(seed)
    run = run.map(lambda x: x * np.exp(error * random.standard_normal(x.shape)))
    return run.isel(path=0) if paths == 1 else run


def dense_log_likelihood(model, series, error, scale):
    """From the covariances of `analyze`, with no filter."""
    names, times = list(series.data_vars), series["time"].values
    lags, where = np.unique(np.subtract.outer(times, times), return_inverse=True)
    theory = pn.analyze(model, lags=lags).sel(state=names, other=names)
    centre, spread = theory["equilibrium"].values, np.sqrt(theory["cv2"].values)
    blocks = theory["cross_correlation"].values * np.outer(spread, spread)[..., None]
    size = len(names) * len(times)
    covariance = blocks[:, :, where.T].transpose(0, 2, 1, 3).reshape(size, size)
    seen = series.to_dataarray().values
    levels = np.broadcast_to(centre[:, None], seen.shape).ravel()
    seen, kept = seen.ravel(), np.isfinite(seen).ravel()
    covariance = (covariance + error**2 * np.eye(size))[kept][:, kept]
    z, slopes = (np.log(seen / levels), seen) if scale == "log" else (seen / levels - 1, levels)
    return stats.multivariate_normal(cov=covariance).logpdf(z[kept]) - np.log(slopes[kept]).sum()


@ignoring("the residuals of")  # the counts lack the observation error that is assumed
@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize(
    ("model", "seen"),
    [("power_law", "hp"), ("power_law", "p"), ("variable_risk", "PH"), (CYCLE, "AC")],
)
def test_the_likelihood_is_that_of_a_dense_normal_law(model, seen, scale):
    random = np.random.default_rng(2)
    # Uneven gaps, then even ones over which the filter settles, then a missing count.
    gaps = np.concatenate([random.integers(1, 9, 8), np.ones(90)])
    gaps = (
        gaps
        if model == "variable_risk"
        else np.concatenate([random.exponential(1, 8), gaps[8:] / 2])
    )
    series = pn.simulate(model, np.cumsum(gaps) + 20, seed=1).isel(path=0)[list(seen)]
    series[seen[0]][[3, 4, 92]] = np.nan
    result = pn.fit(model, series, free=[], observation_error=0.05, scale=scale)
    assert result.log_likelihood == pytest.approx(
        dense_log_likelihood(model, series, 0.05, scale), abs=1e-7
    )
    assert result.aic == -2 * result.log_likelihood


def test_every_function_of_the_language_reaches_the_likelihood():
    terms = (
        "tanh(x) + sin(x)*cos(x) + tan(x/9) + erf(x) + cbrt(x) + sqrt(x) + abs(x - 9) + min(x, 7) "
        "+ max(x, 0.1) + floor(k) + ceil(k) + mod(x, 50) + where(x < 90, x, 0) + (x <= 80) + (k == 2) "
        "+ log(1 + x) + (1 - exp(-k*x))/x + (1 + x)^k - 1 + x^k*(2 + x)^(k/3) + log10(x)"
    )
    model = pn.Model(
        parameters={"k": 0.5},
        initial={"x": 1},
        drift={"x": f"25 - ({terms})"},
        diffusion={"x": {"w": 0.1}},
    )
    centre = pn.analyze(model)["equilibrium"].item()
    series = series_of([0, 0.1, 0.3, 0.4, 0.9], x=centre * np.array([1, 1.01, 0.98, 1.02, 1]))
    result = pn.fit(model, series, free=[], observation_error=0.01)
    assert result.log_likelihood == pytest.approx(dense_log_likelihood(model, series, 0.01, "log"))


@ignoring(
    "the residuals of", "the fluctuations are too cyclic"
)  # short runs, counted without error
def test_replicates_add_their_likelihoods():
    runs, options = counts(points=30, paths=3), {"free": [], "observation_error": 0.01}
    each = [pn.fit("power_law", runs.isel(path=k), **options).log_likelihood for k in range(3)]
    assert pn.fit("power_law", runs, **options).log_likelihood == pytest.approx(sum(each))


def test_estimates_and_intervals_match_the_exact_likelihood_of_an_autoregression():
    series = counts(RELAXING, 200, 1.0)
    x = series["x"].values

    def minus(k, s, level):
        covariance = s**2 / (2 * k) * linalg.toeplitz(np.exp(-k * np.arange(len(x))))
        root = linalg.cholesky(covariance, lower=True)
        z = linalg.solve_triangular(root, x - level, lower=True)
        return z @ z / 2 + np.log(np.diag(root)).sum() + len(x) * np.log(2 * np.pi) / 2

    def least(function, start):
        return optimize.minimize(function, start, bounds=[(0.05, 20)] * len(start))

    best = least(lambda p: minus(*p), [0.5, 1, 10])
    result = pn.fit(RELAXING, series, free=["k", "s", "level"], observation_error=0)
    assert result.scale == "linear"
    assert list(result.estimates.values()) == pytest.approx(best.x, rel=1e-3)
    assert result.aic == pytest.approx(6 + 2 * best.fun)
    assert result.warnings == []
    for end in result.intervals["k"]:
        fall = least(lambda p, k=end: minus(k, *p), [1, 10]).fun - best.fun
        assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.06)


@pytest.mark.parametrize(
    ("model", "step", "free"),
    [
        ("power_law", 0.5, ["f_h", "f_p", "sigma"]),
        ("variable_risk", 1, ["R", "CV", "sigma2"]),
        pytest.param(
            CYCLE, 0.2, ["u", "v", "w"], marks=[pytest.mark.long, ignoring("the residuals of")]
        ),
    ],
)
def test_a_fit_from_wrong_values_finds_the_true_ones(model, step, free):
    truth = pn.load(model).parameters
    start = {name: 1.6 * truth[name] for name in free}
    result = pn.fit(model, counts(model, step=step, error=0.05), free=free, parameters=start)
    for name, (low, high) in result.intervals.items():
        assert abs(result.estimates[name] - truth[name]) < high - low < abs(truth[name])
    assert np.mean(list(result.observation_error.values())) == pytest.approx(0.05, rel=0.3)
    assert result.undetermined == []


def test_a_flat_direction_is_named():
    with pytest.warns(TrustWarning, match="do not determine k, a"):
        result = pn.fit(RELAXING, counts(RELAXING, 200, 1.0), observation_error=0)
    assert result.undetermined == ["k", "a"]


def test_real_poles_that_trade_places_are_a_tie():
    model = pn.Model(
        parameters={**positive(k=0.3, memory=2.0), "s": 1.0},
        initial={"x": 50},
        environment={"r": ou(0, "memory", "s")},
        drift={"x": "k*(50 - x) + r"},
    )
    with pytest.warns(TrustWarning, match="a tie"):
        result = pn.fit(model, counts(model, 600, 0.25), observation_error=0)
    (tie,) = result.ties
    assert tie["k"] == pytest.approx(result.estimates["memory"], rel=0.01)
    assert result.intervals["k"] == pytest.approx(result.intervals["memory"], rel=0.02)


@pytest.mark.parametrize(
    "bounds",
    [
        {"max": 0.2},
        pytest.param({"min": 0.05, "max": 0.2}, marks=ignoring("the data do not determine k")),
        {"min": 0.9},
    ],
)
def test_bounds_hold(bounds):
    sections = RELAXING.sections
    sections["parameters"]["k"] = {"value": 1.5 if "max" not in bounds else 0.1, **bounds}
    result = pn.fit(
        pn.Model(**sections), counts(RELAXING, 200, 1.0), free=["k", "s"], observation_error=0
    )
    edge, (low, high) = bounds.get("max", 0.9), result.intervals["k"]
    assert result.estimates["k"] == pytest.approx(edge, rel=1e-4)
    assert bounds.get("min", 0) <= low < high <= bounds.get("max", 2)
    assert high - low < 0.2


@pytest.mark.parametrize(
    ("f_p", "name"), [(-0.3, "interference"), (0, "prey_dependent"), (0.2, "cooperation")]
)
def test_mechanisms_are_named_in_any_units(f_p, name):
    series = counts(points=200, error=0.01, f_p=f_p)
    result = pn.fit((series * 731).assign_coords(time=series["time"] * 365))
    assert result.mechanism == name
    assert result.conclusion.startswith("These data point to")
    assert result.estimates["f_p"] == pytest.approx(f_p, abs=0.1)
    assert result.estimates["gamma"] == pytest.approx(1 / 365, rel=0.4)
    assert result.level["p"] == pytest.approx(2 * 731, rel=0.05)


@pytest.mark.parametrize(
    ("model", "name"), [("variable_risk", "variable_risk"), ("type_iii_parasitoid", "type_iii")]
)
def test_generations(model, name):
    result = pn.fit(counts(model, 100, 1, error=0.02), generations=True)
    assert result.mechanism == name
    seen, best = result.signatures, result.mechanisms.sel(mechanism=name)
    assert best["cross_correlation"].values == pytest.approx(
        seen["cross_correlation"].values, abs=0.35
    )


@ignoring("a tie")
def test_noise_names_no_mechanism():
    h, p = np.exp(0.1 * np.random.default_rng(1).standard_normal((2, 40)))
    with pytest.warns(TrustWarning, match="the data do not determine"):
        result = pn.fit(series_of(np.arange(40), h=h, p=p), starts=3)
    assert result.mechanism is None
    assert result.conclusion.startswith("These data cannot tell")


@pytest.mark.parametrize(
    ("fault", "shape"),
    [
        ("too large", lambda t: np.exp(np.sin(t**2))),
        ("too cyclic", lambda t: 9 + np.sin(t / 2)),
        ("too trending", lambda t: 90 + t),
    ],
)
def test_unsuited_counts_are_warned_of(fault, shape):
    times, noise = np.arange(60.0), 1 + 0.02 * np.random.default_rng(1).standard_normal((2, 60))
    series = series_of(times, h=shape(times) * noise[0], p=shape(times + 2) * noise[1])
    with pytest.warns(TrustWarning) as caught:
        pn.fit("power_law", series, free=["sigma"], relative=True, starts=1)
    assert [fault in str(x.message) for x in caught if "linearisation" in str(x.message)] == [True]


@ignoring("the residuals of . are not normal")
def test_large_fluctuations_name_no_mechanism():
    with pytest.warns(TrustWarning, match="too large for a linearisation"):
        result = pn.fit(counts(points=100, sigma=1.6))
    assert result.mechanism is None
    assert "cannot tell the mechanism: the fluctuations are too large" in result.conclusion


@ignoring("the residuals of")
def test_a_wrong_model_shows_in_the_residuals():
    with pytest.warns(TrustWarning, match="relative=True"):
        result = pn.fit("power_law", counts() * 30, free=["sigma"], observation_error=0.01)
    assert any("relative=True" in message for message in result.warnings)
    with pytest.warns(TrustWarning, match="autocorrelated"):
        result = pn.fit("power_law", counts(gamma_r=0.1), free=["sigma"], observation_error=0.001)
    assert any("autocorrelated" in message for message in result.warnings)


@ignoring("the residuals of p are not normal")
def test_zeros_move_the_fit_to_the_linear_scale():
    series = counts(points=50)
    series["p"][3] = 0
    with pytest.warns(pn.PopnoiseWarning, match="linear scale"):
        assert pn.fit("power_law", series, free=["sigma"]).scale == "linear"


@pytest.mark.parametrize(
    ("model", "change", "options", "message"),
    [
        ("power_law", lambda x: x, {"free": ["fp"]}, "did you mean 'f_p'"),
        ("power_law", lambda x: x.isel(time=slice(5)), {}, "too few"),
        ("power_law", lambda x: x.rename(h="a", p="b"), {}, "the states are h, p"),
        ("power_law", lambda x: x.isel(time=slice(None, None, -1)), {}, "must increase"),
        ("power_law", lambda x: x * 0 + 1, {}, "never changes"),
        ("power_law", lambda x: x - 1, {"scale": "log"}, "no logarithm"),
        ("power_law", lambda x: x, {"free": [], "parameters": {"f_p": 3}}, "no likelihood"),
        ("power_law", lambda x: x, {"observation_error": -1}, "give a share"),
        ("power_law", lambda x: x.to_dataframe(), {}, "read_series"),
        ("variable_risk", lambda x: x, {}, "whole steps"),
        ("seasonal_lattice", lambda x: x.rename(h="A", p="B"), {}, "lattice"),
        (None, lambda x: x[["h"]], {}, "the consumer p"),
        (None, lambda x: x, {"free": ["f_p"]}, "belong to a model"),
    ],
)
def test_refusals(model, change, options, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.fit(model, change(counts(points=30)), **options)


def test_signature_intervals_allow_for_autocorrelation():
    runs = counts(points=400, paths=200, sigma=0.05)
    theory = pn.analyze("power_law", parameters={"sigma": 0.05}, lags=[1.0]).sel(
        state="h", other="p"
    )
    seen = xr.concat([pn.signatures(runs.isel(path=k), lags=[1.0]) for k in range(200)], "seed")
    seen = seen.sel(state="h", other="p")
    for name in "cv2", "correlation", "cross_correlation":
        low, high = (seen[f"{name}_interval"].sel(bound=bound) for bound in ("low", "high"))
        assert ((low < theory[name]) & (theory[name] < high)).mean() >= 0.9
        assert (high - low).mean() < 2 * (2 * 1.96) * seen[name].std()


def test_the_command(cli, tmp_path):
    frame = counts(points=60, error=0.01)[["h", "p"]].reset_coords(drop=True).to_dataframe()
    frame.rename(columns={"h": "Prey", "p": "Predator"}).to_csv("counts.csv")
    status, out, _ = cli("fit", "counts.csv", "--plot", "fit.png", "-o", "fit.csv")
    assert status == 0
    assert "h (resource): Prey" in out
    assert "These data point to interference" in out
    assert (tmp_path / "fit.csv").read_text().startswith("parameter,estimate,low,high\nr_mean,")
    assert (tmp_path / "fit.png").stat().st_size > 10_000
    status, out, _ = cli(
        "fit",
        "counts.csv",
        "--model",
        "power_law",
        "--free",
        "f_p,sigma",
        "--set",
        "f_h=0.45",
        "--json",
    )
    assert set(json.loads(out)["intervals"]) == {"f_p", "sigma"}
    assert json.loads(out)["format_version"] == 1
    assert cli("fit", "counts.csv", "-o", "counts.csv")[0] == 2


@pytest.mark.long
@pytest.mark.parametrize("error", [0, 0.02])
def test_the_interval_for_f_p_covers_the_truth(error):
    runs = counts(points=100, paths=200, error=error)
    with warnings.catch_warnings(action="ignore"):
        ends = np.array([pn.fit(runs.isel(path=k)).intervals["f_p"] for k in range(200)])
    share = ((ends[:, 0] < -0.3) & (ends[:, 1] > -0.3)).mean()
    print(f"coverage with an observation error of {error}: {share}")
    assert 0.9 <= share <= 0.98


@ignoring("the residuals of")
def test_a_drift_lies_at_the_edge_of_stability():
    series = series_of(np.arange(50), x=100 + np.arange(50) + np.sin(np.arange(50) ** 2))
    with pytest.warns(TrustWarning, match="edge of stability"):
        result = pn.fit(RELAXING, series, free=["k", "s", "level"], observation_error=0)
    assert any("edge of stability" in message for message in result.warnings)


@ignoring("the residuals of")
def test_replicates_of_different_levels():
    runs, factors = counts(points=100, paths=3, error=0.02), xr.DataArray([0.2, 1, 5], dims="path")
    with pytest.warns(pn.PopnoiseWarning, match="each is given its own"):
        apart = pn.fit(runs * factors, starts=2)
    alike = pn.fit(runs, starts=2, own_levels=True)
    assert apart.mechanism == "interference"
    # The factors multiply to 1, so leave the density of the counts as it is.
    assert (apart.log_likelihood, apart.aic) == pytest.approx(
        (alike.log_likelihood, alike.aic), abs=0.01
    )
    assert alike.aic + 2 * alike.log_likelihood == pytest.approx(2 * (6 + 2 + 6))
    np.testing.assert_allclose(apart.run_levels / alike.run_levels, np.outer(factors, [1, 1]), 1e-3)
    np.testing.assert_allclose(apart.forecasts["count"][:100, 0], 0.2 * runs.h[0])
    doubled = pn.fit(runs * xr.DataArray([2, 1, 1], dims="path"), starts=2, own_levels=True)
    assert doubled.log_likelihood == pytest.approx(alike.log_likelihood - 200 * np.log(2), abs=0.01)
    with pytest.warns(TrustWarning, match="the runs differ in level"):
        forced = pn.fit(runs * factors**0.1, starts=2, own_levels=False)
    assert forced.mechanism is None
    assert "the runs differ in level" in forced.conclusion


@ignoring("the residuals of")
def test_a_transient_and_a_wrong_unit_of_time_are_warned_of():
    rising = pn.simulate(RELAXING, np.arange(100), initial={"x": 0}, seed=1)
    with pytest.warns(TrustWarning, match="starts far"):
        result = pn.fit(RELAXING, rising, free=["k"])
    assert any("starts far" in message for message in result.warnings)
    series = counts(points=60)
    with pytest.warns(TrustWarning, match="one unit of time"):
        result = pn.fit("power_law", series.assign_coords(time=14 * series["time"]), free=["sigma"])
    assert any("one unit of time" in message for message in result.warnings)


def test_a_herbivore_is_not_taken_for_a_host(cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[initial]\nH = 1\nP = 1\n[drift]\nH = "H*(P - 1)"\nP = "P*(2 - P - H)"'
    )
    with pytest.raises(pn.PopnoiseError, match="the states are H, P"):
        pn.fit("m.toml", counts(points=30))
    assert (
        "--column H=NAME" in cli("fit", "any.csv", "--model", "m.toml", "--resource", "Plants")[2]
    )
