"""What a law offers on lanes. A draw takes from a lane's stream only what that lane needs."""

from collections.abc import Callable as _Callable
from collections.abc import Sequence as _Sequence
from math import inf as _inf

from ..simd.branches import _while_any
from ..simd.lanes import _Lanes, _lift, _Operand, _where
from ..simd.rows import _Rows
from ..simd.streams import _STREAM_ROWS


class _Law:
    """The arguments are those that a model gives to the law, in their order."""

    def draw(self, rows: _Rows, arguments: _Sequence[_Lanes]) -> _Lanes:
        """NaN where the arguments fit no such law."""
        raise NotImplementedError

    def term_of_count(self, y: _Lanes) -> _Lanes:
        """The costly part of a log density that depends on the count alone."""
        return _lift(0.0)

    def log_density(self, arguments: _Sequence[_Lanes], y: _Lanes, term: _Lanes) -> _Lanes:
        """Minus infinity or NaN where the arguments fit no such law."""
        raise NotImplementedError

    def mean(self, arguments: _Sequence[_Lanes]) -> _Lanes:
        return arguments[0]


_LAWS: dict[str, _Law]  # the module binds this at its end, to the laws of its model


def _variate(rows: _Rows, kind: str, arguments: _Sequence[_Operand]) -> _Lanes:
    return _LAWS[kind].draw(rows, [_lift(x) for x in arguments])


def _term_of_count(kind: str, y: _Lanes) -> _Lanes:
    return _LAWS[kind].term_of_count(y)


def _log_density(kind: str, arguments: _Sequence[_Operand], y: _Lanes, term: _Lanes) -> _Lanes:
    """Minus infinity where the arguments fit no such law. `term` is from `_term_of_count`."""
    value = _LAWS[kind].log_density([_lift(x) for x in arguments], y, term)
    return _where(value < _inf, value, -_inf)


def _mean_of_law(kind: str, arguments: _Sequence[_Operand]) -> _Lanes:
    return _LAWS[kind].mean([_lift(x) for x in arguments])


def _by_rejection(
    rows: _Rows, wanted: _Lanes, attempt: _Callable[[], tuple[_Lanes, _Lanes]]
) -> _Lanes:
    """In each wanted lane, the first value that `attempt` accepts.

    A lane that is done gets its stream back, so that its draws do not depend on the other lanes.
    """

    def step(going: _Lanes, result: _Lanes) -> list[_Lanes]:
        stream = range(_STREAM_ROWS)
        before = rows[stream]
        value, accepted = attempt()
        rows[stream] = [_where(going, a, b) for a, b in zip(rows[stream], before, strict=True)]
        return [going & ~accepted, _where(going, value, result)]

    _, result = _while_any([wanted, _lift(0.0)], step)
    return result
