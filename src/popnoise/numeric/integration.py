"""Stiff integration of equations that are smooth between switches."""

import warnings
from typing import Protocol

import numpy as np

from .grid import Array

_MOST_STEPS = 500_000  # between two outputs or switches
_ROUNDING = 1e-13  # relative; a shorter span of time is not integrated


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

    result = np.full((len(start), len(times)), np.nan)
    now = 0.0
    state = start
    filled = 0
    if times[0] == 0:
        result[:, 0] = start
        filled = 1
    while filled < len(times):
        end = min(times[-1], equations.smooth_until(now))
        if end - now <= _ROUNDING * end:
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
            steps += 1
            failed = solver.status == "failed" or not np.isfinite(solver.y).all()
            stalled = solver.t == solver.t_old or steps > _MOST_STEPS
            if failed or stalled:
                return result
            reached = int(np.searchsorted(times, solver.t, "right"))
            if reached > filled:
                result[:, filled:reached] = solver.dense_output()(times[filled:reached])
                filled = reached
                steps = 0
        now = end
        state = solver.y
    return result
