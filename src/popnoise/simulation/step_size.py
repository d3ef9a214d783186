"""The default step: a fraction of the shortest time scale, checked against half of itself."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.model import Model
from ..model.values import Values, known_drivers_at, selected
from ..numeric.grid import Array
from ..runtime.interface import Coupling
from ..runtime.work import Work
from ..stages import stage
from . import time_scales, window_scales
from .methods import has_noise, method_of
from .step_check import Pilot, excess_with_noise, excess_without_noise, pilot

_DRIVER_UPDATES = 20  # values of an `ou` driver for each of its time scales, in an exact simulation
_PILOT_PATHS, _PILOT_STEPS, _PILOT_TIMES = 32, 10_000, 32
_CHECK_STEPS, _CHECK_SHARE = 3e6, 0.05  # of all paths, or else as a share of the run's
_SCALAR_COST = 6  # of a step of one path alone, in steps on lanes
_LONGEST_CHECK, _MOST_REFINED, _MOST_STEPS = 2e5, 4e6, 1e10  # steps of one path
_SENSIBLE_RUN = 2e9  # steps of all paths


def _evenly_spaced(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))


def _rounded_down(step: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")


class _FixedStep:
    def __init__(self, model: Model, values: Values, work: Work, points: Array) -> None:
        self.model, self.values, self.work, self.points = model, values, work, points
        self.horizon, self.method = float(work.times[-1]) or 1.0, method_of(model, work.method)
        self.fraction = self.method.step_fraction or 1.0
        if model.dynamics.threshold is not None:
            self.fraction /= 4  # the time of a passage is only of first order in the step
        self.noisy = has_noise(model, work.method)

    def _pilot(
        self, step: float, paths: int, times: Array, coupling: Coupling = Coupling.NONE
    ) -> Pilot:
        return pilot(dataclasses.replace(self.work, dt=step), self.points, paths, times, coupling)

    def _visited(self, run: Pilot, times: Array) -> dict[str, Any]:
        _, _, _, paths = run.values.shape
        owners = np.tile(np.repeat(self.points, paths), len(times))
        states = dict(
            zip(self.work.module.VARIABLES, run.values.reshape(len(run.values), -1), strict=True)
        )
        return (
            selected(self.values.parameters, owners)
            | states
            | {"t": np.repeat(times, len(self.points) * paths)}
        )

    def _rate_in_windows(self, visited: dict[str, Any]) -> float:
        """Steps may pass over a window or an event, and so may a pilot run."""
        start = selected(time_scales.at_start(self.model, self.values), self.points[:1])
        joined = {
            name: np.append(np.broadcast_to(visited[name], visited["t"].shape), x)
            for name, x in start.items()
        }
        return window_scales.in_states(self.model, joined)

    def _tried(self, step: float) -> tuple[int, float]:
        """How many paths of a short run failed or overshot, and the fastest rate that they often met."""
        count = max(4, _PILOT_TIMES // max(1, len(self.model.states) // 8) ** 2)
        times = np.linspace(0, min(self.horizon, _PILOT_STEPS * step), count + 1)[1:]
        run = self._pilot(
            step, max(1, _PILOT_PATHS // len(self.points)) if self.noisy else 1, times
        )
        visited, shape = self._visited(run, times), run.values.shape[1:]
        drift, noise = (
            x.reshape(shape) for x in time_scales.rates(self.model, visited, math.prod(shape))
        )
        # Near zero, the noise of a count acts ever faster, but on ever less: hence the median.
        rate = max(
            np.quantile(drift, 0.98, axis=(0, 2)).max(), 5 * np.median(noise, axis=(0, 2)).max()
        )
        ends = self.model.dynamics.threshold is None and np.isfinite(run.ends).sum()
        return int(ends + run.overshot), max(float(rate), self._rate_in_windows(visited))

    def _rate_in_time(self) -> float:
        """Of pulses and windows themselves, and of the drift within each."""
        model, rate = self.model, 0.0
        if math.isinf(self.horizon):
            return time_scales.forcing_rate(model, self.values, self.points, 1e6)
        for point in self.points[_evenly_spaced(len(self.points), 4 * model.depends_on_time)]:
            named = {
                name: np.ravel(x)[0]
                for name, x in selected(
                    time_scales.at_start(model, self.values), point[None]
                ).items()
            }
            own, times = window_scales.in_time(
                model, {x: named[x] for x in model.parameters}, self.horizon
            )
            named["t"] = times = np.append(times, np.linspace(0, self.horizon, 9))
            named |= known_drivers_at(model, named)
            drift, noise = time_scales.rates(model, named, len(times))
            rate = max(rate, own, np.quantile(drift, 0.98), 5 * np.median(noise))
        return rate

    def first_guess(self) -> float:
        """From the rates at the start, in time, and in a seeded pilot run."""
        named = selected(time_scales.at_start(self.model, self.values), self.points)
        drift, noise = time_scales.rates(self.model, named, len(self.points))
        starting = np.maximum(drift, 5 * noise)
        others = self.points[_evenly_spaced(len(self.points), _PILOT_PATHS - 1)]
        self.points = np.append(
            fastest := self.points[starting.argmax()], others[others != fastest]
        )
        step = self.fraction / (max(starting.max(), self._rate_in_time(), 1 / self.horizon) or 1.0)
        failed, rate = self._tried(step)
        for _ in range(3 * bool(failed)):
            fewer, met = self._tried(step / 8)
            if fewer < failed or met < rate / 2:  # the step was at fault, not the model
                step /= 8
            elif fewer < (_PILOT_PATHS if self.noisy else len(self.points)):
                break
            if not (failed := fewer) or not (rate := met):
                rate = met
                break
        return _rounded_down(max(min(step, self.fraction / rate) if rate else step, step / 1e5))

    def _excess(self, step: float, horizon: float, budget: float) -> float:
        """The error of a step over what may pass, as the factor by which to shorten it."""
        own = self.work.times[(self.work.times > 0) & (self.work.times <= horizon)]
        count = max(8, 4096 // max(64, len(self.model.states)))
        times = np.union1d(
            np.linspace(0, horizon, count + 1)[1:], own[_evenly_spaced(len(own), 16)]
        )
        if not self.noisy:
            # A jump may fall on both grids alike, so the other step is no simple share.
            run, tolerance = self._pilot(step, 1, times), 2e-3 if self.method.order < 4 else 1e-4
            others = self._pilot(step, 1, times, Coupling.FINE), self._pilot(step * 0.382, 1, times)
            excess = max(excess_without_noise(run, x, horizon, tolerance) for x in others)
            return float(excess ** (1 / self.method.order))
        on_lanes = self.work.jobs > 4
        affordable = (
            budget * step / (3 * horizon * len(self.points) * (1 if on_lanes else _SCALAR_COST))
        )
        paths = (
            64
            if affordable > 64
            else max(32 // len(self.points), 16)
            if on_lanes
            else int(max(affordable, 8))
        )
        coarse, fine = (
            self._pilot(step, paths, times, x) for x in (Coupling.COARSE, Coupling.FINE)
        )
        overshooting = 4.0 * (coarse.overshot > max(2 * fine.overshot, 2))
        return max(excess_with_noise(coarse, fine, horizon), overshooting)

    def _is_sensible(self, step: float, first: float) -> bool:
        steps = self.horizon / step
        return steps <= _MOST_REFINED and (
            steps * self.work.jobs <= _SENSIBLE_RUN or step >= first / 16
        )

    def checked(self, step: float) -> float:
        if self.horizon / step > _MOST_STEPS:
            other = "ode" if self.model.dynamics.has_jumps else "adaptive"
            raise PopnoiseError(
                "the run is too long or the model too stiff for this method, which needs "
                f"{self.horizon / step:.0e} steps of {step:g}; shorten the run, or leave the noise "
                "out and use " + keyword("method", other)
            )
        self.points, first = self.points[: 4 if self.noisy else None], step
        budget = max(_CHECK_STEPS, _CHECK_SHARE * self.work.jobs * self.horizon / step)
        horizon = min(self.horizon, step * max(_LONGEST_CHECK, budget / 96))
        while (excess := self._excess(step, horizon, budget)) > 1:
            wanted = _rounded_down(step / min(max(2.0, 1.5 * excess), 1e12))
            # With noise, a smaller bias would only be lost in it, so there is no trial in between.
            if not self._is_sensible(wanted, first) and (
                self.noisy or not self._is_sensible(step / 8, first)
            ):
                warn(
                    f"halving the step of {step:g} changes the results, and a good one would take too long; "
                    "give " + keyword("dt", wanted) + " or less, or shorten the run"
                )
                break
            step = wanted if self._is_sensible(wanted, first) else _rounded_down(step / 8)
        return step


def _chooser(model: Model, values: Values, work: Work) -> _FixedStep:
    points = _evenly_spaced(values.grid.size, 4096 // len(model.states) + 2)
    return _FixedStep(model, values, work, points)


def first_step(model: Model, values: Values, work: Work) -> float:
    """The default of a method with a fixed step, before it is checked."""
    return _chooser(model, values, work).first_guess()


@stage("choosing the step")
def default_step(model: Model, values: Values, work: Work) -> float:
    """For an adaptive method it is the longest step. Without an end to the run, it is not checked."""
    method, horizon = method_of(model, work.method), float(work.times[-1]) or 1.0
    if method.whole_steps:
        return 1.0
    if not method.step_fraction:
        driving = values.of(ou.rate for ou in model.ou_drivers.values()).max(initial=0.0)
        return min(horizon, 1 / (_DRIVER_UPDATES * driving)) if driving else horizon
    chooser = _chooser(model, values, work)
    step = chooser.first_guess()
    return step if math.isinf(horizon) or not work.times[-1] else chooser.checked(step)
