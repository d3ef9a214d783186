import contextlib
import pickle

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, ou

import popnoise as pn
from popnoise.model.formulas.parser import parse
from popnoise.model.formulas.printing import as_latex
from popnoise.model.formulas.registry import BY_SPELLING

X = sp.Symbol("X")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10*X^2/(4 + X^2)", 5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-X", sp.Rational(1, 4)),
        ("0.1 + 0.2", sp.Rational(3, 10)),
        ("8/X/2", 2),
        ("cbrt(-27)", -3),
        ("mod(-1, X + 1)", 2),
        ("where(1 < X <= 2, 7, 9) + (X != 2)", 7),
        ("min(3, X, 5) − max(0, X)", 0),
    ],
)
def test_formulas_mean_what_they_say(text, value):
    assert parse(text, {"X": X}).subs(X, 2) == value


def flow(formula="-x", **more):
    return pn.Model(**{"initial": {"x": 1}, "drift": {"x": formula}, **more})


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"formula": "gama*x", "parameters": {"gamma": 1}}, r"\[drift\] x.*did you mean 'gamma'"),
        ({"define": {"a": "b", "b": "a + 1"}}, "circular"),
        ({"drift": None}, "dynamics is missing"),
        ({"initial": None}, r"\[initial\] is missing"),
        ({"update": {"x": "x"}}, "two kinds"),
        ({"formula": "9^9^9^9"}, "exponent"),
        ({"formula": "(" * 500 + "x" + ")" * 500}, "nested"),
        ({"formula": "x+" * 30_000 + "x"}, "characters"),
        ({"formula": "2 x"}, r"write \* to multiply"),
        ({"formula": "1/0"}, "no real value"),
        ({"formula": '__import__("os").system("x")'}, "unknown function"),
        ({"formula": 'x"""\nimport os'}, "expected an operator"),
        ({"parameters": {"a\nb": 1}}, "not a name"),
        ({"parameters": {"x": 1}}, "rename one"),
        ({"parameters": {"a": {"value": -1, "min": 0}}}, "outside"),
        ({"parameters": {"a": True}}, "expected a number"),
        ({"paramters": {}}, "did you mean 'parameters'"),
        ({"environment": {"r": {"kind": "ou", "mean": 1}}}, "'rate' is missing"),
        ({"environment": {"r": ou("x", 1, 1)}}, "only parameters"),
        ({"diffusion": {"x": "0.1"}}, "name the Wiener process"),
    ],
)
def test_bad_models_are_refused_with_the_cause(sections, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        flow(**sections)


WORDS = [*BY_SPELLING, *"x t pi 0 1 2 9 1e308 .5 1e-9 + - * / ^ ** ( ) , < == γ _ ' \"".split()]


@settings(max_examples=200)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_any_text_gives_a_model_or_our_error(text):
    for sections in {"formula": text}, {"parameters": {text: text}}, {"define": {"a": text}}:
        with contextlib.suppress(pn.PopnoiseError):
            assert flow(**sections).states == ("x",)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_load_in_any_unicode_form(tmp_path, encoding):
    text = '[parameters]\r\n"γ" = 2\r\n[initial]\r\nN = 1\r\n[drift]\r\nN = "1 - γ*N"\r\n'
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    assert pn.analyze(tmp_path / "m.toml").equilibrium.item() == pytest.approx(0.5)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "m.toml").write_text("format_version = 2\n")
    with pytest.raises(pn.PopnoiseError, match="upgrade"):
        pn.load(tmp_path / "m.toml")


def test_sympy_expressions_and_pickles_give_the_same_model():
    x, a = sp.symbols("x lambda")
    model = flow(a * sp.sqrt(x) - sp.Abs(x), parameters={"lambda": 2})
    assert model.dynamics == flow("lambda*sqrt(x) - abs(x)", parameters={"lambda": 2}).dynamics
    assert pickle.loads(pickle.dumps(model)) == model
    assert pn.load(ROOT / "examples/ricker.toml").name == "ricker"


def test_names_are_typeset_not_pasted():
    assert as_latex(sp.Symbol("gamma_r_hat")) == r"\hat{\gamma}_{r}"
    assert as_latex(sp.Symbol("input")) == r"\mathrm{input}"
