import math

import counted_models as known
import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from counted_models import poisson
from scipy import linalg, optimize, stats
from support import assert_matches, assert_mean, ignoring, positive

import popnoise as pn


def series_of(times, **counts):
    return xr.Dataset(
        {name: ("time", np.array(x, float)) for name, x in counts.items()}, {"time": times}
    )


def assert_near(result, value, error=0.0):
    assert abs(result.log_likelihood - value) < 4 * np.hypot(result.log_likelihood_error, error), (
        result
    )


LAWS = {
    "poisson": (["mean"], lambda a, _: stats.poisson(a), [(0.3, 0), (23, 0), (25, 0), (1e12, 0)]),
    "binomial": (
        ["trials", "probability"],
        stats.binom,
        [(5, 0.3), (60, 0.9), (50, 0.5), (1e10, 1e-9), (1e11, 0.7)],
    ),
    "negative_binomial": (
        ["mean", "size"],
        lambda a, b: stats.nbinom(b, b / (a + b)),
        [(3, 0.4), (500, 20)],
    ),
    "normal": (["mean", "variance"], lambda a, b: stats.norm(a, b**0.5), [(-3, 2)]),
    "lognormal": (
        ["mean", "variance"],
        lambda a, b: stats.lognorm(math.log1p(b / a**2) ** 0.5, 0, a / (1 + b / a**2) ** 0.5),
        [(3, 2)],
    ),
    "gamma": (
        ["mean", "variance"],
        lambda a, b: stats.gamma(a * a / b, 0, b / a),
        [(1, 5), (40, 2)],
    ),
}


@pytest.mark.parametrize("kind", LAWS)
def test_draws_and_densities(kind):
    keys, law_of, cases = LAWS[kind]
    law = {"kind": kind, **dict(zip(keys, "ab", strict=False))}
    model = pn.Model(
        parameters={"a": 1, "b": 1}, initial={"x": 0}, update={"x": "x"}, observe={"y": law}
    )
    for a, b in cases:
        exact, given = law_of(a, b), {"a": a, "b": b}
        y = pn.simulate(model, [0, 1], paths=100_000, seed=1, parameters=given).y.values
        shares = [1e-4, 1e-3, *np.linspace(0.02, 0.98, 25), 0.999]
        quantiles = (exact if exact.var() < 1e6 else stats.norm(exact.mean(), exact.std())).ppf(
            shares
        )
        edges = np.unique(quantiles)
        expected = y.size * np.diff(exact.cdf(edges), prepend=0, append=1)
        seen = np.bincount(np.searchsorted(edges, y.ravel()), minlength=len(expected))
        assert ((seen - expected) ** 2 / np.maximum(expected, 5)).sum() < stats.chi2.isf(
            1e-4, len(edges)
        ), (a, b)
        np.testing.assert_array_equal(
            pn.simulate(model, [1], paths=3, seed=1, parameters=given).y, y[:3, 1:]
        )
        terms = pn.likelihood(model, series_of(np.arange(40), y=y[:40, 0]), parameters=given).terms
        density = (exact.logpmf if hasattr(exact.dist, "pmf") else exact.logpdf)(y[:40, 0])
        np.testing.assert_allclose(
            terms, density, atol=1e-10 + 1e-14 * a
        )  # SciPy cancels at a large count


@pytest.mark.parametrize("kind", ["map", "flow"])
def test_a_linear_model_has_the_likelihood_of_its_normal_law(kind):
    dynamics = {"drift": {"x": "-x*log(2)"}, "diffusion": {"x": {"w": "sqrt(log(2)*8/3)"}}}
    if kind == "map":
        dynamics = {"update": {"x": "x/2 + e"}, "environment": known.STANDARD}
    model = pn.Model(
        initial={"x": 2},
        observe={"y": {"kind": "normal", "mean": "x", "variance": 0.5}},
        **dynamics,
    )
    times, y = (
        np.array([0, 1, 2, 5, 6, 9, 10, 11]),
        np.array([1.5, 0.2, -1, 2, np.nan, 0.3, 0.9, -0.4]),
    )
    t, seen = times[y == y], y[y == y]
    states = 4 / 3 * (0.5 ** abs(t - t[:, None]) - 0.5 ** (t + t[:, None]))
    covariance = states + np.eye(len(t)) / 2
    result = pn.likelihood(model, series_of(times + 1990, y=y), particles=20_000, seed=1)
    assert_near(result, stats.multivariate_normal(2 * 0.5**t, covariance).logpdf(seen))
    gain = np.linalg.solve(covariance, states[-1])
    mean, variance = 2 * 0.5**11 + gain @ (seen - 2 * 0.5**t), states[-1, -1] - gain @ states[-1]
    assert result.filtered_mean[-1] == pytest.approx(mean, abs=0.01)
    ahead = pn.forecast(result, [2002], paths=20_000, seed=1)
    assert_mean(ahead.y, mean / 2)
    assert_mean((ahead.y - mean / 2) ** 2, variance / 4 + 1 + 0.5)
    again = pn.likelihood(model, series_of(times + 1990, y=y), particles=20_000, seed=1, threads=1)
    xr.testing.assert_identical(result, again)


