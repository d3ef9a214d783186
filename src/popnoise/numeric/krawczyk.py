"""Krawczyk's test (1969), which proves by intervals that a box holds exactly one root."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .grid import Array
from .intervals import Interval
from .linear import inverse, times
from .newton import largest

_EPSILON = 2.0**-52
_COUPLING = 1e-6  # the share of the other unknowns' errors that each radius makes room for
_WIDENING = 1.5  # of the box over which the Jacobian is enclosed


class Radii(NamedTuple):
    """How far each unknown may be from a root, and whether that box is proved to hold exactly one."""

    radius: Array
    proved: Array


def krawczyk_radii(
    x: Array, residual: Interval, jacobian: Array, over: Callable[[Interval], Interval]
) -> Radii:
    """`residual` encloses the equations at x, and `over` their Jacobian over a box.

    The box is about twice Newton's step. The proof holds if the Krawczyk operator maps it into itself.
    """
    n = x.shape[1]
    with np.errstate(all="ignore"):
        preconditioner = inverse(jacobian)
        size = np.abs(preconditioner)
        step = times(size, np.maximum(-residual.low, residual.high)) * (1 + 4 * n * _EPSILON)
        radius = 2 * step + 2 * _EPSILON * np.abs(x) + 1e-300
        radius += _COUPLING * times(size, times(np.abs(jacobian), radius))
        low, high = over(Interval(x - _WIDENING * radius, x + _WIDENING * radius))
        middle = (low + high) / 2
        half_width = (high - low) / 2
        slack = times(size, times(half_width + (n + 2) * _EPSILON * np.abs(middle), radius))
        reach = step + slack + times(np.abs(np.eye(n) - preconditioner @ middle), radius)
        return Radii(radius, largest(reach / radius) < 1)
