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


RELAXING = {"initial": {"N": 5}, "drift": {"N": "r*(K - N)"}}


@pytest.mark.parametrize(
    "sections",
    [
        RELAXING | {"diffusion": {"N": {"w": "where(N > K, a, r)"}}},
        {
            "initial": {"N": 5},
            "reactions": {"b": "-> N @ r*K + a*N*(N > K)", "d": "N -> @ r*N + a*N*(N > K)"},
        },
        {
            "initial": {"N": 5},
            "draw": {"X": {"kind": "normal", "mean": "(N + K)/2", "variance": "r + a*(N > K)"}},
            "update": {"N": "X"},
        },
    ],
)
def test_noise_whose_size_jumps_at_the_equilibrium(sections, tmp_path):
    """Paths spend time on both sides, so the size on one side gives a wrong variance."""
    sections = sections | {"parameters": positive(r=1, K=5, a=2)}
    assert verdicts(tmp_path, sections, {"holds": "variance(N) > 0"}) == ["undecided"]
    with pytest.raises(pn.PopnoiseError, match="sits on the kink"):
        pn.derive(pn.Model(**sections))
    with pytest.warns(TrustWarning):
        pn.analyze(pn.Model(**sections))


def test_noise_that_switches_without_a_jump(tmp_path):
    noise = {"diffusion": {"N": {"w": "a + (N > K)*(N - K)"}}}
    sections = RELAXING | noise | {"parameters": positive(r=1, K=5, a=2)}
    claim = {"quantity": "variance(N)", "printed": "a^2/(2*r)"}
    assert verdicts(tmp_path, sections, claim) == ["proved"]


def test_noise_with_a_root_of_a_negative_number(tmp_path):
    noise = {"diffusion": {"N": {"w": "sqrt(N*(1 - N))"}}}
    sections = RELAXING | noise | {"parameters": positive(r=1, K=0.5)}
    void, true = {"holds": "variance(N) < 0", "assume": "K > 1"}, {"holds": "variance(N) >= 0"}
    assert verdicts(tmp_path, sections, void, true) == ["undecided", "proved"]
    module = evaluators(tmp_path, sections)
    assert module.covariance_N_N(K=0.5) == pytest.approx(0.25 / 2)
    assert np.isnan(module.covariance_N_N(K=2))
    with pytest.raises(pn.PopnoiseError, match="takes a root"):
        pn.analyze(pn.Model(**sections), parameters={"K": 2})


def test_an_unstable_equilibrium_without_laws_hides_no_stable_one(tmp_path):
    """At b = 0.013 the lower root, 2.02, has the slope 0.51; the upper has a probability above 1."""
    sections = {
        "parameters": positive(b=0.03),
        "initial": {"N": 2},
        "draw": {
            "D": {"kind": "binomial", "trials": "N", "probability": "0.5 + 0.01*N"},
            "B": {"kind": "poisson", "mean": "1 + b*N^2"},
        },
        "update": {"N": "N - D + B"},
    }
    stable = {"quantity": "stable", "assume": "b > 0.01"}
    false, true = (
        stable | {"printed": "b > 0.015 and b < 0.0725"},
        stable | {"printed": "b < 0.0725"},
    )
    assert verdicts(tmp_path, sections, false, true) == ["refuted", "proved"]


def test_a_sum_that_is_conserved_over_a_part_of_the_range(tmp_path):
    sections = {
        "parameters": positive(a=1, b=1, T=2, M=10),
        "initial": {"A": "M", "B": 0},
        "reactions": {
            "on": "A -> B @ a*A",
            "off": "B -> A @ b*B",
            "out": "B -> @ max(0, T - 1)*B",
            "in": "-> A @ max(0, T - 1)",
        },
    }
    poisson = {"quantity": "fano(B)", "printed": "1"}
    binomial = {"quantity": "fano(B)", "printed": "b/(a + b)", "given": {"T": 0.5}}
    found = verdicts(tmp_path, sections, poisson, poisson | {"assume": "T > 1"}, binomial)
    assert found == ["undecided", "proved", "proved"]


def test_the_ends_of_a_line_of_equilibria_do_not_speak_for_it(tmp_path):
    """Halfway along F + M = K, the invader grows at a*K^2/4 - m."""
    sections = {
        "parameters": positive(K=4, a=1, m=1),
        "initial": {"F": 1, "M": 1, "Z": 1},
        "drift": {
            "F": "F*(1 - (F + M)/K) - a*F*M*Z",
            "M": "M*(1 - (F + M)/K)",
            "Z": "(a*F*M - m)*Z",
        },
    }
    claim = {"holds": "invasion(Z) < 0", "at": {"Z": 0}}
    assert verdicts(tmp_path, sections, claim)[0] in ("refuted", "undecided")
    with pytest.raises(pn.PopnoiseError, match="form a line"):
        pn.derive(pn.Model(**sections), at={"Z": 0})


def test_no_sensitivity_on_a_kink_of_the_start(tmp_path):
    sections = {
        "parameters": positive(a=1, M=10),
        "initial": {"A": "min(M, 30)", "B": 0},
        "drift": {"A": "B - a*A", "B": "a*A - B"},
    }
    claim = {"quantity": "sensitivity(A, M)", "printed": "1"}
    assert verdicts(tmp_path, sections, claim | {"given": {"M": 20}}) == ["proved"]
    assert verdicts(tmp_path, sections, claim | {"given": {"M": 30}}) == ["undecided"]


def test_a_closed_form_with_a_pole_over_a_range_is_not_complete():
    model = pn.Model(
        parameters=positive(s=1, d=1) | {"c": 0.5},
        initial={"N": 1},
        reactions={"in": "-> N @ s", "out": "N -> @ d*N + max(0, c)*N^2"},
    )
    assert not pn.derive(model).complete
