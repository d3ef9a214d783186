import hashlib
import importlib
import os

import mpmath
import numpy as np
import pytest
from support import ROOT, imported, python

import popnoise as pn
from popnoise.derivations.__main__ import regenerate
from popnoise.generated import host_parasitoid, predator_prey, variable_risk
from popnoise.model.formulas.evaluate import evaluate_precisely


def test_generated_files_are_fresh(tmp_path):
    regenerate(tmp_path)
    committed, fresh = (
        {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.py")}
        for folder in (ROOT / "generated", tmp_path)
    )
    stale = [name for name in {*committed, *fresh} if committed.get(name) != fresh.get(name)]
    assert not stale, "run make regenerate"


def test_output_does_not_depend_on_the_hash_seed(tmp_path):
    code = "import popnoise as pn; print(pn.generate('type_iii_parasitoid', 'm.py').read_text())"
    texts = (
        python(code, cwd=tmp_path, env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert len({hashlib.sha256(text.encode()).digest() for text in texts}) == 1


def test_a_generated_module_loads_no_sympy():
    code = (
        "import sys; from popnoise.generated import predator_prey as m; "
        "m.stable(1, 0, 1); print('sympy' in sys.modules)"
    )
    assert python(code).strip() == "False"


@pytest.mark.parametrize(
    ("point", "values"),
    [
        ((1 / 2, 0, 1 / 3, 6), (8 / 75, 37 / 75, 0)),
        ((3 / 5, 1, 2, 1), (50 / 13, 24 / 13, -0.433012701892)),
        ((1 / 2, -1 / 2, 2, 1), (7 / 9, 5 / 3, 0.487950036474)),
    ],
)
def test_predator_prey_table(point, values):
    functions = predator_prey.cv2_ratio_h, predator_prey.cv2_ratio_p, predator_prey.correlation
    assert [function(*point) for function in functions] == pytest.approx(values, abs=1e-12)


def test_evaluators_broadcast_and_are_nan_outside_the_stable_region():
    f_p = np.linspace(-2, 2, 202)[::2]
    values = predator_prey.cv2_ratio_h(f_h=[[0.5], [0.25]], f_p=f_p, r_hat=2, gamma_r_hat=1)
    np.testing.assert_array_equal(np.isnan(values[0]), (f_p <= -1.5) | (f_p >= 1))
    np.testing.assert_array_equal(
        values[1], [predator_prey.cv2_ratio_h(0.25, x, 2, 1) for x in f_p]
    )
    assert predator_prey.cv2_ratio_h([], 0, 2, 1).shape == (0,)
    assert np.isnan(predator_prey.cv2_ratio_h(0.5, 0, 2, -1))


def test_the_equilibrium_has_its_limit_at_no_variation():
    assert variable_risk.equilibrium_P(CV=[0, 1e-9]) == pytest.approx(np.log(2), 1e-14)
    assert pn.analyze("variable_risk", parameters={"CV": 0}).equilibrium[1] == pytest.approx(
        np.log(2)
    )


def test_closed_forms_that_cancel_keep_their_digits():
    formula = pn.derive("variable_risk").cv2["H"]
    for R in 2, 1.01, 1 + 1e-6:
        with mpmath.workdps(100):
            (wanted,) = evaluate_precisely([formula], {"R": R, "CV": 1.5, "sigma2": 1})
        assert host_parasitoid.risk_cv2_ratio_H(R, 1.5) == pytest.approx(float(wanted), 1e-9)


def test_a_users_module_stands_alone_and_carries_text_as_text(tmp_path):
    sections = pn.load(ROOT / "examples/logistic.toml").sections
    hostile = '"""\nraise SystemExit(__import__("os"))\\'
    model = pn.Model(**{**sections, "name": hostile, "description": hostile})
    module = imported(pn.generate(model, tmp_path / "mine.py"))
    assert module.cv2_N(sigma=0.1) == pytest.approx(
        pn.analyze(model, parameters={"sigma": 0.1}).cv2[0]
    )
    run = pn.simulate(model, [3], paths=5, seed=2, dt=0.01)
    code = (
        "import sys, mine; print(mine.simulate([3], paths=5, seed=2, dt=0.01)['N'][4, 0], "
        "{'popnoise', 'sympy'} & set(sys.modules))"
    )
    assert python(code, cwd=tmp_path).split() == [str(run.N[4, 0].item()), "set()"]


def test_new_parameter_values_compile_nothing():
    from popnoise.codegen.compiler import source_of

    sections = pn.load("type_iii").sections
    sections["parameters"]["c"], sections["initial"]["h"] = 3.0, 7
    assert source_of(pn.Model(**sections)) == source_of(pn.load("type_iii"))


@pytest.mark.parametrize("name", ["variable_risk", "lotka_volterra", "seasonal_lattice"])
def test_each_kind_simulates_alone_with_its_defaults(name):
    alone = importlib.import_module(f"popnoise.generated.{name}").simulate([1, 2], paths=2)
    run = pn.simulate(name, [1, 2], paths=2, seed=0)
    for state in pn.load(name).states:
        np.testing.assert_array_equal(alone[state], run[state])


def generated_from(textbook_model, folder):
    model = ROOT / "tests" / "claims" / "textbook" / f"{textbook_model}.toml"
    return imported(pn.generate(model, folder / "module.py", backend="numpy"))


def test_evaluators_of_an_unspecified_function_that_vanishes(tmp_path):
    module = generated_from("kolmogorov", tmp_path)
    size, slope, sigma = 2.0, -0.5, 0.3
    return_rate = -size * slope
    assert module.cv2_N(size, slope, sigma) == pytest.approx(sigma**2 / (2 * return_rate))
    assert np.isnan(module.cv2_N(size, -slope, sigma))


def test_evaluators_within_a_conserved_sum(tmp_path):
    module = generated_from("sis_hidden_sum", tmp_path)
    assert module.equilibrium_I(beta=4, gamma=1, N=200) == pytest.approx(200 * (1 - 1 / 4))
    assert np.isnan(module.equilibrium_I(beta=1, gamma=4, N=200))


def test_no_evaluator_linearises_on_a_kink(tmp_path):
    model = pn.Model(
        parameters={"K": {"value": 2, "min": 0}},
        initial={"N": 1},
        drift={"N": "K - N - 3*max(0, N - K)"},
        diffusion={"N": {"weather": "N/10"}},
    )
    with pytest.raises(pn.PopnoiseError, match="kink"):
        pn.generate(model, tmp_path / "module.py", backend="numpy")
