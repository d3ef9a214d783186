"""Stiff integration of equations that are smooth between switches."""

import warnings
from typing import Protocol

import numpy as np

from .grid import Array

_MOST_STEPS = 500_000  # between two outputs or switches


class RightHandSide(Protocol):
    def drift(self, t: float, states: Array) -> Array: ...

    def jacobian(self, t: float, states: Array) -> Array: ...

    def smooth_until(self, t: float) -> float:
        """Take the switches as they stand from t on; returns the time of the next."""


def integrate(
    equations: RightHandSide,
    start: Array,
    times: Array,
    relative: float,
    absolute: Array,
) -> Array:
    """(state, time), and NaN once the solution has left the doubles or the steps have stalled."""
    from scipy.integrate import LSODA

    result, now, state = np.full((len(start), len(times)), np.nan), 0.0, start
    filled = int(times[0] == 0)
    result[:, :filled] = start[:, None]
    while filled < len(times):
        end = min(times[-1], equations.smooth_until(now))
        if end - now <= 1e-13 * end:
            result[:, filled:] = state[:, None]
            break
        solver = LSODA(
            equations.drift,
            now,
            state,
            end,
            rtol=relative,
            atol=absolute,
            jac=equations.jacobian,
        )
        steps = 0
        while solver.status == "running":
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if (
                solver.status == "failed"
                or not np.isfinite(solver.y).all()
                or solver.t == solver.t_old
                or (steps := steps + 1) > _MOST_STEPS
            ):
                return result
            if (reached := int(np.searchsorted(times, solver.t, "right"))) > filled:
                result[:, filled:reached] = solver.dense_output()(times[filled:reached])
                filled, steps = reached, 0
        now, state = end, solver.y
    return result
