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
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_many_digits(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def call(*values: Arguments.args, **options: Arguments.kwargs) -> Result:
        with in_mpmath(BITS), in_flint(BITS):
            return function(*values, **options)

    return call


def _ball(number: Any) -> Any:
    sign, mantissa, exponent, _ = (number := mpmath.mpf(number))._mpf_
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
    previous, stalls = np.inf, 0
    for _ in range(3 * mpmath.mp.prec):
        residual, jacobian = linearised(x)
        if not is_finite(residual) or stalls > 6:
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
        if size < mpmath.eps**0.45:
            return np.asarray(x)
        previous, stalls = size, stalls + (size > 0.9 * previous)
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
    numbers.imag[np.abs(numbers.imag) < 1e-20 * np.abs(numbers)] = 0.0
    neutral = np.abs(growths) <= ZERO * scale
    if not discrete:
        numbers.real[neutral] = 0.0
    return numbers, max(growths) < 0 and not neutral.any()


def _stationary(a: Any, d: Any, discrete: bool) -> Any:
    """Smith's doubling, after a Cayley transform for continuous time."""
    if not discrete:
        shift = max(abs(x).mid() for x in a.entries())
        inverse = (_identity(a.nrows()) * shift - a).solve(_identity(a.nrows()), algorithm="approx")
        a, d = (
            inverse * (_identity(a.nrows()) * shift + a),
            inverse * d * inverse.transpose() * shift * 2,
        )
    for _ in range(BITS // 2):
        d, a = (d + a * d * a.transpose()).mid(), (a * a).mid()
        if not np.abs(_doubles(a)).max() > 1e-45:
            break
    return d


@with_many_digits
def covariances(a: Array, d: Array, output: Array, lags: Array, discrete: bool) -> Array:
    """Of `output` times the variables, at t with t + lag, as (i, j, lag)."""
    drift, left = _matrix(a), _matrix(output)
    stationary, results = _stationary(drift, _matrix(d), discrete), []
    for lag in lags:
        size = abs(float(lag))
        ahead = drift ** int(size) if discrete or not size else (drift * size).exp().mid()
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
