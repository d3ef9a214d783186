"""Random sequential updates. A step has as many attempts as there are individuals at its start."""

from ...simd.lanes import _from_bits
from ...simd.rows import _Rows
from ...simd.streams import _random_bits
from ..base import _TIME, _Solver
from ..equations import _Equations
from .picking import _BATCH

_STREAMS = 16  # on every machine, so that all give the same replica


class _Lattice(_Solver):
    has_lanes = False

    def __init__(self, model: _Equations) -> None:
        super().__init__(model)
        self.settings = self.reserve(2 + model.rules)
        self.side, self.capacity = self.settings[:2]
        self.probabilities = self.settings[2:]
        # A pick takes a word for its sites, and half a word for each rule.
        words_per_pick = 1 + (model.rules + 1) // 2
        self.words = self.reserve(words_per_pick * _BATCH // _STREAMS)

    def uses_tables(self, operation: str, width: int) -> bool:
        return False

    def prepare(self, rows: _Rows) -> None:
        rows[self.constants] = self.model.prepare(rows[self.parameters])
        if self.model.held:
            rows[self.held] = self.model.known_values(rows[_TIME], rows[self.constants])
        rows[self.settings] = self.call(rows, self.model.settings, rows[_TIME])

    def draw(self, rows: _Rows) -> None:
        rows[self.words] = map(_from_bits, _random_bits(rows, len(self.words)))
