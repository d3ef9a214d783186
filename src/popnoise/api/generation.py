"""`generate`: a model as a stand-alone module."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import sympy as sp

from ..analysis.closed_forms import closed_forms
from ..codegen.evaluators import Evaluator
from ..codegen.render import Front, render_standalone
from ..codegen.simulator import simulator_of
from ..errors import PopnoiseError, warn
from ..files import StrPath, write_text
from ..model.load import load
from ..model.model import Model
from ..model.values import resolve
from ..simulation import planning
from ..simulation.step_size import default_step
from ..symbolic.forms import BUDGET, Forms
from ..symbolic.linearisation import starred
from ..symbolic.region import Region
from .arguments import Source


def _listed_forms(forms: Forms) -> Iterator[tuple[str, str, sp.Expr | None, Region]]:
    states = forms.model.states
    for x in states:
        if forms.equilibrium[x] != starred(forms.model, x):
            yield (
                f"equilibrium_{x}",
                f"The equilibrium of {x}.",
                forms.equilibrium[x],
                forms.existence,
            )
    yield "stable", "Whether the equilibrium is positive and stable.", None, forms.region
    for x in states:
        yield f"cv2_{x}", f"The stationary CV² of {x}, for small noise.", forms.cv2[x], forms.region
    for x, y in itertools.combinations_with_replacement(states, 2):
        summary = f"The stationary covariance of {x} and {y}, for small noise."
        yield f"covariance_{x}_{y}", summary, forms.covariance[x, y], forms.region
    for x, y in itertools.combinations(states, 2):
        summary = f"The stationary correlation of {x} and {y}, for small noise."
        yield f"correlation_{x}_{y}", summary, forms.correlation[x, y], forms.region


def evaluators_of(model: Model, budget: float = BUDGET) -> list[Evaluator]:
    """Each takes every parameter, after what the model leaves open: sensitivities and `x_star`."""
    if model.depends_on_time or model.dynamics.kind == "lattice":
        return []
    evaluators: dict[str, Evaluator] = {}
    for name, summary, formula, region in _listed_forms(closed_forms(model, budget)):
        used = sp.Tuple(sp.S(formula or 0), *region.positive).free_symbols
        required = sorted({symbol.name for symbol in used} - set(model.parameters))
        while name in evaluators:
            name += "_"
        arguments = [*required, *model.parameters]
        evaluators[name] = Evaluator(name, summary, formula, arguments, region, model.parameters)
    return list(evaluators.values())


def _front(model: Model) -> Front:
    values, steps = resolve(model), {}
    for method in simulator_of(model).methods:
        with suppress(PopnoiseError):  # such as the exact method, for counts that are not whole
            work = planning.plan(model, values, method, np.array([math.inf]), 1)
            steps[method] = default_step(model, values, work)
    if not steps:
        planning.plan(model, values, method, np.array([math.inf]), 1)
    return Front(steps, planning.guards_of(model, values, method)[0].tolist())


def module_text(
    model: Model | None, evaluators: Sequence[Evaluator], title: str, origin: str
) -> str:
    front = _front(model) if model and not model.functions else None
    names = ["simulate"] * bool(front) + [evaluator.name for evaluator in evaluators]
    about = (
        f"It needs only NumPy and Numba. Its functions are {', '.join(names)}. "
        "Evaluators broadcast like ufuncs."
    )
    paragraphs = (textwrap.wrap(text, 96) for text in (title, f"{origin} Do not edit it.", about))
    header = [line for paragraph in paragraphs for line in ("", *paragraph)][1:]
    return render_standalone(header, evaluators, model, front)


def title_of(model: Model) -> str:
    return f"The model {model.name}" + (f": {model.description}" if model.description else "") + "."


def write_module(path: Path, text: str) -> None:
    write_text(path, text)
    # Python would take old byte code for that of a file of one size, rewritten within a second.
    for stale in path.parent.glob("__pycache__/*"):
        if stale.name.startswith(f"{path.stem}."):
            stale.unlink(missing_ok=True)


def generate(model: Source, path: StrPath, *, budget: float = BUDGET) -> Path:
    """Write a module with the model's simulator and an evaluator for each closed form.

    Where no closed form is found within `budget` seconds, a warning says so, and the module
    holds the simulator alone.
    """
    source = "MODEL" if isinstance(model, Model) else Path(model).name
    model, path = load(model), Path(path)
    if path.suffix != ".py":
        raise PopnoiseError(f"cannot write a module to {path}; give a name that ends in .py")
    evaluators = []
    try:
        evaluators = evaluators_of(model, budget)
    except PopnoiseError as error:
        if model.functions:
            raise
        warn(f"{path.name} gets no evaluators: {error}")
    origin = f"Generated by `popnoise generate {source} -o {path.name}`."
    write_module(path, module_text(model, evaluators, title_of(model), origin))
    return path
