"""Fine points of SBML, in files that are written out in full."""

import math

import libsbml
import pytest
from support import assert_mean

import popnoise as pn

MATHML = 'xmlns="http://www.w3.org/1998/Math/MathML"'


def math_of(formula):
    if formula.startswith("<"):
        return f"<math {MATHML}>{formula}</math>"
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(name, items):
    return f"<listOf{name}>{''.join(items)}</listOf{name}>" if items else ""


def parameters(**values):
    items = [f'<parameter id="{x}" value="{y}" constant="false"/>' for x, y in values.items()]
    return listed("Parameters", items)


def rules(kind, *pairs):
    return listed("Rules", [f'<{kind} variable="{x}">{math_of(y)}</{kind}>' for x, y in pairs])


def events(*pairs):
    items = []
    for trigger, values in pairs:
        assignments = [
            f'<eventAssignment variable="{x}">{math_of(y)}</eventAssignment>'
            for x, y in values.items()
        ]
        items.append(
            f'<event useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">'
            f"{math_of(trigger)}</trigger>{listed('EventAssignments', assignments)}</event>"
        )
    return listed("Events", items)


@pytest.fixture
def load(tmp_path):
    def read(body, level=3, attributes=""):
        version = 1 if level == 3 else 4
        address = f"http://www.sbml.org/sbml/level{level}/version{version}" + "/core" * (level == 3)
        head = f'<sbml xmlns="{address}" level="{level}" version="{version}" {attributes}>'
        (tmp_path / "m.xml").write_text(f"{head}<model>{body}</model></sbml>")
        return pn.load(tmp_path / "m.xml")

    return read


def reaction(law, reactant='stoichiometry="1">', product='stoichiometry="1">'):
    """In Level 2, and without `reversible`, which then is true."""
    species = [
        f'<species id="{x}" compartment="c" initialAmount="{y}" hasOnlySubstanceUnits="true"/>'
        for x, y in (("A", 2), ("B", 0))
    ]
    sides = [
        listed(side, [f'<speciesReference species="{x}" {rest}</speciesReference>'])
        for side, x, rest in (("Reactants", "A", reactant), ("Products", "B", product))
    ]
    own = f'<reaction id="r">{"".join(sides)}<kineticLaw>{math_of(law)}</kineticLaw></reaction>'
    return (
        listed("Compartments", ['<compartment id="c" size="1"/>'])
        + listed("Species", species)
        + listed("Reactions", [own])
    )


def test_only_what_is_plainly_two_way_is_split(load):
    pairing = load(reaction("0.5*A*(A - 1)", 'stoichiometry="2">'), level=2)
    assert_mean(pn.simulate(pairing, [1], paths=20_000, seed=1).B, 1 - math.exp(-1))
    assert len(load(reaction("2*A - 3*B"), level=2).dynamics.reactions) == 2
    forward, backward = load(reaction("2*A - B*(B - 1)"), level=2).dynamics.reactions
    assert (forward.propensity.subs("A", 3), backward.propensity.subs("B", 3)) == (6, 6)
    for law in "A*(1 - A/10)", "A*(5 - B)":
        with pytest.raises(pn.PopnoiseError, match="'r' has only a net rate"):
            pn.simulate(load(reaction(law), level=2), [1])


def test_a_rational_stoichiometry(load):
    half = math_of('<cn type="rational">1<sep/>2</cn>')
    model = load(reaction("A", product=f"><stoichiometryMath>{half}</stoichiometryMath>"), level=2)
    assert [float(count) for _, count in model.dynamics.reactions[0].changes] == [-1, 0.5]


def test_triggers(load):
    body = parameters(a=0, b=0, c=0, at10=0, after50=0, x=0) + events(
        ("time >= 1", {"a": "1", "x": "x + 1"}),
        ("time >= 1", {"b": "1", "x": "x + 10"}),
        ("abs(a - b) > 0.5", {"c": "c + 1"}),
        ("time == 10", {"at10": "time"}),
        ("time > 50", {"after50": "1"}),
    )
    run = pn.simulate(load(body), [50, 51], method="ode").isel(path=0)
    assert (run.c[0], run.at10[0], run.after50.values.tolist()) == (1, 10, [0, 1])
    assert run.x[0] in (1, 10)  # each sets the value of the moment at which it was triggered


def test_an_endless_cascade(load):
    body = parameters(a=0) + events(("time >= 1 && a < 0.5", {"a": "1"}), ("a > 0.5", {"a": "0"}))
    with pytest.raises(pn.PopnoiseError, match="again and again without end"):
        pn.simulate(load(body), [2], method="ode")


def test_values_at_the_start(load):
    point = '<compartment id="c" spatialDimensions="0" size="2" constant="true"/>'
    flags = 'hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'
    tiny = '<cn type="e-notation">0.00000000000000000025<sep/>19</cn>'
    body = listed("Compartments", [point])
    body += listed("Species", [f'<species id="S" compartment="c" initialAmount="10" {flags}/>'])
    body += parameters(seen=0, number=0, guarded=0, copy=0)
    body += listed(
        "InitialAssignments",
        [f'<initialAssignment symbol="copy">{math_of("guarded")}</initialAssignment>'],
    )
    body += rules(
        "assignmentRule",
        ("seen", "S"),
        ("number", tiny),
        ("guarded", "piecewise(1/time, time > 0, 7)"),
    )
    run = pn.simulate(load(body), [0, 4], method="ode").isel(path=0)
    assert [run[x][0] for x in ("seen", "number", "copy")] == [5, 2.5, 7]
    assert run.guarded.values.tolist() == [7, 0.25]


def test_a_fractional_power_of_what_rounding_takes_below_zero(load):
    body = parameters(x=1, y=0, z=0) + rules(
        "rateRule", ("x", "-1e-20"), ("y", "0.3 - 0.1*x - 0.2*x"), ("z", "1 + y^1.03")
    )
    assert pn.simulate(load(body), [2], method="ode").z.item() == pytest.approx(2)


NESTED = "<apply><minus/>" * 20_000 + "<cn>1</cn>" + "</apply>" * 20_000


@pytest.mark.parametrize(
    ("body", "attributes", "message"),
    [
        (rules("assignmentRule", ("a", "1"), ("a", "2")), "", "'a' has two rules"),
        (rules("rateRule", ("a", "1"), ("a", "2")), "", "'a' has two rules"),
        ("", 'xmlns:new="http://example.org/new" new:required="true"', "required package"),
        (rules("rateRule", ("a", NESTED)), "", "nested over"),
    ],
    ids=["assignments", "rates", "package", "nesting"],
)
def test_what_has_no_meaning_is_refused(load, body, attributes, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        load(parameters(a=0) + body, attributes=attributes)