@pytest.mark.parametrize("supply", ["3", pytest.param("3 + 1e-30*t", marks=pytest.mark.long)])
def test_a_chain_has_the_likelihood_of_its_forward_equation(supply):
    reactions = {"in": f"-> X @ {supply}", "out": "X -> H @ X"}
    model = pn.Model(
        initial={"X": 2, "H": 0},
        reactions=reactions,
        reset=["H"],
        observe={"y": poisson("H + 0.1")},
    )
    times, y, n = [0.5, 1, 2.5, 3, 4], [1, 0, 7, np.nan, 2], 24
    counts, up = np.arange(n), np.eye(n, k=1)
    generator = np.kron(3 * up - np.diag(3.0 + counts), np.eye(n)) + np.kron(
        counts[:, None] * up.T, up
    )
    law, total = np.kron(counts == 2, counts == 0), 0.0
    for gap, count in zip(np.diff(times, prepend=0), y, strict=True):
        weights = stats.poisson.pmf(count, counts + 0.1) if count == count else np.ones(n)
        law = (law @ linalg.expm(gap * generator)).reshape(n, n) @ weights
        law, total = np.kron(law / law.sum(), counts == 0), total + np.log(law.sum())
    result = pn.likelihood(model, series_of(times, y=y), start=0, particles=10_000, seed=1)
    assert_near(result, total)
    mean = law.reshape(n, n)[:, 0] @ counts
    ahead = pn.forecast(result, [5, 6], paths=10_000, seed=1)
    assert_mean(ahead.X[:, 0], 3 + (mean - 3) / np.e, errors=5)
    assert_mean(ahead.H[:, 1], 3 + (mean - 3) * (1 - 1 / np.e) / np.e)


def test_draws_enter_the_theory():
    model = pn.Model(
        parameters=positive(b=400, v=0.002) | {"s": {"value": 0.6, "min": 0, "max": 1}},
        initial={"N": 1000},
        environment={"e": {"kind": "normal", "mean": 1, "variance": "v"}},
        draw={
            "born": poisson("b*e"),
            "alive": {"kind": "binomial", "trials": "N + born", "probability": "s"},
        },
        update={"N": "alive"},
    )
    (b, s), theory = sp.symbols("b s"), pn.analyze(model)
    assert sp.cancel(pn.derive(model).cv2_demographic["N"] - (1 - s) / (b * s)) == 0  # Poisson
    assert theory.cv2_demographic.item() == pytest.approx(1 / 600)
    assert_matches(pn.measure(pn.simulate(model, range(40, 240), paths=500, seed=1)), theory, "cv2")


def test_a_collapse_is_explained():
    series = series_of([0, 1, 2], y=[70, 0, 5000])
    with pytest.warns(
        pn.PopnoiseWarning, match=r"collapse at time 2 \(y is 5000, where the model expects \d+"
    ):
        pn.likelihood(known.RICKER, series, seed=1)
    with pytest.raises(pn.PopnoiseError, match=r"y is 0\.5 at time 1, which a poisson"):
        pn.likelihood(known.RICKER, series_of([0, 1], y=[70, 0.5]))


def test_a_model_without_noise_is_matched_to_its_counts():
    model = pn.Model(
        parameters=positive(N0=5, r=1),
        initial={"N": "N0"},
        drift={"N": "-r*N"},
        observe={"y": poisson("N")},
    )
    t = np.arange(30) / 4
    y = np.random.default_rng(1).poisson(80 * np.exp(-0.4 * t))

    def profile(r):
        return stats.poisson.logpmf(y, np.exp(-r * t) * y.sum() / np.exp(-r * t).sum()).sum()

    best = optimize.minimize_scalar(lambda r: -profile(r), (0.3, 0.5))
    result = pn.fit(model, series_of(t, y=y), seed=1)
    assert (result.estimates["r"], result.log_likelihood) == pytest.approx(
        (best.x, -best.fun), 1e-3
    )
    assert [profile(r) + best.fun for r in result.intervals["r"]] == pytest.approx(
        [-2.1, -2.1], abs=0.15
    )


def outside(folder, name, scale=1.0):
    table = pd.read_csv(folder / "fits" / f"{name}.csv", index_col=0).select_dtypes("number")
    return series_of(np.round(table.index.values * scale, 9), **table)


