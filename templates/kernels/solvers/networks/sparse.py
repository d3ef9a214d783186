"""Gillespie's method for a large network, one path at a time.

Propensities are the leaves of a tree of sums. An event recomputes only those that use a count
which it has changed, and the sums above them.
"""

from collections.abc import Collection as _Collection
from collections.abc import Iterator as _Iterator
from collections.abc import Sequence as _Sequence
from contextlib import contextmanager as _contextmanager
from itertools import accumulate as _accumulate
from math import inf as _inf

import numpy as _np

from ...codes import _Failure
from ...simd.branches import _in_any_lane
from ...simd.internals import _cgutils
from ...simd.lanes import _Lanes, _splat, _to_bits, _where
from ...simd.rows import _Rows
from ...simd.shapes import _of_shape, _Recorder, _Shape, _shape_of
from ...simd.stages import _INDEX, _WORD, _Code, _Trace, _tracing
from ...simd.streams import _rewind, _uniform
from ...simd.tables import _as_straight_code
from ...simd.tracing import _Floats, _Integers
from ..base import _CAUSE, _PAUSE, _REACHED, _STOP, _TIME, _WORK
from ..equations import _Equations
from .gillespie import _Gillespie


def _single(word: _Lanes) -> _Code:
    return _Trace.builder.extract_element(word.raw, _INDEX(0))


def _entry(rows: _Rows, table: range, index: _Lanes) -> _Lanes:
    return rows.after(_single(index))[table.start]


@_contextmanager
def _counting(first: _Code, last: _Code) -> _Iterator[_Lanes]:
    with _cgutils.for_range(_Trace.builder, last, first) as loop:
        yield _splat(loop.index)


def _as_table(groups: _Sequence[_Collection[int]]) -> tuple[_Integers, _Integers]:
    """Where each group starts, and all their entries."""
    starts = list(_accumulate(map(len, groups), initial=0))
    return _np.array(starts, _np.int64), _np.array(
        [k for group in groups for k in group], _np.int64
    )


class _SparseGillespie(_Gillespie):
    has_lanes = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        shapes, operands = self.sorted_rates()
        users: dict[int, set[int]] = {}
        for reaction, own in enumerate(operands):
            for row in (x for x in own if isinstance(x, int)):
                users.setdefault(row - self.states.start, set()).add(reaction)
        stale = [sorted({j for k in change for j in users.get(k, ())}) for change in model.changes]
        self.depth = (len(stale) - 1).bit_length()
        self.tree = self.reserve(2 << self.depth)
        values = list(dict.fromkeys(x for own in operands for x in own if isinstance(x, float)))
        places = dict(zip(values, numbers := self.reserve(len(values)), strict=True))
        self.shapes = {shape: k for k, shape in enumerate(dict.fromkeys(shapes))}
        # For each reaction its shape, and then the rows of its operands.
        recipes = [
            [self.shapes[shape], *(places[x] if isinstance(x, float) else x for x in own)]
            for shape, own in zip(shapes, operands, strict=True)
        ]
        self.contents = [
            *_as_table(model.changes),
            _np.array([n for change in model.changes for n in change.values()], float),
            *_as_table(stale),
            *_as_table(recipes),
        ]
        self.tables = [self.reserve(len(content)) for content in self.contents]

        self.tables, self.contents = [*self.tables, numbers], [*self.contents, _np.array(values)]

    def sorted_rates(self) -> tuple[list[_Shape], list[list[int | float]]]:
        with _tracing(table=(rows := _Recorder()), stage=None):
            pairs = list(map(_shape_of, self.propensities(rows, rows[_TIME])))
        return [shape for shape, _ in pairs], [operands for _, operands in pairs]

    def uses_tables(self, operation: str, width: int) -> bool:
        return operation != "proceed"

    def fill(self, rows: _Floats) -> None:
        for table, content in zip(self.tables, self.contents, strict=True):
            rows[table.start : table.stop, 0] = content.view(float)

    def refresh(self, rows: _Rows, reaction: _Lanes) -> None:
        builder, (starts, recipes) = _Trace.builder, self.tables[5:7]
        recipe = rows.after(_single(_to_bits(_entry(rows, starts, reaction))))

        def operand(k: int) -> _Lanes:
            return _entry(rows, range(1), _to_bits(recipe[recipes.start + 1 + k]))

        done, cases = builder.append_basic_block(), []
        for shape in self.shapes:
            with builder.goto_block(block := builder.append_basic_block()):
                cases.append((block, _of_shape(shape, operand).raw, builder.block))
                builder.branch(done)
        switch = builder.switch(_single(_to_bits(recipe[recipes.start])), cases[0][0])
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
        with _as_straight_code(), _counting(_WORD(0), _WORD(len(self.model.changes))) as reaction:
            self.refresh(rows, reaction)

    def fire(self, rows: _Rows, pick: _Lanes) -> None:
        node = _splat(_WORD(1))
        for _ in range(self.depth):
            left, right = (_entry(rows, self.tree, (node << 1) + side) for side in (0, 1))
            past = (pick >= left) & (right > 0.0)
            pick = _where(past, pick - left, pick)
            node = (node << 1) + _splat(_Trace.builder.zext(_single(past), _WORD))
        reaction = node - (1 << self.depth)
        change_starts, changed, amounts, stale_starts, stale = self.tables[:5]

        def span(starts: range) -> list[_Code]:
            return [_single(_to_bits(_entry(rows, starts, reaction + side))) for side in (0, 1)]

        with _counting(*span(change_starts)) as k:
            count = rows.after(_single(_to_bits(_entry(rows, changed, k))))
            count[self.states.start] = count[self.states.start] + _entry(rows, amounts, k)
        with _counting(*span(stale_starts)) as k:
            self.refresh(rows, _to_bits(_entry(rows, stale, k)))

    def proceed(self, rows: _Rows) -> _Lanes:
        total, (log_uniform, for_choice) = rows[self.tree[1]] + 0.0, self.draw_event(rows)
        end = rows[_TIME] - log_uniform / total
        triggered = self.triggered(rows, rows[_TIME])  # by a threshold; there is no other event
        paused = (rows[_WORK] >= rows[_PAUSE]) | (rows[_CAUSE] != _Failure.NONE)
        stopped = (end > rows[_STOP]) | paused | triggered
        with _Trace.builder.if_else(_in_any_lane(stopped), likely=False) as (some, none):
            with some:
                rows[_REACHED] = _where(triggered, -_inf, end)
                _rewind(rows, self.words, stopped)
            with none:
                rows[_TIME], rows[_WORK] = end, rows[_WORK] + 1.0
                self.fire(rows, _uniform(for_choice) * total)
        return stopped
