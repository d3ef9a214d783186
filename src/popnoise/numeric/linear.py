"""Stacks of small linear systems: solutions, stationary covariances, lags and spectra.

The first axis of each array runs over points. A `discrete` system is x' = A x + noise, a
continuous one dx = A x dt + noise; D is the covariance of the noise per step or unit time.
"""

import numpy as np

from .grid import Array

_LARGEST_STACKED = 6  # beyond it, a Schur decomposition for each point is quicker
_BLOCK = 4096  # points whose systems fit the cache together
# Many small systems are solved by elimination on all points at once, and others by LAPACK.
_MOST_FOR_LAPACK = _BLOCK // 4  # points
_LARGEST_ELIMINATED = 4  # variables
_NEUTRAL = 1e-12  # a growth rate that is lost in rounding, beside the largest eigenvalue
_WIDE_RANGE = 1e5  # of the variances at a point, beyond which the solution is refined


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def times(matrices: Array, vectors: Array) -> Array:
    """A x at each point."""
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def solve(matrices: Array, vectors: Array) -> Array:
    """x with A x = b at each point; not finite where A is singular."""
    with np.errstate(all="ignore"):
        if matrices.shape[-1] == 1:
            return np.asarray(vectors / matrices[:, 0])
        if matrices.shape[-1] == 2:
            # Cramer's rule.
            a, b = matrices[:, 0].T
            c, d = matrices[:, 1].T
            e, f = vectors.T
            return np.asarray(np.array([e * d - b * f, a * f - e * c]) / (a * d - b * c)).T
        try:
            return np.linalg.solve(matrices, vectors[..., None])[..., 0]
        except np.linalg.LinAlgError:
            regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
            result = np.full(vectors.shape, np.nan)
            result[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[..., 0]
            return result


def inverse(matrices: Array) -> Array:
    """Not finite where a matrix is singular."""
    n = matrices.shape[-1]
    if n <= 2:
        units = (np.broadcast_to(unit, matrices.shape[:-1]) for unit in np.eye(n))
        return np.stack([solve(matrices, unit) for unit in units], axis=-1)
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        result = np.full(matrices.shape, np.nan)
        result[regular] = np.linalg.inv(matrices[regular])
        return result


def eigenvalues(matrices: Array) -> Array:
    """Complex, and NaN for a matrix that is not finite."""
    result = np.full(matrices.shape[:-1], np.nan, complex)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    if matrices.shape[-1] == 2:
        (a, b), (c, d) = np.moveaxis(matrices[finite], 0, -1)
        half = (a + d) / 2
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        large = half + np.where(half < 0, -root, root)
        with np.errstate(all="ignore"):  # the small root from the product, which does not cancel
            small = np.where((root.imag != 0) | (large == 0), large.conj(), (a * d - b * c) / large)
        result[finite] = np.stack([large, small], axis=1)
    else:
        result[finite] = np.linalg.eigvals(matrices[finite])
    return result


def growth(values: Array, discrete: bool) -> Array:
    """How fast each mode grows: negative if it decays."""
    return np.asarray(np.abs(values) - 1 if discrete else values.real)


def fastest_first(values: Array, discrete: bool) -> Array:
    """The order of eigenvalues by falling growth; of a conjugate pair, the upper one comes first."""
    return np.asarray(np.lexsort((-values.imag, -growth(values, discrete))))


def is_stable(values: Array, discrete: bool) -> Array:
    """Neutral modes, which rounding could put on either side, count as unstable."""
    margin = _NEUTRAL * (1.0 if discrete else np.abs(values).max(axis=-1, initial=0.0))
    return np.asarray(growth(values, discrete).max(axis=-1, initial=-np.inf) < -margin)


def lyapunov(a: Array, d: Array, discrete: bool) -> Array:
    """The stationary covariance of stable systems. It is exactly zero where no noise arrives."""
    covariance = _lyapunov(a, d, discrete)
    sizes = np.ascontiguousarray(np.abs(variances(covariance)).T)
    wide = sizes.max(axis=0, initial=0) > _WIDE_RANGE * sizes.min(axis=0, initial=np.inf)
    if wide.any():
        # A step of iterative refinement gives small variances beside large ones their own digits.
        change = _linear_change(a[wide], covariance[wide], discrete)
        covariance[wide] += _lyapunov(a[wide], change + d[wide], discrete)
    reached = _reached_by_noise(a, d)
    if reached.all():
        return covariance
    return np.where(reached[:, :, None] & reached[:, None], covariance, 0.0)


def _linear_change(a: Array, covariance: Array, discrete: bool) -> Array:
    """How a covariance changes without noise: in one step, or per unit time."""
    if discrete:
        return np.asarray(a @ covariance @ transposed(a) - covariance)
    return np.asarray(a @ covariance + covariance @ transposed(a))


def _reached_by_noise(a: Array, d: Array) -> Array:
    """For each variable, whether it has noise or depends on one that has, however indirectly."""
    reached = np.diagonal(d, 0, 1, 2) != 0
    while not reached.all():
        new = times(a != 0, reached) & ~reached
        if not new.any():
            break
        reached = reached | new
    return np.asarray(reached)


def _lyapunov(a: Array, d: Array, discrete: bool) -> Array:
    points, n, _ = a.shape
    if n > _LARGEST_STACKED:
        from scipy import linalg

        solve_one = linalg.solve_discrete_lyapunov if discrete else linalg.solve_continuous_lyapunov
        pairs = zip(a, d if discrete else -d, strict=True)
        result = np.array([solve_one(*pair) for pair in pairs]).reshape(a.shape)
        return np.asarray((result + transposed(result)) / 2)
    if points > _BLOCK:
        blocks = (slice(k, k + _BLOCK) for k in range(0, points, _BLOCK))
        return np.concatenate([_lyapunov(a[block], d[block], discrete) for block in blocks])
    # The unknowns are the upper triangle of the covariance; `index` gives each entry's number.
    rows, columns = np.triu_indices(n)
    index = np.zeros((n, n), int)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    entries = np.ascontiguousarray(np.moveaxis(a, 0, -1))
    operator = np.zeros((len(rows), len(rows), points))
    for row, (i, j) in enumerate(zip(rows, columns, strict=True)):
        if discrete:
            operator[row, row] = 1.0
        for k in range(n):
            if discrete:
                operator[row, index[k]] -= entries[i, k] * entries[j]
            else:
                operator[row, index[k, j]] -= entries[i, k]
                operator[row, index[i, k]] -= entries[j, k]
    right_side = d[:, rows, columns]
    if points > _MOST_FOR_LAPACK and n <= _LARGEST_ELIMINATED:
        return _eliminated(np.hstack([operator, right_side.T[:, None]])).T[:, index]
    return solve(np.moveaxis(operator, -1, 0), right_side)[:, index]


def _eliminated(system: Array) -> Array:
    """Solves (row, column and right side, point) with partial pivoting, on all points at once.

    LAPACK, called for each point, spends most of its time on the call.
    """
    size = len(system)
    with np.errstate(all="ignore"):
        for k in range(size):
            pivot = system[k, k:]
            below = system[k + 1 :, k:]
            for row in below:
                larger = np.abs(row[0]) > np.abs(pivot[0])
                if larger.any():
                    pivot[:], row[:] = np.where(larger, row, pivot), np.where(larger, pivot, row)
            for row in below:
                if row[0].any():
                    row[1:] -= row[0] / pivot[0] * pivot[1:]
        x = system[:, size]
        for k in reversed(range(size)):
            x[k] /= system[k, k]
            x[:k] -= system[:k, k] * x[k]
    return x


def lagged_covariance(a: Array, covariance: Array, lags: Array, discrete: bool) -> Array:
    """Cov(x_i(t), x_j(t + lag)) as (point, i, j, lag)."""
    from scipy.linalg import expm

    result = np.empty((*a.shape, len(lags)))
    if not len(a):
        return result
    for k, lag in enumerate(lags):
        ahead = np.linalg.matrix_power(a, int(abs(lag))) if discrete else expm(a * abs(lag))
        result[..., k] = covariance @ transposed(ahead) if lag >= 0 else ahead @ covariance
    return result


def spectral_density(a: Array, d: Array, frequencies: Array, discrete: bool) -> Array:
    """The real part of the two-sided density, as (point, i, j, frequency in cycles)."""
    result = np.empty((*a.shape, len(frequencies)))
    for k, angular in enumerate(2j * np.pi * frequencies):
        z = np.exp(angular) if discrete else angular
        response = np.linalg.inv(z * np.eye(a.shape[1]) - a)
        result[..., k] = (response @ d @ transposed(response).conj()).real
    return result


def variances(covariances: Array) -> Array:
    return np.asarray(np.einsum("pii->pi", covariances))


def correlations(covariances: Array, same_time: Array) -> Array:
    """Covariances (point, i, j, ...) over the standard deviations that `same_time` gives."""
    with np.errstate(all="ignore"):
        deviations = np.sqrt(variances(same_time))
        scale = deviations[:, :, None] * deviations[:, None]
        scale = scale.reshape(*scale.shape, *[1] * (covariances.ndim - 3))
        return np.asarray(np.clip(covariances / scale, -1, 1))


def return_rate(values: Array, discrete: bool) -> Array:
    """How fast the slowest mode decays, per unit time; below zero if it grows."""
    with np.errstate(all="ignore"):
        return np.asarray(-(np.log(np.abs(values)) if discrete else values.real).max(axis=-1))
