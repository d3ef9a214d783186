"""Events: each fires when its trigger turns true."""

from math import inf as _inf

from ..simd.branches import _if_any
from ..simd.lanes import _abs, _any_of, _Lanes, _Operand, _where
from ..simd.rows import _Rows
from .base import _LAST_EVENT_AT, _REACHED, _TIME, _WORK, _Solver
from .equations import _Vector


def _truth(value: _Operand) -> _Lanes:
    return _where(_abs(value) > 0.0, 1.0, 0.0)


class _Events:
    def __init__(self, solver: _Solver) -> None:
        self.solver, self.model = solver, solver.model
        self.previous = solver.reserve(solver.model.events)  # each trigger, as it was last seen

    def __len__(self) -> int:
        return len(self.previous)

    def start(self, rows: _Rows) -> None:
        if self:
            values = self.solver.call(rows, self.model.triggers_before_start, rows[_TIME])
            rows[self.previous] = map(_truth, values)

    def triggers(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> list[_Lanes]:
        values = self.solver.call(rows, self.model.triggers, t, states) if self else ()
        return list(map(_truth, values))

    def changed(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> _Lanes:
        """Whether some trigger differs from when it was last seen."""
        pairs = zip(self.triggers(rows, t, states), rows[self.previous], strict=True)
        return _any_of(now != before for now, before in pairs)

    def fire(self, rows: _Rows) -> None:
        """Those whose triggers have turned true, in order, with values from before any."""
        if not self:
            return
        t, triggers, solver = rows[_TIME], self.triggers(rows, rows[_TIME]), self.solver
        assignments = solver.call(rows, self.model.assignments, t)
        for now, before, values in zip(triggers, rows[self.previous], assignments, strict=True):
            with _if_any(now > before):
                rows[_LAST_EVENT_AT] = _where(now > before, t, rows[_LAST_EVENT_AT])
                for state, value in values.items():
                    row = solver.states[state]
                    rows[row] = _where(now > before, solver.within_limits(state, value), rows[row])
        rows[self.previous] = triggers

    def look_again(self, rows: _Rows) -> None:
        """If one event has set off another, nothing is recorded until that has fired too."""
        if self:
            with _if_any(self.changed(rows, rows[_TIME])):
                rows[_REACHED], rows[_WORK] = -_inf, rows[_WORK] + 1.0
