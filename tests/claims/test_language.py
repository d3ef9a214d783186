"""What authors print: Fano factors, limits, inequalities, and conditions joined by words."""

from pathlib import Path

import pytest
import sympy as sp
from planted import verified

import popnoise as pn

TEXTBOOK = Path(__file__).parent / "textbook"


def positive(names):
    return {name: {"value": 1, "min": 0} for name in names.split()}


GENE = {
    "parameters": positive("km gm kp gp"),
    "initial": {"M": 1, "P": 1},
    "reactions": {
        "transcription": "-> M @ km",
        "decay": "M -> @ gm*M",
        "translation": "M -> M + P @ kp*M",
        "dilution": "P -> @ gp*P",
    },
}
RICKER = {
    "parameters": positive("r k"),
    "initial": {"N": 1},
    "update": {"N": "N*exp(r*(1 + 1/k)*(1 - N))"},
}


def assert_verdicts(folder, sections, *pairs):
    report = verified(folder, sections, [claim for _, claim in pairs])
    assert [x.verdict for x in report] == [verdict for verdict, _ in pairs], report


def test_fano_factors_and_their_limits(tmp_path):
    fano = {"quantity": "fano(P)"}
    assert_verdicts(
        tmp_path,
        GENE,
        ("proved", fano | {"printed": "1 + kp/(gm + gp)"}),
        ("proved", fano | {"printed": "1", "limit": {"gm": "inf"}}),
        ("refuted", fano | {"printed": "1", "limit": {"km": "inf"}}),
        ("refuted", fano | {"printed": "1", "limit": {"kp": "inf"}}),
        ("proved", fano | {"printed": "1 + kp/(gm + 2)", "limit": {"gp": 2}}),
        ("refuted", fano | {"printed": "1 + kp/gm", "limit": {"gp": 2}}),
        ("proved", fano | {"printed": "1 + kp/gm", "limit": {"gm": "inf"}, "order": {"gm": 1}}),
        ("proved", fano | {"printed": "1", "order": {"kp": 0, "gp": 0}}),
        ("refuted", fano | {"printed": "1", "limit": {"gm": "inf", "kp": "inf"}}),
        ("undecided", fano | {"printed": "1", "limit": {"gm": "-inf"}}),
    )


def test_inequalities(tmp_path):
    assert_verdicts(
        tmp_path,
        GENE,
        ("proved", {"holds": "fano(P) > fano(M) and fano(M) == 1"}),
        ("refuted", {"holds": "cv2(P) > cv2(M)"}),
        ("proved", {"holds": "fano(P) < 2 or not kp < gp + gm"}),
        ("proved", {"holds": "not (fano(P) < 2 and kp > gm + gp)"}),
        ("refuted", {"holds": "fano(P) < 2", "assume": "kp < gm or gp > 1"}),
        ("proved", {"holds": "fano(P) < 2", "assume": "kp < gm or kp < gp"}),
    )
    (erratum,) = verified(tmp_path, GENE, [{"holds": "fano(P) < 1", "corrected": "fano(P) > 1"}])
    assert (erratum.verdict, erratum.passed) == ("refuted", True)


def test_stability_in_a_limit_and_in_words(tmp_path):
    stable = {"quantity": "stable"}
    assert_verdicts(
        tmp_path,
        RICKER,
        ("proved", stable | {"printed": "r < 2", "limit": {"k": "inf"}}),
        ("refuted", stable | {"printed": "r < 2.02", "limit": {"k": "inf"}}),
        ("proved", stable | {"printed": "r < 1", "limit": {"k": 1}}),
        ("refuted", stable | {"printed": "r < 2"}),
        ("proved", stable | {"printed": "not (r >= 2 or k <= r/(2 - r))"}),
    )


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"holds": "r + k"}, "is not an inequality"),
        ({"holds": "r and k > 1"}, "'and' takes conditions"),
        ({"holds": "r > 1", "quantity": "N"}, "takes no quantity"),
        ({"quantity": "N", "printed": "1", "limit": {"k": "r"}}, "limit: k: give a plain number"),
    ],
)
def test_mistakes(claim, message, tmp_path):
    with pytest.raises(pn.PopnoiseError, match=message):
        verified(tmp_path, RICKER, [claim])


