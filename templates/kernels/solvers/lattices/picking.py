"""Picks of a site and a neighbour, and the probabilities of a lattice's rules, for a batch at a time.

Draws and thresholds are whole numbers below 2^31. While few sites are occupied, picks come from a list
that holds them all: as an empty pick never counts, the process is the same.
"""

from collections.abc import Callable as _Callable
from typing import Any as _Any

import numba as _numba
import numpy as _np
from numba.extending import intrinsic as _intrinsic
from numpy.typing import NDArray as _NDArray

from ...simd.internals import _cgutils, _ir
from ...simd.stages import _INDEX, _WORD, _Code

_inline = _numba.extending.register_jitable(_nrt=False, forceinline=True, error_model="numpy")
# Under names that no species can have.
_int: _Callable[[_Any], int] = _np.int64  # type: ignore[assignment]
_word = _np.uint64
_each = range
_smallest = min
_largest = max
_Pointer = _NDArray[_Any]  # to the data of an array; compiled code indexes it alike
_BATCH = 256  # picks that are drawn at once
_TRIES = 16  # the most that one row of thresholds settles at once
_THRESHOLDS_PER_RULE = (_TRIES + 1) * _TRIES  # a row for each number of tries, from 0
# The head of `occupied`; the list follows, and then a mark for each site that is in it. The list
# holds a site as y << 16 | x. Its length is 0 while it is not in use.
_LENGTH, _SIDE, _LIST = range(3)


@_intrinsic
def _pointer(_: _Code, array: _Code) -> _Code:
    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        return context.make_array(array)(context, builder, values[0]).data

    return _numba.types.CPointer(array.dtype)(array), emit


@_intrinsic
def _prefetch(_: _Code, cells: _Code, place: _Code) -> _Code:
    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> None:
        start, offset = values
        address = builder.bitcast(builder.gep(start, [offset]), _cgutils.voidptr_t)
        kind = _ir.FunctionType(_ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        fetch = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading = _INDEX(0)
        all_cache_levels = _INDEX(3)
        data_cache = _INDEX(1)
        builder.call(fetch, [address, for_reading, all_cache_levels, data_cache])

    return _numba.none(cells, _numba.int64), emit


@_intrinsic
def _count_above(_: _Code, thresholds: _Code, first: _Code, draw: _Code) -> _Code:
    """How many of a row of thresholds exceed a draw, in one vector comparison."""

    def emit(context: _Code, builder: _Code, signature: _Code, values: _Code) -> _Code:
        kind = _ir.VectorType(_INDEX, _TRIES)
        start, offset, drawn = values
        address = builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())
        row = builder.load(address, align=4)
        one = builder.insert_element(kind(None), builder.trunc(drawn, _INDEX), _INDEX(0))
        above = builder.icmp_unsigned(">", row, builder.shuffle_vector(one, one, kind(None)))
        return builder.ctpop(builder.zext(builder.bitcast(above, _ir.IntType(_TRIES)), _WORD))

    return _numba.int64(thresholds, _numba.int64, _numba.int64), emit


@_inline
def _set_tails(thresholds: _Pointer, rule: int, probability: float, tails: _Pointer) -> None:
    """Entry j of row n is the probability of over j successes in n tries. `tails` is scratch space."""
    for j in range(_TRIES):
        tails[j] = 0.0
    for n in range(1, _TRIES + 1):
        for j in range(n - 1, -1, -1):
            tails[j] += probability * ((tails[j - 1] if j else 1.0) - tails[j])
            thresholds[rule * _THRESHOLDS_PER_RULE + n * _TRIES + j] = round(tails[j] * 2.0**31)


@_inline
def _draw(draws: _Pointer, rule: int, pick: int) -> int:
    """A rule's 31 random bits. The first two batches of `draws` are the words that pick the sites."""
    return _int(draws[(2 + rule) * _BATCH + pick]) >> 1


@_inline
def _happens(draws: _Pointer, thresholds: _Pointer, rule: int, pick: int) -> bool:
    return _draw(draws, rule, pick) < _int(thresholds[rule * _THRESHOLDS_PER_RULE + _TRIES])


