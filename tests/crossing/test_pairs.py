"""Each pair of a call and a feature is checked against an independent answer, or refused by name."""

import inspect
import itertools
import re

import lattices
import pytest
import sympy as sp
import xarray as xr
from cases import case_of
from checks import CHECKS
from support import as_toml

import popnoise as pn
from popnoise.symbolic.structure.features import FEATURES, Feature
from popnoise.symbolic.structure.support import HANDLED, METHODS

PATHS = (
    "events schedules time switches bounds reset known_drivers conserved_sums recorded replicates"
)
STATIONARY = "switches bounds conserved_sums recorded"
FORCED = STATIONARY + " time known_drivers"
# A call is checked on the first of these that show it features which it has not met yet.
CASES = [
    case_of("flow", f"{PATHS} diffusion ou_drivers", shape=0),
    case_of("map", f"{PATHS} draws drawn_drivers", shape=1),
    case_of("network", f"{PATHS} ou_drivers continuous", shape=5),
    case_of("flow", PATHS, shape=3),
    case_of("flow", f"{FORCED} reset diffusion ou_drivers", calm=True),
    case_of("flow", f"{STATIONARY} diffusion ou_drivers", calm=True),
    case_of("flow", f"{FORCED} diffusion ou_drivers", shape=1),
    case_of("map", "draws drawn_drivers", calm=True),
    case_of("map", "drawn_drivers", calm=True),
    case_of("flow", "diffusion ou_drivers", calm=True),
    case_of("network", "continuous", calm=True),
    case_of("network", "count_equalities"),
    case_of("network", "net_rates", calm=True),
    case_of("flow", "functions diffusion", calm=True),
]
THEORY = set(CHECKS) - {
    *METHODS,
    "simulate",
    "extinction",
    "likelihood",
    "forecast",
    "a particle fit",
}
ALONE = {
    "functions": case_of("flow", "functions"),
    "count_equalities": case_of("network", "count_equalities"),
    "bounded_sums": case_of("flow", "reset bounded_sums"),
    "net_rates": case_of("network", "net_rates"),
    "continuous": case_of("network", "continuous"),
    **{name: case_of("map", name) for name in ("draws", "drawn_drivers")},
    **{name: case_of("flow", name) for name in ("diffusion", "instants")},
}


def features_of(model):
    return {name for name, feature in FEATURES.items() if next(feature.find(model), None)}


def planned(call):
    """The cases on which a call is checked, and the features that those have."""
    cases, met = [], features_of(lattices.MODEL) if call in lattices.CHECKS else set()
    seen = set()
    for case in CASES if call in CHECKS else ():
        own = features_of(case.model)
        suits = case.calm or call not in THEORY - {"cycles"}
        suits &= not (call == "cycles" and case.calm and case.kind == "flow")
        # A fit runs thousands of filters, so it meets continuous time on small models.
        suits &= not (call == "a particle fit" and case.has("bounds") and case.kind != "map")
        if suits and own <= HANDLED[call] and own - seen:
            cases.append(case)
            seen |= own
    return cases, met | seen


@pytest.mark.parametrize(
    ("call", "case"),
    sorted(((x, y) for x in HANDLED for y in planned(x)[0]), key=lambda pair: CASES.index(pair[1])),
    ids=str,
)
def test_a_call_agrees_with_the_reference(call, case):
    CHECKS[call](case)


@pytest.mark.parametrize("call", lattices.CHECKS)
def test_a_call_agrees_with_the_law_of_a_lattice(call):
    lattices.CHECKS[call]()


def models_with(feature):
    """One of each kind that can have it."""
    if feature in ALONE:
        return [ALONE[feature].model]
    kinds = ("flow", "network") if feature == "ou_drivers" else ("flow", "map", "network")
    models = [case_of(kind, feature).model for kind in kinds]
    models.append(pn.Model(**lattices.SECTIONS | {"initial": {"A": {"value": 0.5, "max": 1}}}))
    return [model for model in models if feature in features_of(model)]


def attempt(call, model, folder):
    series = xr.Dataset(
        {name: ("time", [1.0, 2, 4, 3]) for name in ("seen", "x")}, {"time": range(4)}
    )
    if call in METHODS:
        return pn.simulate(model, [1], method=call)
    if call == "verify":
        lines = [f"{name} = {as_toml(entry)}" for name, entry in model.sections.items()]
        (folder / "model.toml").write_text("\n".join(lines))
        claim = {"label": "a", "quantity": "stable", "printed": "1 > 0"}
        (folder / "claims.toml").write_text(f'model = "model.toml"\nclaim = {as_toml([claim])}')
        (result,) = pn.verify(folder / "claims.toml")
        assert result.verdict == "undecided"
        raise pn.PopnoiseError(result.evidence)
    if call == "forecast":
        table = xr.Dataset(
            {"terms": 0, "log_likelihood": 0, "count": (("time", "observation"), [[1]])},
            {"time": [0]},
        )
        return pn.forecast(table.assign_attrs(start=0, definition=model.as_json()), [1])
    calls = {
        "likelihood": lambda: pn.likelihood(model, series),
        "a particle fit": lambda: pn.fit(model, series, method="particle"),
        "a Kalman fit": lambda: pn.fit(model, series, method="kalman"),
        "next_order": lambda: pn.moments(model, [1], closure="next_order"),
        "a closure": lambda: pn.moments(model, [1], closure="normal"),
        "bifurcations": lambda: pn.bifurcations(model, "a", (1, 2)),
        "generator": lambda: pn.generator(model, sp.Symbol("x")),
        "extinction": lambda: pn.extinction(model, 1),
    }
    takes_times = call in ("simulate", "moments", "snapshots", "correlations")
    return calls.get(call, lambda: getattr(pn, call)(model, *[[1]] * takes_times))()


@pytest.mark.parametrize("call", HANDLED)
def test_every_feature_is_checked_or_refused_by_name(call, tmp_path):
    assert HANDLED[call] <= FEATURES.keys()
    assert HANDLED[call] - planned(call)[1] == set(), "handled, but never checked"
    for feature in FEATURES.keys() - HANDLED[call]:
        models = models_with(feature)
        assert models, f"no model has {feature}"
        for model in models:
            # A feature may come only with a kind of model that is itself refused.
            named = features_of(model) - HANDLED[call]
            findings = itertools.chain(*(FEATURES[name].find(model) for name in named))
            with pytest.raises(pn.PopnoiseError, match="|".join(map(re.escape, findings))):
                attempt(call, model, tmp_path)


def test_every_call_that_takes_a_model_has_declared_what_it_handles():
    calls = {name for name in pn.__all__ if inspect.isfunction(getattr(pn, name))}
    takers = {name for name in calls if "model" in inspect.signature(getattr(pn, name)).parameters}
    # `fit` is one of two fits, and `generate` joins `simulate` and `derive`.
    assert takers - HANDLED.keys() == {"fit", "generate"}


def test_a_new_feature_is_refused_until_it_is_taught(monkeypatch):
    monkeypatch.setitem(FEATURES, "new", Feature("new", lambda model: iter(["it has a novelty"])))
    model = pn.Model(initial={"x": 1}, drift={"x": "1 - x"}, name="never seen before")
    for call in pn.analyze, pn.derive, pn.cycles, lambda x: pn.simulate(x, [1]):
        with pytest.raises(pn.PopnoiseError, match=r"it has a novelty, which .* does not handle"):
            call(model)
