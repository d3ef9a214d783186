import os
import signal
import threading

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_matches, assert_mean, ou

import popnoise as pn

PRECISIONS = "double", "single"
WIENER = pn.Model(
    initial={"x": 0, "y": 0}, drift={"x": 0, "y": 0}, diffusion={"x": {"a": 1}, "y": {"b": 1}}
)
LINEAR = pn.Model(
    parameters={"s": 1, "noise": 1},
    initial={"x": -1},
    environment={"r": ou(0, 1, "noise")},
    drift={"x": "r - x"},
    diffusion={"x": {"w": "s"}},
)


@pytest.mark.parametrize(
    ("name", "small"),
    [
        ("type_iii", {"sigma": 0.02}),
        ("variable_risk", {"sigma2": 1e-4}),
        ("type_iii_parasitoid", {"sigma2": 1e-4}),
    ],
)
@pytest.mark.parametrize("precision", ["double", pytest.param("single", marks=pytest.mark.long)])
def test_small_noise_matches_the_theory(name, small, precision):
    run = pn.simulate(
        name, np.arange(150, 550), paths=512, seed=1, parameters=small, precision=precision
    )
    seen, theory = pn.measure(run, lags=[-1, 2]), pn.analyze(name, parameters=small, lags=[-1, 2])
    for statistic in "cv2", "correlation", "cross_correlation":
        assert_matches(seen, theory, statistic)


@pytest.mark.parametrize(
    ("method", "order", "steps"),
    [pytest.param("euler", 1, (0.2, 0.1), marks=pytest.mark.long), ("heun", 2, (0.5, 0.25))],
)
def test_weak_order_of_convergence(method, order, steps):
    errors = []
    for dt in steps:
        run = pn.simulate(
            LINEAR, np.arange(20, 2020, 2), paths=16384, seed=1, dt=dt, method=method, summary=True
        )
        errors.append(run.ensemble_covariance.sel(state="x", other="x").mean().item() - 0.75)
    noise = 4 * 0.75 * np.sqrt(3 / 16384e3) / abs(errors[1])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3 + noise)
    assert noise < 0.2