@_inline
def _successes(tries: int, draws: _Pointer, thresholds: _Pointer, rule: int, pick: int) -> int:
    """A binomial count. Very many tries take more draws, from a SplitMix64 stream."""
    count = 0
    draw = _draw(draws, rule, pick)
    first_row = rule * _THRESHOLDS_PER_RULE
    if tries > _TRIES:
        stream = (
            _word(draws[2 * pick]) << _word(32)
            ^ _word(draws[2 * pick + 1])
            ^ _word(draw) << _word(16)
        )
        while tries > _TRIES:
            stream += _word(0x9E3779B97F4A7C15)
            z = (stream ^ stream >> _word(30)) * _word(0xBF58476D1CE4E5B9)
            z = (z ^ z >> _word(27)) * _word(0x94D049BB133111EB)
            count += _count_above(thresholds, first_row + _TRIES * _TRIES, _int(z >> _word(33)))
            tries -= _TRIES
    return count + _count_above(thresholds, first_row + tries * _TRIES, draw)


@_inline
def _neighbour(x: int, y: int, way: int, side: int) -> int:
    """The number of a neighbouring site. Bit 0 of `way` gives the axis, and bit 1 the direction."""
    step = (way & 2) - 1
    x = x + (0 if way & 1 else step)
    y = y + (step if way & 1 else 0)
    if x < 0:
        x = side - 1
    elif x == side:
        x = 0
    if y < 0:
        y = side - 1
    elif y == side:
        y = 0
    return y * side + x


@_inline
def _pick_anywhere(picks: _Pointer, words: _Pointer, side: int, species: int) -> None:
    """Fill `picks` with where the counts of a batch of sites begin, and then those of their neighbours.

    From its low end, a word has 2 bits for the neighbour, 31 for x and 31 for y.
    """
    for pick in range(_BATCH):
        word = _int(words[pick])
        x = ((word >> 2 & 0x7FFFFFFF) * side) >> 31
        y = ((word >> 33 & 0x7FFFFFFF) * side) >> 31
        picks[pick] = (y * side + x) * species
        picks[_BATCH + pick] = _neighbour(x, y, word & 3, side) * species


@_inline
def _sites(picks: _Pointer, pick: int, occupied: _Pointer | None, species: int) -> tuple[int, int]:
    """Where the counts of the picked site and its neighbour begin.

    Without a list, `occupied` is None and `_pick_anywhere` has filled `picks`. With one, `picks` are
    random words, whose top 53 bits choose a place in it.
    """
    if occupied is None:
        return _int(picks[pick]), _int(picks[_BATCH + pick])
    word = _int(picks[pick])
    side = _int(occupied[_SIDE])
    uniform = _np.float64(word >> 11 & 0x1FFFFFFFFFFFFF) * 2.0**-53
    entry = _int(occupied[_LIST + _int(uniform * occupied[_LENGTH])])
    x = entry & 0xFFFF
    y = entry >> 16
    return (y * side + x) * species, _neighbour(x, y, word & 3, side) * species


@_inline
def _list_site(occupied: _Pointer | None, start: int, count: int, species: int) -> None:
    """Add the site whose counts begin at `start` to the list, if it has individuals and is not there."""
    if occupied is not None:
        side = _int(occupied[_SIDE])
        site = _int(_word(start) // _word(species))
        mark = _LIST + side * side + site
        if (count > 0) & (occupied[mark] == 0):
            occupied[_LIST + occupied[_LENGTH]] = site // side << 16 | site % side
            occupied[mark] = 1
            occupied[_LENGTH] += 1


@_inline
def _refresh_list(occupied: _Pointer, cells: _Pointer, species: int) -> None:
    """Drop the sites that have emptied; with no list yet, look at them all."""
    side = _int(occupied[_SIDE])
    length = _int(occupied[_LENGTH])
    occupied[_LENGTH] = 0
    for place in range(length or side * side):
        entry = _int(occupied[_LIST + place])
        site = (entry >> 16) * side + (entry & 0xFFFF) if length else place
        count = 0
        for k in range(species):
            count += _int(cells[site * species + k])
        occupied[_LIST + side * side + site] = 0
        _list_site(occupied, site * species, count, species)


@_inline
def _least_total(cells: _Pointer, sites: int, species: int) -> int:
    """The fewest individuals on any site."""
    least = 1 << 40  # more than a site can hold
    for site in range(sites):
        count = 0
        for k in range(species):
            count += _int(cells[site * species + k])
        least = min(least, count)
    return least
