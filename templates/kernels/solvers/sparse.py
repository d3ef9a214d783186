"""Gillespie's method for a large network, one path at a time.

Propensities are the leaves of a tree of sums. An event recomputes only those that use a count
which it has changed, and the sums above them.
"""

from collections.abc import Iterator as _Iterator
from contextlib import contextmanager as _contextmanager
from itertools import accumulate as _accumulate
from math import inf as _inf

import numpy as _np

from ..codes import _Failure
from ..simd.internals import _cgutils
from ..simd.lanes import _in_any_lane, _Lanes, _splat, _to_bits, _where
from ..simd.rows import _Rows
from ..simd.stages import _INDEX, _REAL, _WORD, _Code, _Trace
from ..simd.streams import _rewind, _uniform
from ..simd.tracing import _Floats
from .base import _CAUSE, _PAUSE, _REACHED, _STOP, _TIME, _WORK
from .equations import _Equations
from .gillespie import _Gillespie


class _Unloaded(_Lanes):
    """A row that is loaded where it is used."""

    element = _REAL

    def __init__(self, rows: _Rows, row: int) -> None:
        self.rows, self.row = rows, row

    raw = property(lambda self: self.rows[self.row].raw)


def _single(word: _Lanes) -> _Code:
    return _Trace.builder.extract_element(word.raw, _INDEX(0))


def _entry(rows: _Rows, table: range, index: _Lanes) -> _Lanes:
    return rows.after(_single(index))[table.start]


@_contextmanager
def _counting(first: _Code, last: _Code) -> _Iterator[_Lanes]:
    with _cgutils.for_range(_Trace.builder, last, first) as loop:
        yield _splat(loop.index)


class _SparseGillespie(_Gillespie):
    has_lanes = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        users: dict[int, set[int]] = {}
        for reaction, (used, needed) in enumerate(
            zip(model.dependencies, model.reactants, strict=True)
        ):
            for state in (*used, *needed):
                users.setdefault(state, set()).add(reaction)
        stale = [sorted({j for k in change for j in users.get(k, ())}) for change in model.changes]
        self.depth = (len(stale) - 1).bit_length()
        self.tree = self.reserve(2 << self.depth)
        self.contents = [
            _np.array(list(_accumulate(map(len, model.changes), initial=0)), _np.int64),
            _np.array([k for change in model.changes for k in change], _np.int64),
            _np.array([n for change in model.changes for n in change.values()], float),
            _np.array(list(_accumulate(map(len, stale), initial=0)), _np.int64),
            _np.array([j for group in stale for j in group], _np.int64),
        ]
        self.tables = [self.reserve(len(content)) for content in self.contents]

    def fill(self, rows: _Floats) -> None:
        for table, content in zip(self.tables, self.contents, strict=True):
            rows[table.start : table.stop, 0] = content.view(float)

    def refresh(self, rows: _Rows, reaction: _Lanes) -> None:
        builder = _Trace.builder
        variables, constants = (
            [_Unloaded(rows, row) for row in part] for part in (self.variables, self.constants)
        )
        done, cases = builder.append_basic_block(), []
        for j, rate in enumerate(self.model.each_propensity(rows[_TIME], variables, constants)):
            with builder.goto_block(block := builder.append_basic_block()):
                cases.append((block, self.guarded(rows, j, rate()).raw, builder.block))
                builder.branch(done)
        switch = builder.switch(_single(reaction), cases[0][0])
        builder.position_at_end(done)
        merged = builder.phi(cases[0][1].type)
        for j, (block, value, last) in enumerate(cases):
            merged.add_incoming(value, last)
            if j:
                switch.add_case(_WORD(j), block)
        total, node = _Lanes(merged), reaction + (1 << self.depth)
        number = _splat(builder.uitofp(_single(reaction), merged.type.element))
        self.fail(
            rows,
            ~((total >= 0.0) & (total < _inf)),
            _Failure.BAD_PROPENSITY + 2.0 * number,
            rows[_TIME],
        )
        for _ in range(self.depth):
            rows.after(_single(node))[self.tree.start] = total
            total, node = total + _entry(rows, self.tree, node ^ 1), node >> 1
        rows[self.tree[1]] = total

    def start(self, rows: _Rows) -> None:
        super().start(rows)
        with _counting(_WORD(0), _WORD(len(self.model.changes))) as reaction:
            self.refresh(rows, reaction)

    def fire(self, rows: _Rows, pick: _Lanes) -> None:
        node = _splat(_WORD(1))
        for _ in range(self.depth):
            left, right = (_entry(rows, self.tree, (node << 1) + side) for side in (0, 1))
            past = (pick >= left) & (right > 0.0)
            pick = _where(past, pick - left, pick)
            node = (node << 1) + _splat(_Trace.builder.zext(_single(past), _WORD))
        reaction = node - (1 << self.depth)
        change_starts, changed, amounts, stale_starts, stale = self.tables

        def span(starts: range) -> list[_Code]:
            return [_single(_to_bits(_entry(rows, starts, reaction + side))) for side in (0, 1)]

        with _counting(*span(change_starts)) as k:
            count = rows.after(_single(_to_bits(_entry(rows, changed, k))))
            count[self.states.start] = count[self.states.start] + _entry(rows, amounts, k)
        with _counting(*span(stale_starts)) as k:
            self.refresh(rows, _to_bits(_entry(rows, stale, k)))

    def advance(self, rows: _Rows) -> _Lanes:
        total, (log_uniform, for_choice) = rows[self.tree[1]] + 0.0, self.draw_event(rows)
        end = rows[_TIME] - log_uniform / total
        stopped = (
            (end > rows[_STOP]) | (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        )
        with _Trace.builder.if_else(_in_any_lane(stopped), likely=False) as (some, none):
            with some:
                rows[_REACHED] = end
                _rewind(rows, self.words, stopped)
            with none:
                rows[_TIME], rows[_WORK] = end, rows[_WORK] + 1.0
                self.fire(rows, _uniform(for_choice) * total)
        return stopped
