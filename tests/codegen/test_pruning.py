"""A module holds what its model uses, and nothing that it lacks is ever asked for."""

import ast
import builtins
import symtable
import textwrap

import pytest
from support import ROOT

import popnoise as pn
from popnoise.codegen.compiler import source_of
from popnoise.codegen.python.branches import without_dead_branches
from popnoise.generated import type_ii

GENERATED = sorted((ROOT / "generated").glob("[!_]*.py"))


def defined_in(source):
    return {getattr(node, "name", None) for node in ast.parse(source).body}


def globals_read(table):
    names = {x.get_name() for x in table.get_symbols() if x.is_global() and x.is_referenced()}
    return names.union(*map(globals_read, table.get_children()))


def test_a_plain_flow_carries_no_code_for_what_it_lacks():
    unused = {"_Events", "_Table", "_Sums", "_timed_loop", "_Adaptive", "_Poisson", "_Passage"}
    plain = defined_in((ROOT / "generated/type_ii.py").read_text(encoding="utf-8"))
    assert "_Heun" in plain
    assert not plain & unused
    harvested = pn.Model(
        initial={"x": 1},
        drift={"x": "x"},
        events={"harvest": {"when": "x > 2", "set": {"x": "1"}}},
    )
    assert defined_in(source_of(harvested)) & unused == {"_Events", "_timed_loop", "_Adaptive"}


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.stem)
def test_every_name_that_a_module_reads_is_defined(path):
    table = symtable.symtable(path.read_text(encoding="utf-8"), path.name, "exec")
    bound = {x.get_name() for x in table.get_symbols() if x.is_assigned() or x.is_imported()}
    assert globals_read(table) - bound - set(dir(builtins)) == set()


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("limits", [(), (1, 2)])
def test_cut_code_does_what_the_whole_does(events, limits):
    source = textwrap.dedent("""
        def nothing(model):
            if model.events:
                raise StopIteration

        def trace(model, flag):
            done = []
            # about events
            if model.events and flag:
                done.append("both")
            else:
                done.append("not both")
            for k in model.limits:
                done.append(k)
            if not (model.events or model.limits):
                return done
            if flag:
                done.append("flag")
            elif model.events:
                done.append("chain")
            return [*done, "end"]
    """)
    cut = without_dead_branches(source, {"events": events, "limits": bool(limits)})
    assert ("about events" in cut) == events
    assert ("in model.limits" in cut) == bool(limits)
    model = type("Model", (), {"events": events, "limits": limits})
    whole, part = {}, {}
    exec(source, whole)  # noqa: S102
    exec(cut, part)  # noqa: S102
    for flag in False, True:
        assert part["trace"](model, flag) == whole["trace"](model, flag)


def test_an_evaluator_that_is_always_nan_says_why():
    assert "always NaN, since the equilibrium is never stable" in " ".join(
        type_ii.cv2_h.__doc__.split()
    )


def test_the_module_of_a_lattice_opens_with_its_rules():
    header = ast.get_docstring(
        ast.parse((ROOT / "generated/seasonal_lattice.py").read_text("utf-8"))
    )
    assert header.count("->") == len(pn.load("seasonal_lattice").dynamics.rules)


def test_a_module_refuses_parameters_that_its_driver_cannot_take():
    with pytest.raises(ValueError, match="do not suit a driver"):
        type_ii.simulate([1], parameters={"gamma_r": 0})
