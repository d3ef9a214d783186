import numpy as np
import pytest
import xarray as xr
from support import ignoring, positive

import popnoise as pn
from benchmarks.wild_identification import wild_series
from popnoise.inference.kalman_start import kalman_start
from popnoise.inference.particle_mechanisms import scaled_model
from popnoise.inference.particles import Counts
from popnoise.model.formulas.evaluate import evaluate
from popnoise.model.values import resolve
from popnoise.symbolic.structure.process import process_of


@pytest.mark.parametrize("name", ["power_law", "variable_risk", "type_iii_parasitoid"])
def test_the_scaled_candidates_are_the_bundled_models(name):
    model, scaled, random = pn.load(name), scaled_model(name, "normal"), np.random.default_rng(1)
    values = {x: y * random.uniform(0.9, 1.1) for x, y in model.parameters.items()}
    centre = pn.analyze(model, parameters=values).equilibrium.values[:2]
    named, shares = values | dict.fromkeys(model.environment, 2.3), np.array([0.6, 1.7])

    def rates(own, states):
        return np.ravel(
            evaluate(process_of(own).rates[:2], named | dict(zip(own.states, states, strict=True)))
        )

    if name == "power_law":
        np.testing.assert_allclose(
            rates(scaled, np.log(shares)), rates(model, shares * centre) / shares / centre
        )
    else:
        np.testing.assert_allclose(rates(scaled, shares), rates(model, shares * centre) / centre)


def test_the_kalman_fit_gives_a_start_where_states_are_counted():
    def model(mean):
        return pn.Model(
            parameters=positive(r=0.5, K=100, s=0.1),
            initial={"N": 100},
            drift={"N": "r*N*(1 - N/K)"},
            diffusion={"N": {"w": "s*N"}},
            observe={"y": {"kind": "poisson", "mean": mean}},
        )

    run = pn.simulate(counted := model("3*N"), range(300), seed=1)
    counts, far = Counts(np.arange(300.0), run.y.values[..., None], 0), {"r": 9, "K": 4, "s": 0.01}
    start = kalman_start(counted, resolve(counted, far), counts, counted.bounds)
    np.testing.assert_allclose(start, [0.5, 100, 0.1], 0.35)
    other = model("N^2")
    assert kalman_start(other, resolve(other), counts, other.bounds) is None


@ignoring("the data do not determine", "P starts far")  # the series is short
@pytest.mark.parametrize(
    ("name", "step", "named"), [("power_law", 0.5, None), ("variable_risk", 1, "variable_risk")]
)
def test_particles_compare_mechanisms_as_the_kalman_fit_does_at_small_noise(name, step, named):
    model = pn.load(name)
    run = pn.simulate(model, 40 + step * np.arange(30), seed=1).isel(path=0)
    errors = np.random.default_rng(1).lognormal(0, 0.05, (2, 30))
    series = xr.Dataset({x: run[x] * y for x, y in zip(model.states, errors, strict=True)})
    options = {"observation_error": 0.05, "generations": name == "variable_risk"}
    kalman = pn.fit(series, **options)
    particle = pn.fit(series, method="particle", seed=1, **options)
    assert particle.method == "particle"
    assert particle.mechanism == kalman.mechanism == named
    assert set(particle.mechanisms.mechanism.values) == set(kalman.mechanisms.mechanism.values)
    assert abs(particle.log_likelihood - kalman.log_likelihood) < 4 * particle.log_likelihood_error
    for parameter, (low, high) in particle.intervals.items():
        assert low < kalman.estimates[parameter] < high, parameter


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::popnoise.PopnoiseWarning")
@pytest.mark.parametrize("truth", ["interference", "type_iii"])
def test_a_mechanism_is_named_where_the_kalman_fit_declines(truth, cli):
    series = next(wild_series(truth))
    series.reset_coords(drop=True).to_dataframe().set_axis(["prey", "predator"], axis=1).to_csv(
        "n.csv"
    )
    arguments = ["fit", "n.csv", *["--generations"] * (truth == "type_iii")]
    _, printed, _ = cli(*arguments)
    assert "cannot tell" in printed
    status, printed, _ = cli(*arguments, "--method", "particle", "--seed", 1, "--plot", "fit.png")
    assert status == 0
    assert f"point to {'a Type III' if truth == 'type_iii' else truth}" in printed


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::popnoise.PopnoiseWarning")
def test_unrelated_counts_name_no_mechanism():
    counts = np.random.default_rng(1).negative_binomial(3, 0.3, (2, 30))
    series = xr.Dataset({"h": ("time", counts[0]), "p": ("time", counts[1])}, {"time": range(30)})
    assert pn.fit(series, method="particle", seed=1).mechanism is None
