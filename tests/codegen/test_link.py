import pytest
import sympy as sp
from support import ROOT, python

import popnoise as pn
from popnoise.codegen.python.kernels import kernel, parse_kernel
from popnoise.codegen.python.link import namespace


def test_no_name_is_defined_twice_among_all_kernels():
    folder = ROOT / "templates/kernels"
    names = [
        ".".join(x.relative_to(folder).with_suffix("").parts) for x in folder.rglob("[!_]*.py")
    ]
    assert len(namespace(map(kernel, names))) > 300


@pytest.mark.parametrize(
    "text",
    [
        "import math\ndef _exp(x): ...",
        "import math\n_A, _TINY = 1, 2",
        "from numpy import inf as _inf",
        "import math\nclass _Mine: ...\n_Mine = 1",
    ],
)
def test_a_name_defined_twice_is_refused(text):
    with pytest.raises(pn.PopnoiseError, match="defined twice"):
        namespace([kernel("simd.exponentials"), parse_kernel("mine", text)])


@pytest.mark.parametrize(
    ("names", "formula", "message"),
    [
        (["f", "f"], sp.Symbol("x"), "defined twice"),
        (["max"], sp.Symbol("x"), "not built in"),
        (["f"], sp.gamma(sp.Symbol("x")), "no function gamma"),
    ],
)
def test_evaluators_that_could_not_run_are_refused(names, formula, message):
    evaluators = [pn.Evaluator(name, "", formula, ["x"]) for name in names]
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.Supplement("m", "", evaluators).text()


@pytest.mark.parametrize("lost", ["ir", "get_or_insert_function"])
def test_another_numba_gives_an_error_that_names_the_versions(lost, tmp_path):
    code = f"""
import os, numba.core.cgutils, popnoise as pn
os.environ["POPNOISE_CACHE"] = "."
del numba.core.cgutils.{lost}
try:
    pn.simulate(pn.Model(initial={{"x": 1}}, update={{"x": "sqrt(x)"}}), [1])
except pn.PopnoiseError as error:
    print(error)
"""
    assert "pip install 'numba>=0.62,<" in python(code, cwd=tmp_path)