def test_the_driver_is_exact_at_any_step():
    run = pn.simulate(LINEAR, [0, 1.5], paths=200_000, seed=1, dt=1.5)
    assert_mean(run.r[:, 1] ** 2, 0.5)
    assert_mean(run.r[:, 0] * run.r[:, 1], 0.5 * np.exp(-1.5))


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_order_without_noise(method, order):
    model = pn.Model(initial={"x": 0.1}, drift={"x": "x*(1 - x)*(1 + cos(t))"})
    exact = 1 / (1 + 9 * np.exp(-3 - np.sin(3)))
    coarse, fine = (
        pn.simulate(model, [3], dt=dt, method=method).x.item() - exact for dt in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_the_default_method_follows_stiff_pulsed_and_tiny_solutions():
    drift = {"x": "x*(3 - y)", "y": "y*(x - 1)", "z": "exp(-4*(t - 30)^2)", "u": "300*(x - u)"}
    model = pn.Model(initial={"x": 40, "y": 1, "z": 0, "u": 0}, drift=drift)
    run = pn.simulate(model, np.linspace(0, 60, 61)).isel(path=0)
    energy = run.x - np.log(run.x) + run.y - 3 * np.log(run.y)
    np.testing.assert_allclose(energy, energy[0], rtol=1e-7)
    assert 0 < run.x.min() < 1e-12
    assert run.z[-1] == pytest.approx(np.sqrt(np.pi) / 2, 1e-8)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_normal_tails_and_independent_paths(precision):
    run = pn.simulate(WIENER, np.arange(1001), paths=4096, seed=1, dt=1, precision=precision)
    steps = run.diff("time")
    x, y = steps.x.values, steps.y.values
    for limit in 1, 2, 3, 4, 4.5:
        for side in x, -x, y, -y:
            assert (
                stats.binomtest(int((side > limit).sum()), x.size, stats.norm.sf(limit)).pvalue
                > 1e-4
            )
    assert stats.kstest(x[:, 0], "norm").pvalue > 1e-3
    for a, b in (
        (x, y),
        (x[1:], x[:-1]),
        (x[32:], x[:-32]),
        (x[64:], x[:-64]),
        (x[:, 1:], x[:, :-1]),
        (x[1:, 0], x[:-1, 0]),
    ):
        assert_mean(a * b, 0)
        assert_mean((a**2 - 1) * (b**2 - 1), 0)


@pytest.mark.parametrize(
    "name", ["power_law", pytest.param("variable_risk", marks=pytest.mark.long)]
)
@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_path_depends_only_on_the_seed_and_its_number(name, precision):
    def run(seed=7, **options):
        paths = pn.simulate(name, [1, 5], seed=seed, precision=precision, **options)
        return next(iter(paths.values())).values

    many = run(paths=1000, threads=2)
    for paths, threads in (1, 1), (10, 2), (1000, 1):
        np.testing.assert_array_equal(run(paths=paths, threads=threads), many[:paths])
    assert len(np.unique(np.r_[many, run(8, paths=1000)], axis=0)) == 2000


@pytest.mark.parametrize(("calculus", "growth"), [("ito", 0.1), ("stratonovich", 0.1 + 0.125)])
def test_multiplicative_noise(calculus, growth):
    model = pn.Model(
        initial={"x": 1}, drift={"x": "0.1*x"}, diffusion={"x": {"w": "0.5*x"}}, calculus=calculus
    )
    x = pn.simulate(model, [2], paths=200_000, seed=1).x
    assert_mean(x, np.exp(2 * growth))
    assert_mean(np.log(x), 2 * (growth - 0.125))


@pytest.mark.parametrize("precision", PRECISIONS)
def test_noise_at_zero(precision):
    model = pn.Model(initial={"X": 1}, drift={"X": "-X"}, diffusion={"X": {"w": "sqrt(X)"}})
    x = pn.simulate(model, np.linspace(0, 1, 5), paths=400_000, seed=1, precision=precision).X
    assert x.min() == 0
    assert_mean(x[:, -1], np.exp(-1))


def test_only_densities_are_kept_from_going_negative():
    model = pn.Model(parameters={"k": 50}, initial={"x": 1, "y": 0}, drift={"x": "-k*x", "y": "-1"})
    with pytest.warns(pn.PopnoiseWarning, match="below zero.*lower dt"):
        run = pn.simulate(model, [1], dt=0.1, method="euler")
    assert run.x.item() > 0
    assert run.y.item() == pytest.approx(-1)
    assert pn.simulate(model, [0.1], method="rk4").x.item() == pytest.approx(np.exp(-5), 1e-6)


@pytest.mark.parametrize("method", ["adaptive", "heun"])
def test_a_blow_up_is_flagged_with_its_time(method):
    model = pn.Model(parameters={"a": 1}, initial={"x": "a"}, drift={"x": "x^2"})
    options = {"method": method, "parameters": {"a": [0.1, 1]}, "paths": 3}
    with pytest.warns(pn.PopnoiseWarning, match="3 of 6 paths blew up.*a = 1"):
        run = pn.simulate(model, [0.5, 2], **options)
    np.testing.assert_allclose(run.failed_at[:, 0], [np.nan, 1], 0.05)
    np.testing.assert_allclose(run.x[:, 0], [[1 / 9.5, 1 / 8], [2, np.nan]], 1e-3)
    with pytest.warns(pn.PopnoiseWarning, match="left out"):
        summary = pn.simulate(model, [0.5, 2], summary=True, **options)
    assert summary.ensemble_size.values.tolist() == [[3, 3], [3, 0]]


def test_a_summary_equals_the_moments_of_the_paths():
    options = {"paths": 3000, "seed": 1, "parameters": {"s": [1, 2]}}
    run, summary = (pn.simulate(LINEAR, [1, 2], summary=flag, **options) for flag in (False, True))
    np.testing.assert_allclose(summary.ensemble_mean.sel(state="x"), run.x.mean("path"), 1e-11)
    np.testing.assert_allclose(
        summary.ensemble_covariance[1, :, :, 1], np.cov(run.x[1, :, 1], run.r[1, :, 1]), 1e-11
    )


def test_names_that_python_or_generated_code_use():
    names = "math np dt seed x0 lambda lambda_ _exp x_exp None range _c0 E I γ __debug__".split()
    model = pn.Model(
        parameters={name: k + 1 for k, name in enumerate(names)},
        initial={"def": 1},
        drift={"def": f"exp(def - def)*({' + '.join(names)})*exp(-def)"},
    )
    assert pn.simulate(model, [1])["def"].item() == pytest.approx(np.log(np.e + 136))


def test_whole_numbers_are_doubles_and_roots_are_real():
    update = {"a": "N^-2", "b": "1124000727777607680000*N", "c": "cbrt(c)", "N": "N"}
    run = pn.simulate(pn.Model(initial={"a": 0, "b": 0, "c": -27, "N": 2}, update=update), [1])
    assert (run.a.item(), run.b.item(), run.c.item()) == (0.25, 2 * 1124000727777607680000.0, -3)
    with pytest.raises(pn.PopnoiseError, match=r"for x .* domain"):
        pn.simulate(pn.Model(initial={"x": -27}, drift={"x": "x^(1/3)"}), [1])


def test_the_type_iii_parasitoid_survives_rounding():
    run = pn.simulate(
        "type_iii_parasitoid", np.arange(10_001), paths=200, seed=1, parameters={"sigma2": 1}
    )
    assert 0 < run.P.min() < 1e-16


def test_the_drivers_of_a_map():
    run = pn.simulate("variable_risk", [0, 1, 2], paths=100_000, seed=1, parameters={"sigma2": 1})
    assert_mean(run.R_t, 2)
    assert_mean((run.R_t - 2) ** 2, 1)
    assert_mean((run.R_t[:, 1] - 2) * (run.R_t[:, 2] - 2), 0)
    np.testing.assert_allclose(run.H[:, 2] + run.P[:, 2], (run.R_t * run.H)[:, 1])


def test_a_nonlinear_stationary_law():
    model = pn.Model(initial={"x": 0}, drift={"x": "-x^3"}, diffusion={"x": {"w": 2}})
    moments = [integrate.quad(lambda x, n=n: x**n * np.exp(-(x**4) / 8), -9, 9)[0] for n in (0, 2)]
    assert_mean(pn.simulate(model, [100], paths=20_000, seed=1).x ** 2, moments[1] / moments[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 2, 1]}, "must increase"),
        ({"times": [-1, 1]}, "start at t = 0"),
        ({"times": [np.nan]}, "finite"),
        ({"paths": 10**12}, "summary=True"),
        ({"paths": 0}, "paths is 0"),
        ({"precision": "singel"}, "did you mean 'single'"),
        ({"seed": -1}, "seed"),
        ({"dt": 1e-20}, "larger dt"),
        ({"method": "eular"}, "did you mean 'euler'"),
        ({"parameters": {"sigmma": 1}}, "did you mean 'sigma'"),
        ({"parameters": {"sigma": -1}}, "bounds"),
        ({"model": "predator_prey"}, "unspecified"),
        ({"model": "variable_risk", "times": [0.5]}, "whole steps"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.simulate(**{"model": "power_law", "times": [1], **options})


def test_ctrl_c_stops_a_long_run():
    pn.simulate("power_law", [1], paths=64)
    before = threading.active_count()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        pn.simulate("power_law", [1e9], paths=64, dt=0.01)
    timer.join()
    assert threading.active_count() <= before
