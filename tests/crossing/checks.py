"""For each call and method, a check of its result on a case against the reference.

A mean may be off by five standard errors, plus a share of the standard deviation for the steps of
both sides. Theory and the approximations of a network get a larger share.
"""

import contextlib
import functools
import math
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from cases import PATHS
from reference import GRID, Reference, readings, weights
from support import as_toml

import popnoise as pn
from popnoise.errors import TrustWarning

STEPS, APPROXIMATION = 0.06, 0.15
TOLERANCES = {
    "adaptive": 1e-6,
    "ode": 1e-6,
    "iterate": 1e-9,
    "rk4": 4e-3,
    "heun": 8e-3,
    "euler": 8e-3,
}
SETTLED = {"flow": 9.0, "network": 9.0, "map": 40.0}  # a time by which the start is forgotten


@contextlib.contextmanager
def despite(*messages):
    """The numbers are held against the reference even after a TrustWarning that begins so."""
    with warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", message, TrustWarning)
        yield


def seed_of(case):
    return case.numbers + 1


def precision_of(case):
    return "single" if case.has("single") else "double"


def assert_moments(mean, deviation, samples, share, what, size=math.inf):
    """Against the reference's samples. `size` is that of the product's own sample."""
    error = math.sqrt(1 / len(samples) + 1 / size)
    spread, level = max(samples.std(), deviation), abs(samples.mean())
    allowed = (5 * error + share) * spread + 4e-3 * level + 3 * error**2
    assert abs(mean - samples.mean()) <= allowed, (what, mean, samples.mean(), allowed)
    if samples.std() > 1e-9 * level:
        kurtosis = np.mean((samples - samples.mean()) ** 4) / samples.var() ** 2
        allowed = (2.5 * error * math.sqrt(kurtosis) + share) * spread + 2e-3 * level
        assert abs(deviation - samples.std()) <= allowed, (what, deviation, samples.std(), allowed)


def assert_run(case, run, times, method, names=None):
    """A Dataset of paths, in the reference's own units."""
    rates_only = method == "ode"
    rows = readings(case.sections(), case.history(case.times[-1], rates_only), times)
    names = names or [*case.model.states, *case.model.recorded]
    for k, row in enumerate(rows):
        for name in names:
            seen, expected, what = run[name].values[:, k], row[name], (method, name, times[k])
            if len(expected) == 1:
                tolerance = max(TOLERANCES[method], 1e-4 * case.has("single"))
                assert seen == pytest.approx(expected[0], abs=60 * tolerance, rel=tolerance), what
            else:
                share = APPROXIMATION if method in ("langevin", "tau_leap") else STEPS
                assert_moments(seen.mean(), seen.std(), expected, share, what, len(seen))


def simulated(case, method, times, model=None):
    paths = PATHS if len(case.history(case.times[-1], method == "ode")[0]["x"]) > 1 else 1
    options = {"paths": paths, "seed": seed_of(case), "precision": precision_of(case)}
    return pn.simulate(model or case.model, times, method=method, **options)


def default_method(case):
    if case.kind == "flow":
        return "heun" if case.is_noisy else "adaptive"
    return {"map": "iterate", "network": "ode" if case.has("net_rates") else "exact"}[case.kind]


def check_method(method, case):
    assert_run(case, simulated(case, method, case.times), case.times, method)


def check_more_times(case):
    method = default_method(case)
    times = np.arange(13.0) if case.kind == "map" else np.arange(33) * GRID
    run = simulated(case, method, times)
    names = [x for x in case.model.states if x != "H" or case.model.reset_windows]
    assert_run(case, run.sel(time=case.times), case.times, method, names)
    if method in ("iterate", "exact") and not case.has("time", "continuous", "events"):
        few = simulated(case, method, case.times)
        xr.testing.assert_allclose(
            run[names].sel(time=case.times).reset_coords(drop=True),
            few[names].reset_coords(drop=True),
        )


def check_other_units_and_order(case):
    time, density = 1.0 if case.kind == "map" else 365.25, 1.0 if case.has_counts else 1e-7
    sections = case.sections(time, density)
    sections["initial"] = dict(reversed(sections["initial"].items()))
    method = default_method(case)
    run = simulated(case, method, time * np.array(case.times), pn.Model(**sections))
    run = run.map(lambda x: x if x.name == "n" else x / density)
    assert_run(case, run, case.times, method)


