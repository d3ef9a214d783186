"""The error of a fixed step, from the same paths at half that step."""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..runtime.interface import Alert, Coupling, Diagnostic, compiling
from ..runtime.work import Block, Work

_SPREAD, _MEAN, _ENDING = 0.03, 0.002, 0.005  # what may pass, as shares
_BLOCK = 8  # output times that are taken together


class Pilot(NamedTuple):
    """`values` are (variable, time, point, path); `ends` the times at which paths failed or ended."""

    values: Array
    ends: Array
    causes: Array
    overshot: int


def pilot(
    work: Work, points: Array, paths: int, times: Array, coupling: Coupling = Coupling.NONE
) -> Pilot:
    # As many jobs as the run itself, so that both use one kernel; only the first are computed.
    inputs = np.concatenate([work.inputs[points], work.inputs])[
        : max(len(points), len(work.inputs))
    ]
    own = dataclasses.replace(work, inputs=inputs, times=times, summarised=(), precision="double")
    own.compile()
    state = own.start(Block(range(len(points)), range(paths)))
    state.coupling, state_shape = coupling, (len(points), paths)
    with compiling():
        simulator = copy.copy(own.simulator)
        simulator.observe = None  # the error of counts has nothing to do with the step
        values = simulator.advance(
            state, times, np.zeros((*own.empty(0).shape[:2], len(points) * paths)), last=True
        )
    ends = state.diagnostics[:, Diagnostic.FAILED_AT].reshape(state_shape)
    overshot = int(
        np.count_nonzero(state.diagnostics[:, Diagnostic.ALERTS].astype(int) & Alert.OVERSHOT)
    )
    causes = state.diagnostics[:, Diagnostic.CAUSE].reshape(state_shape)
    return Pilot(values.reshape(*values.shape[:2], *state_shape), ends, causes, overshot)


def _beyond_chance(gaps: Array, allowed: Array | float) -> float:
    """The largest mean over paths, as a multiple of what is allowed, among those that surely exceed it."""
    known = np.isfinite(gaps)
    count = known.sum(axis=-1)
    mean = np.where(known, gaps, 0.0).sum(axis=-1) / count
    scatter = np.where(known, gaps - mean[..., None], 0.0) ** 2
    error = np.sqrt(scatter.sum(axis=-1) / (count * (count - 1))) * 4 * (1 + 8 / count)
    sure = (count >= 6) & (np.abs(mean) - error > allowed)
    return float(np.max(np.abs(mean) / allowed, where=sure, initial=0.0))


def _ending(coarse: Pilot, fine: Pilot, horizon: float) -> tuple[Array, Array]:
    a, b = (np.fmin(x.ends, horizon) for x in (coarse, fine))
    return a - b, _ENDING * b.mean(axis=-1)


@np.errstate(all="ignore")
def excess_with_noise(coarse: Pilot, fine: Pilot, horizon: float) -> float:
    """The bias in means, spreads and times of ending, over what may pass; 0 if none is beyond chance."""
    both = np.isfinite(coarse.values + fine.values)
    a, b = (np.where(both, x.values, 0.0) for x in (coarse, fine))
    pooled = np.sort(np.where(np.tile(both, 2), np.concatenate([a, b], axis=-1), np.inf), axis=-1)
    centre = np.take_along_axis(
        pooled, np.maximum(both.sum(axis=-1, keepdims=True) - 1, 0), axis=-1
    )
    # The shift of a state without noise must not pass for its spread.
    varies = both & ((a != a[..., :1]) | (b != b[..., :1])).any(axis=-1, keepdims=True)
    squares, times = [np.where(varies, (x - centre) ** 2, 0.0) for x in (a, b)], a.shape[1]
    worst = _beyond_chance(*_ending(coarse, fine, horizon))
    for block in slice(None), *(slice(k, k + _BLOCK) for k in range(0, times, _BLOCK)):
        count = both[:, block].sum(axis=1)
        gap, level, first, second = (x[:, block].sum(axis=1) for x in (a - b, b * b, *squares))
        size, spread = (np.sqrt(x.sum(axis=-1) / count.sum(axis=-1)) for x in (level, second))
        least = 1e-300 + 1e-24 * level
        ratios = np.where(count > 0, np.log((first + least) / (second + least)), np.nan)
        shift = _beyond_chance(gap / count, _SPREAD * spread + _MEAN * size + 1e-300)
        worst = max(worst, shift, _beyond_chance(ratios, _SPREAD))
    return worst


@np.errstate(all="ignore")
def excess_without_noise(coarse: Pilot, fine: Pilot, horizon: float, tolerance: float) -> float:
    sizes = np.abs(np.nan_to_num(fine.values))
    allowed = tolerance * (sizes + 0.1 * sizes.max(axis=1, keepdims=True)) + 1e-300
    gaps, room = _ending(coarse, fine, horizon)
    # Near a blow-up, or at a jump, an error in time would show as a large one in the value.
    errors = np.nan_to_num(np.abs(coarse.values - fine.values) / allowed)
    errors = np.where(np.isfinite(fine.ends), 0.0, errors)
    return float(max(errors.max(), np.nan_to_num(np.abs(gaps) / room[:, None]).max()))
