"""Small fluctuations about stable equilibria: the linear noise approximation."""

import functools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..errors import PopnoiseError, quoted
from ..model.formulas.calculus import jacobian
from ..model.formulas.functions import TIME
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


@functools.lru_cache(maxsize=64)
def _recorded(model: Model) -> Table:
    """Their values, their gradients, and the covariance that a map's own draws add to them."""
    process, clocks = process_of(model), [TIME, *map(sp.Symbol, model.known_drivers)]
    formulas = [sp.S.Zero if x.has(*clocks) else x for x in model.recorded.values()]
    draws = {sp.Symbol(x): d.variance for x, d in model.drawn_drivers.items()}
    direct = jacobian(formulas, list(draws))
    added = direct * sp.diag(*draws.values()) * direct.T
    matrices = (at_means(model, x) for x in (jacobian(formulas, process.variables), added))
    varying = [int(x.has(*clocks)) for x in model.recorded.values()]
    return Table(list(map(process.at_means, formulas)), *matrices, varying)


@functools.lru_cache(maxsize=64)
def _propensities(model: Model) -> Table:
    return Table(list(map(process_of(model).at_means, process_of(model).variances)))


def require_propensities(system: System, states: Array, points: Array) -> None:
    network = system.model.dynamics
    if not network.has_jumps:
        return
    box = Interval(states - 1e-11 * np.abs(states), states + 1e-11 * np.abs(states))
    ((_, high),) = _propensities(system.model).enclosures(system.named(box, points), len(points))
    for row, reaction in np.argwhere(high < 0)[:1]:
        raise PopnoiseError(
            f"the propensity of {quoted(network.reactions[reaction].name)} is negative at the equilibrium "
            f"{system.describe(states[row])}{system.grid.describe(points[row])}, so it has no noise; "
            "split it into a reaction for each direction, or bound it with max(0, ...)"
        )


