"""A model near its equilibrium, in exact algebra.

States are measured relative to their equilibrium, so that covariances come out as CV² and the
equilibrium itself often drops out.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator

import flint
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
    Polynomial,
    Ratio,
    characteristic,
    product,
    slope_and_offset,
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
from .symbols import (
    in_stars,
    plain_slopes,
    recorded_formulas,
    starred,
)


def _may_vanish_in_bounds(formula: sp.Expr, region: Region) -> bool:
    """Whether a formula in the parameters alone may be zero within the bounds or on them."""
    names = {x.name for x in formula.free_symbols}
    if not names <= region.bounds.keys():
        return False
    (enclosure,) = enclose([formula], {name: Interval(*region.bounds[name]) for name in names})
    return not enclosure.low > 0


class Linearisation:
    """A model at one branch. Its outputs are the states, the `ou` drivers and the recorded formulas.

    `existence` is where the branch lies in the domain. After `with_stability`, `stable_region` is
    where it is stable too, and `region` where its propensities and laws exist as well.

    Each output has one of `means` and one of `scales`. `slopes` is the Jacobian of all variables.
    In the free variables, each over its scale, `scaled_jacobian` is the Jacobian,
    `scaled_diffusion` is the covariance of the noise, and `link` gives the outputs.
    """

    def __init__(self, model: Model, domain: Domain, solution: Solution, region: Region) -> None:
        self.model = model
        self.process = process = process_of(model)
        self.domain = domain
        self.stars = {name: starred(model, name) for name in (*model.states, *model.functions)}
        self._balance = process.balance(list(model.initial.values()))
        self.values = {name: solution.values.get(x, x) for name, x in self.stars.items()}
        self._solved = solution.values
        self.plain_slopes = plain_slopes(model, lambda x: x.xreplace(solution.values) == 0)
        pairs = zip(model.states, domain.signed, strict=True)
        self._populations = [self.stars[name] for name, signed in pairs if not signed]
        self.region = dataclasses.replace(
            region,
            zero=(*solution.equations, *solution.constraints),
            unknowns=self._determined_states(solution),
        )

        states = [self.values[name] for name in model.states]
        recorded = list(recorded_formulas(model).values())
        self.means = [*states, *(ou.mean for ou in model.ou_drivers.values())]
        self.means += map(self._value_or_nan, recorded)
        gradients = jacobian(recorded, process.variables).applyfunc(self._value_or_nan)
        self.without_slopes = {
            len(process.variables) + k
            for k, formula in enumerate(recorded)
            if gradients[k, :].has(sp.nan) or self._may_sit_on_a_kink(formula)
        }
        self.scales = [
            sp.S.One if signed or x == 0 else x
            for x, signed in zip(states, domain.signed, strict=True)
        ]
        self.scales += [sp.S.One] * (len(self.means) - len(states))

        slopes = self._jacobian_at_equilibrium()
        noise = self._diffusion_at_equilibrium()
        link = process.link.applyfunc(self.at_equilibrium)
        outputs = link.col_join(gradients.xreplace({sp.nan: 0}) * link)
        self.propensities: list[sp.Expr] = []
        if not model.dynamics.net_rates:
            self.propensities = [self.at_equilibrium(x) for x in process.noise_margins]
        law_margins = map(self._value_or_nan, process.law_margins)
        self._law_margins = [x for x in law_margins if x is not sp.nan]
        margins = [*solution.conditions, *self._margins(states)]
        self._driver_rates = [ou.rate for ou in model.ou_drivers.values()]
        self.algebra = self.region.algebra(
            *slopes,
            *noise,
            *outputs,
            *states,
            *margins,
            *self._driver_rates,
            *self.propensities,
            *self._law_margins,
        )

        self.positivity = self._assume_positive(map(self.algebra.convert, margins))
        regular = tuple(x for x in self.scales if x.free_symbols)
        self.region = dataclasses.replace(self.region, regular=regular)
        self.existence = self.region
        self.stable_region = self.region
        self.slopes = [
            [self._slope(slopes, i, j) for j in range(slopes.cols)] for i in range(slopes.rows)
        ]
        self._reduce(outputs, noise)

    def _determined_states(self, solution: Solution) -> tuple[sp.Symbol, ...]:
        """The unsolved states that the remaining equations determine: the last ones, one for each.

        With an unspecified function the equations are too few, and the other states are free.
        """
        unsolved = [self.stars[x] for x in self.model.states if self.stars[x] == self.values[x]]
        present = [x for x in unsolved if any(equation.has(x) for equation in solution.equations)]
        free_count = max(0, len(present) - len(solution.equations))
        return tuple(present[free_count:])

    def _jacobian_at_equilibrium(self) -> sp.Matrix:
        try:
            return self.process.jacobian.applyfunc(self.at_equilibrium)
        except NoValueError:
            return with_values_at_zero(self.process.jacobian).applyfunc(self.at_equilibrium)

    def _diffusion_at_equilibrium(self) -> sp.Matrix:
        """Zero for a model with net rates, whose noise is not known."""
        if self.model.dynamics.net_rates:
            return (0 * self.process.jacobian).applyfunc(self.at_equilibrium)
        return self.process.diffusion.applyfunc(self.at_equilibrium)

    def with_stability(self) -> "Linearisation":
        """Find the conditions for stability, assume them from now on, and return itself."""
        free_states = len(self.process.free) - len(self.model.ou_drivers)
        self.polynomial, _ = characteristic(
            [row[:free_states] for row in self.scaled_jacobian[:free_states]]
        )
        self.hurwitz = stability_conditions(self.polynomial, self.process.discrete)
        rates = map(self.algebra.convert, self._driver_rates)
        self.stability = self._assume_positive([*self.hurwitz, *rates])
        self.stable_region = self.region
        margins = map(self.ratio, (*self.propensities, *self._law_margins))
        self._assume_positive((x for x in margins if x), with_edges=False)
        return self

    def _margins(self, states: list[sp.Expr]) -> Iterator[sp.Expr]:
        """How far each state lies within its range, unless it is on an end."""
        for x, ends in zip(states, self.domain.ranges, strict=True):
            for side, end in zip((1, -1), ends, strict=True):
                if math.isfinite(end) and x != exact(end):
                    yield side * (x - exact(end))

    def _reduce(self, outputs: sp.Matrix, noise: sp.Matrix) -> None:
        """Set `link`, `scaled_jacobian` and `scaled_diffusion`."""
        scales = [self.algebra.convert(scale) for scale in self.scales]
        free = self.process.free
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
        self.scaled_jacobian = product(relative, self.link[: len(self.slopes)])
        self.scaled_diffusion = [
            [self.ratio(self.ratio(noise[i, j]) / scales[i] / scales[j]) for j in free]
            for i in free
        ]

    def _value_or_nan(self, formula: sp.Expr) -> sp.Expr:
        """The value at the equilibrium, or NaN if the formula has a pole there."""
        try:
            value = self.at_equilibrium(formula)
            Algebra([value]).convert(value)  # raises if a denominator cancels to zero
        except (NoValueError, ZeroDivisionError):
            return sp.nan
        return value

    def _may_sit_on_a_kink(self, formula: sp.Expr) -> bool:
        """Whether the equilibrium may lie on a kink of it over a whole range of the parameters."""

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
        """The formula as a rational function, shortened by the unsolved equations.

        An equation that is linear in a root, power or logarithm of the unknowns eliminates that.
        """
        algebra = self.algebra
        unknowns = self.region.unknowns
        ratio = algebra.reduced(formula if isinstance(formula, Ratio) else algebra.convert(formula))
        for equation in self.region.zero:
            top = algebra.convert(equation).numerator
            for k in variables_of(top):
                meaning = algebra.meanings[k]
                if meaning.args and meaning.has(*unknowns) and top.degrees()[k] == 1:
                    slope, offset = slope_and_offset(top, k)
                    if not may_vanish(algebra, slope, unknowns, self._populations):
                        ratio = ratio.substituted(k, Ratio.of(-offset, slope))
                        break
        return ratio

    def _slope(self, slopes: sp.Matrix, i: int, j: int) -> Ratio:
        """An entry of the Jacobian, in the shorter of two forms.

        A state's own per-capita change is zero, so it can be subtracted on the diagonal.
        """
        choices = [self.ratio(slopes[i, j])]
        if i == j < len(self.model.states) and self.region.zero and self.scales[i] != 1:
            change = self.at_equilibrium(self.process.changes[i])
            choices.append(choices[0] - self.ratio(change / self.scales[i]))
        return min(choices, key=lambda ratio: len(ratio.numerator) + len(ratio.denominator))

    def _assume_positive(self, ratios: Iterable[Ratio], with_edges: bool = True) -> list[sp.Expr]:
        """Narrow `region` to where these are positive, and return the conditions that are new.

        If one cannot be positive, the only condition is -1.
        """
        algebra = self.algebra
        conditions = []
        edges = list(self.region.edges)
        for ratio in sorted(ratios, key=lambda ratio: len(ratio.numerator)):
            condition = algebra.undecided_part(ratio)
            if condition.is_Rational and condition <= 0:
                conditions = [sp.S.NegativeOne]
                break
            if with_edges:
                edges += algebra.decided_factors(ratio)
            if condition != 1 and condition not in conditions:
                conditions.append(condition)
                algebra.signs.assume(algebra.convert(condition))
        region = self.region.where(*conditions)
        known = {factor for x in region.positive for factor in sp.Mul.make_args(x)}
        edges = [
            x for x in dict.fromkeys(edges) if x not in known and _may_vanish_in_bounds(x, region)
        ]
        self.region = dataclasses.replace(region, edges=tuple(edges))
        return conditions

    def with_limits(self, region: Region) -> Region:
        """One of the stable regions, with the formulas that must stay regular in a limit."""
        margins = (*map(self.algebra.express, self.hurwitz), *self._driver_rates)
        more = (x for x in margins if x.free_symbols)
        return dataclasses.replace(region, regular=tuple(dict.fromkeys((*region.regular, *more))))

    @property
    def can_exist(self) -> bool:
        return sp.S.NegativeOne not in self.existence.positive

    @property
    def can_be_stable(self) -> bool:
        return sp.S.NegativeOne not in self.stable_region.positive

    @functools.cached_property
    def solution(self) -> Covariance:
        return Covariance(self.scaled_jacobian, self.scaled_diffusion, self.process.discrete)

    @functools.cached_property
    def solution_for_drivers(self) -> Covariance:
        """With the environment as the only noise."""
        noise = self.process.environmental_diffusion.applyfunc(self.at_equilibrium)
        free = self.process.free
        diffusion = [
            [self.ratio(noise[i, j] / self.scales[i] / self.scales[j]) for j in free] for i in free
        ]
        return Covariance(self.scaled_jacobian, diffusion, self.process.discrete)

    def covariance(self, i: int, j: int, from_drivers: bool = False) -> Ratio:
        """Of two variables, relative to their scales."""
        self.require_slopes(i, j)
        left = [(k, x) for k, x in enumerate(self.link[i]) if x]
        right = [(k, x) for k, x in enumerate(self.link[j]) if x]
        solution = self.solution_for_drivers if from_drivers else self.solution
        terms = [x * y * solution(k, m) for k, x in left for m, y in right]
        return total([self.algebra.constant(0), *terms])

    def response(self, parameter: sp.Symbol) -> list[sp.Expr]:
        """The log sensitivity of each state's equilibrium to a parameter, by implicit differentiation."""
        states = self.process.states
        drivers = self.model.random_drivers.items()
        by_parameter = []
        for equation in self._balance:
            through_drivers = sum(
                differentiate(equation, sp.Symbol(name)) * differentiate(driver.mean, parameter)
                for name, driver in drivers
            )
            by_parameter.append(differentiate(equation, parameter) + through_drivers)
        by_states = jacobian(self._balance, states).applyfunc(self.at_equilibrium)
        slopes = by_states * sp.diag(*self.scales[: len(states)])
        right_side = (-parameter * sp.Matrix(by_parameter)).applyfunc(self.at_equilibrium)
        augmented = slopes.row_join(right_side)
        algebra = self.existence.algebra(*augmented, *self.means)
        rows: Matrix = [[algebra.convert(entry) for entry in row] for row in augmented.tolist()]
        changes = solve([row[:-1] for row in rows], [row[-1] for row in rows])
        return [
            algebra.express(x * algebra.convert(scale / mean)) if mean != 0 else sp.nan
            for x, scale, mean in zip(changes, self.scales, self.means, strict=False)
        ]

    def correlation(self, i: int, j: int) -> sp.Expr:
        variances = self.covariance(i, i), self.covariance(j, j)
        covariance = self.covariance(i, j)
        if not all(variances):
            return sp.nan
        if not covariance:
            return sp.S.Zero
        return _over_root_of_product(self.algebra, covariance, variances)


