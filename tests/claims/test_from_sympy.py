"""Claims in Python: what is understood gets the right verdict, and the rest is refused by name."""

import itertools
import random

import pytest
import sympy as sp

import popnoise as pn
from popnoise.claims import Equal, Holds, Region, Rounds, SameRegion, Simulated

r, x = sp.symbols("r x")
POINTS = [sp.Rational(k, 2) for k in range(-1, 8)]


def verdict(claim):
    return claim.decide().verdict


def random_condition(choices, depth):
    """In r, with thresholds at 0 to 3, so that `POINTS` meet every case."""
    if not depth:
        low, high = sorted(choices.sample(range(4), 2))
        interval = sp.Interval(low, high, choices.random() < 0.5, choices.random() < 0.5)
        relation = choices.choice([sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne])
        return sp.Contains(r, interval) if choices.random() < 0.2 else relation(r, low)
    counts = {sp.And: 2, sp.Or: 2, sp.Not: 1, sp.Implies: 2, sp.Xor: 3, sp.Equivalent: 3, sp.ITE: 3}
    kind, count = choices.choice(list(counts.items()))
    return kind(*(random_condition(choices, choices.randrange(depth)) for _ in range(count)))


@pytest.mark.parametrize("seed", range(30))
def test_connectives_against_their_truth_tables(seed):
    choices = random.Random(seed)
    first, second = (random_condition(choices, 2) for _ in range(2))
    tables = [[bool(side.subs(r, point)) for point in POINTS] for side in (first, second)]
    assert verdict(Holds("", first)) == ("proved" if all(tables[0]) else "refuted")
    assert verdict(SameRegion("", first, second)) == (
        "proved" if tables[0] == tables[1] else "refuted"
    )
    true_at = [sp.Eq(r, point) for point in itertools.compress(POINTS, tables[0])]
    assert verdict(Holds("", sp.Implies(sp.Or(*true_at), first))) == "proved"


def test_an_implication():
    assert verdict(Holds("", (r > 1) >> (r > 2))) == "refuted"
    assert verdict(Holds("", (r > 2) >> (r > 1))) == "proved"


@pytest.mark.parametrize(
    ("derived", "printed"),
    [
        (sp.sign(x) * x, sp.Abs(x)),
        (sp.Heaviside(x) + sp.Heaviside(-x), 1),
        (sp.Heaviside(x, 1), sp.Piecewise((1, x >= 0), (0, True))),
        (sp.cosh(x) ** 2 - sp.sinh(x) ** 2, 1),
        (sp.coth(x) ** 2 - sp.csch(x) ** 2, 1),
        (sp.sech(x), 2 * sp.exp(x) / (1 + sp.exp(2 * x))),
        (sp.exp(2 * sp.atanh(x / (1 + sp.Abs(x)))), (1 + sp.Abs(x) + x) / (1 + sp.Abs(x) - x)),
    ],
    ids=str,
)
def test_identities_of_other_functions(derived, printed):
    assert verdict(Equal("", derived, printed)) == "proved"
    assert verdict(Equal("", derived, printed * sp.Rational(1001, 1000))) == "refuted"


@pytest.mark.parametrize("function", [sp.asinh, sp.acosh, sp.atanh, sp.sec, sp.csc])
def test_values_of_other_functions(function):
    at = sp.Rational(3, 2) if function is sp.acosh else sp.Rational(1, 3)
    value = function(at).evalf(20)
    assert verdict(Holds("", (sp.Eq(x, at)) >> (abs(function(x) - value) < 1e-15))) != "refuted"
    assert verdict(Holds("", (sp.Eq(x, at)) >> (abs(function(x) - value) > 1e-15))) == "refuted"


@pytest.mark.parametrize(
    "formula",
    [
        sp.gamma(x),
        sp.LambertW(x),
        sp.factorial(x),
        sp.Integral(sp.exp(-(r**2) * x), (r, 0, 1)),
        sp.Function("exp")(x),
    ],
    ids=str,
)
def test_other_nodes_are_refused_by_name(formula):
    for claim in Equal("", formula, x), Holds("", formula > 0):
        with pytest.raises(pn.PopnoiseError, match=f"{type(formula).__name__} is not understood"):
            pn.verify([claim])


@pytest.mark.parametrize("condition", [x, x & (r > 0), sp.Q.positive(x), sp.Eq(x > 0, r > 0)])
def test_other_conditions_are_refused(condition):
    with pytest.raises(pn.PopnoiseError, match="is not an inequality"):
        Holds("", condition).decide()


def test_matrices_must_have_one_shape():
    with pytest.raises(pn.PopnoiseError, match=r"shape \(3, 2\) stands against one of \(2, 3\)"):
        Equal("", sp.Matrix(2, 3, range(6)), sp.Matrix(3, 2, range(6))).decide()


def test_dummies_of_one_name_differ():
    first, second = sp.Dummy("a", positive=True), sp.Dummy("a")
    assert verdict(Equal("", first, second)) == "refuted"
    assert verdict(Holds("", sp.Lt(0, first, evaluate=False))) == "proved"
    assert verdict(Holds("", first * second**3 >= 0)) == "refuted"


def test_a_fraction_does_not_refute_a_claim_about_integers():
    n = sp.Symbol("n", integer=True)
    assert verdict(Holds("", n**2 >= n)) == "undecided"


def test_a_region_takes_inequalities():
    assert verdict(Equal("", sp.Abs(r), -r, Region().where(r < 0))) == "proved"
    assert verdict(Holds("", r * x < 0, Region().where((r < 0) & (x > r)))) == "refuted"
    with pytest.raises(pn.PopnoiseError, match="strict inequalities"):
        Region().where(r <= 0)


def test_a_strict_inequality_fails_at_a_tangency():
    assert verdict(Holds("", sp.exp(x) > sp.E * x)) == "refuted"


def test_the_region_is_taken_whole():
    p = sp.Symbol("p", positive=True)
    assert verdict(Holds("", x > 0, Region(positive=(x - p,)))) == "proved"
    assert verdict(Equal("", x, x, Region({"r": (2, 1)}))) == "undecided"


@pytest.mark.parametrize(
    "claim",
    [
        Holds("", [x > 0]),
        Holds("", x < sp.oo),
        Equal("", "x", x),
        Equal("", sp.exp(sp.I * x), x),
        Rounds("", 1, "1/3"),
        Rounds("", 1, 1.0),
        Simulated("", lambda: (1.5, 1), (2, 1)),
    ],
)
def test_other_mistakes_get_our_error(claim):
    with pytest.raises(pn.PopnoiseError):
        claim.decide()


def test_digits_beyond_the_range_of_doubles():
    assert verdict(Rounds("", 1, "2e400")) == "refuted"
    assert verdict(Rounds("", sp.Rational(21, 10**401), "2e-400")) == "agrees"
