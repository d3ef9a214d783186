"""Events: each fires when its trigger turns true, or when a time of its schedule comes."""

from math import inf as _inf

from ...codes import _Failure
from ...simd.branches import _if_any, _while_any
from ...simd.elementary import _max
from ...simd.lanes import _abs, _any_of, _Lanes, _lift, _mask, _Operand, _where
from ...simd.rows import _Rows
from ..base import _CAUSE, _LAST_EVENT_AT, _LONGEST_STEP, _TIME, _Solver
from ..equations import _Vector

_MOST_ROUNDS = 1000  # events that fire so often at one moment are taken never to end
_SAME_MOMENT = 1e-10  # rounds within this share of the run after the last are at the same moment
_NOTHING_MET = -1.0  # in `within_step`, where noise has not turned the trigger


def _truth(value: _Operand) -> _Lanes:
    return _where(_abs(value) > 0.0, 1.0, 0.0)


class _Events:
    def __init__(self, solver: _Solver) -> None:
        self.solver = solver
        self.model = solver.model
        count = solver.model.events
        self.previous = solver.reserve(count)  # each trigger, as it was last seen
        # Each trigger within the last step, if noise turned it there and turned it back.
        self.within_step = solver.reserve(count if self.model.noisy_gaps else 0)
        self.last_fired, self.fired_at, self.rounds = solver.reserve(3)
        if self.model.sbml_events:
            self.pending = solver.reserve(count)  # how often each has yet to fire
            self.pending_values = solver.reserve(count * self.model.most_assigned)

    def start(self, rows: _Rows) -> None:
        values = self.solver.call(rows, self.model.triggers_before_start, rows[_TIME])
        rows[self.previous] = map(_truth, values)
        rows[self.within_step] = [_NOTHING_MET] * len(self.within_step)
        rows[self.last_fired] = 0.0
        rows[self.fired_at] = -_inf
        rows[self.rounds] = 0.0
        if self.model.sbml_events:
            rows[self.pending] = [0.0] * self.model.events

    def triggers(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> list[_Lanes]:
        values = self.solver.call(rows, self.model.triggers, t, states)
        return [_lift(x) if k in self.model.scheduled else _truth(x) for k, x in enumerate(values)]

    def changed(self, rows: _Rows, t: _Lanes, states: _Vector = ()) -> _Lanes:
        """Whether a condition differs from when it was last seen. Paths stop at schedules anyway."""
        pairs = enumerate(zip(self.triggers(rows, t, states), rows[self.previous], strict=True))
        turned = [now != before for k, (now, before) in pairs if k not in self.model.scheduled]
        return _any_of([*turned, *(x != _NOTHING_MET for x in rows[self.within_step])])

    def due(self, rows: _Rows) -> list[_Lanes]:
        """Read the triggers. Returns, for each event, where it is now due."""
        triggers = self.triggers(rows, rows[_TIME])
        for k, met in enumerate(rows[self.within_step]):
            triggers[k] = _where(met == _NOTHING_MET, triggers[k], met)
            rows[self.within_step[k]] = _NOTHING_MET
        due = [now > before for now, before in zip(triggers, rows[self.previous], strict=True)]
        rows[self.previous] = triggers
        return due

    def assign(self, rows: _Rows, event: int, where: _Lanes, values: dict[int, _Operand]) -> None:
        for state, value in self.solver.after_event(rows, event, values).items():
            row = self.solver.states[state]
            rows[row] = _where(where, value, rows[row])
        rows[self.last_fired] = _where(where, event, rows[self.last_fired])

    def fire_together(self, rows: _Rows) -> _Lanes:
        """Fire all events that are due, and return where any did.

        They read the states as they were before any fired. But one that sets the same state as an
        earlier one reads the result of those before it.
        """
        due = self.due(rows)
        with _if_any(_any_of(due)):
            assignments = self.solver.call(rows, self.model.assignments, rows[_TIME])
            for event, values in enumerate(assignments):
                conflicts = [due[k] for k in range(event) if assignments[k].keys() & values.keys()]
                if conflicts:
                    updated = self.solver.call(rows, self.model.assignments, rows[_TIME])[event]
                    follows = _any_of(conflicts)
                    values = {k: _where(follows, updated[k], x) for k, x in values.items()}
                self.assign(rows, event, due[event], values)
        return _any_of(due)

    def fire_first_pending(self, rows: _Rows) -> _Lanes:
        """SBML's rules: an event keeps the values of the moment at which it was triggered, and the
        triggers are read again after each single event. Returns where one fired.
        """
        due = self.due(rows)
        fired = _mask(False)
        assignments = self.solver.call(rows, self.model.assignments, rows[_TIME])
        for event, values in enumerate(assignments):
            own_rows = self.pending_values[event * self.model.most_assigned :]
            places = dict(zip(values, own_rows, strict=False))
            for state, row in places.items():
                rows[row] = _where(due[event], values[state], rows[row])
            pending = rows[self.pending[event]] + _where(due[event], 1.0, 0.0)
            is_first = (pending > 0.0) & ~fired
            self.assign(rows, event, is_first, {k: rows[row] for k, row in places.items()})
            rows[self.pending[event]] = pending - _where(is_first, 1.0, 0.0)
            fired = fired | is_first
        return fired

    def fire_once(self, rows: _Rows) -> _Lanes:
        if self.model.sbml_events:
            return self.fire_first_pending(rows)
        return self.fire_together(rows)

    def fire(self, rows: _Rows) -> None:
        """Fire until nothing is due. Conditions are read again after each round of assignments."""
        most = _MOST_ROUNDS + self.model.events

        def one_round(_: _Lanes, rounds: _Lanes) -> list[_Lanes]:
            fired = self.fire_once(rows)
            for row in self.fired_at, _LAST_EVENT_AT:
                rows[row] = _where(fired, rows[_TIME], rows[row])
            rounds = rounds + _where(fired, 1.0, 0.0)
            going = fired
            if self.model.noisy_gaps:
                going = fired | self.changed(rows, rows[_TIME])
            return [going & (rounds < most) & (rows[_CAUSE] == _Failure.NONE), rounds]

        rounds = _lift(0.0)
        if not self.model.in_whole_steps:
            moment = _SAME_MOMENT * _max(rows[_TIME], rows[_LONGEST_STEP])
            rounds = _where(rows[_TIME] - rows[self.fired_at] < moment, rows[self.rounds], 0.0)
        _, rows[self.rounds] = _while_any([_mask(True), rounds], one_round)
        cause = _Failure.ENDLESS_EVENT - rows[self.last_fired]
        self.solver.fail(rows, rows[self.rounds] >= most, cause, rows[_TIME])
