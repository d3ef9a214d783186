"""The default step: a fraction of the shortest time scale, checked against half of itself."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import PopnoiseError, warn
from ..messages import keyword
from ..model.model import Model
from ..model.values import Values, known_drivers_at, selected
from ..numeric.grid import Array
from ..runtime.interface import Coupling
from ..runtime.work import MOST_JOBS_WITHOUT_LANES, Work
from ..stages import stage
from . import time_scales, window_scales
from .methods import has_noise, method_of
from .pilot import Pilot, pilot_run
from .step_check import error_ratio_with_noise, error_ratio_without_noise

_DRIVER_UPDATES = 20  # values of an `ou` driver for each of its time scales, in an exact simulation

# The first guess.
_SWEEP_STATES = 4096  # points of a sweep that are looked at, times the states of the model
_FORCING_POINTS = 4  # points of a sweep at which windows and pulses are looked for
_FORCING_TIMES = 9  # evenly spaced times, beside those within windows and pulses
_ENDLESS_HORIZON = 1e6  # stands for the length of a run that has no end
_DRIFT_QUANTILE = 0.98  # of the drift's rates: the fastest that is met often
_NOISE_WEIGHT = 5  # of the noise's rate, against the drift's
_PASSAGE_SHORTENING = 4  # the time of a passage is only of first order in the step
_PILOT_PATHS = 32
_PILOT_STEPS = 10_000
_PILOT_TIMES = 32
_FEWEST_PILOT_TIMES = 4
_SMALL_MODEL = 8  # states; a pilot of a model some times larger records fewer times
_PILOT_RETRIES = 3
_RETRY_SHORTENING = 8
_MOST_PILOT_SHORTENING = 1e5  # by the rates that a pilot run meets

# The size of the check.
_CHECK_STEPS = 3e6  # of all paths: its budget, unless the next gives more
_CHECK_SHARE = 0.05  # of the steps of the run
_LONGEST_CHECK = 2e5  # steps of one path, unless the budget allows more
_STEPS_OF_A_PAIR = 3  # one coarse step, and two fine ones
_SCALAR_COST = 6  # of a step of one path alone, in steps on lanes
_NOISY_CHECK_POINTS = 4
_MOST_CHECK_PATHS = 64
_USUAL_CHECK_PATHS = 32  # over all points
_FEWEST_PATHS_ON_LANES = 16
_FEWEST_SCALAR_PATHS = 8
_CHECK_VALUES = 4096  # evenly spaced times that are compared, times the states of the model
_MOST_CHECK_TIMES = 64
_FEWEST_CHECK_TIMES = 8
_CHECK_OUTPUT_TIMES = 16  # of the run's own, which are compared too

# The verdict of the check.
_TOLERANCE = 2e-3  # relative, without noise
_FOURTH_ORDER_TOLERANCE = 1e-4
_UNALIGNED_SHARE = 0.382  # of the step; no simple fraction, so that the two grids differ
_OVERSHOOT_SHORTENING = 4.0  # if far more paths overshoot zero than at half the step
_SAFETY_FACTOR = 1.5
_LEAST_SHORTENING = 2.0
_MOST_SHORTENING = 1e12

# What a run may cost.
_MOST_STEPS = 1e10  # of one path; beyond it the run is refused
_MOST_REFINED_STEPS = 4e6  # of one path; the check shortens the step no further
_CHEAP_RUN = 2e9  # steps of all paths
_MOST_SHORTENING_OF_A_COSTLY_RUN = 16


def _evenly_spaced(size: int, most: int) -> Array:
    """Up to `most` indices below `size`."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))


