"""Stage 2: from routines to lines of Python."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.formulas.registry import BY_NAME, Implementation
from ..ir import Assignment, Equations, Lowered, Routine
from .formulas import Printer
from .lattice import lattice_functions
from .layout import assignment, listing, statement, unpacking, wrapped
from .names import Names
from .source import Function, Printed


def _is_shared(step: Assignment) -> bool:
    """Whether it is a common subexpression, and so has no name of its own."""
    name = step.targets[0].name
    return bool(name[0] == "#" and name[1:].isdigit())


class _Routines:
    def __init__(self, lowered: Lowered) -> None:
        self.names, self.constants = Names(lowered.names), set[str]()
        self.printer, self.called = Printer(self.names), set[str]()
        self.evaluated = set[str]()  # what is called on arrays, and perhaps again in decimals
        for routine in lowered.equations.routines if lowered.equations else ():
            shared = {step.targets[0]: step.formula for step in routine.steps if _is_shared(step)}
            for (symbol, *_), formula in routine.steps:
                if symbol.name.startswith("#c"):
                    whole = formula.xreplace(shared)
                    if not whole.free_symbols & shared.keys():
                        self.names.describe(symbol, whole, self.constants)

    def _body(self, routine: Routine) -> Iterator[str]:
        names, printer, temporaries = self.names, self.printer, set[str]()
        printer.inlined.clear()
        for source, symbols in routine.unpacked.items():
            yield from unpacking(list(map(names, symbols)), names(source))
        for step in routine.steps:
            targets, formula = step
            if _is_shared(step):
                if printer.inline(targets[0], formula):
                    continue
                names.number(targets[0], temporaries)
            yield from statement(f"{', '.join(map(names, targets))} =", printer(formula))
        results = routine.results
        if isinstance(results, dict):
            yield from listing("return", [f"{k}: {printer(x)}" for k, x in results.items()], "{}")
        elif isinstance(results, list):
            texts = list(map(printer, results))
            yield from listing("return", texts, dense=all(x.isidentifier() for x in texts))
        else:
            yield from statement("return", printer(results))

    def __call__(self, routine: Routine) -> Function:
        arguments = [
            self.names(x) + (f"={routine.defaults[x]!r}" if x in routine.defaults else "")
            for x in routine.arguments
        ]
        options = [*(routine.conditions or ()), *["otherwise=False"] * (routine.results is True)]
        decorators = [f"_evaluator({', '.join(options)})"] * (routine.conditions is not None)
        doc = [part for line in routine.doc for part in wrapped(line, 92, " " * 8) or [""]]
        self.printer.called = set()
        body = list(self._body(routine))
        self.called |= self.printer.called
        self.evaluated |= set() if routine.unpacked else self.printer.called
        return Function(routine.name, arguments, doc, body, decorators)


def _header(lowered: Lowered) -> list[str]:
    title, *others = (wrapped(text, 96) for text in lowered.header)
    display = [part for line in lowered.display for part in wrapped(f"    {line}", 96, " " * 8)]
    return [line for lines in (title, display, *others) if lines for line in ("", *lines)][1:]


def _simulators(equations: Equations) -> list[str]:
    usual = "_LatticeSimulator" if equations.lattice else "_LaneSimulator"
    entries = [
        f"{method!r}: {'_OdeSimulator' if solver in ('_Adaptive', '_Rates') else usual}({solver}(_Model))"
        for method, solver in equations.solvers.items()
    ]
    return listing("_SIMULATORS =", entries, "{}") if entries else []


def _reference(function: Implementation, library: list[tuple[str, str]]) -> str:
    """How a module names a function of the registry. One of a kernel's is added to the library."""
    if isinstance(function, np.ufunc):
        return f"_np.{function.__name__}"
    if function.__qualname__.startswith("Decimal."):
        return f"_decimal.{function.__qualname__}"
    library.append((function.__module__.partition("kernels.")[2], function.__name__))
    return function.__name__


def _evaluation(lowered: Lowered, called: set[str], library: list[tuple[str, str]]) -> list[str]:
    """The bindings through which formulas are evaluated on arrays, and again in decimals."""
    functions, lines = [x for name, x in BY_NAME.items() if name in called], []
    if lowered.backend == "numpy":
        lines += [f"_{x.name} = {_reference(x.on_arrays, library)}" for x in functions]
    table = [f"'_{x.name}': {_reference(x.in_decimals, library)}" for x in functions]
    evaluate = "_evaluate_on_arrays" if lowered.backend == "numpy" else "_evaluate_on_lanes"
    return [*lines, *listing("_IN_DECIMALS =", table, "{}"), f"_evaluate = {evaluate}"]


def print_module(lowered: Lowered) -> Printed:
    printed, equations = _Routines(lowered), lowered.equations
    functions = list(map(printed, lowered.routines))
    has_evaluators = any(x.conditions is not None for x in lowered.routines)
    methods, kernels, bindings, library = [], [], list[str](), list[tuple[str, str]]()
    facts: dict[str, Any] = {}
    if equations:
        methods, facts = list(map(printed, equations.routines)), dict(equations.facts)
        kernels, bindings = list(equations.kernels), [*_simulators(equations), *equations.bindings]
        if equations.lattice:
            species = list(map(printed.names, equations.variables[: facts["states"]]))
            methods += lattice_functions(equations.lattice, species)
    if functions or (equations and equations.solvers):
        kernels.append(f"evaluators.on_{'arrays' if lowered.backend == 'numpy' else 'lanes'}")
        bindings += _evaluation(lowered, printed.evaluated, library)
    kernels += ["drivers.standalone"] * bool(lowered.default_method)
    return Printed(
        header=_header(lowered),
        constants=[line for pair in lowered.constants.items() for line in assignment(*pair)],
        facts=[line for pair in facts.items() for line in assignment(*pair)],
        methods=methods,
        functions=functions,
        default_method=lowered.default_method,
        bindings=bindings,
        ahead=["evaluators.decorator"] * has_evaluators,
        kernels=["simd.elementary"] * (lowered.backend == "numba") + kernels,
        library=library,
        called=sorted(f"_{name}" for name in printed.called),
    )
