"""Nothing false passes: on random models with planted thresholds, and with the derivation broken."""

import dataclasses
import random
import re

import pytest
from planted import FAMILIES, claims_of, planted, verified

from popnoise.claims import branches, quantities
from popnoise.symbolic.equilibria import elimination as equilibrium
from popnoise.symbolic.equilibria import linearisation, lyapunov

MODELS = 250  # each with four false claims


def check_planted(seed, folder):
    case = planted(seed)
    report = verified(folder, case.sections, claims_of(case))
    expected = ["refuted" if x.label.startswith("false") else "proved" for x in report]
    assert [x.verdict for x in report] == expected, report


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_claims_that_are_false_on_one_side(seed, tmp_path):
    check_planted(seed, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(MODELS))
def test_a_thousand_claims_that_are_false_on_one_side(seed, tmp_path):
    check_planted(seed, tmp_path)


@pytest.mark.parametrize(
    "seed", [10, 11, 12, *(pytest.param(k, marks=pytest.mark.long) for k in range(13, 53))]
)
def test_verdicts_do_not_change_with_values_order_or_names(seed, tmp_path):
    case, choices = planted(seed), random.Random(seed)
    claims = claims_of(case)[::2]
    first = [x.verdict for x in verified(tmp_path, case.sections, claims)]
    for parameter in case.sections["parameters"].values():
        parameter["value"] = 10 ** choices.uniform(-4, 4)
    case.sections["initial"] = dict(reversed(case.sections["initial"].items()))
    words = choices.sample(["E", "I", "beta", "lag", "omega", "A_star", "lambda"], 6)
    names = dict(zip("aksxyz", words, strict=True))

    def rename(text):
        return re.sub(r"\b[aksxyz]\b", lambda match: names[match[0]], text)

    assert [x.verdict for x in verified(tmp_path, case.sections, claims, rename)] == first


@pytest.mark.parametrize(
    ("start", "rate", "threshold", "values", "bound"),
    [(0, "a - x", "a > 0", [1, -1], {}), ("log(a)", "log(a) - x", "a > 1", [2, 0.5], {"min": 0})],
)
def test_values_do_not_decide_whether_a_state_is_a_population(
    start, rate, threshold, values, bound, tmp_path
):
    claims = [
        {"quantity": "stable", "printed": threshold},
        {"quantity": "jacobian(x, x)", "printed": "-1"},
    ]

    def report(value, initial):
        parameters = {"a": {"value": value, **bound}}
        sections = {"parameters": parameters, "initial": {"x": initial}, "drift": {"x": rate}}
        return verified(tmp_path, sections, claims)

    for value in values:
        stable, slope = report(value, start)
        assert (stable.verdict, slope.verdict) == ("undecided", "proved")
        assert "give min = 0 or min = -inf" in stable.evidence
        signed = report(value, {"value": start, "min": -1000})
        assert [x.verdict for x in signed] == ["refuted", "proved"]
    population = report(values[0], {"value": start, "min": 0})
    assert [x.verdict for x in population] == ["proved", "proved"]


POSITIVE = {"value": 1, "min": 0}
GENE = {
    "parameters": dict.fromkeys(["k", "g"], POSITIVE),
    "initial": {"x": 1},
    "reactions": {"birth": "-> x @ k", "death": "x -> @ g*x"},
}
RICKER = {"parameters": {"r": POSITIVE}, "initial": {"x": 1}, "update": {"x": "x*exp(r*(1 - x))"}}
ROOTS = {
    "parameters": dict.fromkeys(["a", "b"], POSITIVE),
    "initial": {"x": 1},
    "drift": {"x": "(x - a)*(b - x)"},
}


def wrapped(change):
    return lambda original: lambda *arguments: change(original(*arguments))


def misplaced(solutions):
    return [
        dataclasses.replace(x, values={star: 2 * value for star, value in x.values.items()})
        for x in solutions
    ]


# What is broken and how, a model, and a false claim that the broken derivation proves.
BREAKS = {
    "a lost branch": (
        (equilibrium.Elimination, "solutions", wrapped(lambda found: sorted(found, key=str)[:1])),
        ROOTS,
        {"quantity": "equilibrium(x)", "printed": "a"},
    ),
    "a wrong root": (
        (equilibrium.Elimination, "solutions", wrapped(misplaced)),
        GENE,
        {"quantity": "equilibrium(x)", "printed": "2*k/g"},
    ),
    "a wrong slope": (
        (linearisation.Linearisation, "_slope", wrapped(lambda slope: slope * 2)),
        GENE,
        {"quantity": "jacobian(x, x)", "printed": "-2*g"},
    ),
    "a wrong covariance": (
        (lyapunov.Covariance, "__call__", wrapped(lambda entry: entry * 2)),
        GENE,
        {"quantity": "fano(x)", "printed": "2"},
    ),
    "a wrong covariance, in an inequality": (
        (lyapunov.Covariance, "__call__", wrapped(lambda entry: entry * 2)),
        GENE,
        {"holds": "fano(x) > 1.5"},
    ),
    "a wrong covariance, in a limit": (
        (lyapunov.Covariance, "__call__", wrapped(lambda entry: entry * 2)),
        GENE,
        {"quantity": "fano(x)", "printed": "2", "limit": {"k": "inf"}},
    ),
    "a threshold of stability that is 5% off": (
        (branches, "stability_conditions", wrapped(lambda found: [x * 10 + 1 for x in found])),
        RICKER,
        {"quantity": "stable", "printed": "r < 2.1"},
    ),
    "a wrong invasion rate": (
        (quantities, "invasion_rate", wrapped(lambda rate: -rate)),
        RICKER,
        {"quantity": "invasion(x)", "printed": "-exp(r)", "at": {"x": 0}},
    ),
}


@pytest.mark.parametrize(("damage", "sections", "claim"), BREAKS.values(), ids=BREAKS)
def test_the_second_route_catches_a_broken_derivation(
    damage, sections, claim, tmp_path, monkeypatch
):
    owner, name, change = damage
    monkeypatch.setattr(owner, name, change(getattr(owner, name)))
    (caught,) = verified(tmp_path, sections, [claim])
    assert not caught.passed
    monkeypatch.setattr("popnoise.claims.second_route._points", lambda *_: [])
    (unchecked,) = verified(tmp_path, sections, [claim])
    assert unchecked.verdict == "proved"