def _over_root_of_product(
    algebra: Algebra, covariance: Ratio, variances: Iterable[Ratio]
) -> sp.Expr:
    """covariance / sqrt(product of variances), with as many factors as possible out of the root."""
    one = flint.fmpq(1)
    # Polynomials cannot be hashed, so each factor goes by its text.
    constant, factors = algebra.factors(covariance)
    by_text: dict[str, Polynomial] = {str(factor): factor for factor, _ in factors}
    powers_above = {str(factor): count for factor, count in factors}
    powers_in_root: dict[str, int] = {}
    constant_in_root = one
    positive = set()
    for variance in variances:
        size, factors = algebra.factors(variance)
        doubtful = [str(f) for f, count in factors if count % 2 and not algebra.signs.of(f)]
        if len(doubtful) == 1 and size > 0:  # it must be positive, since the variance is
            positive.update(doubtful)
        constant_in_root *= size
        for factor, count in factors:
            key = str(factor)
            by_text[key] = factor
            powers_in_root[key] = powers_in_root.get(key, 0) + count

    outside = [sp.Rational(int(constant.p), int(constant.q))]
    inside = []
    for key, factor in by_text.items():
        written = algebra.assemble(one, [(factor, 1)])
        above = powers_above.get(key, 0)
        in_root = powers_in_root.get(key, 0)
        if key in positive or algebra.signs.of(factor):
            outside.append(written ** sp.Rational(2 * above - in_root, 2))
            continue
        half = int(in_root / 2)  # rounded towards zero
        outside.append(written ** (above - half))
        if half % 2:  # sqrt(x^2) is |x|
            outside.append(written / Abs(written))
        inside.append((factor, 2 * half - in_root))
    return sp.Mul(*outside, power(algebra.assemble(1 / constant_in_root, inside), sp.S.Half))
