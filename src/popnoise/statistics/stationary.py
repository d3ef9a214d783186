"""Stationary statistics of simulated paths. Errors come from a jackknife over groups of paths."""

import numpy as np

from ..errors import TrustWarning, warn
from ..numeric.grid import Array
from .errors import jackknife

GROUPS = 64  # of paths, which the jackknife leaves out in turn
# A state has not settled if its first mean is one standard deviation from its later mean, and so many
# standard errors more.
_STANDARD_ERRORS = 6


def _of_one_point(paths: Array, shifts: list[int]) -> dict[str, Array]:
    """`paths` is (state, path, time). Each result runs over the jackknife's estimates first."""
    paths = paths[:, np.isfinite(paths).all(axis=(0, 2))]
    _, count, length = paths.shape
    if count < 2:
        paths = np.full((len(paths), 2, length), np.nan)
        count = 2
    centre = paths.mean(axis=(1, 2))
    paths = paths - centre[:, None, None]
    groups = np.arange(count) % min(count, GROUPS)
    is_kept = groups != np.arange(groups.max() + 1)[:, None]
    weights = np.vstack([np.ones(count), is_kept])
    weights /= weights.sum(axis=1, keepdims=True)
    offset = weights @ paths.mean(axis=2).T

    def covariance(shift: int) -> Array:
        early = paths[..., : length - abs(shift)]
        late = paths[..., abs(shift) :]
        if shift < 0:
            early, late = late, early
        products = np.einsum("ipt,jpt->pij", early, late)
        return np.asarray(
            np.tensordot(weights, products / early.shape[-1], 1)
            - offset[:, :, None] * offset[:, None]
        )

    same_time = covariance(0)
    mean = centre + offset
    variance = np.einsum("gii->gi", same_time)
    scale = np.sqrt(variance[:, :, None] * variance[:, None])
    results = {
        "stationary_mean": mean,
        "cv2": variance / mean**2,
        "covariance": same_time,
        "correlation": same_time / scale,
    }
    if shifts:
        results["cross_correlation"] = np.stack(
            [covariance(shift) / scale for shift in shifts], axis=-1
        )
    return results


def _warn_of_transients(names: list[str], values: Array) -> None:
    """`values` is (..., state, path, time)."""
    later = values[..., values.shape[-1] // 2 :]
    with np.errstate(all="ignore"):
        first_mean = values[..., 0].mean(axis=-1)
        gaps = np.abs(first_mean - later.mean(axis=(-2, -1))) / later.std(axis=(-2, -1))
    allowed = 1 + _STANDARD_ERRORS / np.sqrt(values.shape[-2])
    unsettled = (gaps > allowed).reshape(-1, len(names)).any(axis=0)
    if unsettled.any():
        warn(
            f"{names[unsettled.argmax()]} has not settled by the first time, which biases the statistics; "
            "keep later times, as with run.sel(time=slice(START, None))",
            TrustWarning,
        )


def stationary_statistics(
    names: list[str], values: Array, shifts: list[int]
) -> dict[str, tuple[Array, Array]]:
    """Each estimate with its standard error, as (point, ...), from (point, state, path, time)."""
    failed = int((~np.isfinite(values).all(axis=(1, 3))).sum())
    if failed:
        warn(f"{failed} paths that failed are left out, which biases the statistics")
    _warn_of_transients(names, values)
    with np.errstate(all="ignore"):
        points = [_of_one_point(paths, shifts) for paths in values]
        return {
            name: jackknife(np.stack([np.moveaxis(point[name], 0, -1) for point in points]))
            for name in points[0]
        }
