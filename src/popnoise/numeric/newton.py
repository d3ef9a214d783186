"""Newton's method with a limit on the step, from many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .grid import Array
from .linear import solve

# (iterates as (k, n), the numbers of their starts) -> residuals (k, n) and their Jacobian (k, n, n)
Linearised = Callable[[Array, Array], tuple[Array, Array]]


class Iterates(NamedTuple):
    """Where each start ended, and the sizes of its last step and of the one before."""

    values: Array
    last_step: Array
    previous_step: Array


def largest(values: Array) -> Array:
    """The largest size in each row; NumPy is slow to reduce along a short last axis."""
    return np.asarray(np.ascontiguousarray(np.abs(values).T).max(axis=0))


def newton(
    linearised: Linearised,
    starts: Array,
    *,
    tolerance: float,
    iterations: int,
    longest_step: float,
    relative: bool = False,
    limit: float = np.inf,
) -> Iterates:
    """Each start stops at a step below `tolerance`, or once it is beyond `limit` or not finite.

    With `relative`, a step is measured against its coordinate where that exceeds 1. The caller
    scales the coordinates, and shifts the Jacobian for pseudo-transient continuation.
    """
    result = Iterates(starts.copy(), np.zeros(len(starts)), np.zeros(len(starts)))
    x = starts
    active = np.arange(len(starts))
    previous = np.zeros(len(starts))
    with np.errstate(all="ignore"):
        for left in reversed(range(iterations)):
            if not active.size:
                break
            residual, jacobian = linearised(x, active)
            step = -solve(jacobian, residual)
            size = largest(step / np.maximum(1.0, np.abs(x)) if relative else step)
            x = x + step / np.maximum(1.0, size / longest_step)[:, None]
            going = (size >= tolerance) & (largest(x) < limit) & (left > 0)
            if not going.all():
                stopped = ~going
                result.values[active[stopped]] = x[stopped]
                result.last_step[active[stopped]] = size[stopped]
                result.previous_step[active[stopped]] = previous[stopped]
                x = x[going]
                active = active[going]
                size = size[going]
            previous = size
    return result
