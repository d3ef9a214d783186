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
_REFINEMENTS, _SHORTENING, _MOST_STEPS = 2, 4, 2e10  # the last of all paths, if none ended early
_MOST_STEPS_OF_A_CHECK = 2e9  # some seconds
_LARGE = 0.03  # as a share of the estimate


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


def _judged(bias: Array, noise: Array, fine: Array, error: Array) -> StepBias:
    """All are (2, point). `noise` is the error of the bias, and `error` that of the run."""
    surely = np.abs(bias) - 2.5 * noise
    is_visible = bool((surely > 0.5 * error + 1e-9 * fine).any())
    is_large = bool((surely > np.maximum(2 * error, _LARGE * fine)).any())
    return StepBias(bias[0], bias[1], is_visible, is_large)


@np.errstate(all="ignore")
def step_bias(work: Work, threads: int) -> StepBias:
    pairs = dataclasses.replace(work, paths=max(work.paths // 2, min(work.paths, _FEWEST_PAIRS)))
    coarse, coarse_influences = _estimates(pairs, Coupling.COARSE, threads)
    fine, fine_influences = _estimates(pairs, Coupling.FINE, threads)
    bias = _RICHARDSON * np.nan_to_num(coarse - fine)
    noise = _RICHARDSON * (coarse_influences - fine_influences).std(axis=-1) / np.sqrt(pairs.paths)
    return _judged(bias, noise, fine, fine_influences.std(axis=-1) / np.sqrt(work.paths))


@np.errstate(all="ignore")
def given_step_bias(work: Work, usual: float, threads: int) -> StepBias:
    """Above the usual step, errors of both signs can cancel on halving. So the run is held against
    one at the usual step. If that is too dear, the bias of a far longer step counts as large.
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
        work, bias = shorter, step_bias(shorter, threads)
    return work, bias


def widened(interval: Array, bias: Array) -> Array:
    """Intervals (point, 2) that also hold what they would without the bias."""
    return np.asarray(interval - np.column_stack([np.maximum(bias, 0), np.minimum(bias, 0)]))
