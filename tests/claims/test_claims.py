import dataclasses
import json

import pytest
import sympy as sp
from support import ROOT

import popnoise as pn
from popnoise.claims import Equal, Erratum, Simulated
from popnoise.claims.papers import derivation, derivation_names


@pytest.fixture
def check(tmp_path):
    def run(quantity, printed, extra="", model="power_law", **options):
        text = (
            f'model = "{model}"\n[[claim]]\nquantity = "{quantity}"\nprinted = "{printed}"\n{extra}'
        )
        (tmp_path / "claims.toml").write_text(text)
        return pn.verify(tmp_path / "claims.toml", **options)[0]

    return run


def test_the_predator_prey_paper():
    report = pn.verify("predator_prey")
    report.check()
    verdicts = {result.label.split()[0]: result.verdict for result in report}
    assert {verdicts[label] for label in ("(23a)", "(23b)", "(25a)", "(25b)", "(31)")} == {"proved"}
    assert {verdicts[label] for label in ("(12b)", "(13)", "(18)", "conclusion:")} == {"refuted"}


def mutants(formula):
    """With one sign, coefficient or exponent changed."""
    if formula.is_Rational:
        yield formula + 1
    if formula.is_Add:
        for k, term in enumerate(formula.args):
            yield sp.Add(*formula.args[:k], -term, *formula.args[k + 1 :])
            yield sp.Add(*formula.args[:k], 2 * term, *formula.args[k + 1 :])
    for k, part in enumerate(formula.args):
        for changed in mutants(part):
            yield formula.func(*formula.args[:k], changed, *formula.args[k + 1 :])


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.long] * (x == "host_parasitoid"))
        for x in derivation_names()
    ],
)
def test_every_mutant_of_a_printed_formula_is_refuted(name):
    claims = [
        claim.corrected if isinstance(claim, Erratum) else claim
        for claim in derivation(name).CLAIMS
    ]
    tried = 0
    for claim in (claim for claim in claims if isinstance(claim, Equal)):
        many = isinstance(claim.printed, list | sp.MatrixBase)
        pairs = (
            zip(claim.derived, claim.printed, strict=True)
            if many
            else [(claim.derived, claim.printed)]
        )
        for derived, printed in pairs:
            printed = sp.S(printed)
            for mutant in {-printed, 2 * printed, *mutants(printed)} - {printed}:
                verdict = (
                    dataclasses.replace(claim, derived=derived, printed=mutant).decide().verdict
                )
                assert verdict == "refuted" or sp.simplify(mutant - printed) == 0, (
                    claim.label,
                    mutant,
                )
                tried += 1
    assert tried >= 10


@pytest.mark.parametrize(
    ("quantity", "printed", "extra", "verdict"),
    [
        ("variance(r)", "sigma^2 / (2*gamma_r)", "", "proved"),
        ("variance(r)", "sigma^2 / 2", "", "refuted"),  # true only at the default
        ("variance(r)", "sigma^2 / 2", "given = { gamma_r = 1 }", "proved"),
        ("variance(r)", "sigma^2 / (2*gamma_r) + 1e-60", "", "refuted"),
        ("sqrt(variance(r))", "sigma / sqrt(2*gamma_r)", "", "proved"),
        ("jacobian(p, p)", "gamma*sqrt(f_p^2)", "", "refuted"),
        ("jacobian(p, p)", "gamma*sqrt(f_p^2)", 'assume = ["f_p > 0"]', "proved"),
        (
            "jacobian(p, p)",
            "gamma*sqrt(f_p)*sqrt(f_p*4)/2 + log(f_p) - log(2*f_p) + log(2)",
            "",
            "refuted",
        ),
        ("equilibrium(h)", "sin(f_h)^2 + cos(f_h)^2", "", "agrees"),
        ("variance(r)", "0.020", "", "refuted"),
        ("variance(r)", "0.0067", "given = { sigma = 0.2, gamma_r = 3 }", "agrees"),
        ("variance(r)", "0.0066", "given = { sigma = 0.2, gamma_r = 3 }", "refuted"),
        ("cv2(h)", "1", "given = { f_h = -1, f_p = 1 }", "undecided"),
        ("stable", "-1 - f_h < f_p < r_mean*f_h/gamma", "", "proved"),
        ("stable", "f_p < r_mean*f_h/gamma", "", "refuted"),
        ("v", "sigma^2/2", '[define]\nv = "variance(r)*gamma_r"', "proved"),
    ],
)
def test_verdicts(check, quantity, printed, extra, verdict):
    result = check(quantity, printed, extra)
    assert (result.verdict, result.passed) == (verdict, verdict in ("proved", "agrees"))


