"""From a model and its numbers to the work of a run, with the checks of its start."""

import functools

import numpy as np

from ..codegen.compiler import source_of
from ..errors import PopnoiseError, quoted
from ..messages import keyword
from ..model.formulas.tables import Table
from ..model.load import bundled
from ..model.model import Model
from ..model.parts import Flow, Lattice, Network
from ..model.values import Values, selected
from ..numeric.grid import Array
from ..numeric.limits import require_memory
from ..runtime.work import Work
from ..symbolic.structure.process import process_of
from ..symbolic.structure.support import require_support
from .methods import method_of
from .time_scales import at_start

MAX_EVENTS = 1e9
_LARGEST_SIDE = 32768


@functools.lru_cache(maxsize=64)
def _by_state(model: Model) -> list[Table]:
    """The rate of each state, and the variance of a flow's noise on it."""
    process, noisy = process_of(model), isinstance(model.dynamics, Flow)
    return [
        Table([rate], [process.diffusion[k, k] if noisy else 0])
        for k, rate in enumerate(process.rates)
    ]


def _require_defined_start(model: Model, values: Values) -> None:
    start = selected(at_start(model, values), np.arange(values.grid.size))
    for state, table in zip(model.states, _by_state(model), strict=True):
        rate, variance = table(start, values.grid.size)
        bad = ~np.isfinite(rate[:, 0] + variance[:, 0])
        if bad.any():
            raise PopnoiseError(
                f"the formulas for {state} have no finite real value at the initial state"
                f"{values.grid.describe(int(bad.argmax()))}; look for a division by zero, or a root "
                "or logarithm outside its domain (cbrt takes a negative number)"
            )


def _require_counts(model: Model, network: Network, values: Values, whole: bool) -> None:
    remedy = "use " + keyword("method", "ode") + " or " + keyword("method", "langevin")
    for reaction in network.reactions if whole else ():
        if not all(count.is_Integer for _, count in (*reaction.reactants, *reaction.changes)):
            raise PopnoiseError(
                f"the reaction {quoted(reaction.name)} has a fractional stoichiometry; " + remedy
            )
    for name in (model.states[k] for k in network.counted):
        start = values.initial[name]
        if (start < 0).any():
            raise PopnoiseError(f"the species {name} starts at {start.min():g}; give 0 or more")
        if whole:
            nearest = np.round(start)
            if (odd := start[(np.abs(start - nearest) > 1e-14 * start) | (start > 2**53)]).size:
                raise PopnoiseError(
                    f"the species {name} starts at {odd[0]:.15g}, which is no count of individuals; "
                    "give a whole number below 2^53, or " + remedy
                )
            values.initial[name] = nearest  # 0.1*30 is meant to be 3


def _require_sites(model: Model, lattice: Lattice, values: Values) -> None:
    (sides,) = values.of([lattice.size])
    if (odd := sides[~((sides >= 2) & (sides <= _LARGEST_SIDE) & (sides == np.round(sides)))]).size:
        raise PopnoiseError(
            f"[lattice] size is {odd[0]:g}; give a whole number from 2 to {_LARGEST_SIDE}"
        )
    cells = sides.max() ** 2 * len(model.states)
    require_memory(32 * cells if cells < 2**32 else 1e15, "the lattice", "make it smaller")
    starts = np.stack(list(values.initial.values()))
    if (starts < 0).any() or (starts.sum(axis=0) * sides**2 > 2e9).any():
        raise PopnoiseError(
            "[initial] gives individuals per site; give 0 or more, and under 2e9 in all"
        )


def plan(model: Model, values: Values, method: str, times: Array, paths: int) -> Work:
    """With seed 0 and a step of 1, for the caller to replace."""
    require_support(model, method)
    source = source_of(model)
    if isinstance(model.dynamics, Network):
        if method != "ode" or not model.dynamics.as_written:
            _require_counts(model, model.dynamics, values, method_of(model, method).integer_counts)
    elif isinstance(model.dynamics, Lattice):
        _require_sites(model, model.dynamics, values)
    else:
        _require_defined_start(model, values)
    columns = [
        *values.initial.values(),
        *values.parameters.values(),
    ]
    name = model.name if model.name in bundled() else None
    return Work(source, name, method, 0, np.stack(columns, axis=1), paths, times, 1.0, MAX_EVENTS)
