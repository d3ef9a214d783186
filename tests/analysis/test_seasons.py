import numpy as np
import pytest
from scipy import integrate, linalg

import popnoise as pn

WAVE = {"kind": "square", "low": -1, "high": 2, "low_time": "T", "high_time": 0.37}


def test_rk4_keeps_its_order_across_switches():
    model = pn.Model(
        parameters={"T": 0.61},
        initial={"x": 0.3},
        environment={"r": WAVE},
        drift={"x": "r*x*(1 - x)"},
    )
    exact = 1 / (1 + 7 / 3 * np.exp(-(5 * (2 * 0.37 - 0.61) - 0.1)))
    coarse, fine = (pn.simulate(model, [5], dt=dt).x.item() - exact for dt in (0.025, 0.0125))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        ("floor(t/0.3)", 0.3 * 15 + 6 * 0.2),
        ("ceil(1.5 - t)", 1.5 + 0.5),
        ("mod(t, 0.7) < 0.1", 0.3),
        ("abs(t - 0.77)", (0.77**2 + 1.23**2) / 2),
        ("1 + t > 1", 2),
        ("min(t, 1.1)", 1.1**2 / 2 + 0.99),
    ],
)
def test_steps_in_time_are_met_exactly(formula, integral):
    run = pn.simulate(pn.Model(initial={"x": 0}, drift={"x": formula}), [2], dt=0.9)
    assert run.x.item() == pytest.approx(integral, 1e-12)


def test_lanes_switch_at_their_own_times():
    periods, times = np.linspace(7, 90, 40), np.linspace(0, 200, 21)
    swept = pn.simulate("seasonal", times, parameters={"T_k": periods})
    np.testing.assert_array_equal(
        swept.a[17], pn.simulate("seasonal", times, parameters={"T_k": periods[17]}).a
    )
    assert pn.simulate("seasonal", [0, 30, 59, 60]).K.values.tolist() == [[1, 10, 10, 1]]


def test_floquet_multipliers_of_a_switched_linear_system():
    drift = {"x": "1 - x + r*y", "y": "1 - x - y"}
    orbit = pn.cycles(
        pn.Model(
            parameters={"T": 0.61}, initial={"x": 0, "y": 0}, environment={"r": WAVE}, drift=drift
        ),
        settle=60,
        keep=10,
    )
    low, high = (np.array([[-1, r], [-1, -1]]) for r in (-1, 2))
    exact = linalg.eigvals(linalg.expm(0.37 * high) @ linalg.expm(0.61 * low))
    assert orbit.orbit_length == 1
    np.testing.assert_allclose(np.sort_complex(orbit.floquet), np.sort_complex(exact), 1e-7)
    assert orbit.lyapunov == pytest.approx(np.log(abs(exact).max()) / 0.98, 1e-7)


def test_a_smooth_forcing_and_its_period():
    model = pn.Model(parameters={"w": 2}, initial={"x": 0}, drift={"x": "3 + cos(w*t) - x"})
    orbit = pn.cycles(model, period="2*pi/w", settle=30, keep=5, parameters={"w": [1, 2]})
    np.testing.assert_allclose(
        [orbit["mean"][:, 0], orbit.lyapunov, orbit.strobe[:, 0, 0]],
        [[3, 3], [-1, -1], [3.5, 3.2]],
        1e-8,
    )
    waves = pn.fourier(pn.simulate(model, 40 + np.pi * np.arange(64) / 16))
    assert (
        waves.period[waves.x.argmax("frequency")].item(),
        waves.x.max().item(),
    ) == pytest.approx((np.pi, 5**-0.5))
    for period, message in (None, "give it"), (1, "does not repeat"):
        with pytest.raises(pn.PopnoiseError, match=message):
            pn.cycles(model, period=period)


def test_the_lyapunov_exponent_of_chaos_matches_two_nearby_solutions():
    def cycle(logs):
        for K in 1, 10:

            def drift(t, x, K=K):
                a, b = np.exp(x.reshape(2, 2))
                return np.r_[0.1 * (b - 1), 0.1 * (1 - (a + b) / K - a)]

            logs = integrate.solve_ivp(
                drift, (0, 40), logs.ravel(), "DOP853", rtol=1e-10, atol=1e-12
            ).y[:, -1]
        return logs.reshape(2, 2)

    pair, growth = np.log([[0.5, 0.5 + 1e-6], [0.5, 0.5]]), []
    for _ in range(400):
        pair = cycle(pair)
        gap = pair[:, 1] - pair[:, 0]
        growth.append(np.log(np.linalg.norm(gap) / 1e-6) / 80)
        pair[:, 1] = pair[:, 0] + 1e-6 * gap / np.linalg.norm(gap)
    batches = np.reshape(growth[40:], (9, -1)).mean(axis=1)
    orbit = pn.cycles("seasonal", parameters={"T_k": 80}, keep=2000)
    assert orbit.orbit_length == 0
    assert abs(orbit.lyapunov - batches.mean()) < 4 * np.hypot(
        orbit.lyapunov_error, batches.std(ddof=1) / 3
    )


def test_the_command(cli):
    status, printed, _ = cli(
        "cycles", "seasonal", "--set", "T_k=10,60", "--plot", "b.png", "-o", "c.csv"
    )
    assert (status, printed) == (0, "")
    assert cli("cycles", "seasonal")[1].split()[5] == "4"