def check_extinction(case):
    end = case.times[-1]
    fate = pn.extinction(
        case.model, end, of="y - goal", paths=PATHS if case.is_noisy else 2, seed=seed_of(case)
    )
    seen, expected = (
        np.nan_to_num(fate.extinct_at.values, nan=end),
        case.history(end, False)[end]["passed"],
    )
    expected = np.minimum(expected, end)
    if case.is_noisy:
        lag = 0.0 if case.kind == "map" else 0.01  # the reference reads its clock once in a step
        assert_moments(
            seen.mean(),
            seen.std(),
            expected,
            STEPS + lag / (expected.std() + 1e-9),
            "passage",
            PATHS,
        )
    else:
        assert seen == pytest.approx(expected[0], 1e-6)


def series_of(case):
    """The rows and counts of each replicate, and the Dataset of all. The second has a blank row."""
    first, second = (
        ([2.0, 5.0, 8.0], [1.0, 3.0, 5.0, 7.0])
        if case.kind == "map"
        else ([0.875, 1.75, 2.625], [0.375, 1.0, 1.625, 2.25])
    )
    runs, history = [], case.history(case.times[-1], case.has("net_rates"))
    for k, times in enumerate([first, second] if case.has("replicates") else [second]):
        rows = readings(case.sections(), history, times)
        counts = [
            np.round(0.1 * (x["H"] if case.has("reset") else x["x"] + x["y"])[-k]) for x in rows
        ]
        if times is second:
            counts[2] = math.nan
        runs.append((times, counts))
    parts = [
        xr.Dataset({"seen": ("time", y)}, {"time": t, "has_row": ("time", np.ones(len(t)))})
        for t, y in runs
    ]
    return runs, xr.concat(parts, "run", join="outer", coords="all") if len(parts) > 1 else parts[0]


def reference_likelihood(case, runs, q=0.1):
    """Its logarithm, and the error of that."""
    history = case.history(case.times[-1], case.has("net_rates"))
    history = {t: row | {"q": q} for t, row in history.items()}
    each = [weights(case.sections(), history, *run) for run in runs]
    variance = sum(x.var() / x.mean() ** 2 / len(x) for x in each)
    return sum(math.log(x.mean()) for x in each), math.sqrt(variance)


def filtered(case, series):
    options = {"particles": 1024, "replicates": 4, "precision": precision_of(case)}
    return pn.likelihood(
        case.model, series, start=0, seed=seed_of(case), method=default_method(case), **options
    )


def assert_likelihood(case, seen, error, expected, expected_error):
    allowed = 5 * math.hypot(error, expected_error) + (0.06 if case.is_noisy else 1e-4)
    assert abs(seen - expected) <= allowed, (seen, expected, allowed)


def check_likelihood(case):
    runs, series = series_of(case)
    together = filtered(case, series)
    seen = float(together.log_likelihood), float(together.log_likelihood_error)
    assert_likelihood(case, *seen, *reference_likelihood(case, runs))
    if len(runs) > 1:
        apart = [filtered(case, series.isel(run=k).sel(time=run[0])) for k, run in enumerate(runs)]
        errors = (float(x.log_likelihood_error) for x in apart)
        assert_likelihood(
            case, *seen, sum(float(x.log_likelihood) for x in apart), math.hypot(*errors)
        )


def check_forecast(case):
    runs, series = series_of(case)
    (times, counts), end = runs[-1], case.times[-1]
    later = [end - 3 if case.kind == "map" else end - 1, end]
    ahead = pn.forecast(filtered(case, series), later, paths=PATHS, seed=1, run=len(runs) - 1)
    history = case.history(end, case.has("net_rates"))
    chances = weights(case.sections(), history, times, counts)
    picked = np.random.default_rng(0).choice(
        len(chances), int(chances.sum() ** 2 / (chances**2).sum()), p=chances / chances.sum()
    )
    for k, row in enumerate(readings(case.sections(), history, [*times, *later])[-2:]):
        for name in (*case.model.states, *case.model.recorded):
            seen = ahead[name].values[:, k]
            if len(chances) == 1:
                assert seen == pytest.approx(row[name][0], rel=1e-4, abs=1e-4), name
            else:
                assert_moments(seen.mean(), seen.std(), row[name][picked], 0.1, name, PATHS / 3)