def test_the_words_of_logic_are_not_reserved(tmp_path):
    sections = {
        "parameters": positive("not and"),
        "initial": {"N": 1},
        "drift": {"N": "not - and*N"},
    }
    assert_verdicts(tmp_path, sections, ("proved", {"holds": "N*and > not/2 and and > 0"}))


def test_an_exact_variance_is_told_how_to_claim_the_leading_order(tmp_path):
    sections = {"parameters": positive("r s"), "initial": {"N": 1}}
    sections |= {"drift": {"N": "r*(1 - N)"}, "diffusion": {"N": {"w": "s*N"}}}
    exact = {"quantity": "variance(N)", "printed": "s^2/(2*r - s^2)"}
    wrong = exact | {"printed": "s^2/(r - s^2)"}
    first, second, third = verified(tmp_path, sections, [exact, wrong, exact | {"order": {"s": 2}}])
    assert "linear noise approximation" in first.evidence
    assert first.evidence.endswith("write order = { s = 2 }")
    assert (second.verdict, "order" in second.evidence, third.verdict) == (
        "refuted",
        False,
        "proved",
    )


def test_a_parameter_named_omega_does_not_narrow_a_spectrum(tmp_path):
    sections = {"parameters": positive("omega"), "initial": {"N": 1}}
    sections |= {"drift": {"N": "omega*(1 - N)"}, "diffusion": {"N": {"w": 1}}}
    claim = {"quantity": "spectrum(N, omega)", "printed": "1/(2*omega^2)"}
    (result,) = verified(tmp_path, sections, [claim])
    assert (result.verdict, "would narrow spectrum" in result.evidence) == ("undecided", True)


def test_derive_takes_the_fullest_equilibrium_at_each_point():
    rate = pn.derive(TEXTBOOK / "two_strains.toml", at={"I2": 0}).invasion["I2"]
    others = {"b2": 3, "g": sp.Rational(1, 2), "mu": sp.Rational(1, 2)}
    assert rate.subs(others | {"b1": 2}) == sp.Rational(1, 2)
    assert rate.subs(others | {"b1": sp.Rational(1, 2)}) == 2


def test_derive_with_a_function_that_vanishes():
    forms = pn.derive(TEXTBOOK / "kolmogorov.toml")
    assert forms.jacobian[0, 0] == sp.Symbol("N_star") * sp.Symbol("df_dN")


def test_derive_within_a_conserved_sum():
    rate = pn.derive(TEXTBOOK / "two_alleles.toml", at={"p": 0}).invasion["p"]
    assert rate == sp.Symbol("s") - sp.Symbol("u")
    assert pn.analyze(TEXTBOOK / "sis_hidden_sum.toml").equilibrium.sel(state="I") == pytest.approx(
        50
    )


@pytest.mark.parametrize("at", [None, {"N": "K"}])
def test_derive_refuses_a_kink(at):
    with pytest.raises(
        pn.PopnoiseError, match=r"kink of max\(0, N - K\), and has no linearisation"
    ):
        pn.derive(TEXTBOOK / "surplus_harvest.toml", at=at)


def test_a_kink_whose_sides_have_one_slope(tmp_path):
    sections = {"parameters": positive("a K"), "initial": {"N": 1}}
    sections["drift"] = {"N": "a*(K - N) - max(0, N - K)^2"}
    claim = {"quantity": "jacobian(N, N)", "printed": "-a", "at": {"N": "K"}}
    assert_verdicts(tmp_path, sections, ("proved", claim))


def test_what_is_known_of_one_equilibrium_is_not_used_of_the_others(tmp_path):
    sections = {"parameters": positive("a"), "initial": dict.fromkeys("xyz", 1)}
    sections["drift"] = {"x": "a - x - x^3", "y": "y*(20*x - 1 - y)", "z": "z*(y - 1 - z)"}
    invasion = {"quantity": "invasion(z)", "at": {"z": 0}}
    assert_verdicts(
        tmp_path,
        sections,
        ("refuted", invasion | {"printed": "20*x - 2"}),
        ("proved", invasion | {"printed": "-1", "assume": "a < 0.05"}),
    )


