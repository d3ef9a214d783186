"""`measure`: the stationary statistics of simulated paths, with standard errors."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import PopnoiseError, TrustWarning, warn
from ..model.values import numbers
from ..numeric.grid import Array

GROUPS = 64


def _jackknife(estimates: Array) -> tuple[Array, Array]:
    """From an estimate on everything, followed by those that each leave one group out."""
    left_out = estimates[1:]
    return estimates[0], np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def _shifts(times: Array, lags: Array) -> list[int]:
    steps = np.diff(times)
    if not len(steps) or np.ptp(steps) > 1e-6 * steps[0]:
        raise PopnoiseError("lags need evenly spaced times; simulate on such a grid")
    shifts = np.round(lags / steps[0])
    if (np.abs(shifts - lags / steps[0]) > 1e-6).any() or np.abs(shifts).max() >= len(times):
        raise PopnoiseError(f"lags must be multiples of the spacing {steps[0]:g}, within the run")
    return [int(shift) for shift in shifts]


def _of_one_point(paths: Array, shifts: list[int]) -> dict[str, Array]:
    """`paths` is (state, path, time). Each result runs over the jackknife's estimates first."""
    paths = paths[:, np.isfinite(paths).all(axis=(0, 2))]
    _, count, length = paths.shape
    if count < 2:
        paths, count = np.full((len(paths), 2, length), np.nan), 2
    centre = paths.mean(axis=(1, 2))
    paths = paths - centre[:, None, None]
    groups = np.arange(count) % min(count, GROUPS)
    weights = np.vstack([np.ones(count), groups != np.arange(groups.max() + 1)[:, None]])
    weights /= weights.sum(axis=1, keepdims=True)
    offset = weights @ paths.mean(axis=2).T

    def covariance(shift: int) -> Array:
        early, late = paths[..., : length - abs(shift)], paths[..., abs(shift) :]
        products = np.einsum("ipt,jpt->pij", *((early, late) if shift >= 0 else (late, early)))
        return np.asarray(
            np.tensordot(weights, products / early.shape[-1], 1)
            - offset[:, :, None] * offset[:, None]
        )

    same_time, mean = covariance(0), centre + offset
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
        gaps = np.abs(values[..., 0].mean(axis=-1) - later.mean(axis=(-2, -1))) / later.std(
            axis=(-2, -1)
        )
    unsettled = (gaps > 1 + 6 / np.sqrt(values.shape[-2])).reshape(-1, len(names)).any(axis=0)
    if unsettled.any():
        warn(
            f"{names[unsettled.argmax()]} has not settled by the first time, which biases the statistics; "
            "keep later times, as with run.sel(time=slice(START, None))",
            TrustWarning,
        )


def measure(run: xr.Dataset, *, lags: ArrayLike | None = None) -> xr.Dataset:
    """What `analyze` predicts, pooled over the paths and times of a run, each with its `_error`.

    Record only times after the start is forgotten. The standard errors come from the spread
    between paths, so they allow for autocorrelation within each.
    """
    if not isinstance(run, xr.Dataset) or run.sizes.get("path", 0) < 2:
        raise PopnoiseError("measure needs a run of two paths or more, without summary=True")
    names = [str(name) for name in run.data_vars]
    sweep = [str(dim) for dim in run[names[0]].dims if dim not in ("path", "time")]
    values = np.stack(
        [run[name].transpose(*sweep, "path", "time").values for name in names], axis=-3
    )
    if lost := int((~np.isfinite(values).all(axis=(-3, -1))).sum()):
        warn(f"{lost} paths that failed are left out, which biases the statistics")
    _warn_of_transients(names, values)
    axes: dict[str, Any] = {
        "state": names,
        "other": names,
        **{dim: run[dim].values for dim in sweep},
    }
    if lags is not None:
        axes["lag"] = np.atleast_1d(numbers(lags, "the lags"))
    shifts = _shifts(run["time"].values, axes["lag"]) if lags is not None else []
    variables = {}
    with np.errstate(all="ignore"):
        points = [_of_one_point(paths, shifts) for paths in values.reshape(-1, *values.shape[-3:])]
        for name in points[0]:
            pair = _jackknife(np.stack([point[name] for point in points], axis=1))
            dims = (*sweep, *("state", "other", "lag")[: pair[0].ndim - 1])
            for label, array in zip((name, f"{name}_error"), pair, strict=True):
                variables[label] = dims, array.reshape(*values.shape[:-3], *array.shape[1:])
    return xr.Dataset(variables, axes, run.attrs)
