"""A module's own lines of Python, and what they need from the kernels."""

import keyword
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...model.formulas.registry import BY_NAME, Implementation
from ..facts import Fact
from ..ir import Equations, KernelName, Lowered
from ..printing.names import Names
from .functions import Function, print_function
from .layout import INDENT, assignment, listing, wrapped

_HEADER_WIDTH = 96
_OBSERVER = KernelName("drivers.observing", "_Observer")
_FILTER = KernelName("filters.particles", "_ParticleFilter")
_SIMULATE = KernelName("drivers.standalone", "_simulate")
_ON_LANES = KernelName("evaluators.on_lanes", "_evaluate_on_lanes")
_ON_ARRAYS = KernelName("evaluators.on_arrays", "_evaluate_on_arrays")


@dataclass
class Bindings:
    """The lines that end a module, which join the model to the kernels; and what they use of those."""

    lines: list[str] = field(default_factory=list)
    used: list[KernelName] = field(default_factory=list)

    def use(self, definition: KernelName) -> str:
        self.used.append(definition)
        return definition.name

    def add_table(self, name: str, entries: dict[str, str]) -> None:
        self.lines += listing(f"{name} =", [f"{key!r}: {x}" for key, x in entries.items()], "{}")


@dataclass(frozen=True)
class Printed:
    """`methods` and `facts` make the class `_Model`.

    The kernels in `ahead` are needed to define the functions. Those in `libraries` hold what their
    formulas may call.
    """

    header: Sequence[str]
    constants: Sequence[str]
    methods: Sequence[Function]
    facts: Sequence[Fact]
    functions: Sequence[Function]
    default_method: str | None
    bindings: Bindings
    ahead: Sequence[str]
    libraries: Sequence[str]


def _header(lowered: Lowered) -> list[str]:
    title, *paragraphs = lowered.header
    lines = wrapped(title, _HEADER_WIDTH)
    if lowered.display:
        lines.append("")
    for equation in lowered.display:
        lines += wrapped(INDENT + equation, _HEADER_WIDTH, 2 * INDENT)
    for paragraph in paragraphs:
        lines += ["", *wrapped(paragraph, _HEADER_WIDTH)]
    return lines


def _bind_equations(bindings: Bindings, equations: Equations) -> None:
    use = bindings.use
    bindings.used += equations.exports
    if equations.laws:
        bindings.add_table("_LAWS", {kind: f"{use(law)}()" for kind, law in equations.laws.items()})
    simulators = {
        name: f"{use(solver.driver)}({use(solver.method)}(_Model))"
        for name, solver in equations.solvers.items()
    }
    if simulators:
        bindings.add_table("_SIMULATORS", simulators)
    if equations.has_filters:
        bindings.lines += [
            f"_observer = {use(_OBSERVER)}(_Model)",
            f"_FILTERS = {{name: {use(_FILTER)}(x, _observer) for name, x in _SIMULATORS.items()}}",
        ]


def _reference(bindings: Bindings, function: Implementation) -> str:
    """How a module names an implementation from the registry of functions."""
    if isinstance(function, np.ufunc):
        return f"_np.{function.__name__}"
    if function.__qualname__.startswith("Decimal."):
        return f"_decimal.{function.__qualname__}"
    file = function.__module__.partition("kernels.")[2]
    return bindings.use(KernelName(file, function.__name__))


def _bind_evaluation(bindings: Bindings, called: Collection[str], on_lanes: bool) -> None:
    """Formulas are evaluated on lanes or on arrays, and again in decimals where they cancel."""
    functions = [function for name, function in BY_NAME.items() if name in called]
    if not on_lanes:
        bindings.lines += [f"_{x.name} = {_reference(bindings, x.on_arrays)}" for x in functions]
    in_decimals = {f"_{x.name}": _reference(bindings, x.in_decimals) for x in functions}
    bindings.add_table("_IN_DECIMALS", in_decimals)
    bindings.lines.append(f"_evaluate = {bindings.use(_ON_LANES if on_lanes else _ON_ARRAYS)}")


def print_module(lowered: Lowered, on_lanes: bool) -> Printed:
    names = Names(lowered.names, keyword.kwlist, mark="_")
    equations = lowered.equations
    bindings = Bindings()
    of_the_model = equations.routines if equations else ()
    for routine in of_the_model:
        names.describe_constants(routine)
    methods = [print_function(routine, names) for routine in of_the_model]
    functions = [print_function(routine, names) for routine in lowered.routines]
    if equations:
        _bind_equations(bindings, equations)
    evaluated = [*functions, *(x for x in methods if x.name.startswith("record_"))]
    if evaluated or lowered.default_method:
        _bind_evaluation(bindings, {name for x in evaluated for name in x.called}, on_lanes)
    if lowered.default_method:
        bindings.use(_SIMULATE)
    constants = lowered.constants.items()
    return Printed(
        header=_header(lowered),
        constants=[
            line for name, value in constants for line in assignment(names.own(name), value)
        ],
        methods=methods,
        facts=equations.facts if equations else (),
        functions=functions,
        default_method=lowered.default_method,
        bindings=bindings,
        ahead=["evaluators.decorator"] if any(x.guards for x in lowered.routines) else [],
        libraries=["simd.elementary"] if on_lanes else [],
    )