def test_a_function_of_a_state_that_is_absent(tmp_path):
    sections = {"parameters": positive("K m"), "initial": {"N": 1, "P": 1}}
    sections["functions"] = {"f": ["N", "P"]}
    sections["drift"] = {"N": "N*(1 - N/K) - f*P", "P": "P*(f - m)"}
    invasion = {"quantity": "invasion(P)", "at": {"P": 0}}
    assert_verdicts(
        tmp_path,
        sections,
        ("proved", invasion | {"printed": "f - m"}),
        ("undecided", invasion | {"printed": "f*(1 + f_P) - m"}),
        ("undecided", {"quantity": "jacobian(P, N)", "printed": "P*df_dN"}),
    )


def test_a_factor_that_vanishes_over_a_range(tmp_path):
    sections = {"parameters": positive("a"), "initial": {"x": 1, "y": 1}}
    sections["drift"] = {"x": "x*(1 - x)", "y": "max(0, a - 0.01)*x - y"}
    level = {"quantity": "equilibrium(x)", "at": {"y": 0}}
    assert_verdicts(
        tmp_path,
        sections,
        ("refuted", level | {"printed": "0"}),
        ("proved", level | {"printed": "1", "assume": "a < 0.01"}),
    )
    derived = pn.derive(pn.Model(**sections), at={"y": 0}).equilibrium["x"]
    assert [derived.subs("a", sp.Rational(a)) for a in ("0.001", "1")] == [1, 0]


def test_what_has_no_slope_or_no_value_is_undecided(tmp_path):
    sections = {"parameters": positive("a k"), "initial": {"x": 1, "y": 1, "z": 1}}
    sections["drift"] = {"x": "a*(2 - x)", "y": "floor(x) - y", "z": "-z + 1"}
    assert_verdicts(tmp_path, sections, ("undecided", {"quantity": "jacobian(y, x)", "printed": 0}))
    sections |= {"initial": {"x": 1}, "drift": {"x": "max(a, k) - x"}}
    on_kink = {"quantity": "sensitivity(x, a)", "printed": 1, "given": {"a": "k"}}
    assert_verdicts(tmp_path, sections, ("undecided", on_kink))
    sections["drift"] = {"x": "1/(3 + a) - x"}
    assert_verdicts(
        tmp_path,
        sections,
        ("undecided", {"quantity": "x", "printed": "1/3 + a*log(k - 1)", "order": {"a": 0}}),
        ("undecided", {"quantity": "x", "printed": "0.333", "limit": {"a": 0}}),
        ("refuted", {"quantity": "x", "printed": "0.334", "limit": {"a": 0}}),
    )


def test_the_second_route_keeps_the_solved_value_of_a_function(tmp_path):
    sections = {"parameters": positive("d"), "initial": {"x": 1}, "functions": {"f": ["x"]}}
    assert_verdicts(
        tmp_path,
        sections | {"drift": {"x": "f - d*x"}},
        ("proved", {"quantity": "stable", "printed": "f_x < 1"}),
        ("proved", {"quantity": "f", "printed": "d*x"}),
        ("proved", {"quantity": "jacobian(x, x)", "printed": "2*(f_x - 1)", "given": {"d": 2}}),
        ("refuted", {"quantity": "stable", "printed": "f_x < 1.01"}),
    )


NOISES = {
    "environment": {"e": {"kind": "normal", "mean": 0, "variance": "s"}},
    "draw": {name: {"kind": "poisson", "mean": "s"} for name in "AB"},
}


@pytest.mark.parametrize("term", ["max(0, e)", "floor(e)", "min(A, B)"])
def test_a_kink_in_the_noise_of_a_map(term, tmp_path):
    sections = {"parameters": positive("s"), "initial": {"N": 1}, **NOISES}
    sections["update"] = {"N": f"s + N/2 + {term}"}
    assert_verdicts(
        tmp_path,
        sections,
        ("undecided", {"quantity": "variance(N)", "printed": "0"}),
        ("proved", {"quantity": "jacobian(N, N)", "printed": "1/2"}),
    )
    with pytest.raises(pn.PopnoiseError, match="has no linearisation"):
        pn.derive(pn.Model(**sections))