FULL = {"beta": 5.308946, "mu": 1.312567, "rho": 0.0843362, "k": 4.724781, "eta": 0.3180061}
BEST_A = {"r": 0.8527, "K": 236.34, "sigma": 0.2499, "N0": 148, "b": 1}
BEST_B = {"r": 4.590238, "K": 209.3592, "sigma": 0.734725, "N0": 148.635, "b": 1}
PUBLISHED = [  # the model, the file, its unit of time, its last time, the options, the value and its error
    ("RICKER", "ricker", 1, 50, {}, -139.0503, 0),
    ("RICKER", "ricker", 1, 4, {}, -13.1063, 0),
    ("RICKER", "ricker", 1, 20, {}, -57.1069, 0),
    (
        "RICKER",
        "ricker",
        1,
        50,
        {"parameters": {"r": math.exp(3.80345), "sigma": 0.19248, "phi": 10.1976}},
        -137.179,
        0,
    ),
    ("PARUS_A", "parus", 1, 2000, {}, -148.4903, 0),
    ("PARUS_A", "parus", 1, 2000, {"parameters": BEST_A}, -142.172, 0),
    (
        "PARUS_B",
        "parus",
        1,
        2000,
        {"parameters": BEST_B, "method": "euler", "dt": 1 / 365, "particles": 5000},
        -141.87,
        0.04,
    ),
    ("CONSETT", "consett", 7, 294, {"start": 0}, -104.357, 0.01),
    ("CONSETT", "consett", 7, 294, {"start": 0, "parameters": FULL}, -103.405, 0.011),
    ("FLU_A", "bsflu", 12, 200, {"start": 0, "particles": 200_000, "replicates": 6}, -74.74, 0.12),
    ("FLU_B", "bsflu", 1, 14, {"start": 0}, -61.6386, 0),
    (
        "FLU_B",
        "bsflu",
        1,
        14,
        {"start": 0, "parameters": {"beta": 1.8, "gamma": 0.48}},
        -61.1066,
        0,
    ),
    (
        "FLU_B",
        "bsflu",
        1,
        14,
        {"start": 0, "parameters": {"beta": 1.866, "gamma": 0.486}},
        -60.9376,
        0,
    ),
]


@pytest.mark.long
@pytest.mark.parametrize(("model", "name", "scale", "last", "options", "value", "error"), PUBLISHED)
def test_known_likelihoods(outside_data, model, name, scale, last, options, value, error):
    series = outside(outside_data, name, scale).sel(time=slice(last))
    assert_near(
        pn.likelihood(getattr(known, model), series, seed=1, **{"particles": 20_000, **options}),
        value,
        error,
    )


@pytest.mark.long
def test_blowflies_and_a_poor_guess(outside_data):
    flies = outside(outside_data, "blowflies", 0.5)
    model = known.blowflies(flies.y.values[:8].tolist())
    assert_near(
        pn.likelihood(model, flies.isel(time=slice(8, None)), start=7, particles=20_000, seed=1),
        -1471.01,
        0.13,
    )
    poor = {"r": 5 / math.e, "K": 1, "sigma": 0.1, "N0": 1.5, "b": 200}
    with pytest.warns(pn.PopnoiseWarning, match="collapse at time 19"):
        pn.likelihood(
            known.PARUS_A, outside(outside_data, "parus"), parameters=poor, start=1959, seed=1
        )


ROUGH = {"r": 20, "sigma": 0.6, "phi": 14}


@pytest.mark.long
def test_the_ricker_fit_reaches_the_exact_maximum(outside_data):
    result = pn.fit(
        known.RICKER, series := outside(outside_data, "ricker"), parameters=ROUGH, seed=1
    )
    again = pn.likelihood(
        known.RICKER, series, parameters=result.estimates, particles=100_000, seed=1
    )
    assert again.log_likelihood > -137.179 - 0.3
    assert_near(again, result.log_likelihood, result.log_likelihood_error)


@pytest.mark.long
@ignoring(
    "the data do not determine", r"even \d+ particles", "the particles collapse"
)  # in a few of 100 fits
def test_the_intervals_cover_the_truth():
    runs, truth, covered = (
        pn.simulate(known.RICKER, range(51), paths=100, seed=1)[["y"]],
        known.RICKER.parameters,
        [],
    )
    for path in range(100):
        intervals = pn.fit(
            known.RICKER, runs.isel(path=path), parameters=ROUGH, seed=path
        ).intervals
        covered.append([low <= truth[name] <= high for name, (low, high) in intervals.items()])
    print("covered:", np.sum(covered, axis=0))
    assert np.sum(covered, axis=0).min() >= 88


def test_an_endless_plateau_does_not_spoil_the_intervals():
    """The size of the negative binomial has no upper limit here. The mean's profile is SciPy's."""
    model = pn.Model(
        parameters=positive(m=10, k=5),
        initial={"N": 1},
        update={"N": "N"},
        observe={"y": {"kind": "negative_binomial", "mean": "m*N", "size": "k"}},
    )
    counts = [14, 25, 19, 28, 13, 22, 17, 26, 21, 12]
    with pytest.warns(pn.PopnoiseWarning, match="do not determine k"):
        result = pn.fit(model, series_of(range(10), y=counts), seed=1)

    def profile(mean):
        sizes = np.geomspace(0.1, 1e6, 2000)[:, None]
        return stats.nbinom.logpmf(counts, sizes, sizes / (sizes + mean)).sum(axis=1).max()

    drop = 5 * math.log1p(stats.t.ppf(0.975, 8) ** 2 / 8)
    assert result.estimates["m"] == pytest.approx(np.mean(counts), rel=1e-3)
    assert [profile(np.mean(counts)) - profile(x) for x in result.intervals["m"]] == pytest.approx(
        [drop] * 2, rel=0.15
    )
