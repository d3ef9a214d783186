"""Kinks, jumps, signs and laws that hold over only a part of the parameters' range."""

import numpy as np
import pytest
import sympy as sp
from planted import verified
from support import imported, positive

import popnoise as pn
from popnoise.claims import Holds, Region
from popnoise.errors import TrustWarning


def verdicts(folder, sections, *claims):
    return [x.verdict for x in verified(folder, sections, list(claims))]


def evaluators(folder, sections):
    return imported(pn.generate(pn.Model(**sections), folder / "module.py", backend="numpy"))


ON_A_JUMP = {
    "parameters": positive(a=1.5, s=0.1),
    "initial": {"N": 1, "y": 1},
    "drift": {"N": "min(a, 2) - N", "y": "1 + floor(N) - y"},
    "diffusion": {"N": {"weather": "s"}},
}
KINK_IN_NOISE = {
    "parameters": positive(a=3, v=0.001),
    "initial": {"N": 1},
    "environment": {"e": {"kind": "normal", "mean": "max(0, a - 2)", "variance": "v"}},
    "update": {"N": "N/2 + 1 + max(0, e)"},
}


def test_an_equilibrium_that_sits_on_a_jump_over_a_part_of_the_range(tmp_path):
    claim = {"quantity": "variance(y)", "printed": "0"}
    on, off = claim | {"assume": "a > 2"}, claim | {"assume": "a < 2"}
    assert verdicts(tmp_path, ON_A_JUMP, on, off) == ["undecided", "proved"]
    module = evaluators(tmp_path, ON_A_JUMP)
    assert module.covariance_N_N(a=1.5) == pytest.approx(0.1**2 / 2)
    assert np.isnan(module.covariance_y_y(a=3))


def test_noise_that_meets_a_kink_over_a_part_of_the_range(tmp_path):
    on = {"quantity": "variance(N)", "printed": "0", "assume": "a < 2"}
    off = {"quantity": "variance(N)", "printed": "4*v/3", "assume": "a > 2"}
    assert verdicts(tmp_path, KINK_IN_NOISE, on, off) == ["undecided", "proved"]
    assert np.isnan(evaluators(tmp_path, KINK_IN_NOISE).covariance_N_N(a=1))


@pytest.mark.parametrize("formula", ["max(0, N - max(K, 1000*a))", "abs(N - K)", "floor(N/K)"])
def test_a_recorded_formula_on_its_own_kink_has_no_noise(formula, tmp_path):
    sections = {
        "parameters": positive(K=2, a=1e-4, s=0.1),
        "initial": {"N": 1},
        "define": {"e": formula},
        "record": ["e"],
        "drift": {"N": "K - N"},
        "diffusion": {"N": {"weather": "s"}},
    }
    claim = {"quantity": "variance(e)", "printed": "0"}
    assert verdicts(tmp_path, sections, claim) == ["undecided"]
    assert pn.derive(pn.Model(**sections)).covariance["e", "e"] is sp.nan
    with pytest.warns(TrustWarning, match="in the recorded e"):
        pn.analyze(pn.Model(**sections))


@pytest.mark.parametrize(
    ("start", "rate", "values"),
    [
        ("a - 0.001", "a - 0.001 - x", [0.5, 0.0005]),
        ("1 - a/20000", "1 - a/20000 - x", [500, 50000]),
        (0, "(a - 2)*(a - 2.1) - x", [1, 2.05]),
    ],
)
def test_a_sign_that_turns_in_a_narrow_range(start, rate, values, tmp_path):
    for value in values:
        sections = {"parameters": positive(a=value), "initial": {"x": start}, "drift": {"x": rate}}
        assert verdicts(tmp_path, sections, {"holds": "equilibrium(x) > 0"}) == ["undecided"]


def test_theory_gives_no_noise_where_a_law_does_not_exist(tmp_path):
    sections = {
        "parameters": positive(p=0.5),
        "initial": {"N": 10},
        "draw": {"s": {"kind": "binomial", "trials": "N", "probability": "p"}},
        "update": {"N": "s/4 + 10"},
    }
    module, size = evaluators(tmp_path, sections), 10 / (1 - 0.5 / 4)
    assert module.covariance_N_N(p=0.5) == pytest.approx(size / 4 / 16 / (1 - (0.5 / 4) ** 2))
    assert np.isnan(module.covariance_N_N(p=2))
    with pytest.raises(pn.PopnoiseError, match=r"\[draw\] s has no law at the equilibrium"):
        pn.analyze(pn.Model(**sections), parameters={"p": 2})
    with pytest.raises(pn.PopnoiseError, match=r"\[draw\] s has no law at t = 0"):
        pn.moments(pn.Model(**sections), [5], parameters={"p": 2})


def test_a_sensitivity_keeps_what_is_given_in_terms_of_its_parameter(tmp_path):
    sections = {
        "parameters": positive(a=1, b=2, n=10),
        "initial": {"A": "n", "B": 0},
        "reactions": {"out": "A -> B @ a*A", "back": "B -> A @ b*B"},
    }
    claim = {"quantity": "sensitivity(A, a)", "given": {"b": "a", "a": 1}}
    claims = claim | {"printed": "0"}, claim | {"printed": "-1/2"}
    assert verdicts(tmp_path, sections, *claims) == ["proved", "refuted"]


@pytest.mark.parametrize("margin", [lambda x: x**2, lambda x: 2 * abs(x)])
def test_a_margin_that_only_touches_zero_is_not_positive(margin):
    a = sp.Symbol("a")
    region = Region({"a": (0, np.inf)})
    (result,) = pn.verify([Holds("touching", margin(sp.exp(a) - 3) > 0, region)])
    assert result.verdict == "refuted"
