import libsbml
import numpy as np
import pandas as pd
import pytest

import popnoise as pn

QUICK = {
    1: "l3v1",
    2: "l2v4",
    6: "l3v1",
    11: "l2v4",
    19: "l3v1",
    26: "l2v4",
    28: "l3v1",
    33: "l2v4",
    37: "l3v1",
}
CASES = [
    pytest.param(case, level, marks=[] if QUICK.get(case) == level else [pytest.mark.long])
    for case in range(1, 40)
    for level in ("l3v1", "l2v4")
]


def misses(folder, level, seed, precision, runs=10_000):
    """The points at which Z, and at which Y, is out of the range of the suite's guide."""
    exact = pd.read_csv(folder / f"{folder.name}-results.csv")
    run = pn.simulate(
        folder / f"{folder.name}-sbml-{level}.xml",
        exact["time"],
        paths=runs,
        seed=seed,
        precision=precision,
    )
    out_z, out_y = set(), set()
    for name in (column.removesuffix("-mean") for column in exact if column.endswith("-mean")):
        values, mean, sd = (
            run[name].values,
            exact[f"{name}-mean"].values,
            exact[f"{name}-sd"].values,
        )
        np.testing.assert_array_equal(values[:, sd == 0], np.tile(mean[sd == 0], (runs, 1)))
        for k in np.flatnonzero(sd > 0):
            if abs(np.sqrt(runs) * (values[:, k].mean() - mean[k]) / sd[k]) >= 3:
                out_z.add((name, k))
            if (
                abs(np.sqrt(runs / 2) * (((values[:, k] - mean[k]) ** 2).mean() / sd[k] ** 2 - 1))
                >= 5
            ):
                out_y.add((name, k))
    return out_z, out_y


@pytest.mark.parametrize(("case", "level"), CASES)
@pytest.mark.parametrize("precision", ["double", pytest.param("single", marks=pytest.mark.long)])
def test_discrete_stochastic_models_test_suite(outside_data, case, level, precision):
    """Chance leaves a few points out of range. A fault is a case that fails again with another seed."""

    def fails(seed):
        out_z, out_y = misses(outside_data / "dsmts" / f"{case:05}", level, seed, precision)
        print(f"case {case} {level} seed {seed}: {len(out_z)} Z and {len(out_y)} Y out of range")
        # Late in case 3 the law is so skewed that Y is far from normal, for any simulator.
        return out_z or {point for point in out_y if case != 3 or point[1] < 15}

    assert not (fails(case) and fails(100 + case))


@pytest.mark.parametrize(
    ("name", "until"),
    [
        ("BIOMD0000000296", 300),
        ("BIOMD0000000035", 60),
        ("smfsb", 30),
        *(
            pytest.param(f"BIOMD0000000{k}", t, marks=pytest.mark.long)
            for k, t in ((288, 7200), (472, 10), (478, 1500), (546, 20), (608, 100))
        ),
    ],
)
def test_published_models_agree_with_roadrunner(outside_data, name, until):
    (path,) = (outside_data / "sbml").glob(f"{name}*")
    run = pn.simulate(path, np.linspace(0, until, 301), method="ode")
    roadrunner = pytest.importorskip(
        "roadrunner", reason="libRoadRunner comes with the extra `bench`"
    )
    peer = roadrunner.RoadRunner(path.read_text())
    # Any tighter, the peer itself fails on the fractional powers of that model.
    tolerances = (1e-10, 1e-12) if name.endswith("288") else (1e-12, 1e-14)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = tolerances
    peer.integrator.maximum_num_steps = 10**6
    names = peer.model.getFloatingSpeciesIds()
    for species, expected in zip(names, peer.simulate(0, until, 301, names).T, strict=True):
        np.testing.assert_allclose(
            run[species][0], expected, rtol=1e-12, atol=1e-5 * np.ptp(expected), err_msg=species
        )


def create(parent, kind, formula=None, **attributes):
    part = getattr(parent, f"create{kind}")()
    for name, value in attributes.items():
        getattr(part, f"set{name}")(value)
    if formula:
        part.setMath(libsbml.parseL3Formula(formula))
    return part


def event(model, when, **sets):
    part = create(model, "Event", Id="e", UseValuesFromTriggerTime=True)
    create(part, "Trigger", when, InitialValue=True, Persistent=True)
    for name, formula in sets.items():
        create(part, "EventAssignment", formula, Variable=name)
    return part


