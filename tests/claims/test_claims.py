import dataclasses
import json
import math

import pytest
import sympy as sp
from support import ROOT

import popnoise as pn
from popnoise.claims import Equal, Erratum, Holds, Region, SameRegion, Simulated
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


@pytest.mark.long  # `make check` holds every bundled verdict against docs/claims.md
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
        pytest.param(x, marks=[pytest.mark.long] * (x in ("host_parasitoid", "predator_prey")))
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
        ("equilibrium(h)", "sin(f_h)^2 + cos(f_h)^2", "", "proved"),
        ("equilibrium(h)", "2*sin(f_h)*cos(f_h) + 1 - sin(2*f_h)", "", "agrees"),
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
    assert pn.analyze("power_law", parameters=point, check=False).cv2[0] == pytest.approx(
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


def moved(conditions):
    """With one inequality moved by 1% of its largest term, to either side."""
    for part in sp.And.make_args(conditions):
        for side in (1, -1) if hasattr(part, "gts") else ():
            terms = sp.Add.make_args(part.gts) + sp.Add.make_args(part.lts)
            size = max((abs(x) for x in terms if x.is_number and x), default=1)
            yield side, conditions.xreplace({part: part.gts > part.lts + side * size / sp.S(100)})


@pytest.mark.parametrize(
    "name", [pytest.param("host_parasitoid", marks=pytest.mark.long), "predator_prey", "seasonal"]
)
def test_a_threshold_that_is_moved_is_refuted(name):
    claims = [x.corrected if isinstance(x, Erratum) else x for x in derivation(name).CLAIMS]
    tried = 0
    for claim in (x for x in claims if isinstance(x, Holds | SameRegion)):
        verdicts = (
            dataclasses.replace(claim, printed=printed).decide().verdict == "refuted"
            for side, printed in moved(sp.S(claim.printed))
            if side > 0 or isinstance(claim, SameRegion)  # a weaker inequality still holds
        )
        if sp.S(claim.printed).free_symbols:
            assert (all if isinstance(claim, SameRegion) else any)(verdicts), claim.label
            tried += 1
    assert tried >= 2


x, y = sp.symbols("x y")
RIGHT = Region({"x": (0, math.inf)})


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (Holds("", (x - 1) ** 2 >= 0), "proved"),
        (Holds("", (x - 1) ** 2 > 0), "refuted"),
        (Holds("", (x**2 - 2) ** 2 > 0), "refuted"),
        (Holds("", sp.exp(x) >= 1 + x), "proved"),
        (Holds("", sp.exp(x) > 1 + x), "refuted"),
        (Holds("", sp.exp(x) > 2.718 * x, Region({"x": (0, 50)})), "proved"),
        (Holds("", sp.exp(x) > 2.7183 * x, RIGHT), "refuted"),
        (Holds("", sp.log(x) < sp.sqrt(x), Region({"x": (0.1, 1e6)})), "proved"),
        (Holds("", x < 1e40, RIGHT), "refuted"),
        (Holds("", sp.tanh(x) < 1 - sp.exp(-(x**2)) + 1, RIGHT), "proved"),
        (Holds("", (x < 1) | (x > 0.5)), "proved"),
        (Holds("", x > 5, Region(positive=(x - 1, 1 - x))), "undecided"),
        (Holds("", sp.sqrt(x) >= 0), "refuted"),
        (Holds("", sp.Symbol("p", positive=True) + x**2 > sp.sin(x) ** 2 - 1), "proved"),
        (SameRegion("", x * y < 1, x * y <= 1), "refuted"),
        (SameRegion("", sp.log(x) < 2, x < sp.exp(2), RIGHT), "proved"),
        (SameRegion("", sp.log(x) < 2, x <= sp.exp(2), RIGHT), "refuted"),
        (SameRegion("", x * sp.exp(x) < 1, x < 0.56714329, RIGHT), "refuted"),
        (SameRegion("", sp.erf(x) < 0.5, sp.erf(x) <= 0.5), "refuted"),
        (Equal("", sp.sqrt(x**2), x), "refuted"),
        (Equal("", sp.Max(x, y) + sp.Min(x, y), x + y), "proved"),
        (Equal("", x, x + sp.exp(-(10**12) * (x - 3) ** 2)), "refuted"),
        (Equal("", x + 1, (x**2 - 1) / (x - 1)), "proved"),
        (Equal("", 1, sp.Max(x, 0) / (sp.Abs(x) + x) * 2), "refuted"),
        (Equal("", sp.log(x * y), sp.log(x) + sp.log(y)), "refuted"),
        (
            Equal("", sp.sin(x), sp.sin(x) + sp.Max(0, 1e-9 - (sp.log(x) - 7) ** 2), RIGHT),
            "refuted",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else value.statement,
)
def test_claims_in_python(claim, verdict):
    assert claim.decide().verdict == verdict


def test_strict_passes_proofs_alone(check, cli):
    claim = "variance(r)", "0.0067", "given = { sigma = 0.2, gamma_r = 3 }"
    assert (check(*claim).passed, check(*claim, strict=True).passed) == (True, False)
    assert (cli("verify", "claims.toml")[0], cli("verify", "claims.toml", "--strict")[0]) == (0, 1)


def test_the_budget_stops_a_long_call_into_c_and_the_next_claim_is_decided():
    claims = [Simulated("long", lambda: (sum(range(10**13)), 0), "1"), Holds("next", x**2 >= 0)]
    assert [result.verdict for result in pn.verify(claims, budget=2)] == ["undecided", "proved"]


def test_a_refutation_shows_the_derived_formula(check):
    assert check("variance(r)", "sigma^2").evidence.endswith("the model gives sigma^2/(2*gamma_r)")


TEXTBOOK = ROOT / "tests/claims/textbook"
FOCUS = "(b*d*r - c*d^2 - c^2*d^2/(4*b))/b"
DAMPED = (
    f"exp(-c*d*lag/(2*b))*(cos(sqrt({FOCUS})*lag) - c*d/(2*b)*sin(sqrt({FOCUS})*lag)/sqrt({FOCUS}))"
)
ONE_POINT = "given = { r = 1, c = 0.1, b = 0.25, d = 0.5 }"


@pytest.mark.parametrize(
    ("model", "quantity", "printed", "extra", "verdict"),
    [
        ("ricker", "cross_correlation(N, N, lag)", "(1 - r)^lag", "", "proved"),
        ("ricker", "cross_correlation(N, N, lag)", "abs(1 - r)^lag", "", "refuted"),
        ("ricker", "cross_correlation(N, N, lag)", "(1 - r)^(lag + 1)", "", "refuted"),
        ("ricker", "cross_correlation(N, N, -3)", "(1 - r)^3", "", "proved"),
        ("ricker", "cross_correlation(N, N, 0.5)", "1", "", "undecided"),
        ("ricker", "spectrum(N, 0)", "K^2*v/r^2", "", "proved"),
        ("ricker", "cv2(N)", "v/(2*r) + v/4", "order = { r = 0 }", "proved"),
        ("ricker", "cv2(N)", "v/(2*r)", "order = { r = 0 }", "refuted"),
        ("ricker", "cv2(N)", "v/(2*r)", "order = { r = -1 }", "proved"),
        ("ricker", "stable", "r < 2", 'assume = "r > 3"', "undecided"),
        ("ricker", "stable", "r > 0", 'assume = "r <= 2"', "refuted"),
        ("ricker", "stable", "jacobian(N, N) > -1", "", "proved"),
        ("harvest", "equilibrium(N)", "K - h/r - h^2/(r^2*K)", "order = { h = 2 }", "proved"),
        ("harvest", "equilibrium(N)", "K - h/r", "order = { h = 2 }", "refuted"),
        ("harvest", "equilibrium(N)", "K", "order = { r = 1 }", "undecided"),
        ("harvest", "stable", "h <= r*K/4", "", "refuted"),
        ("harvest", "sensitivity(N, h)", "-1/8", "given = { r = 1, K = 100, h = 9 }", "proved"),
        ("may_parasitoid", "stable", "k <= 1", "", "refuted"),
        ("may_parasitoid", "stable", "k < 1 + max(0, R - 1e9)", "", "refuted"),
        (
            "lotka_volterra",
            "cross_correlation(N, N, lag)",
            DAMPED,
            f'assume = "{FOCUS} > 0"',
            "proved",
        ),
        ("lotka_volterra", "cross_correlation(N, N, lag)", DAMPED, "", "refuted"),
        ("lotka_volterra", "cross_correlation(N, N, lag)", "exp(-c*d*lag/(2*b))", "", "refuted"),
        ("lotka_volterra", "cross_correlation(N, N, 2)", "0.1346", ONE_POINT, "agrees"),
        ("lotka_volterra", "invasion(P)", "b*r/c - d", "at = { P = 0 }", "proved"),
        ("lotka_volterra", "invasion(P)", "b*r/c - d", "", "undecided"),
        ("lotka_volterra", "stable", "r > 0", "at = { N = 7, P = 0 }", "refuted"),
        ("gene_expression", "cross_correlation(M, M, 2)", "exp(-2*gm)", "", "proved"),
        ("gene_expression", "cv2(P)", "1", "given = { gp = 0 }", "undecided"),
        ("toggle", "equilibrium(u)", "equilibrium(w)", "", "refuted"),
        ("toggle", "equilibrium(u)*equilibrium(w)", "1", 'assume = "alpha > 2"', "proved"),
        ("seirs", "stable", "beta*sigma > (sigma + mu)*(gamma + mu)", "", "refuted"),
    ],
)
def test_what_papers_say(check, model, quantity, printed, extra, verdict):
    result = check(quantity, printed, extra, (TEXTBOOK / f"{model}.toml").as_posix())
    assert result.verdict == verdict, result.evidence


@pytest.mark.parametrize(
    ("drift", "quantity", "printed", "verdicts"),
    [
        # The closed form has a pole at c = 0, where the equilibrium has none.
        ("a - x - c*x^2", "stable", "4*a*c > -1", {"proved"}),
        ("a - x - c*x^2", "stable", "(4*a*c + 1)*c^2 > 0", {"refuted"}),
        ("a*x*exp(-x) - x - c^2*x^2", "stable", "a > 1", {"proved", "agrees"}),
        ("a*x*exp(-x) - x - c^2*x^2", "stable", "a > 1.001", {"refuted"}),
        ("a*x*exp(-x) - x - c^2*x^2", "stable", "a > 0.99", {"refuted", "undecided"}),
        (
            "a - x - abs(c)*min(x, 1)",
            "equilibrium(x)",
            "max(a - abs(c), a/(1 + abs(c)))",
            {"proved"},
        ),
        ("a - x - abs(c)*min(x, 1)", "equilibrium(x)", "a/(1 + abs(c))", {"refuted"}),
    ],
)
def test_equilibria_that_closed_forms_miss(check, tmp_path, drift, quantity, printed, verdicts):
    (tmp_path / "m.toml").write_text(
        f'[parameters]\na = {{ value = 2, min = 0 }}\nc = 0.5\n[initial]\nx = 1\n[drift]\nx = "{drift}"'
    )
    result = check(quantity, printed, model="m.toml")
    assert result.verdict in verdicts, result.evidence
