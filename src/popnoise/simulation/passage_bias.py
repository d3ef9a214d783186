"""The bias that a fixed step leaves in first passages, from the same paths at half that step."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..runtime.interface import Coupling, Diagnostic, Failure
from ..runtime.run import run
from ..runtime.work import Work

# Richardson's factor from the change on halving to the whole bias. Where the noise vanishes at the
# level, the bias falls more slowly than the step, so the order is taken to be 2/3.
_RICHARDSON = 1 / (1 - 2 ** (-2 / 3))
_FEWEST_PAIRS = 500
_REFINEMENTS = 2
_SHORTENING = 4  # of the step, in each refinement
_MOST_STEPS = 2e10  # of all paths of a refined run, if none ended early
_MOST_STEPS_OF_A_CHECK = 2e9  # some seconds

_CONFIDENCE = 2.5  # standard errors of the bias, which are taken off before it is judged
_VISIBLE_ERRORS = 0.5  # standard errors of the run
_LARGE_ERRORS = 2
_LARGE_SHARE = 0.03  # of the estimate
_ROUNDING_SHARE = 1e-9  # of the estimate


class StepBias(NamedTuple):
    """By point: by how much the probability and the mean time are too high.

    It `is_visible` if it surely exceeds half a standard error of the run, and `is_large` if it
    surely exceeds two, and a share of the estimate.
    """

    probability: Array
    mean_time: Array
    is_visible: bool = False
    is_large: bool = False

    @staticmethod
    def none(points: int) -> "StepBias":
        return StepBias(np.zeros(points), np.zeros(points))


def _estimates(work: Work, coupling: Coupling, threads: int) -> tuple[Array, Array]:
    """The probability and the mean time as (2, point), and each path's influence on them."""
    diagnostics = run(dataclasses.replace(work, coupling=coupling), threads).diagnostics
    passed = (diagnostics[:, Diagnostic.CAUSE] == Failure.AT_THRESHOLD).reshape(-1, work.paths)
    times = np.where(passed, diagnostics[:, Diagnostic.FAILED_AT].reshape(passed.shape), 0.0)
    probability = passed.mean(axis=1, keepdims=True)
    mean = times.mean(axis=1, keepdims=True) / probability
    influences = [passed - probability, passed * (times - mean) / probability]
    return np.array([probability, mean])[..., 0], np.array(influences)


def _judged(bias: Array, bias_error: Array, estimate: Array, run_error: Array) -> StepBias:
    """All are (2, point): of the probability, and of the mean time. Errors are standard errors."""
    at_least = np.abs(bias) - _CONFIDENCE * bias_error
    visible = at_least > _VISIBLE_ERRORS * run_error + _ROUNDING_SHARE * estimate
    large = at_least > np.maximum(_LARGE_ERRORS * run_error, _LARGE_SHARE * estimate)
    probability, mean_time = bias
    return StepBias(probability, mean_time, bool(visible.any()), bool(large.any()))


@np.errstate(all="ignore")
def step_bias(work: Work, threads: int) -> StepBias:
    """By Richardson extrapolation, from pairs of paths on one noise at the step and at its half."""
    pairs = dataclasses.replace(work, paths=max(work.paths // 2, min(work.paths, _FEWEST_PAIRS)))
    coarse, coarse_influences = _estimates(pairs, Coupling.COARSE, threads)
    fine, fine_influences = _estimates(pairs, Coupling.FINE, threads)
    bias = _RICHARDSON * np.nan_to_num(coarse - fine)
    spread = (coarse_influences - fine_influences).std(axis=-1)
    bias_error = _RICHARDSON * spread / np.sqrt(pairs.paths)
    run_error = fine_influences.std(axis=-1) / np.sqrt(work.paths)
    return _judged(bias, bias_error, fine, run_error)


@np.errstate(all="ignore")
def given_step_bias(work: Work, usual: float, threads: int) -> StepBias:
    """The bias of a step that the user gave.

    Above the usual step, errors of both signs can cancel on halving. So the run is compared with
    one at the usual step. If that costs too much, the bias of a far longer step counts as large.
    """
    if work.dt <= usual:
        return step_bias(work, threads)
    if work.jobs * work.times[-1] / usual > _MOST_STEPS_OF_A_CHECK:
        halving = step_bias(work, threads)
        return halving._replace(is_large=halving.is_large or work.dt > _SHORTENING * usual)
    shorter = dataclasses.replace(work, dt=usual)
    coarse, _ = _estimates(work, Coupling.NONE, threads)
    fine, influences = _estimates(shorter, Coupling.NONE, threads)
    rest = step_bias(shorter, threads)
    bias = np.nan_to_num(coarse - fine) + np.array([rest.probability, rest.mean_time])
    error = influences.std(axis=-1) / np.sqrt(work.paths)
    return _judged(bias, np.sqrt(2) * error, fine, error)


def refined(work: Work, threads: int) -> tuple[Work, StepBias]:
    """With a step whose bias is lost in the run's own error, as far as that can be afforded."""
    bias = step_bias(work, threads)
    for _ in range(_REFINEMENTS):
        shorter = dataclasses.replace(work, dt=work.dt / _SHORTENING)
        if not bias.is_visible or work.jobs * work.times[-1] / shorter.dt > _MOST_STEPS:
            break
        work = shorter
        bias = step_bias(shorter, threads)
    return work, bias


def widened(interval: Array, bias: Array) -> Array:
    """Intervals (point, 2) that also hold what they would without the bias."""
    return np.asarray(interval - np.column_stack([np.maximum(bias, 0), np.minimum(bias, 0)]))