@pytest.fixture
def decay(tmp_path):
    """A concentration X that decays at the rate k in a volume of 2; `change` alters the model."""

    def load(change=lambda model: None, law="cell * twice(k) / 2 * X"):
        document = libsbml.SBMLDocument(3, 1)
        model = document.createModel()
        create(model, "FunctionDefinition", "lambda(x, 2*x)", Id="twice")
        create(model, "Compartment", Id="cell", Size=2, Constant=True)
        flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        create(model, "Species", Id="X", Compartment="cell", InitialConcentration=5, **flags)
        for name in "k", "t":
            create(model, "Parameter", Id=name, Value=1, Constant=False)
        reaction = create(model, "Reaction", Id="loss", Reversible=False, Fast=False)
        create(reaction, "Reactant", Species="X", Stoichiometry=1, Constant=True)
        create(reaction, "KineticLaw", law)
        change(model)
        libsbml.writeSBMLToFile(document, str(tmp_path / "m.xml"))
        return pn.load(tmp_path / "m.xml")

    return load


@pytest.mark.parametrize(
    ("change", "amount"),
    [
        (lambda m: None, 10 * np.exp(-1)),
        (lambda m: create(m, "InitialAssignment", "X/10", Symbol="k"), 10 * np.exp(-0.5)),
        (lambda m: create(m, "InitialAssignment", "3*t", Symbol="X"), 6 * np.exp(-1)),
        (
            lambda m: create(
                m, "AssignmentRule", "piecewise(2, time > 0.25 && t == 1, 0)", Variable="k"
            ),
            10 * np.exp(-1.5),
        ),
        (lambda m: create(m, "RateRule", "log10(100) + root(3, 8)", Variable="k"), 10 * np.exp(-3)),
        (
            lambda m: create(
                m, "InitialAssignment", "and(2, 2) + or(-1, false) + xor(2, false)", Symbol="k"
            ),
            10 * np.exp(-3),
        ),
        (
            lambda m: create(m, "InitialAssignment", "factorial(3)*asin(t)/pi", Symbol="k"),
            10 * np.exp(-3),
        ),
        (lambda m: (m.getParameter("t").setValue(2), m.setConversionFactor("t")), 10 * np.exp(-2)),
        (
            lambda m: (
                m.getReaction(0).getReactant(0).setId("n"),
                create(m, "RateRule", "4", Variable="n"),
            ),
            10 * np.exp(-3),
        ),
        (lambda m: create(m, "RateRule", "cell", Variable="cell"), 10 * np.exp(-1)),
        (lambda m: m.getSpecies(0).setConstant(True), 10),
        (lambda m: m.getReaction(0).getKineticLaw().setMath(libsbml.parseL3Formula("30")), -20),
        (lambda m: event(m, "time > 0", k="3"), 10 * np.exp(-3)),
        (lambda m: event(m, "X < 2.5", X="5"), 20 * np.exp(-1)),
        (
            lambda m: create(m.getReaction(0).getKineticLaw(), "LocalParameter", Id="k", Value=2),
            10 * np.exp(-2),
        ),
    ],
)
def test_features(decay, change, amount):
    assert pn.simulate(decay(change), [1], method="ode").X.item() == pytest.approx(amount, 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": lambda m: create(m, "AlgebraicRule", "k - 1")}, "algebraic rule"),
        ({"change": lambda m: m.getReaction(0).setFast(True)}, "fast reaction 'loss'"),
        (
            {"change": lambda m: create(event(m, "time > 1", k="2"), "Delay", "1")},
            "delay of the event 'e'",
        ),
        ({"change": lambda m: m.getParameter("k").unsetValue()}, "'k' has no value"),
        ({"change": lambda m: create(m, "InitialAssignment", "k + 1", Symbol="k")}, "circular"),
        ({"law": "delay(X, 1)"}, "'loss'.*'delay' is not supported"),
        ({"law": "1/(k - k)"}, r"the reaction loss: a part has no real value"),
        ({"law": "Z"}, "'Z' is not a species"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(decay, options, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        decay(**options)


def test_a_cut_file(decay, tmp_path):
    decay()
    (tmp_path / "m.xml").write_text((tmp_path / "m.xml").read_text()[:-200])
    with pytest.raises(pn.PopnoiseError, match="not valid SBML"):
        pn.load(tmp_path / "m.xml")