@pytest.mark.parametrize(
    ("drift", "claim"),
    [
        (
            "a*(3 - x) + factorial(x) - 6",
            {"quantity": "stable", "printed": "a > 0", "at": {"x": 3}},
        ),
        ("a*(3 - x) + where(x - 3, 1, 0)", {"holds": "jacobian(x, x) < 0", "at": {"x": 3}}),
        ("floor(a) + 1 - x", {"quantity": "sensitivity(x, a)", "printed": 0, "given": {"a": 2}}),
        ("where(a, 1, 2) - x", {"quantity": "x", "printed": 1, "limit": {"a": 0}}),
        ("factorial(3 - a) - x", {"quantity": "x", "printed": 2, "limit": {"a": 0}}),
    ],
)
def test_other_jumps_are_undecided(drift, claim, tmp_path):
    sections = {"parameters": positive("a"), "initial": {"x": 1}, "drift": {"x": drift}}
    assert_verdicts(tmp_path, sections, ("undecided", claim))


def test_a_driver_that_never_returns_is_no_point_to_speak_of(tmp_path):
    sections = {"parameters": positive("g"), "initial": {"x": 1}, "drift": {"x": "e - x"}}
    sections["environment"] = {"e": {"kind": "ou", "mean": 1, "rate": "g", "sigma": 1}}
    claim = {"quantity": "x", "printed": 1, "given": {"g": 0}}
    assert_verdicts(tmp_path, sections, ("undecided", claim))


def test_invaders_that_a_kink_uncouples():
    drift = {"x": "-x + max(0, a - 1)*y", "y": "x + y - y^2"}
    model = pn.Model(parameters=positive("a"), initial={"x": 1, "y": 1}, drift=drift)
    rate = pn.derive(model, at={"x": 0, "y": 0}).invasion["x"]
    assert [rate.subs("a", a) for a in (sp.S.Half, 4)] == [-1, 2]


def test_a_pole_of_a_recorded_formula_does_not_hide_the_equilibrium(tmp_path):
    sections = {"parameters": positive("r a m"), "initial": {"N": 1, "P": 1}}
    sections["drift"] = {"N": "r*N*(1 - N/100000) - a*N*P", "P": "P*(a*N - m)"}
    sections |= {"define": {"ratio": "N/P"}, "record": ["ratio"]}
    stable = {"quantity": "stable", "at": {"P": 0}}
    assert_verdicts(
        tmp_path,
        sections,
        ("refuted", stable | {"printed": "0 > 1"}),
        ("proved", stable | {"printed": "100000*a < m"}),
        # Both are exactly zero, which finite differences must not deny.
        ("proved", {"holds": "jacobian(P, P) >= 0 and sensitivity(N, r) <= 0"}),
        ("proved", {"quantity": "1e40*jacobian(P, P)", "printed": 0}),
    )


@pytest.mark.parametrize(
    ("start", "drift", "printed", "verdict"),
    [
        (1, "a*x*(1 - sqrt(x/k)) - k*x/10000", "0 > 1", "refuted"),
        (1, "a*x*(1 - sqrt(x/k)) - k*x/10000", "10000*a < k", "proved"),
        (1, "x*(a - k - cbrt(x))", "a < k", "undecided"),
        (-1, "-a*x^3", "0 > 1", "proved"),
    ],
)
def test_slopes_that_are_hard_to_see_at_zero(start, drift, printed, verdict, tmp_path):
    sections = {"parameters": positive("a k"), "initial": {"x": start}, "drift": {"x": drift}}
    claim = {"quantity": "stable", "printed": printed, "at": {"x": 0}}
    assert_verdicts(tmp_path, sections, (verdict, claim))


def test_a_neutral_invader(tmp_path):
    sections = {"parameters": positive("r a K"), "initial": {"x": 1, "y": 1}}
    sections["drift"] = {"x": "r*x*(1 - (x + y)/K)", "y": "a*y*(1 - (x + y)/K)"}
    claim = {"quantity": "invasion(y)", "printed": 0, "at": {"y": 0}}
    assert_verdicts(tmp_path, sections, ("proved", claim))
