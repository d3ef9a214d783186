"""The two formats of reals, and the polynomials that are accurate in each.

The polynomials are Chebyshev fits, and the long ones sum their odd and even terms apart, to halve
their latency.
"""

from collections.abc import Sequence as _Sequence
from typing import NamedTuple as _NamedTuple

from .lanes import _converted, _element_of, _fma, _Lanes, _Operand
from .stages import _REAL


class _Format(_NamedTuple):
    fraction_bits: int
    bias: int
    largest_power: float  # of e, well inside the normal range
    root_half: int  # the bits of sqrt(1/2)
    ln2_high: float  # the leading bits of log(2), so few that whole multiples are exact
    ln2_low: float  # and the rest
    exp: tuple[float, ...]  # (exp(r) - 1 - r)/r^2
    atanh: tuple[float, ...]  # (2 atanh(s) - 2s)/s^3, in s^2
    sin: tuple[float, ...]  # (sin(r) - r)/r^3, in r^2
    cos: tuple[float, ...]  # (cos(r) - 1)/r^2, in r^2

    @property
    def rounder(self) -> float:
        """Adding it leaves the nearest integer in the low bits."""
        return 1.5 * 2.0**self.fraction_bits


# fmt: off
_DOUBLE_FORMAT = _Format(
    52, 1023, 700.0, 0x3FE6A09E667F3BCD, 0.6931471805598903, 5.497923018708371e-14,
    exp=(
        0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
        0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
        2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08,
    ),
    atanh=(
        0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496,
        0.1818289243253687, 0.15331611722055008, 0.14617807153417325,
    ),
    sin=(
        -0.16666666666666666, 0.0083333333333307, -0.00019841269836385435, 2.7557315910939e-06,
        -2.5051092308431318e-08, 1.5915309183057952e-10,
    ),
    cos=(
        -0.5, 0.04166666666666663, -0.0013888888888879927, 2.4801587293040553e-05,
        -2.755731534181856e-07, 2.0875851505773207e-09, -1.1365942454032322e-11,
    ),
)
_SINGLE_FORMAT = _Format(
    23, 127, 86.0, 0x3F3504F3, 0.693359375, -2.12194440e-4,
    exp=(0.5, 0.16666577, 0.0416665547, 0.00836317307, 0.00139261761),
    atanh=(0.66666685, 0.399887806, 0.295799494),
    sin=(-0.166666647, 0.00833274827, -0.000195878909),
    cos=(-0.5, 0.0416666506, -0.00138875892, 2.44637883e-05),
)
# fmt: on


def _format_of(*values: _Operand) -> _Format:
    return _DOUBLE_FORMAT if _element_of(*values) == _REAL else _SINGLE_FORMAT


def _polynomial(x: _Lanes, terms: _Sequence[float]) -> _Lanes:
    def horner(variable: _Lanes, coefficients: _Sequence[float]) -> _Lanes:
        total = _converted(coefficients[-1], x.element)
        for term in coefficients[-2::-1]:
            total = _fma(total, variable, term)
        return total

    if len(terms) <= 5:  # too short to gain from splitting
        return horner(x, terms)
    square = x * x
    return _fma(horner(square, terms[1::2]), x, horner(square, terms[::2]))
