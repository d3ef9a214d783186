"""Small fluctuations about stable equilibria: the linear noise approximation."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, quoted
from ..model.formulas.calculus import jacobian
from ..model.formulas.functions import TIME
from ..model.formulas.printing import as_text
from ..model.formulas.tables import Table
from ..model.model import Model
from ..numeric import linear
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.structure.process import process_of
from . import precise
from .draws import require_laws
from .equilibrium import Equilibrium
from .system import System, at_means

_STATE_ERROR = 1e-11  # relative; a propensity must be negative throughout it to be refused


class _PreciseSystem(NamedTuple):
    """The linear system at one stiff equilibrium, with many digits."""

    a: Array
    d: Array
    output: Array


@functools.lru_cache(maxsize=64)
def _recorded(model: Model) -> Table:
    """Of the recorded formulas: values, gradients, the covariance that a map's own draws add to them,
    and whether each depends on time.
    """
    process = process_of(model)
    clocks = [TIME, *map(sp.Symbol, model.known_drivers)]
    formulas = [sp.S.Zero if x.has(*clocks) else x for x in model.recorded.values()]
    draws = {sp.Symbol(x): d.variance for x, d in model.drawn_drivers.items()}
    direct = jacobian(formulas, list(draws))
    added = direct * sp.diag(*draws.values()) * direct.T
    matrices = (at_means(model, x) for x in (jacobian(formulas, process.variables), added))
    varying = [int(x.has(*clocks)) for x in model.recorded.values()]
    return Table(list(map(process.at_means, formulas)), *matrices, varying)


@functools.lru_cache(maxsize=64)
def _propensities(model: Model) -> Table:
    return Table(list(map(process_of(model).at_means, process_of(model).noise_margins)))


def require_propensities(system: System, states: Array, points: Array) -> None:
    network = system.model.dynamics
    if not system.process.noise_margins:
        return
    room = _STATE_ERROR * np.abs(states)
    box = Interval(states - room, states + room)
    ((_, high),) = _propensities(system.model).enclosures(system.named(box, points), len(points))
    negative = np.argwhere(high < 0)
    if not negative.size:
        return
    row, k = negative[0]
    place = f"at the equilibrium {system.describe(states[row])}{system.grid.describe(points[row])}"
    if network.has_jumps:
        raise PopnoiseError(
            f"the propensity of {quoted(network.reactions[k].name)} is negative {place}, so it has "
            "no noise; split it into a reaction for each direction, or bound it with max(0, ...)"
        )
    raise PopnoiseError(
        f"[diffusion] takes a root of {as_text(system.process.noise_margins[k])}, which is negative "
        f"{place}; check the parameters, or bound it with max(0, ...)"
    )


def _require_noise(system: System, states: Array, points: Array) -> None:
    """Refuse an equilibrium at which a propensity is negative, or a draw has no law."""

    def place(row: int) -> str:
        return (
            f"at the equilibrium {system.describe(states[row])}{system.grid.describe(points[row])}"
        )

    require_propensities(system, states, points)
    require_laws(system.model, system.named(states, points), place)


class Fluctuations:
    """Results run over the equilibria, and are NaN where one is unstable or missing.

    They are of the states, the `ou` drivers and, with `recorded`, the recorded formulas. The linear
    algebra is on the free variables, each over its own scale, so that all keep their digits.
    """

    def __init__(self, system: System, equilibrium: Equilibrium, recorded: bool = False) -> None:
        self.stable = equilibrium.stable
        self._system = system
        self._discrete = system.discrete
        self._recorded = recorded and bool(system.model.recorded)
        self.centre = np.hstack([equilibrium.states, system.driver_means[equilibrium.points]])
        rows = np.flatnonzero(self.stable)
        states = equilibrium.states[rows]
        self._points = equilibrium.points[rows]
        self._stiff = {
            int(np.searchsorted(rows, k)): x
            for k, x in equilibrium.precise.items()
            if self.stable[k]
        }
        d = np.zeros((0, len(system.variables), len(system.variables)))
        if len(rows):
            (d,) = system.tables.diffusion(system.named(states, self._points), len(rows))
        _require_noise(system, states, self._points)
        self._states = states
        self._scale = scale = system.scales(states, self._points)[:, system.free]
        self._a = system.jacobian(states, self._points) * (scale[:, None] / scale[:, :, None])
        self._d = self._scaled_diffusion(d)
        # Stiff equilibria are done apart with more digits; any stable matrix can stand in for them.
        self._a[list(self._stiff)] = -0.5 * np.eye(len(system.free))
        self._output = system.link(self._points)
        self._from_draws = np.zeros((len(rows), 0, 0))
        if self._recorded:
            self._add_recorded(equilibrium)

    def _scaled_diffusion(self, d: Array) -> Array:
        free = self._system.free
        scale = self._scale
        return np.asarray(d[:, free[:, None], free] / (scale[:, None] * scale[:, :, None]))

    def _add_recorded(self, equilibrium: Equilibrium) -> None:
        named = self._system.named(equilibrium.states, equilibrium.points)
        values, slopes, direct, varying = _recorded(self._system.model)(named, len(self.stable))
        values[varying > 0] = np.nan
        slopes[varying > 0] = np.nan
        link = np.eye(slopes.shape[2]) if self._output is None else self._output
        link = np.broadcast_to(link, (len(self._points), *link.shape[-2:]))
        self._output = np.concatenate([link, slopes[self.stable] @ link], axis=1)
        self.centre = np.hstack([self.centre, values])
        self._from_draws = direct[self.stable]

    def filled(self, at_stable: Array) -> Array:
        """Results at the stable equilibria, with NaN put in for the others."""
        result = np.full((len(self.stable), *at_stable.shape[1:]), np.nan)
        result[self.stable] = at_stable
        return result

    def _in_own_units(self, relative: Array) -> Array:
        """(k, free, free, ...) as all outputs in their own units."""
        scale = self._scale[:, None] * self._scale[:, :, None]
        extra_axes = (1,) * (relative.ndim - 3)
        result = relative * scale.reshape(*scale.shape, *extra_axes)
        if self._output is None:
            return np.asarray(result)
        output = self._output.reshape(len(result), *extra_axes, *self._output.shape[1:])
        product = output @ np.moveaxis(result, (1, 2), (-2, -1)) @ linear.transposed(output)
        return np.asarray(np.moveaxis(product, (-2, -1), (1, 2)))

    def _precise_systems(self, noise: Table | None = None) -> Iterator[tuple[int, _PreciseSystem]]:
        """Each stiff equilibrium's row and system. `noise` replaces the table of the diffusion."""
        system = self._system

        @precise.with_many_digits
        def linearised(k: int, states: Array) -> _PreciseSystem:
            named = system.precise_values(self._points[k])
            named |= dict(zip(system.model.states, states, strict=True))
            (d,) = (noise or system.tables.diffusion).precisely(named)
            (output,) = system.tables.link.precisely(named)
            if self._recorded:
                _, gradients, _, _ = _recorded(system.model).precisely(named)
                output = np.vstack([output, gradients @ output])
            a = system.precise_jacobian(named)
            return _PreciseSystem(a, d[system.free[:, None], system.free], output)

        for k, states in self._stiff.items():
            yield k, linearised(k, states)

    def _covariances(self, relative: Array, lags: Array, noise: Table | None = None) -> Array:
        result = self._in_own_units(relative)
        for k, (a, d, output) in self._precise_systems(noise):
            undefined = np.isnan(result[k])
            result[k] = precise.covariances(a, d, output, lags, self._discrete)
            result[k][undefined] = np.nan
        return result

    def _with_draws(self, results: Array, same_time: Array) -> Array:
        """A recorded formula that holds a map's draws gains their variance. At other lags it gets NaN."""
        if self._from_draws.any():
            own = slice(-self._from_draws.shape[1], None)
            results[:, own, own, same_time] += self._from_draws[..., None]
            drawn = np.flatnonzero(linear.variances(self._from_draws).any(axis=0)) + own.start
            for k in drawn:
                results[:, k, :, ~same_time] = results[:, :, k, ~same_time] = np.nan
        return self.filled(results)

    @functools.cached_property
    def _scaled_covariance(self) -> Array:
        return linear.lyapunov(self._a, self._d, self._discrete)

    @functools.cached_property
    def covariance(self) -> Array:
        covariances = self._covariances(self._scaled_covariance[..., None], np.zeros(1))
        return self._with_draws(covariances, np.ones(1, bool))[..., 0]

    def environmental_covariance(self) -> Array:
        system = self._system
        table = system.tables.environmental_diffusion
        (d,) = table(system.named(self._states, self._points), len(self._points))
        relative = linear.lyapunov(self._a, self._scaled_diffusion(d), self._discrete)[..., None]
        return self.filled(self._covariances(relative, np.zeros(1), table)[..., 0])

    def lagged_covariance(self, lags: Array) -> Array:
        relative = linear.lagged_covariance(self._a, self._scaled_covariance, lags, self._discrete)
        return self._with_draws(self._covariances(relative, lags), lags == 0)

    def spectrum(self, frequencies: Array) -> Array:
        density = self._in_own_units(
            linear.spectral_density(self._a, self._d, frequencies, self._discrete)
        )
        diagonal = np.einsum("piif->pif", density)
        for k, (a, d, output) in self._precise_systems():
            spectra = precise.spectra(a, d, output, frequencies, self._discrete)
            diagonal[k] = np.where(np.isfinite(diagonal[k]), spectra, np.nan)
        density = self._with_draws(density, np.zeros(len(frequencies), bool))
        return np.array(np.einsum("piif->pif", density))


def cv2(mean: Array, covariance: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(linear.variances(covariance) / mean**2)
