"""What a reader of a generated module finds in it."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, imported, python

import popnoise as pn
from popnoise.codegen.compiler import source_of
from popnoise.codegen.lowering.definitions import Definitions
from popnoise.generated import type_iii, variable_risk
from popnoise.model.formulas.parser import parse


def test_the_model_comes_first_in_its_own_names():
    text = (ROOT / "generated/type_iii.py").read_text(encoding="utf-8")
    assert text.index("def drift") == text.index("def ")
    assert "return (h*r - f*h*p, f*h*p - gamma*p)" in text
    assert text.count("T_h >= 0") == text.count("1 - 2*T_h*gamma > 0") == 1


def test_definitions_in_terms_of_others_and_of_parameters():
    model = pn.Model(
        parameters={"R0": 3, "g": 1},
        initial={"S": 90, "I": 10, "R": 0},
        define={"beta": "R0*g", "N": "S + I + R", "force": "beta*I/N"},
        drift={"S": "-force*S", "I": "force*S - g*I", "R": "g*I"},
    )
    for line in "beta = R0*g", "N = I + R + S", "force = I*beta/N":
        assert f"        {line}\n" in source_of(model)


SHAPES = ["(# + #)", "(# - #)", "#*#", "#/(#)", "(#)^2", "2*#", "exp(#)"]


@st.composite
def texts(draw, leaves, depth=2):
    first, *rest = draw(st.sampled_from(SHAPES)).split("#")
    parts = st.sampled_from(leaves) | (texts(leaves, depth - 1) if depth else st.nothing())
    return first + "".join(draw(parts) + text for text in rest)


@settings(max_examples=50)
@given(texts([*"xyz1"]), texts([*"xyzf"]), texts([*"xyfgfg"]))
def test_putting_names_back_changes_no_value(f, g, formula):
    names = {name: sp.Symbol(name) for name in "xyz"}
    try:
        for name, text in ("f", f), ("g", g), ("whole", formula):
            names[name] = parse(text, names)
    except pn.PopnoiseError:
        return
    definitions = Definitions({"f": names["f"], "g": names["g"]})
    named = definitions.named(names["whole"])
    for (symbol,), value in reversed(definitions.needed([named])):
        named = named.xreplace({symbol: value})
    point = {"x": sp.Rational(3, 7), "y": sp.Rational(5, 11), "z": sp.Rational(2, 13)}
    a, b = (x.subs(point).evalf(30) for x in (named, names["whole"]))
    assert abs(a - b) <= 1e-20 * (1 + abs(b))


@pytest.mark.parametrize("compiled", [type_iii, variable_risk], ids=lambda x: x.__name__[19:])
def test_the_numpy_module_is_short_stands_alone_and_agrees(compiled, cli, tmp_path):
    name = compiled.__name__.rpartition(".")[2]
    assert cli("generate", name, "--backend", "numpy", "-o", "plain.py")[0] == 0
    code = "import sys, plain; plain.stable(); print({'numba', 'popnoise', 'sympy'} & set(sys.modules))"
    assert python(code, cwd=tmp_path).strip() == "set()"
    assert name != "type_iii" or len((tmp_path / "plain.py").read_text().splitlines()) < 300
    plain, random = imported(tmp_path / "plain.py"), np.random.default_rng(1)
    point = {key: 10 ** random.uniform(-1, 1, 500) - 0.11 for key in compiled.PARAMETERS}
    if name == "variable_risk":
        point["R"][:20] = 1 + 1e-6  # where the closed forms cancel
    names = [x for x in vars(plain) if x[0] != "_" and callable(getattr(plain, x))]
    assert len(names) == 9
    assert 20 < compiled.stable(**point).sum() < 480
    for x in names:
        np.testing.assert_allclose(getattr(plain, x)(**point), getattr(compiled, x)(**point), 1e-9)


def test_the_numpy_backend_needs_closed_forms(tmp_path):
    with pytest.raises(pn.PopnoiseError, match="no closed form"):
        pn.generate("seasonal", tmp_path / "m.py", backend="numpy")
    with pytest.raises(pn.PopnoiseError, match="did you mean 'numpy'"):
        pn.generate("type_iii", tmp_path / "m.py", backend="nunpy")