def test_a_counterexample_can_be_recomputed(check):
    example = check("cv2(h)", "sigma^2").counterexample
    point = {name: float(value) for name, value in example["point"].items()}
    assert pn.analyze("power_law", parameters=point).cv2[0] == pytest.approx(
        float(example["derived"])
    )
    assert point["sigma"] ** 2 == pytest.approx(float(example["printed"]))


def test_an_erratum_needs_both_halves(check):
    right, wrong = "sigma^2/(2*gamma_r)", "sigma^2/gamma_r"
    cases = (wrong, right), (right, right), (wrong, wrong)
    assert [check("variance(r)", a, f'corrected = "{b}"').passed for a, b in cases] == [
        True,
        False,
        False,
    ]


def test_an_equilibrium_without_a_closed_form(check, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[parameters]\na = { value = 2, min = 0 }\n[initial]\nx = 1\n[drift]\nx = "a*exp(-x) - x"\n'
        "[diffusion]\nx = { w = 1 }"
    )
    assert check("variance(x)", "1/(2 + 2*a*exp(-x_star))", model="m.toml").verdict == "proved"
    assert check("variance(x)", "1/(2 + 2*a)", model="m.toml").verdict == "refuted"
    assert (
        check("equilibrium(x)", "0.56714", "given = { a = 1 }", model="m.toml").verdict == "agrees"
    )


def test_out_of_time_is_undecided():
    def endless():
        while True:
            sum(range(1000))

    (result,) = report = pn.verify([Simulated("slow", endless, "1")], budget=0.05)
    assert (result.verdict, bool(report)) == ("undecided", False)
    with pytest.raises(AssertionError, match="slow: undecided"):
        report.check()


@pytest.mark.parametrize(
    ("quantity", "extra", "message"),
    [
        ("varience(r)", "", "claim 1: quantity.*did you mean 'variance'"),
        ("cv2(z)", "", "unknown name 'z'"),
        ("covariance(h)", "", "takes 2 names"),
        ("cv2(h)", "given = { gama = 1 }", "did you mean 'gamma'"),
        ("cv2(h)", "given = { gamma = -1 }", "outside the bounds"),
        ("cv2(h)", 'given = { f_h = "f_p", f_p = "f_h + 1" }', "circular"),
        ("cv2(h)", 'corected = "1"', "did you mean 'corrected'"),
    ],
)
def test_bad_claims_files(check, quantity, extra, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        check(quantity, "1", extra)


def test_a_changed_sign_fails_the_run(cli, tmp_path):
    (tmp_path / "ricker.toml").write_text((ROOT / "examples/ricker.toml").read_text())
    text = (ROOT / "examples/ricker_claims.toml").read_text().replace("eq. 2", "[red] | <b>\\n=1")
    (tmp_path / "c.toml").write_text(text)
    status, printed, _ = cli("verify", "c.toml", "-o", "report.md")
    assert (status, "[red] | <b> =1" in printed) == (0, True)
    assert r"\[red\] \| \<b\> =1" in (tmp_path / "report.md").read_text()
    (tmp_path / "c.toml").write_text(text.replace("2 - r", "2 + r"))
    status, printed, _ = cli("verify", "c.toml", "--json")
    assert (status, [claim["passed"] for claim in json.loads(printed)]) == (
        1,
        [True, False, True, True],
    )


@pytest.mark.parametrize(
    ("entry", "verdicts"),
    [
        ('printed = "beta > gamma + mu"', ["proved"]),
        ('printed = "beta/(gamma + mu) > 1"', ["proved"]),
        ('printed = "beta/gamma > 1"', ["refuted"]),
        ('printed = "beta > 0"', ["refuted"]),
        ('printed = "beta > 0"\nassume = "beta > gamma + mu"', ["proved"]),
    ],
)
def test_a_threshold_of_stability_includes_that_of_existence(tmp_path, entry, verdicts):
    bounded = "".join(
        f"{x} = {{ value = {v}, min = 0 }}\n" for x, v in (("beta", 3), ("gamma", 1), ("mu", 0.1))
    )
    drift = 'S = "mu - beta*S*I - mu*S"\nI = "beta*S*I - (gamma + mu)*I"'
    (tmp_path / "sir.toml").write_text(
        f"[parameters]\n{bounded}[initial]\nS = 0.4\nI = 0.1\n[drift]\n{drift}"
    )
    (tmp_path / "c.toml").write_text(f'model = "sir.toml"\n[[claim]]\nquantity = "stable"\n{entry}')
    assert [result.verdict for result in pn.verify(tmp_path / "c.toml")] == verdicts
