"""A model near its equilibrium, in exact algebra.

States are measured relative to their equilibrium, so that covariances come out as CV² and the
equilibrium itself often drops out.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator

import sympy as sp

from ...errors import NoValueError, PopnoiseError
from ...model.formulas.arithmetic import exact, power, substitute
from ...model.formulas.calculus import differentiate, jacobian, with_values_at_zero
from ...model.formulas.evaluate import enclose
from ...model.formulas.functions import Abs
from ...model.model import Model
from ...numeric.intervals import Interval
from ..algebra.atoms import Algebra
from ..algebra.rational import (
    Matrix,
    Ratio,
    by_powers,
    characteristic,
    product,
    solve,
    total,
    variables_of,
)
from ..algebra.region import Domain, Region
from ..algebra.thin_sets import KINKS, wide_edges
from ..structure.process import process_of
from .elimination import Solution, may_vanish
from .lyapunov import Covariance
from .stability import stability_conditions


def starred(model: Model, name: str) -> sp.Symbol:
    taken = {*model.parameters, *model.states, *model.environment, *model.definitions}
    name += "_star"
    while name in taken:
        name += "_"
    return sp.Symbol(name)


def parameter_region(model: Model) -> Region:
    """The bounds, and what the drivers need in order to exist."""
    needs = []
    for driver in model.random_drivers.values():
        needs += [driver.entries[key] for key in driver.positive_keys]
    bounds = dict(model.bounds)
    for variance in (driver.variance for driver in model.drawn_drivers.values()):
        if variance.is_Symbol:
            low, high = bounds[variance.name]
            bounds[variance.name] = max(low, 0.0), high
    region = Region(bounds, example=dict(model.parameters))
    algebra = region.algebra(*needs)
    return region.where(*(need for need in needs if algebra.sign(need) <= 0))


def _may_vanish(formula: sp.Expr, region: Region) -> bool:
    """Somewhere within the bounds or on them."""
    names = (x.name for x in formula.free_symbols)
    box = {name: Interval(*region.bounds.get(name, (-math.inf, math.inf))) for name in names}
    return bool(box.keys() <= region.bounds.keys() and not enclose([formula], box)[0].low > 0)


def plain_slope(function: str, argument: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(f"d{function}_d{argument}")


def plain_slopes(model: Model, is_zero: Callable[[sp.Expr], bool]) -> set[sp.Symbol]:
    """Those that stand in place of a log sensitivity, since the function or its argument is zero."""
    return {
        plain_slope(name, x)
        for name, call in model.functions.items()
        for x in call.args
        if is_zero(starred(model, name)) or is_zero(in_stars(model, x))
    }


def in_stars(model: Model, formula: sp.Expr, plain: Collection[sp.Symbol] = ()) -> sp.Expr:
    """At the equilibrium, in the starred states and functions and the functions' sensitivities.

    The slopes in `plain` are written as they are.
    """
    for name, call in model.functions.items():
        star = starred(model, name)
        slopes = {call.diff(x): star * sp.Symbol(f"{name}_{x}") / x for x in call.args}
        slopes |= {call.diff(x): y for x in call.args if (y := plain_slope(name, x)) in plain}
        formula = formula.xreplace({**slopes, call: star})
    stars = {sp.Symbol(name): starred(model, name) for name in model.states}
    return substitute(process_of(model).at_means(formula), stars)


def recorded_formulas(model: Model) -> dict[str, sp.Expr]:
    """Those that are functions of the variables alone."""
    fixed = set(map(sp.Symbol, (*model.parameters, *model.states, *model.ou_drivers)))
    return {name: x for name, x in model.recorded.items() if x.free_symbols <= fixed}


class Linearisation:
    """At one branch. Its outputs are the states, the `ou` drivers and the recorded formulas.

    `existence` is where the branch lies in the domain. After `with_stability`, `stable_region` is
    where it is stable too, and `region` where its propensities and laws exist as well.
    """

    def __init__(self, model: Model, domain: Domain, solution: Solution, region: Region) -> None:
        self.model, self.process, self.domain = model, process_of(model), domain
        self.stars = {name: starred(model, name) for name in (*model.states, *model.functions)}
        self._balance = self.process.balance(list(model.initial.values()))
        self.values = {name: solution.values.get(x, x) for name, x in self.stars.items()}
        self._solved = solution.values
        self.plain_slopes = plain_slopes(model, lambda x: x.xreplace(solution.values) == 0)
        pairs = zip(model.states, domain.signed, strict=True)
        self._populations = [self.stars[name] for name, signed in pairs if not signed]
        unsolved = tuple(x for name in model.states if (x := self.stars[name]) == self.values[name])
        # With an unspecified function, the equations are too few, and the other states are free.
        fixed = [
            x for x in unsolved[::-1] if any(equation.has(x) for equation in solution.equations)
        ]
        unknowns = tuple(fixed[: len(solution.equations)][::-1])
        zero = (*solution.equations, *solution.constraints)
        self.region = dataclasses.replace(region, zero=zero, unknowns=unknowns)

        process, recorded = self.process, list(recorded_formulas(model).values())
        states = [self.values[name] for name in model.states]
        self.means = [*states, *(ou.mean for ou in model.ou_drivers.values())]
        self.means += map(self._if_any, recorded)
        rows = jacobian(recorded, process.variables).applyfunc(self._if_any)
        first = len(process.variables)
        self.without_slopes = {
            first + k
            for k, formula in enumerate(recorded)
            if rows[k, :].has(sp.nan) or self._may_sit_on_a_kink(formula)
        }
        self.scales = [
            sp.S.One if signed or x == 0 else x
            for x, signed in zip(states, domain.signed, strict=True)
        ]
        self.scales += [sp.S.One] * (len(self.means) - len(states))
        has_noise = not model.dynamics.net_rates
        try:
            slopes = process.jacobian.applyfunc(self.at_equilibrium)
        except NoValueError:
            slopes = with_values_at_zero(process.jacobian).applyfunc(self.at_equilibrium)
        noise = (process.diffusion if has_noise else 0 * process.jacobian).applyfunc(
            self.at_equilibrium
        )
        link = process.link.applyfunc(self.at_equilibrium)
        outputs = link.col_join(rows.xreplace({sp.nan: 0}) * link)
        is_network = model.dynamics.has_jumps and has_noise
        self.propensities = [self.at_equilibrium(x) for x in process.variances if is_network]
        self._law_margins = [x for x in map(self._if_any, process.law_margins) if x is not sp.nan]
        margins = [*solution.conditions, *self._margins(states)]
        rates = [ou.rate for ou in model.ou_drivers.values()]
        self.algebra = self.region.algebra(
            *slopes,
            *noise,
            *outputs,
            *states,
            *margins,
            *rates,
            *self.propensities,
            *self._law_margins,
        )
        self.positivity = self._narrow(map(self.algebra.convert, margins))
        self.existence = self.region = dataclasses.replace(
            self.region, regular=tuple(x for x in self.scales if x.free_symbols)
        )
        self.slopes = [
            [self._slope(slopes, i, j) for j in range(slopes.cols)] for i in range(slopes.rows)
        ]
        self._reduce(outputs, noise)
        self.stable_region = self.region

    def with_stability(self) -> "Linearisation":
        """Itself, once the conditions for stability are found and taken for granted."""
        model, process = self.model, self.process
        rates = [ou.rate for ou in model.ou_drivers.values()]
        count = len(process.free) - len(model.ou_drivers)
        self.polynomial = characteristic([row[:count] for row in self.a[:count]])[0]
        self.hurwitz = stability_conditions(self.polynomial, process.discrete)
        self.stability = self._narrow([*self.hurwitz, *map(self.algebra.convert, rates)])
        self.stable_region = self.region
        margins = map(self.ratio, (*self.propensities, *self._law_margins))
        self._narrow(filter(None, margins), with_edges=False)
        return self

    def _margins(self, states: list[sp.Expr]) -> Iterator[sp.Expr]:
        """How far each state lies within its range, unless it is on an end."""
        for x, ends in zip(states, self.domain.ranges, strict=True):
            for side, end in zip((1, -1), ends, strict=True):
                if math.isfinite(end) and x != exact(end):
                    yield side * (x - exact(end))

    def _reduce(self, outputs: sp.Matrix, noise: sp.Matrix) -> None:
        """The matrices in the free variables, each over its scale."""
        scales, free = [self.algebra.convert(scale) for scale in self.scales], self.process.free
        if not any(i < len(self.model.states) for i in free):
            raise PopnoiseError("no state of the model changes; give one a formula other than 0")
        self.link = [
            [self.ratio(weight) * scales[j] / scale for weight, j in zip(row, free, strict=True)]
            for row, scale in zip(outputs.tolist(), scales, strict=True)
        ]
        relative = [
            [
                self.ratio(slope * x / scales[i])
                for slope, x in zip(self.slopes[i], scales, strict=False)
            ]
            for i in free
        ]
        self.a = product(relative, self.link[: len(self.slopes)])
        self.d = [
            [self.ratio(self.ratio(noise[i, j]) / scales[i] / scales[j]) for j in free]
            for i in free
        ]

    def _if_any(self, formula: sp.Expr) -> sp.Expr:
        """A recorded formula may have a pole at the equilibrium, and is then NaN."""
        try:
            value = self.at_equilibrium(formula)
            Algebra([value]).convert(value)
        except (NoValueError, ZeroDivisionError):
            return sp.nan
        return value

    def _may_sit_on_a_kink(self, formula: sp.Expr) -> bool:
        """Over a whole range of the parameters."""

        def value_of(part: sp.Expr) -> sp.Expr:
            return self.region.simplify(self.at_equilibrium(part))

        kinks = [x for x in formula.atoms(*KINKS) if x.has(*self.process.variables)]
        try:
            return any(wide_edges(kink, value_of) for kink in kinks)
        except (NoValueError, ZeroDivisionError):
            return True

    def require_slopes(self, *outputs: int) -> None:
        names = [*map(str, self.process.variables), *recorded_formulas(self.model)]
        if lacking := [names[k] for k in outputs if k in self.without_slopes]:
            raise PopnoiseError(f"{lacking[0]} has no slopes at this equilibrium, and so no noise")

    def at_equilibrium(self, formula: sp.Expr) -> sp.Expr:
        return substitute(in_stars(self.model, formula, self.plain_slopes), self._solved)

    def ratio(self, formula: sp.Expr | Ratio) -> Ratio:
        """In its shortest form: an unsolved equation may stand in for a transcendental part."""
        algebra = self.algebra
        ratio = algebra.reduced(formula if isinstance(formula, Ratio) else algebra.convert(formula))
        for equation in self.region.zero:
            top = algebra.convert(equation).numerator
            for k in variables_of(top):
                meaning = algebra.meanings[k]
                if meaning.args and meaning.has(*self.region.unknowns) and top.degrees()[k] == 1:
                    parts = by_powers(top, k)
                    if may_vanish(algebra, parts[1], self.region.unknowns, self._populations):
                        continue
                    ratio = ratio.substituted(k, Ratio.of(-parts.get(0, top * 0), parts[1]))
                    break
        return ratio

    def _slope(self, slopes: sp.Matrix, i: int, j: int) -> Ratio:
        """On the diagonal, a state's own per-capita change is zero and can be taken away."""
        choices = [self.ratio(slopes[i, j])]
        if i == j < len(self.model.states) and self.region.zero and self.scales[i] != 1:
            change = self.at_equilibrium(self.process.changes[i])
            choices.append(choices[0] - self.ratio(change / self.scales[i]))
        return min(choices, key=lambda ratio: len(ratio.numerator) + len(ratio.denominator))

    def _narrow(self, ratios: Iterable[Ratio], with_edges: bool = True) -> list[sp.Expr]:
        """Take these to be positive; returns those that were not already known to be."""
        conditions, edges, algebra = [], list(self.region.edges), self.algebra
        for ratio in sorted(ratios, key=lambda ratio: len(ratio.numerator)):
            condition = algebra.undecided_part(ratio)
            if condition.is_Rational and condition <= 0:
                conditions = [sp.S.NegativeOne]
                break
            edges += algebra.decided_factors(ratio) if with_edges else []
            if condition != 1 and condition not in conditions:
                conditions.append(condition)
                algebra.signs.assume(algebra.convert(condition))
        region = self.region.where(*conditions)
        known = {factor for x in region.positive for factor in sp.Mul.make_args(x)}
        self.region = dataclasses.replace(
            region,
            edges=tuple(
                x for x in dict.fromkeys(edges) if x not in known and _may_vanish(x, region)
            ),
        )
        return conditions

    def with_limits(self, region: Region) -> Region:
        """One of the stable regions, with what must stay regular in a limit."""
        rates = (ou.rate for ou in self.model.ou_drivers.values())
        more = (x for x in (*map(self.algebra.express, self.hurwitz), *rates) if x.free_symbols)
        return dataclasses.replace(region, regular=tuple(dict.fromkeys((*region.regular, *more))))

    @property
    def can_exist(self) -> bool:
        return sp.S.NegativeOne not in self.existence.positive

    @property
    def can_be_stable(self) -> bool:
        return sp.S.NegativeOne not in self.stable_region.positive

    @functools.cached_property
    def solution(self) -> Covariance:
        return Covariance(self.a, self.d, self.process.discrete)

    @functools.cached_property
    def solution_for_drivers(self) -> Covariance:
        """With the environment as the only noise."""
        noise, free = (
            self.process.environmental_diffusion.applyfunc(self.at_equilibrium),
            self.process.free,
        )
        d = [
            [self.ratio(noise[i, j] / self.scales[i] / self.scales[j]) for j in free] for i in free
        ]
        return Covariance(self.a, d, self.process.discrete)

    def covariance(self, i: int, j: int, from_drivers: bool = False) -> Ratio:
        """Of two variables, relative to their scales."""
        self.require_slopes(i, j)
        left, right = ([(k, x) for k, x in enumerate(self.link[row]) if x] for row in (i, j))
        solution = self.solution_for_drivers if from_drivers else self.solution
        terms = [x * y * solution(k, m) for k, x in left for m, y in right]
        return total([self.algebra.constant(0), *terms])

    def response(self, parameter: sp.Symbol) -> list[sp.Expr]:
        """The log sensitivity of each state's equilibrium to a parameter."""
        states, means = self.process.states, self.model.random_drivers.items()
        by_parameter = [
            differentiate(equation, parameter)
            + sum(
                differentiate(equation, sp.Symbol(x)) * differentiate(d.mean, parameter)
                for x, d in means
            )
            for equation in self._balance
        ]
        slopes = jacobian(self._balance, states).applyfunc(self.at_equilibrium) * sp.diag(
            *self.scales[: len(states)]
        )
        table = slopes.row_join(
            (-parameter * sp.Matrix(by_parameter)).applyfunc(self.at_equilibrium)
        )
        algebra = self.existence.algebra(*table, *self.means)
        rows: Matrix = [[algebra.convert(entry) for entry in row] for row in table.tolist()]
        changes = solve([r[:-1] for r in rows], [r[-1] for r in rows])
        return [
            algebra.express(x * algebra.convert(scale / mean)) if mean != 0 else sp.nan
            for x, scale, mean in zip(changes, self.scales, self.means, strict=False)
        ]

    def correlation(self, i: int, j: int) -> sp.Expr:
        """Factors common to the covariance and the variances are taken out of the root."""
        algebra = self.algebra
        first, second, both = self.covariance(i, i), self.covariance(j, j), self.covariance(i, j)
        if not (first and second):
            return sp.nan
        if not both:
            return sp.S.Zero
        constant, factors = algebra.factors(both)
        counts = {str(factor): 2 * count for factor, count in factors}
        every = {str(factor): factor for factor, _ in factors}
        scale, inside, positive = constant / constant, dict[str, int](), set()
        for variance in first, second:
            size, factors = algebra.factors(variance)
            doubtful = [str(f) for f, count in factors if count % 2 and not algebra.signs.of(f)]
            positive |= set(doubtful if len(doubtful) == 1 and size > 0 else ())
            scale *= size
            for factor, count in factors:
                every[key := str(factor)] = factor
                inside[key] = inside.get(key, 0) + count
        parts, rest = [sp.Rational(int(constant.p), int(constant.q))], []
        for key, factor in every.items():
            written, count = algebra.assemble(scale / scale, [(factor, 1)]), inside.get(key, 0)
            if key in positive or algebra.signs.of(factor):
                parts.append(written ** sp.Rational(counts.get(key, 0) - count, 2))
                continue
            half = int(count / 2)
            parts.append(written ** (counts.get(key, 0) // 2 - half))
            parts.append(written / Abs(written) if half % 2 else sp.S.One)
            rest.append((factor, 2 * half - count))
        return sp.Mul(*parts, power(algebra.assemble(1 / scale, rest), sp.S.Half))
