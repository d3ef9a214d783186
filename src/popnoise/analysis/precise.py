"""Newton's method and linear systems for one point, with many digits.

Arguments are arrays of mpmath numbers. Results of linear algebra are rounded to doubles.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import flint
import mpmath
import numpy as np

from ..model.formulas.digits import in_flint, in_mpmath
from ..numeric.grid import Array

BITS = 300
ZERO = 1e-35  # a quantity that is this small beside its scale is taken to vanish
_MOST_STALLS = 6  # Newton steps that shrink by less than a tenth
# The share of the digits at which a step counts as zero; the next would be twice that.
_CONVERGED = 0.45
_REAL = 1e-20  # an eigenvalue's imaginary part that counts as zero, over its size
_DECAYED = 1e-45  # a power of a matrix whose square no longer changes a sum of `BITS` bits

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_many_digits(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def call(*values: Arguments.args, **options: Arguments.kwargs) -> Result:
        with in_mpmath(BITS), in_flint(BITS):
            return function(*values, **options)

    return call


def _ball(number: Any) -> Any:
    number = mpmath.mpf(number)
    sign, mantissa, exponent, _ = number._mpf_
    if not mpmath.isfinite(number):
        return flint.arb("nan")
    return flint.arb((int(mantissa) * (-1) ** sign, int(exponent)))


def _matrix(array: Array) -> Any:
    return flint.arb_mat(*array.shape, [_ball(x) if x else 0 for x in array.flat])


def _doubles(matrix: Any, kind: type = float) -> Array:
    entries = [kind(x.mid()) for x in matrix.entries()]
    return np.array(entries).reshape(matrix.nrows(), matrix.ncols())


def _identity(size: int) -> Any:
    return _matrix(np.eye(size))


def is_finite(array: Array) -> bool:
    return all(map(mpmath.isfinite, array.flat))


@with_many_digits
def polished(
    linearised: Callable[[Array], tuple[Array, Array]], start: Array, floors: Array
) -> Array | None:
    """The root that Newton's method converges to, or None. A multiple root only takes longer.

    A step counts against its coordinate, or against `floors` where that is larger.
    """
    x: Array = np.array(list(map(mpmath.mpf, start)), object)
    previous = np.inf
    stalls = 0
    for _ in range(3 * mpmath.mp.prec):
        residual, jacobian = linearised(x)
        if not is_finite(residual) or stalls > _MOST_STALLS:
            return None
        if not residual.any():
            return x
        try:
            solved = _matrix(jacobian).solve(_matrix(residual[:, None]), algorithm="approx")
            step = np.array(
                [mpmath.mpf(tuple(map(int, y.mid().man_exp()))) for y in solved.entries()]
            )
        except (ZeroDivisionError, ValueError):
            return None
        x = x - step
        sizes = zip(step, x, floors, strict=True)
        size = max(abs(dx) / max(abs(y), floor, 1e-300) for dx, y, floor in sizes)
        if size < mpmath.eps**_CONVERGED:
            return np.asarray(x)
        if size > 0.9 * previous:
            stalls += 1
        previous = size
    return None


@with_many_digits
def spectrum_and_stability(a: Array, discrete: bool) -> tuple[Array, bool]:
    """The eigenvalues, with a growth that vanishes made exact, and whether all decay."""
    if not is_finite(a):
        return np.full(len(a), np.nan, complex), False
    values = flint.acb_mat(_matrix(a)).eig(algorithm="approx")
    scale = 1.0 if discrete else max(abs(complex(x)) for x in values)
    growths = [float(((abs(x) - 1) if discrete else x.real).mid()) for x in values]
    numbers = np.array([complex(x.mid()) for x in values])
    # A repeated root keeps only a share of the digits.
    numbers.imag[np.abs(numbers.imag) < _REAL * np.abs(numbers)] = 0.0
    neutral = np.abs(growths) <= ZERO * scale
    if not discrete:
        numbers.real[neutral] = 0.0
    return numbers, max(growths) < 0 and not neutral.any()


def _stationary(a: Any, d: Any, discrete: bool) -> Any:
    """The stationary covariance by doubling (Smith, 1968), after a Cayley transform for a flow."""
    if not discrete:
        identity = _identity(a.nrows())
        shift = max(abs(x).mid() for x in a.entries())
        inverse = (identity * shift - a).solve(identity, algorithm="approx")
        a = inverse * (identity * shift + a)
        d = inverse * d * inverse.transpose() * shift * 2
    for _ in range(BITS // 2):
        d = (d + a * d * a.transpose()).mid()
        a = (a * a).mid()
        if not np.abs(_doubles(a)).max() > _DECAYED:
            break
    return d


@with_many_digits
def covariances(a: Array, d: Array, output: Array, lags: Array, discrete: bool) -> Array:
    """Of `output` times the variables, at t with t + lag, as (i, j, lag)."""
    drift = _matrix(a)
    left = _matrix(output)
    stationary = _stationary(drift, _matrix(d), discrete)
    results = []
    for lag in lags:
        size = abs(float(lag))
        ahead = drift ** int(size) if discrete or size == 0 else (drift * size).exp().mid()
        result = _doubles(left * stationary * (left * ahead).transpose())
        results.append(result if lag >= 0 else result.T)
    return np.stack(results, axis=-1)


@with_many_digits
def spectra(a: Array, d: Array, output: Array, frequencies: Array, discrete: bool) -> Array:
    """The two-sided density of each output, as (i, frequency in cycles)."""
    drift, noise, left, unit = (flint.acb_mat(_matrix(x)) for x in (a, d, output, np.eye(len(a))))
    results = []
    for frequency in frequencies:
        angle = flint.acb(0, 2 * flint.arb.pi() * float(frequency))
        shifted = unit * (angle.exp() if discrete else angle) - drift
        response = left * shifted.solve(unit, algorithm="approx")
        density = response * noise * response.conjugate().transpose()
        results.append(np.diag(_doubles(density, complex)).real)
    return np.stack(results, axis=-1)
