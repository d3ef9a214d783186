"""How many standard deviations lie between a mean and each bound or switch of its model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..model.formulas.calculus import differentiate
from ..model.formulas.evaluate import enclose, evaluate
from ..model.model import Model, limits
from ..numeric.grid import Array
from ..numeric.intervals import Interval
from ..symbolic.structure.edges import Bound, Edge, bounds_of, edges_of, pressure_on, recorded_edges
from ..symbolic.structure.process import process_of

# In standard deviations. A wall that near changes a normal law's variance by 11%, and by 0.6%.
TOO_NEAR = 2.0
NEAR = 3.3
_TRIALS = 128  # points of a box at which a map's update is tried
_TRIED_DISTANCES = (0.5, 1.0, 1.5, 1.9, 2.6, 3.2)  # in standard deviations
_ROUNDING = 1e-8  # of a mean, relative


class Clearance(NamedTuple):
    """The distance to an edge in standard deviations; zero where the mean has met it."""

    name: str
    distance: Array
    is_kink: bool = False


def _rounding_of(bound: Bound) -> float:
    """How far beyond the bound a value must lie to count as passing it."""
    return 1e-300 + _ROUNDING * abs(bound.value)


class Spread:
    """Means (variable, ...) and covariances (variable, other, ...), under parameters that broadcast."""

    def __init__(
        self, model: Model, named: Mapping[str, Any], mean: Array, covariance: Array
    ) -> None:
        self.model = model
        self.process = process_of(model)
        self.shape = mean.shape[1:]
        self.mean = mean
        self.covariance = covariance
        self.drawn = model.drawn_drivers
        self.named = dict(named) | dict(zip(map(str, self.process.variables), mean, strict=False))
        levels = {name: driver.mean for name, driver in self.drawn.items()}
        if "t" in named:
            levels |= model.known_values
        self.named |= dict(zip(levels, evaluate(levels.values(), named), strict=True))

    def value(self, formula: sp.Expr) -> Array:
        return np.broadcast_to(evaluate([formula], self.named)[0], self.shape)

    def deviation(self, gap: sp.Expr) -> Array:
        """The standard deviation of a formula, by the delta method; zero where it cancels."""
        variables = enumerate(self.process.variables)
        slopes = {k: self.value(differentiate(gap, x)) for k, x in variables if gap.has(x)}
        terms = [
            a * self.covariance[i, j] * b for i, a in slopes.items() for j, b in slopes.items()
        ]
        for name, driver in self.drawn.items():
            terms.append(self.value(differentiate(gap, sp.Symbol(name)) ** 2 * driver.variance))
        variance = sum(terms)
        size = sum(map(np.abs, terms))
        return np.asarray(np.sqrt(np.where(variance > _ROUNDING * size, variance, 0.0)))

    def _moved(self, k: int, reach: float) -> dict[str, Any]:
        """With a variable so many standard deviations off, and the others as they go with it."""
        direction = np.nan_to_num(self.covariance[k] / np.sqrt(self.covariance[k, k]))
        moved = zip(map(str, self.process.variables), self.mean, direction, strict=False)
        return self.named | {name: x + reach * shift for name, x, shift in moved}

    def _within_range(self, name: str, values: Array) -> Array:
        """Of a state, which is taken for a population unless its mean or its min is negative."""
        low, high = self.model.domains.get(name, (None, None))
        least = np.where(self.named[name] >= 0, 0.0, -np.inf) if low is None else low
        return np.asarray(np.clip(values, least, high))

    def _is_positive_nearby(self, formula: sp.Expr) -> Array:
        """At the mean, or within the spread of the variables that it holds."""
        found = self.value(formula) > 0
        for k, variable in enumerate(self.process.variables):
            if not formula.has(variable):
                continue
            for named in self._moved(k, NEAR), self._moved(k, -NEAR):
                named |= {x: self._within_range(x, named[x]) for x in self.model.states}
                found = found | (evaluate([formula], named)[0] > 0)
        return found

    def _draws_can_pass(self, bound: Bound) -> Array:
        """With each state, driver and draw as far towards the bound as its spread and its range allow."""
        dynamics = self.model.dynamics
        process = self.process
        named = dict(self.named)
        for name in (*self.model.states, *self.drawn):
            x = sp.Symbol(name)
            towards = -bound.side * np.sign(
                self.value(differentiate(process.rates[bound.state], x))
            )
            named[name] = named[name] + towards * NEAR * self.deviation(x)
            if name not in self.drawn or self.drawn[name].is_positive:
                named[name] = self._within_range(name, named[name])
        responses = process.columns[-len(dynamics.draws) :]
        for (name, law), response in zip(dynamics.draws, responses, strict=True):
            mean, variance = evaluate(law.moments(), named)
            towards = -bound.side * np.sign(self.value(sp.S(response.get(bound.state, 0))))
            low = -np.inf if law.is_signed else 0.0
            high = np.inf if law.largest is None else evaluate([law.largest], named)[0]
            named[name] = np.clip(mean + towards * NEAR * np.sqrt(variance), low, high)
        terms = evaluate(sp.Add.make_args(dynamics.update[bound.state]), named)
        beyond = bound.side * (bound.value - sum(terms))
        return np.broadcast_to(beyond > _ROUNDING * sum(map(np.abs, terms)), self.shape)

    def _map_can_pass(self, bound: Bound) -> Array:
        """Unless intervals show that no update from within the spread goes beyond the bound."""
        if self.model.dynamics.draws:
            return self._draws_can_pass(bound)
        boxes = dict(self.named)
        for name in (*self.model.states, *self.drawn):
            low, high = limits(*self.model.domains.get(name, (None, None)))
            if name in self.drawn and self.drawn[name].is_positive:
                low = 0.0
            centre = boxes[name]
            reach = NEAR * self.deviation(sp.Symbol(name))
            boxes[name] = Interval(
                np.clip(centre - reach, low, high), np.clip(centre + reach, low, high)
            )
        ((lowest, highest),) = enclose([self.model.dynamics.update[bound.state]], boxes)
        beyond = bound.value - lowest if bound.side > 0 else highest - bound.value
        may_pass = beyond > _rounding_of(bound)
        return np.broadcast_to(may_pass & self._is_seen_to_pass(bound, boxes), self.shape)

    def _is_seen_to_pass(self, bound: Bound, boxes: Mapping[str, Any]) -> Array:
        """Intervals are too wide where a state stands twice, so points of the box are tried as well."""
        update = self.model.dynamics.update[bound.state]
        seen = np.zeros(self.shape, bool)
        names = [x for x, box in boxes.items() if isinstance(box, Interval)]
        # Half of the shares are 0 or 1, since most updates go farthest in a corner.
        for shares in np.random.default_rng(0).uniform(-0.5, 1.5, (_TRIALS, len(names))).clip(0, 1):
            point = {
                x: (1 - share) * boxes[x].low + share * boxes[x].high
                for x, share in zip(names, shares, strict=True)
            }
            (value,) = evaluate([update], {**boxes, **point})
            seen |= bound.side * (bound.value - value) > _rounding_of(bound)
        return seen

    def _is_implied(self, bound: Bound) -> Array:
        """Whether a conserved sum of populations keeps the state below its max anyway."""
        implied = np.zeros(self.shape, bool)
        for law in self.process.conserved.values():
            if bound.side < 0 and bound.state in law:
                shares = np.array([self.value(x / law[bound.state]) for x in law.values()])
                means = self.mean[list(law)]
                are_populations = ((shares > 0) & (means >= -_ROUNDING * bound.value)).all(axis=0)
                total = (shares * means).sum(axis=0)
                implied |= are_populations & (total <= bound.value * (1 + _ROUNDING))
        return implied

    def _of_bound(self, bound: Bound) -> Clearance:
        x = self.mean[bound.state]
        gap = bound.side * (x - bound.value)
        if self.process.discrete:
            acts = self._map_can_pass(bound)
        else:
            acts = self._is_positive_nearby(pressure_on(self.model, bound))
        acts = acts & ~self._is_implied(bound)
        deviation = self.deviation(self.process.states[bound.state])
        distance = np.where(acts & (deviation > 0), np.maximum(gap, 0) / deviation, np.inf)
        if bound.needed_by:
            has_started = self.named.get("t", 1) > 0
            is_beyond = acts & (gap <= 0) & has_started
        elif bound.value:
            is_beyond = gap < -_ROUNDING * abs(bound.value)
        else:
            is_beyond = gap < -_ROUNDING * np.fmax.reduce(np.abs(x), axis=-1)[..., None]
        return Clearance(bound.name, np.where(is_beyond, 0.0, distance))

    def _distance_by_trial(self, gap: sp.Expr) -> Array:
        """A gap may be flat at the mean, so each variable is moved."""
        variables = self.process.variables
        distance = np.full(self.shape, np.inf)
        side = np.sign(self.value(gap))
        for k, variable in enumerate(variables):
            if not differentiate(gap, variable).has(*variables):
                continue
            for reach in (sign * size for size in _TRIED_DISTANCES for sign in (1, -1)):
                (there,) = evaluate([gap], self._moved(k, reach))
                has_turned = (np.sign(there) != side) & np.isfinite(there)
                distance = np.where(has_turned, np.minimum(distance, abs(reach)), distance)
        return distance

    def _of_edge(self, edge: Edge) -> Clearance:
        gap = self.value(edge.gap)
        deviation = self.deviation(edge.gap)
        if edge.kind == "staircase":  # it jumps wherever the gap is a whole number
            side = np.floor(gap)
            gap = gap - np.round(gap)
        else:
            side = np.sign(gap)
        distance = np.where(deviation > 0, np.abs(gap) / deviation, np.inf)
        if edge.kind != "staircase":
            distance = np.minimum(distance, self._distance_by_trial(edge.gap))
        if "t" in self.named and not self.process.discrete:  # a flow cannot jump over it
            crossed = (np.diff(side, axis=-1, prepend=side[..., :1]) != 0) & (deviation > 0)
            distance = np.where(crossed, 0.0, distance)
        return Clearance(edge.name, distance, edge.kind == "kink")

    def clearances(self) -> list[Clearance]:
        """With `t` among the names, the last axis is time."""
        with np.errstate(all="ignore"):
            bounds = [self._of_bound(bound) for bound in bounds_of(self.model)]
            return [*bounds, *map(self._of_edge, edges_of(self.model))]

    def clearances_of_recorded(self) -> list[Clearance]:
        """Their edges leave the states alone, so each counts as a kink."""
        known = set(map(sp.Symbol, self.named))
        edges = [x for x in recorded_edges(self.model) if x.gap.free_symbols <= known]
        with np.errstate(all="ignore"):
            return [self._of_edge(edge)._replace(is_kink=True) for edge in edges]
