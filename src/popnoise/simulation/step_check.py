"""The error of a fixed step, from the same paths at a shorter step.

An error ratio is an error divided by its tolerance, so a step passes if it is at most 1.
"""

import numpy as np

from ..numeric.grid import Array
from .pilot import Pilot

# Tolerances with noise. That of a mean is the sum of the first two.
_SPREAD_TOLERANCE = 0.03  # a share of the standard deviation; for a variance, a share of itself
_MEAN_TOLERANCE = 0.002  # a share of the root mean square
_END_TIME_TOLERANCE = 0.005  # a share of the mean time at which paths end

# A bias counts only if it exceeds its tolerance by some standard errors, and more among few paths.
_STANDARD_ERRORS = 4
_SMALL_SAMPLE = 8  # paths at which that margin doubles
_FEWEST_PATHS = 6

_TIMES_POOLED = 8  # consecutive output times that are judged together
_ABSOLUTE_SHARE = 0.1  # of a variable's largest value, which keeps its tolerance above zero
_ROUNDING_SQUARED = 1e-24  # a variance below this share of the mean square is only rounding
_TINY = 1e-300  # prevents division by zero


def _significant_ratio(differences: Array, tolerance: Array | float) -> float:
    """The largest error ratio of a mean over paths, among those above 1 beyond chance; else 0."""
    known = np.isfinite(differences)
    count = known.sum(axis=-1)
    mean = np.where(known, differences, 0.0).sum(axis=-1) / count
    squares = np.where(known, differences - mean[..., None], 0.0) ** 2
    standard_error = np.sqrt(squares.sum(axis=-1) / (count * (count - 1)))
    margin = standard_error * _STANDARD_ERRORS * (1 + _SMALL_SAMPLE / count)
    significant = (count >= _FEWEST_PATHS) & (np.abs(mean) - margin > tolerance)
    return float(np.max(np.abs(mean) / tolerance, where=significant, initial=0.0))


def _end_time_errors(coarse: Pilot, fine: Pilot, horizon: float) -> tuple[Array, Array]:
    """The differences in the time of ending (point, path), and their tolerance at each point."""
    coarse_ends = np.fmin(coarse.ends, horizon)
    fine_ends = np.fmin(fine.ends, horizon)
    return coarse_ends - fine_ends, _END_TIME_TOLERANCE * fine_ends.mean(axis=-1)


def _squared_deviations(coarse: Array, fine: Array, valid: Array) -> tuple[Array, Array]:
    """Of each run's values, from the median over the valid paths of both."""
    pooled = np.where(np.tile(valid, 2), np.concatenate([coarse, fine], axis=-1), np.inf)
    middle = np.maximum(valid.sum(axis=-1, keepdims=True) - 1, 0)
    median = np.take_along_axis(np.sort(pooled, axis=-1), middle, axis=-1)
    # A state without noise has no spread, though the two runs may differ in it.
    differs = (coarse != coarse[..., :1]) | (fine != fine[..., :1])
    varies = valid & differs.any(axis=-1, keepdims=True)
    coarse_squares = np.where(varies, (coarse - median) ** 2, 0.0)
    fine_squares = np.where(varies, (fine - median) ** 2, 0.0)
    return coarse_squares, fine_squares


@np.errstate(all="ignore")
def error_ratio_with_noise(coarse: Pilot, fine: Pilot, horizon: float) -> float:
    """The worst of the means, the variances and the times of ending; 0 if none is beyond chance."""
    valid = np.isfinite(coarse.values + fine.values)
    coarse_values = np.where(valid, coarse.values, 0.0)
    fine_values = np.where(valid, fine.values, 0.0)
    coarse_squares, fine_squares = _squared_deviations(coarse_values, fine_values, valid)

    def over_times(times: slice) -> tuple[float, float]:
        """The error ratios of the means and of the variances."""
        count = valid[:, times].sum(axis=1)
        difference = (coarse_values[:, times] - fine_values[:, times]).sum(axis=1)
        sum_of_squares = (fine_values[:, times] ** 2).sum(axis=1)
        coarse_scatter = coarse_squares[:, times].sum(axis=1)
        fine_scatter = fine_squares[:, times].sum(axis=1)

        root_mean_square = np.sqrt(sum_of_squares.sum(axis=-1) / count.sum(axis=-1))
        spread = np.sqrt(fine_scatter.sum(axis=-1) / count.sum(axis=-1))
        tolerance = _SPREAD_TOLERANCE * spread + _MEAN_TOLERANCE * root_mean_square + _TINY
        of_means = _significant_ratio(difference / count, tolerance)

        floor = _TINY + _ROUNDING_SQUARED * sum_of_squares
        log_ratios = np.log((coarse_scatter + floor) / (fine_scatter + floor))
        of_variances = _significant_ratio(
            np.where(count > 0, log_ratios, np.nan), _SPREAD_TOLERANCE
        )
        return of_means, of_variances

    worst = _significant_ratio(*_end_time_errors(coarse, fine, horizon))
    worst = max(worst, *over_times(slice(None)))
    for first in range(0, valid.shape[1], _TIMES_POOLED):
        worst = max(worst, *over_times(slice(first, first + _TIMES_POOLED)))
    return worst


@np.errstate(all="ignore")
def error_ratio_without_noise(
    coarse: Pilot, fine: Pilot, horizon: float, relative_tolerance: float
) -> float:
    """The worst of the values and the times of ending."""
    sizes = np.abs(np.nan_to_num(fine.values))
    largest = sizes.max(axis=1, keepdims=True)
    tolerance = relative_tolerance * (sizes + _ABSOLUTE_SHARE * largest) + _TINY
    of_values = np.nan_to_num(np.abs(coarse.values - fine.values) / tolerance)
    # Near a blow-up, or at a jump, a small error in time is a large one in the value. So a path
    # that ends is judged by the time of that alone.
    of_values = np.where(np.isfinite(fine.ends), 0.0, of_values)
    differences, end_tolerance = _end_time_errors(coarse, fine, horizon)
    of_ends = np.nan_to_num(np.abs(differences) / end_tolerance[:, None])
    return float(max(of_values.max(), of_ends.max()))
