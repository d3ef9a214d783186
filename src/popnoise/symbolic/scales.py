"""What a simulator must know of a model's numbers: its time scales, and which states are densities.

Both are found by evaluating the model at trial states, so they work for any formula.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..errors import PopnoiseError
from ..model.calculus import differentiate
from ..model.functions import TIME, RealFunction
from ..model.model import Model
from ..model.parts import Flow
from ..model.values import Values
from ..numeric import linear
from ..numeric.grid import Array
from .skeleton import skeleton_of
from .system import Table, selected

KEPT_SHARE = 1 / 16  # of a density that cannot reach zero, after a step that overshoots it
_TRIALS, _CHUNK = 16, 8192
_TINY, _NEGLIGIBLE = 1e-100, 1e-20


def at_start(model: Model, values: Values) -> dict[str, Array]:
    """Every name at t = 0, with the random drivers at their means."""
    levels = {name: driver.mean for name, driver in model.random_drivers.items()}
    levels |= {name: wave.low for name, wave in model.square_drivers.items()}
    drivers = dict(zip(levels, values.of(levels.values()), strict=True))
    return {**values.parameters, **values.initial, **drivers, "t": np.zeros(1)}


@functools.lru_cache(maxsize=64)
def _by_state(model: Model) -> list[Table]:
    """The rate of each state, and the variance of a flow's noise on it."""
    skeleton, noisy = skeleton_of(model), isinstance(model.dynamics, Flow)
    return [
        Table([rate], [skeleton.diffusion[k, k] if noisy else 0])
        for k, rate in enumerate(skeleton.rates)
    ]


def require_defined_start(model: Model, values: Values) -> None:
    start = selected(at_start(model, values), np.arange(values.grid.size))
    for state, table in zip(model.states, _by_state(model), strict=True):
        rate, variance = table(start, values.grid.size)
        bad = ~np.isfinite(rate[:, 0] + variance[:, 0])
        if bad.any():
            raise PopnoiseError(
                f"the formulas for {state} have no finite real value at the initial state"
                f"{values.grid.describe(int(bad.argmax()))}; look for a division by zero, or a root "
                "or logarithm outside its domain (cbrt takes a negative number)"
            )


def _trials(model: Model, values: Values, points: Array, signed: Array) -> dict[str, Any]:
    """The same few random states at each of some points, as (trial, point) flattened."""
    random, shape = np.random.default_rng(0), (_TRIALS, 1)
    named = {"t": 10 ** random.uniform(-1, 3, shape)}
    for k, (name, start) in enumerate(values.initial.items()):
        size = np.where(start == 0, 1.0, np.abs(start))[points] * 10 ** random.uniform(-2, 2, shape)
        named[name] = np.where(signed[:, k], random.choice([-1, 1], shape) * size, size)
    for name, ou in model.ou_drivers.items():
        mean, rate, sigma = values.of([ou.mean, ou.rate, ou.sigma])[:, points]
        named[name] = mean + random.choice([-7, 7], shape) * sigma / np.sqrt(2 * rate)
    for name, wave in model.square_drivers.items():
        named[name] = values.of([wave.low, wave.high])[:, points][random.integers(2, size=_TRIALS)]
    flat = {name: np.broadcast_to(x, (_TRIALS, len(points))).ravel() for name, x in named.items()}
    return selected(values.parameters, np.tile(points, _TRIALS)) | flat


def guards(model: Model, values: Values) -> Array:
    """For each point and state: -1 if it may turn negative, 0 if it can just reach zero, and
    KEPT_SHARE if it cannot even do that.

    A density starts at zero or above, and at zero has no noise and no outflow. So has any count.
    """
    result = np.where(np.stack(list(values.initial.values()), axis=1) >= 0, KEPT_SHARE, -1.0)
    counted = getattr(model.dynamics, "counted", ())
    for first in range(0, len(result), _CHUNK):
        part, signed = result[first : first + _CHUNK], np.zeros(0, bool)
        while not np.array_equal(signed, signed := part < 0) and not signed.all():
            named = _trials(model, values, first + np.arange(len(part)), signed)
            for k, (name, table) in enumerate(zip(model.states, _by_state(model), strict=True)):
                far, near = (
                    np.hstack(table({**named, name: named[name] * scale}, _TRIALS * len(part)))
                    for scale in (1.0, _TINY)
                )
                with np.errstate(all="ignore"):
                    pulls = np.fmax(
                        -near[:, 0] / np.abs(far[:, 0]), np.sqrt(near[:, 1] / far[:, 1])
                    )
                pull = np.fmax.reduce(pulls.reshape(_TRIALS, -1))
                part[(pull > 1e12 * _TINY) & ~signed[:, k], k] = 0.0
                part[(pull > _NEGLIGIBLE) & (k not in counted), k] = -1.0
    return result


@functools.lru_cache(maxsize=64)
def _rate_table(model: Model) -> Table:
    skeleton, n = skeleton_of(model), len(model.states)
    terms: list[list[sp.Expr]] = [[] for _ in range(n)]
    for column, variance in zip(skeleton.columns, skeleton.variances, strict=True):
        for k, entry in column.items():
            terms[k].append(differentiate(entry * sp.sqrt(variance), skeleton.states[k]) ** 2)
    noise = [sp.Add(*row) for row in terms]
    return Table(skeleton.jacobian[:n, :n], noise, [ou.rate for ou in model.ou_drivers.values()])


def _finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0.0)


def rates(model: Model, named: Mapping[str, Any], count: int) -> tuple[Array, Array]:
    """At each of some states: how fast the drift and the drivers act, and how fast the noise."""
    slopes, noise, drivers = map(_finite, _rate_table(model)(named, count))
    with np.errstate(all="ignore"):
        drift = _finite(np.abs(linear.eigenvalues(slopes))).max(axis=1)
    return np.maximum(drift, drivers.max(axis=1, initial=0.0)), noise.max(axis=1)


@functools.lru_cache(maxsize=64)
def _forcing_table(model: Model) -> Table:
    phases = {
        part.exp * sp.log(part.base) if part.is_Pow else part.args[0]
        for formula in model.dynamics.formulas()
        for part in formula.atoms(sp.Function, sp.Pow)
        if not isinstance(part, RealFunction | sp.log) and part.has(TIME)
        if not part.is_Pow or part.exp.has(TIME)
    }
    return Table([differentiate(phase, TIME) for phase in phases])


def forcing_rate(model: Model, values: Values, points: Array, horizon: float) -> float:
    """How fast the quickest smooth function of time turns."""
    times = np.linspace(0, horizon, 65)
    named = selected(at_start(model, values), np.repeat(points, len(times)))
    (speeds,) = _forcing_table(model)(
        {**named, "t": np.tile(times, len(points))}, len(points) * len(times)
    )
    return float(np.abs(_finite(speeds)).max(initial=0.0))
