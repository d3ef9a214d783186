"""Bifurcation diagrams at the edges of a range, over many decades, and with fast beside slow."""

import numpy as np
import pytest

import popnoise as pn
from popnoise.analysis.continuation import Curve


def points_of(diagram, state):
    values, states = (
        diagram[diagram.attrs["parameter"]].values,
        diagram.equilibrium.sel(state=state).values,
    )
    return values[np.isfinite(values)], states[np.isfinite(values)]


LAKE = pn.Model(parameters={"a": 0.1}, initial={"P": 1}, drift={"P": "a - 0.6*P + P^8/(1 + P^8)"})


def test_a_range_that_starts_at_zero():
    a, p = points_of(pn.bifurcations(LAKE, "a", (0, 1)), "P")
    assert a == pytest.approx(0.6 * p - p**8 / (1 + p**8), abs=1e-9)
    assert p.min() == 0


def test_a_point_that_is_no_root_is_never_returned(monkeypatch):
    linearised = Curve._linearised

    def shifted(curve, u):
        residual, slopes = linearised(curve, u)
        return residual + 1e-3, slopes

    monkeypatch.setattr(Curve, "_linearised", shifted)
    with pytest.raises(pn.PopnoiseError, match="is no equilibrium"):
        pn.bifurcations(LAKE, "a", (0.5, 1))


def test_an_exponent_as_the_parameter():
    model = pn.Model(
        parameters={"th": 1}, initial={"N": 50}, update={"N": "N*exp(1.5*(1 - (N/100)^th))"}
    )
    diagram = pn.bifurcations(model, "th", (0.1, 3))
    assert (diagram.kind.item(), diagram.critical_value.item()) == ("flip", pytest.approx(4 / 3))
    assert np.nanmax(abs(diagram.eigenvalues[0] - np.exp(1.5))) < 1e-12


def test_a_branch_over_many_decades():
    model = pn.Model(parameters={"h": 1}, initial={"N": 50}, drift={"N": "0.3*N*log(1000/N) - h*N"})
    diagram = pn.bifurcations(model, "h", (0, 10))
    h, n = points_of(diagram, "N")
    assert (diagram.sizes["branch"], h.min(), h.max()) == (1, 0, 10)
    np.testing.assert_allclose(n, 1000 * np.exp(-h / 0.3), 1e-7)


@pytest.mark.parametrize("speed", [1e7, 1e13])
def test_fast_beside_slow(speed):
    model = pn.Model(
        parameters={"K": 1, "speed": speed},
        initial={"N": 1, "P": 1, "F": 0.5},
        drift={"N": "N*(1 - N/K) - F*P", "P": "0.6*F*P - 0.3*P", "F": "speed*(N*(1 - F) - F)"},
    )
    diagram = pn.bifurcations(model, "K", (0.5, 5))
    assert diagram.kind.values.tolist() == ["branch", "hopf"]
    assert diagram.critical_value.values == pytest.approx([1, 3], 1e-6)


@pytest.mark.parametrize("highest", [1, 1e-4])
def test_a_threshold_that_is_tiny_beside_its_range(highest):
    model = pn.Model(
        parameters={"b": 1e-6},
        initial={"S": 1e7, "I": 10},
        drift={"S": "200 - b*S*I - 2e-5*S", "I": "b*S*I - 0.1*I"},
    )
    found = pn.bifurcations(model, "b", (0, highest)).critical_value.values
    assert found == pytest.approx([1e-8], rel=1e-4, abs=0)
