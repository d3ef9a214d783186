"""The compiled arithmetic, against mpmath."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import popnoise as pn
from popnoise.model.formulas.cancellation import avoid_cancellation
from popnoise.model.formulas.evaluate import evaluate, evaluate_precisely
from popnoise.model.formulas.functions import expm1, log1p
from popnoise.model.formulas.parser import parse
from popnoise.runtime.modules import import_source

NAMES = {name: sp.Symbol(name) for name in "xy"}
RANDOM = np.random.default_rng(1)


def compiled(formula, backend="numba"):
    formula = parse(formula, NAMES) if isinstance(formula, str) else formula
    module = pn.Supplement("m", "A test.", [pn.Evaluator("f", "", formula, "xy")])
    return import_source(module.text(backend=backend)).f


def sizes(low, high, signed=False):
    return 10 ** RANDOM.uniform(low, high, 1500) * (RANDOM.choice([-1, 1], 1500) if signed else 1)


def ulps(values, exact, *arguments):
    with mpmath.workdps(50):
        wanted = [exact(*map(mpmath.mpf, point)) for point in zip(*arguments, strict=True)]
        return np.array(
            [float(abs(x - y) / math.ulp(float(y))) for x, y in zip(values, wanted, strict=True)]
        )


@pytest.mark.parametrize(
    ("formula", "exact", "x", "limit"),
    [
        ("exp(x)", mpmath.exp, np.r_[RANDOM.uniform(-745, 709.7, 1500), sizes(-20, 1, True)], 2),
        ("log(x)", mpmath.log, np.r_[sizes(-323, 308), 1 + sizes(-15, -0.1, True)], 2),
        (expm1(NAMES["x"]), mpmath.expm1, sizes(-300, 2.8, True) ** 1, 3),
        (expm1(NAMES["x"]), mpmath.expm1, sizes(-2, 1, True), 3),
        (log1p(NAMES["x"]), mpmath.log1p, np.r_[sizes(-20, 20), -sizes(-20, -0.001)], 3),
        ("sin(x)", mpmath.sin, sizes(-5, 15, True), 3),
        ("cos(x)", mpmath.cos, sizes(-5, 15, True), 3),
        ("tan(x)", mpmath.tan, sizes(-5, 15, True), 4),
        ("tanh(x)", mpmath.tanh, sizes(-10, 3, True), 4),
        ("cbrt(x)", lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)), sizes(-320, 308, True), 2),
    ],
)
def test_functions_are_within_a_few_ulp(formula, exact, x, limit):
    assert ulps(compiled(formula)(x, 0), exact, x).max() <= limit


def test_pow_is_within_three_ulp_and_a_little_for_a_large_exponent():
    x, y = (
        np.r_[sizes(-320, 300), sizes(-3, 3), sizes(-0.3, 0.3)],
        np.r_[sizes(-3, -0.1, True), sizes(-2, 1.9, True), sizes(0, 3, True)],
    )
    assert (ulps(compiled("x^y")(x, y), mpmath.power, x, y) <= 3 + np.abs(y) / 64).all()


def test_edges_are_those_of_the_c_library():
    edges = np.array([0, -1, -2.5, 5e-324, 1e-310, 1, 2, 3, 0.5, 710, -746, 1e308, np.inf, np.nan])
    with np.errstate(all="ignore"):
        for name in "exp", "log", "tanh", "cbrt", "sqrt":
            np.testing.assert_allclose(
                compiled(f"{name}(x)")(edges, 0), getattr(np, name)(edges), 1e-15
            )
        x, y = edges[:, None], edges[:-2]
        np.testing.assert_allclose(
            compiled("x^y")(x, y), np.where(np.isnan(x), np.nan, x**y), 2e-15
        )


@pytest.mark.parametrize(
    "text",
    [
        "1 - exp(-x)",
        "y*exp(x) - y",
        "log(1 + x)",
        "1 - (1 + x)^(-y)",
        "1 - 1/(1 + x)^2",
        "1 - (y/(y + x))^y",
        "1 - (0.3 + 0.7*exp(-x*y))",
        "y^x - 1",
        "(1 + x*y)^(1/x)",
    ],
)
def test_cancelling_forms_keep_their_digits(text):
    formula, point = parse(text, NAMES), {"x": 1e-25, "y": 1.5}
    with mpmath.workdps(80):
        wanted = pytest.approx(float(evaluate_precisely([formula], point)[0]), rel=1e-14, abs=0)
    assert evaluate([avoid_cancellation(formula)], point)[0] == wanted
    assert compiled(formula)(**point) == wanted


ONE = [*"exp log log10 sqrt cbrt abs floor ceil sin cos tan tanh erf".split(), "-"]
LEAVES = st.sampled_from(
    [*"xyxyxy", "2", "0.1", "1/3", "pi", "1124000727777607680000", "0.1234567890123456789"]
)


OPERATORS = "+ - * / ^ + - * / < >= == !=".split()


@st.composite
def formulas(draw, depth=3):
    shapes = [
        f"{draw(st.sampled_from(ONE))}(#)",
        f"(#) {draw(st.sampled_from(OPERATORS))} (#)",
        f"(#) {draw(st.sampled_from(OPERATORS))} (#)",
        f"(#)^{draw(st.sampled_from([2, -2, 3, 0.5, -1.5, 11]))}",
        draw(st.sampled_from(["min(#, #)", "max(#, #)", "mod(#, #)", "where(#, #, #)"])),
    ]
    first, *rest = draw(st.sampled_from(shapes)).split("#")
    parts = formulas(depth - 1) | LEAVES if depth else LEAVES
    return first + "".join(draw(parts) + text for text in rest)


def check_formula(text):
    try:
        formula = parse(text, NAMES)
    except pn.PopnoiseError:
        return
    x, y = np.random.default_rng(2).uniform(-1, 3, (2, 12))
    for value, point in zip(compiled(formula)(x, y), zip(x, y, strict=True), strict=True):
        named, results = dict(zip("xy", point, strict=True)), []
        for bits in 170, 53, 50, 47:  # the shorter ones show what rounding alone can do
            with mpmath.workprec(bits):
                results.append(evaluate_precisely([formula], named)[0])
        exact, *rounded = results
        parts = evaluate_precisely(sp.preorder_traversal(formula), named)
        if any(abs(x) > 1e150 or 0 < abs(x) < 1e-150 for x in parts):
            continue  # beyond the range of doubles
        if all(map(mpmath.isfinite, results)):
            assert abs(value - exact) <= 1e-13 * abs(exact) + 30 * max(
                abs(x - exact) for x in rounded
            )
        elif all(map(mpmath.isnan, results)):
            # Doubles may pass through infinity at a pole and come back, as in 1/(1/0).
            with_poles = evaluate(sp.preorder_traversal(formula), named)
            if np.isinf(with_poles).any() and np.isfinite(value):
                assert value == pytest.approx(evaluate([avoid_cancellation(formula)], named)[0])
            else:
                assert not np.isfinite(value)


@settings(max_examples=8, phases=[Phase.generate])
@given(formulas())
def test_random_formulas_compile_to_their_precise_values(text):
    check_formula(text)


@pytest.mark.long
@settings(max_examples=150, phases=[Phase.generate])
@given(formulas())
def test_many_random_formulas(text):
    check_formula(text)