def check_particle_fit(case):
    runs, series = series_of(case)
    options = {"simulation": default_method(case)}
    if case.has("diffusion", "continuous"):  # a fit runs thousands of filters
        options = {"simulation": "heun" if case.kind == "flow" else "langevin", "dt": GRID}
    fit = pn.fit(case.model, series, free=["q"], start=0, seed=1, starts=1, **options)
    at_estimate = reference_likelihood(case, runs, fit.estimates["q"])
    assert_likelihood(case, fit.log_likelihood, fit.log_likelihood_error, *at_estimate)
    best = max(reference_likelihood(case, runs, q)[0] for q in np.linspace(0.07, 0.13, 13))
    assert at_estimate[0] > best - 0.3


def assert_theory(case, mean, variance, row, what):
    """`mean` and `variance` give the numbers for a name. A variance that is NaN has been declined."""
    for name in case.model.states:
        if len(row[name]) == 1:
            assert float(mean(name)) == pytest.approx(row[name][0], 2e-3), (what, name)
        else:
            deviation = math.sqrt(abs(variance(name)))
            deviation = row[name].std() if name == "H" and math.isnan(deviation) else deviation
            assert_moments(float(mean(name)), deviation, row[name], APPROXIMATION, (what, name))


@despite("H is a sum that is reset")
def check_moments(closure, case):
    theory = pn.moments(case.model, case.times, closure=closure)
    for k, row in enumerate(
        readings(case.sections(), case.history(case.times[-1], False), case.times)
    ):
        own = theory.isel(time=k)
        assert_theory(
            case,
            lambda x, own=own: own.ensemble_mean.sel(state=x),
            lambda x, own=own: own.ensemble_covariance.sel(state=x, other=x),
            row,
            (closure, case.times[k]),
        )


def settled(case):
    return case.history(SETTLED[case.kind], case.has("net_rates"))[SETTLED[case.kind]]


def assert_stationary(case, result, mean="stationary_mean"):
    row = settled(case)
    if case.has("net_rates"):
        assert np.isnan(result.covariance).all()
    assert_theory(
        case,
        lambda x: result[mean].sel(state=x),
        lambda x: result.covariance.sel(state=x, other=x),
        row,
        mean,
    )


@despite("the noise is not small", "the equilibrium is near the boundary of stability")
def check_analyze(case):
    assert_stationary(case, pn.analyze(case.model))


def check_compare(case):
    both = pn.compare(case.model, closures="lna", paths=32, seed=1)
    for method in both.method.values:
        assert_stationary(case, both.sel({"method": method}))


def noise_may_be_declined(case):
    if case.has("net_rates"):
        return pytest.warns(pn.PopnoiseWarning, match="the noise is NaN")
    return contextlib.nullcontext()


def check_equilibria(case):
    with noise_may_be_declined(case):
        found = pn.equilibria(case.model)
    assert found.sizes["branch"] == 1
    assert_stationary(case, found.isel(branch=0), "equilibrium")


def check_bifurcations(case):
    a = case.model.parameters["a"]
    with noise_may_be_declined(case):
        diagram = pn.bifurcations(case.model, "a", (0.8 * a, a))
    assert (diagram.sizes["branch"], diagram.sizes["special"]) == (1, 0)
    branch = diagram.isel(branch=0)
    assert_stationary(case, branch.isel(point=int(branch.a.argmax("point"))), "equilibrium")


def number(formula, values):
    """Where the unspecified function is the constant d."""
    formula = sp.S(formula).replace(sp.Function("f"), lambda _: sp.Symbol("d"))
    return float(formula.subs({sp.Symbol(x): y for x, y in (values | {"f_y": 0}).items()}))


def check_derive(case):
    forms, row = pn.derive(case.model), settled(case)
    values = dict(case.model.parameters)
    values |= {f"{x}_star": row[x].mean() for x in ("x", "y") if case.has("functions")}
    assert_theory(
        case,
        lambda x: number(forms.equilibrium[x], values),
        lambda x: number(forms.covariance[x, x], values),
        row,
        "derive",
    )


@despite("the runs differ in level")  # the means of four counts differ by chance
def check_kalman_fit(case):
    end = SETTLED[case.kind]
    history, times = case.history(end, False), end - np.arange(4.0)[::-1]
    counts = np.array([history[t]["x"][:60] for t in times]).T
    series = xr.Dataset({"x": (("run", "time"), counts)}, {"time": times})
    truth = case.model.parameters["a"]
    options = {"free": ["a"], "parameters": {"a": 50}, "observation_error": 0, "starts": 1}
    fit = pn.fit(case.model, series, method="kalman", scale="linear", **options)
    low, high = fit.intervals["a"]
    assert abs(fit.estimates["a"] - truth) < high - low < 0.15 * truth