class Fluctuations:
    """Results run over the equilibria, and are NaN where one is unstable or missing.

    They are of the states, the `ou` drivers and, with `recorded`, the recorded formulas. The linear
    algebra is on the free variables, each over its own scale, so that all keep their digits.
    """

    def __init__(self, system: System, equilibrium: Equilibrium, recorded: bool = False) -> None:
        self.stable, self._system, self._discrete = equilibrium.stable, system, system.discrete
        self._recorded = recorded and bool(system.model.recorded)
        self.centre = np.hstack([equilibrium.states, system.driver_means[equilibrium.points]])
        rows = np.flatnonzero(self.stable)
        states, self._points = equilibrium.states[rows], equilibrium.points[rows]
        self._stiff = {
            int(np.searchsorted(rows, k)): x
            for k, x in equilibrium.precise.items()
            if self.stable[k]
        }
        d = np.zeros((0, *[len(system.variables)] * 2))
        if len(rows):
            (d,) = system.tables.diffusion(system.named(states, self._points), len(rows))
        require_propensities(system, states, self._points)
        require_laws(
            system.model,
            system.named(states, self._points),
            lambda row: (
                f"at the equilibrium {system.describe(states[row])}"
                + system.grid.describe(self._points[row])
            ),
        )
        self._states = states
        self._scale = scale = system.scales(states, self._points)[:, system.free]
        self._a = system.jacobian(states, self._points) * (scale[:, None] / scale[:, :, None])
        self._d = d[:, system.free[:, None], system.free] / (scale[:, None] * scale[:, :, None])
        self._a[list(self._stiff)] = -0.5 * np.eye(len(system.free))  # done apart, with more digits
        self._output, self._direct = system.link(self._points), np.zeros((len(rows), 0, 0))
        if self._recorded:
            self._add_recorded(equilibrium)

    def _add_recorded(self, equilibrium: Equilibrium) -> None:
        named = self._system.named(equilibrium.states, equilibrium.points)
        values, slopes, direct, varying = _recorded(self._system.model)(named, len(self.stable))
        values[varying > 0], slopes[varying > 0] = np.nan, np.nan
        link = np.eye(slopes.shape[2]) if self._output is None else self._output
        link = np.broadcast_to(link, (len(self._points), *link.shape[-2:]))
        self._output = np.concatenate([link, slopes[self.stable] @ link], axis=1)
        self.centre, self._direct = np.hstack([self.centre, values]), direct[self.stable]

    def filled(self, at_stable: Array) -> Array:
        result = np.full((len(self.stable), *at_stable.shape[1:]), np.nan)
        result[self.stable] = at_stable
        return result

    def _restored(self, relative: Array) -> Array:
        """(k, free, free, ...) as all outputs in their own units."""
        scale = self._scale[:, None] * self._scale[:, :, None]
        result = relative * scale.reshape(*scale.shape, *[1] * (relative.ndim - 3))
        if self._output is None:
            return np.asarray(result)
        output = self._output.reshape(
            len(result), *[1] * (relative.ndim - 3), *self._output.shape[1:]
        )
        product = output @ np.moveaxis(result, (1, 2), (-2, -1)) @ linear.transposed(output)
        return np.asarray(np.moveaxis(product, (-2, -1), (1, 2)))

    def _precise_systems(
        self, noise: Table | None = None
    ) -> Iterator[tuple[int, Array, Array, Array]]:
        """For each stiff equilibrium: its row, A, D and the outputs."""
        system = self._system

        @precise.with_many_digits
        def matrices(k: int, states: Array) -> tuple[Array, Array, Array]:
            named = system.precise_values(self._points[k]) | dict(
                zip(system.model.states, states, strict=True)
            )
            d = (noise or system.tables.diffusion).precisely(named)[0][
                system.free[:, None], system.free
            ]
            (output,) = system.tables.link.precisely(named)
            if self._recorded:
                output = np.vstack([output, _recorded(system.model).precisely(named)[1] @ output])
            return system.precise_jacobian(named), d, output

        for k, states in self._stiff.items():
            yield k, *matrices(k, states)

    def _covariances(self, relative: Array, lags: Array, noise: Table | None = None) -> Array:
        result = self._restored(relative)
        for k, *matrices in self._precise_systems(noise):
            undefined = np.isnan(result[k])
            result[k] = precise.covariances(
                matrices[0], matrices[1], matrices[2], lags, self._discrete
            )
            result[k][undefined] = np.nan
        return result

    def _with_draws(self, results: Array, same_time: Array) -> Array:
        """A recorded formula that holds a map's draws gains their variance. Its lags are left open."""
        if self._direct.any():
            own = slice(-self._direct.shape[1], None)
            results[:, own, own, same_time] += self._direct[..., None]
            drawn = np.flatnonzero(linear.variances(self._direct).any(axis=0)) + own.start
            for k in drawn:
                results[:, k, :, ~same_time] = results[:, :, k, ~same_time] = np.nan
        return self.filled(results)

    @functools.cached_property
    def _relative(self) -> Array:
        return linear.lyapunov(self._a, self._d, self._discrete)

    @functools.cached_property
    def covariance(self) -> Array:
        covariances = self._covariances(self._relative[..., None], np.zeros(1))
        return self._with_draws(covariances, np.ones(1, bool))[..., 0]

    def environmental_covariance(self) -> Array:
        system, scale = self._system, self._scale
        table = system.tables.environmental_diffusion
        (d,) = table(system.named(self._states, self._points), len(self._points))
        d = d[:, system.free[:, None], system.free] / (scale[:, None] * scale[:, :, None])
        relative = linear.lyapunov(self._a, d, self._discrete)[..., None]
        return self.filled(self._covariances(relative, np.zeros(1), table)[..., 0])

    def lagged_covariance(self, lags: Array) -> Array:
        relative = linear.lagged_covariance(self._a, self._relative, lags, self._discrete)
        return self._with_draws(self._covariances(relative, lags), lags == 0)

    def spectrum(self, frequencies: Array) -> Array:
        density = self._restored(
            linear.spectral_density(self._a, self._d, frequencies, self._discrete)
        )
        diagonal = np.einsum("piif->pif", density)
        for k, a, d, output in self._precise_systems():
            diagonal[k] = 0 * diagonal[k] + precise.spectra(
                a, d, output, frequencies, self._discrete
            )
        density = self._with_draws(density, np.zeros(len(frequencies), bool))
        return np.array(np.einsum("piif->pif", density))


def cv2(mean: Array, covariance: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(linear.variances(covariance) / mean**2)
