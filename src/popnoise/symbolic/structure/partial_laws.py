"""Sums that are conserved over only a part of the parameters' range, as where max(0, T - 1) is zero."""

import functools
from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from ...errors import NoValueError
from ...model.formulas.arithmetic import substitute
from ...model.model import Model
from ..algebra.thin_sets import KINKS, sides_of
from .conservation import Row, conservation_laws
from .process import process_of

_MOST_KINKS = 6  # each doubles the pieces

Piece = tuple[sp.Expr, ...]  # formulas in the parameters, which are all zero on it


def _pieces(model: Model, columns: list[Row], piece: Piece) -> Iterator[Piece]:
    process = process_of(model)
    parameters = set(map(sp.Symbol, model.parameters))
    nodes = sp.Tuple(*(x for column in columns for x in column.values())).atoms(*KINKS)
    kinks = [x for x in sp.ordered(nodes) if x.free_symbols and x.free_symbols <= parameters]
    if piece:
        laws = conservation_laws(columns, len(model.states), model.parameters)
        if len(laws) > len(process.conserved) or (kinks and len(piece) == _MOST_KINKS):
            yield piece
            return
    if not kinks:
        return
    kink = kinks[-1]  # the outermost
    # A staircase is tried at zero, and else kept as an unknown constant.
    for side in sides_of(kink) or (sp.S.Zero, sp.Symbol(f"#level{len(piece)}")):
        with suppress(NoValueError):
            own = [{k: substitute(x, {kink: side}) for k, x in row.items()} for row in columns]
            gap = kink - side if side.free_symbols <= parameters else sp.S.Zero
            yield from _pieces(model, own, (*piece, gap))


@functools.lru_cache(maxsize=64)
def pieces_with_more_laws(model: Model) -> list[Piece]:
    """Where the model may conserve a sum that it does not conserve throughout."""
    process = process_of(model)
    # With its variance as a factor, a noise drops out wherever that is zero.
    pairs = zip(process.columns, process.variances, strict=True)
    noises = [{k: x * variance for k, x in column.items()} for column, variance in pairs]
    return list(_pieces(model, [dict(enumerate(process.changes)), *noises], ()))