def check_cycles(case):
    """With the noise switched off. The multipliers come from nearby paths of the reference."""
    sections, settle = case.sections(), 12
    sections["parameters"]["noise"] = 0.0
    orbit = pn.cycles(case.model, period="period", settle=settle, keep=3, parameters={"noise": 0})
    states = list(case.model.states)

    def after_cycles(start, count):
        own = sections | {"initial": dict(sections["initial"])}
        for name, x in zip(states, start, strict=True):
            entry = own["initial"][name]
            own["initial"][name] = entry | {"value": x} if isinstance(entry, dict) else x
        end = count * case.period
        reached = Reference(own, rates_only=True).run(end)[end]
        return np.ravel([reached[x] for x in states])

    state = orbit.strobe.values[:, -2]
    once = after_cycles(state, 1)
    np.testing.assert_allclose(orbit.strobe[:, -1], once, 1e-5)
    if orbit.orbit_length == 1:
        slopes = [
            (once - after_cycles(state - 1e-2 * nudge, 1)) / 1e-2 for nudge in np.eye(len(states))
        ]
        # Near a double root, the coefficients are much better conditioned than the roots.
        np.testing.assert_allclose(np.poly(orbit.floquet.values), np.poly(slopes), atol=3e-3)


def _at_a_point(case):
    """The reference at some time and state, and the same as a substitution."""
    reference = Reference(case.concrete_sections(), seed=1)
    reference.set_time(0.3)
    return reference, {x: float(np.ravel(y)[0]) for x, y in reference.now.items()}


@despite("these formulas hold only while paths keep clear")
def check_generator(case):
    reference, point = _at_a_point(case)
    for name, drift in reference.drift().items():
        assert number(pn.generator(case.model, sp.Symbol(name)), point) == pytest.approx(drift)
    x = sp.Symbol("x")
    variance = pn.generator(case.model, x**2) - 2 * x * pn.generator(case.model, x)
    terms = case.sections().get("diffusion", {}).get("x", {}).values()
    expected = sum(reference.value(term) ** 2 for term in terms)
    expected += sum(
        change.get("x", 0) ** 2 * reference.value(rate) for _, change, rate in reference.reactions
    )
    assert number(variance, point) == pytest.approx(expected)


@despite("these formulas hold only while paths keep clear")
def check_moment_equations(case):
    """Where all paths are at one point, each mean moves by the drift there."""
    reference, point = _at_a_point(case)
    rates = pn.moment_equations(case.model, order=1)
    for name, drift in reference.drift().items():
        rate = rates[sp.Symbol(name)].replace(pn.E, lambda inner: inner)
        assert number(rate, point) == pytest.approx(drift)


def check_verify(case):
    """A printed equilibrium that the reference confirms must pass, and twice that must not."""
    x = settled(case)["x"]
    assert x.mean() == pytest.approx(case.model.parameters["a"], 0.02)
    sections = case.sections()
    sections["parameters"] = {x: {"value": y, "min": 0} for x, y in sections["parameters"].items()}
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"{name} = {as_toml(entry)}" for name, entry in sections.items()]
        Path(folder, "model.toml").write_text("\n".join(lines))
        claims = [
            {"label": printed, "quantity": "equilibrium(x)", "printed": printed}
            for printed in ("a", "2*a")
        ]
        Path(folder, "claims.toml").write_text(f'model = "model.toml"\nclaim = {as_toml(claims)}')
        assert [x.passed for x in pn.verify(Path(folder, "claims.toml"))] == [True, False]


METHODS = "adaptive rk4 heun euler iterate exact ode langevin tau_leap".split()
CHECKS = {method: functools.partial(check_method, method) for method in METHODS}
CHECKS |= {
    "simulate": lambda case: check_method(default_method(case), case),
    "extinction": check_extinction,
    "likelihood": check_likelihood,
    "forecast": check_forecast,
    "a particle fit": check_particle_fit,
    "a Kalman fit": check_kalman_fit,
    "moments": functools.partial(check_moments, "lna"),
    "next_order": functools.partial(check_moments, "next_order"),
    "a closure": functools.partial(check_moments, "normal"),
    "analyze": check_analyze,
    "compare": check_compare,
    "equilibria": check_equilibria,
    "bifurcations": check_bifurcations,
    "cycles": check_cycles,
    "derive": check_derive,
    "verify": check_verify,
    "moment_equations": check_moment_equations,
    "generator": check_generator,
}