def _rounded_down(step: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    digits = math.floor(step / unit + 1e-9)  # the quotient may fall just short of a whole number
    return float(f"{digits * unit:.2g}")


class _Trial(NamedTuple):
    """What a short run showed."""

    failures: int  # paths that failed or overshot
    rate: float  # the fastest that they met often


class _StepChooser:
    """For a method with a fixed step. Call `first_guess`, and then `checked`.

    Each of them narrows `points`, the points of the sweep that are tried.
    """

    def __init__(self, model: Model, values: Values, work: Work) -> None:
        self.model = model
        self.values = values
        self.work = work
        self.points = _evenly_spaced(values.grid.size, _SWEEP_STATES // len(model.states) + 2)
        self.horizon = float(work.times[-1]) or 1.0
        self.method = method_of(model, work.method)
        self.noisy = has_noise(model, work.method)
        self.fraction = self.method.step_fraction or 1.0
        if model.dynamics.threshold is not None:
            self.fraction /= _PASSAGE_SHORTENING

    def first_guess(self) -> float:
        """From the rates at the start, in time, and in a seeded pilot run."""
        drift, noise = time_scales.rates(self.model, self._start(self.points), len(self.points))
        starting_rates = np.maximum(drift, _NOISE_WEIGHT * noise)
        fastest = self.points[starting_rates.argmax()]
        others = self.points[_evenly_spaced(len(self.points), _PILOT_PATHS - 1)]
        self.points = np.append(fastest, others[others != fastest])

        rate = max(starting_rates.max(), self._rate_in_time(), 1 / self.horizon)
        step, pilot_rate = self._shortened_while_paths_fail(self.fraction / (rate or 1.0))
        if not pilot_rate:
            return _rounded_down(step)
        wanted = min(step, self.fraction / pilot_rate)
        return _rounded_down(max(wanted, step / _MOST_PILOT_SHORTENING))

    def _start(self, points: Array) -> dict[str, Any]:
        return selected(time_scales.at_start(self.model, self.values), points)

    def _pilot_run(
        self, step: float, paths: int, times: Array, coupling: Coupling = Coupling.NONE
    ) -> Pilot:
        work = dataclasses.replace(self.work, dt=step)
        return pilot_run(work, self.points, paths, times, coupling)

    def _rate_in_time(self) -> float:
        """Of pulses and windows themselves, and of the drift within each."""
        model = self.model
        if math.isinf(self.horizon):
            return time_scales.forcing_rate(model, self.values, self.points, _ENDLESS_HORIZON)
        if not model.depends_on_time:
            return 0.0
        rate = 0.0
        for point in self.points[_evenly_spaced(len(self.points), _FORCING_POINTS)]:
            named = {name: np.ravel(x)[0] for name, x in self._start(point[None]).items()}
            parameters = {name: named[name] for name in model.parameters}
            window_rate, in_windows = window_scales.in_time(model, parameters, self.horizon)
            times = np.append(in_windows, np.linspace(0, self.horizon, _FORCING_TIMES))
            named["t"] = times
            named |= known_drivers_at(model, named)
            drift, noise = time_scales.rates(model, named, len(times))
            drift_rate = np.quantile(drift, _DRIFT_QUANTILE)
            rate = max(rate, window_rate, drift_rate, _NOISE_WEIGHT * np.median(noise))
        return rate

    def _shortened_while_paths_fail(self, step: float) -> tuple[float, float]:
        """The step, and the fastest rate that its pilot run met."""
        all_paths = _PILOT_PATHS if self.noisy else len(self.points)
        trial = self._trial(step)
        for _ in range(_PILOT_RETRIES):
            if not trial.failures:
                break
            shorter = self._trial(step / _RETRY_SHORTENING)
            if shorter.failures < trial.failures or shorter.rate < trial.rate / 2:
                step /= _RETRY_SHORTENING  # the step was at fault, not the model
            elif shorter.failures < all_paths:
                break
            trial = shorter
            if not trial.rate:
                break
        return step, trial.rate

    def _trial(self, step: float) -> _Trial:
        relative_size = max(1, len(self.model.states) // _SMALL_MODEL)
        count = max(_FEWEST_PILOT_TIMES, _PILOT_TIMES // relative_size**2)
        times = np.linspace(0, min(self.horizon, _PILOT_STEPS * step), count + 1)[1:]
        paths = max(1, _PILOT_PATHS // len(self.points)) if self.noisy else 1
        run = self._pilot_run(step, paths, times)

        visited = self._visited(run, times, paths)
        shape = len(times), len(self.points), paths
        drift, noise = time_scales.rates(self.model, visited, math.prod(shape))
        drift_rate = np.quantile(drift.reshape(shape), _DRIFT_QUANTILE, axis=(0, 2)).max()
        # Near zero, the noise of a count has a huge rate but little effect, so take the median.
        noise_rate = _NOISE_WEIGHT * np.median(noise.reshape(shape), axis=(0, 2)).max()
        rate = max(float(drift_rate), float(noise_rate), self._rate_in_windows(visited))

        failures = run.overshot
        if self.model.dynamics.threshold is None:  # otherwise paths are meant to end
            failures += int(np.isfinite(run.ends).sum())
        return _Trial(failures, rate)

    def _visited(self, run: Pilot, times: Array, paths: int) -> dict[str, Any]:
        """The value of every name, at each recorded state of a pilot run."""
        points = np.tile(np.repeat(self.points, paths), len(times))
        rows = run.values.reshape(len(run.values), -1)
        visited = selected(self.values.parameters, points)
        variables = dict(zip(self.work.module.VARIABLES, rows, strict=True))
        return visited | variables | {"t": np.repeat(times, len(self.points) * paths)}

    def _rate_in_windows(self, visited: dict[str, Any]) -> float:
        """Steps may pass over a window or an event, and so may a pilot run."""
        with_start = {
            name: np.append(np.broadcast_to(visited[name], visited["t"].shape), at_start)
            for name, at_start in self._start(self.points[:1]).items()
        }
        return window_scales.in_states(self.model, with_start)

    def checked(self, first: float) -> float:
        """The step, shortened until halving it changes little. It warns if that costs too much."""
        self._require_feasible(first)
        if self.noisy:
            self.points = self.points[:_NOISY_CHECK_POINTS]
        budget = max(_CHECK_STEPS, _CHECK_SHARE * self.work.jobs * self.horizon / first)
        affordable_steps = budget / (_STEPS_OF_A_PAIR * _USUAL_CHECK_PATHS)
        horizon = min(self.horizon, first * max(_LONGEST_CHECK, affordable_steps))
        step = first
        while (needed := self._shortening_needed(step, horizon, budget)) > 1:
            factor = min(max(_LEAST_SHORTENING, _SAFETY_FACTOR * needed), _MOST_SHORTENING)
            wanted = _rounded_down(step / factor)
            if self._is_affordable(wanted, first):
                step = wanted
            # With noise, no step in between is tried: its smaller bias would be lost in the noise.
            elif not self.noisy and self._is_affordable(step / _RETRY_SHORTENING, first):
                step = _rounded_down(step / _RETRY_SHORTENING)
            else:
                warn(
                    f"halving the step of {step:g} changes the results, and a good one would take too long; "
                    "give " + keyword("dt", wanted) + " or less, or shorten the run"
                )
                break
        return step

    def _require_feasible(self, step: float) -> None:
        if self.horizon / step > _MOST_STEPS:
            other = "ode" if self.model.dynamics.has_jumps else "adaptive"
            raise PopnoiseError(
                "the run is too long or the model too stiff for this method, which needs "
                f"{self.horizon / step:.0e} steps of {step:g}; shorten the run, or leave the noise "
                "out and use " + keyword("method", other)
            )

    def _is_affordable(self, step: float, first: float) -> bool:
        steps = self.horizon / step
        is_cheap = steps * self.work.jobs <= _CHEAP_RUN
        is_near_first = step >= first / _MOST_SHORTENING_OF_A_COSTLY_RUN
        return steps <= _MOST_REFINED_STEPS and (is_cheap or is_near_first)

    def _shortening_needed(self, step: float, horizon: float, budget: float) -> float:
        """The factor by which to shorten a step, for its error to be within the tolerance."""
        times = self._check_times(horizon)
        if not self.noisy:
            return self._shortening_without_noise(step, horizon, times)
        paths = self._check_paths(step, horizon, budget)
        coarse = self._pilot_run(step, paths, times, Coupling.COARSE)
        fine = self._pilot_run(step, paths, times, Coupling.FINE)
        error_ratio = error_ratio_with_noise(coarse, fine, horizon)
        if coarse.overshot > 2 * max(fine.overshot, 1):
            return max(error_ratio, _OVERSHOOT_SHORTENING)
        return error_ratio

    def _shortening_without_noise(self, step: float, horizon: float, times: Array) -> float:
        tolerance = _TOLERANCE if self.method.order < 4 else _FOURTH_ORDER_TOLERANCE
        run = self._pilot_run(step, 1, times)
        halved = self._pilot_run(step, 1, times, Coupling.FINE)
        # A step and its half may make the same error at a jump, which a third step then shows.
        unaligned = self._pilot_run(step * _UNALIGNED_SHARE, 1, times)
        error_ratio = max(
            error_ratio_without_noise(run, halved, horizon, tolerance),
            error_ratio_without_noise(run, unaligned, horizon, tolerance),
        )
        return float(error_ratio ** (1 / self.method.order))

    def _check_times(self, horizon: float) -> Array:
        count = min(_MOST_CHECK_TIMES, _CHECK_VALUES // len(self.model.states))
        even = np.linspace(0, horizon, max(_FEWEST_CHECK_TIMES, count) + 1)[1:]
        outputs = self.work.times[(self.work.times > 0) & (self.work.times <= horizon)]
        return np.union1d(even, outputs[_evenly_spaced(len(outputs), _CHECK_OUTPUT_TIMES)])

    def _check_paths(self, step: float, horizon: float, budget: float) -> int:
        """At each point."""
        on_lanes = self.work.jobs > MOST_JOBS_WITHOUT_LANES
        cost = 1 if on_lanes else _SCALAR_COST
        affordable = budget * step / (_STEPS_OF_A_PAIR * horizon * len(self.points) * cost)
        if affordable > _MOST_CHECK_PATHS:
            return _MOST_CHECK_PATHS
        if on_lanes:
            return max(_USUAL_CHECK_PATHS // len(self.points), _FEWEST_PATHS_ON_LANES)
        return int(max(affordable, _FEWEST_SCALAR_PATHS))


def first_step(model: Model, values: Values, work: Work) -> float:
    """The default of a method with a fixed step, before it is checked."""
    return _StepChooser(model, values, work).first_guess()


@stage("choosing the step")
def default_step(model: Model, values: Values, work: Work) -> float:
    """For an adaptive method it is the longest step. Without an end to the run, it is not checked."""
    method = method_of(model, work.method)
    end = float(work.times[-1])
    if method.whole_steps:
        return 1.0
    if not method.step_fraction:
        horizon = end or 1.0
        driver_rate = values.of(ou.rate for ou in model.ou_drivers.values()).max(initial=0.0)
        return min(horizon, 1 / (_DRIVER_UPDATES * driver_rate)) if driver_rate else horizon
    chooser = _StepChooser(model, values, work)
    step = chooser.first_guess()
    if end == 0 or math.isinf(end):
        return step
    return chooser.checked(step)
