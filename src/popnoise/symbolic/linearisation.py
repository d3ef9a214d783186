"""A model near its equilibrium, in exact algebra.

States are measured relative to their equilibrium, so that covariances come out as CV² and the
equilibrium itself often drops out.
"""

import dataclasses
import functools
from collections.abc import Iterable, Mapping

import sympy as sp

from ..errors import PopnoiseError
from ..model.arithmetic import power, substitute
from ..model.calculus import differentiate, jacobian
from ..model.functions import Abs
from ..model.model import Model
from ..model.parts import Lognormal, OrnsteinUhlenbeck
from ..model.requirements import require_autonomous
from .equilibrium import Solution, solve_equilibrium
from .lyapunov import Covariance
from .process import process_of
from .rational import Matrix, Ratio, by_powers, characteristic, product, solve, total, variables_of
from .region import Region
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
    for driver in model.environment.values():
        needs += [driver.rate] if isinstance(driver, OrnsteinUhlenbeck) else []
        needs += [driver.mean] if isinstance(driver, Lognormal) else []
    bounds = dict(model.bounds)
    for driver in model.environment.values():
        if (variance := getattr(driver, "variance", sp.S.One)).is_Symbol:
            low, high = bounds[variance.name]
            bounds[variance.name] = max(low, 0.0), high
    region = Region(bounds, example=dict(model.parameters))
    algebra = region.algebra(*needs)
    return region.where(*(need for need in needs if algebra.sign(need) <= 0))


class Linearisation:
    def __init__(self, model: Model, example: Mapping[str, float], explicit: bool) -> None:
        require_autonomous(model)
        self.model, self.process = model, process_of(model)
        self.stars = {name: starred(model, name) for name in (*model.states, *model.functions)}
        self._balance = self.process.balance(list(model.initial.values()))
        solution, region = self._solve(example, explicit)
        self.values = {name: solution.values.get(x, x) for name, x in self.stars.items()}
        self._solved = solution.values
        unsolved = tuple(x for name in model.states if (x := self.stars[name]) == self.values[name])
        # With an unspecified function, the equations are too few, and the other states are free.
        fixed = [
            x for x in unsolved[::-1] if any(equation.has(x) for equation in solution.equations)
        ]
        unknowns = tuple(fixed[: len(solution.equations)][::-1])
        self.region = dataclasses.replace(region, zero=solution.equations, unknowns=unknowns)

        process = self.process
        self.scales = [self.values[name] for name in model.states]
        self.scales += [sp.S.One] * len(model.ou_drivers)
        slopes = process.jacobian.applyfunc(self.at_equilibrium)
        noise = process.diffusion.applyfunc(self.at_equilibrium)
        self.algebra = self.region.algebra(*slopes, *noise, *self.scales)
        self.positivity = self.assume(map(self.algebra.convert, self.scales))
        self.region = self.region.where(*self.positivity)
        self.slopes = [
            [self._slope(slopes, i, j) for j in range(slopes.cols)] for i in range(slopes.rows)
        ]
        scales, free = [self.algebra.convert(scale) for scale in self.scales], process.free
        self.link = [
            [self.ratio(weight) * scales[j] / scale for weight, j in zip(row, free, strict=True)]
            for row, scale in zip(process.link.tolist(), scales, strict=True)
        ]
        relative = [
            [
                self.ratio(slope * x / scales[i])
                for slope, x in zip(self.slopes[i], scales, strict=True)
            ]
            for i in free
        ]
        if not any(i < len(model.states) for i in free):
            raise PopnoiseError("no state of the model changes; give one a formula other than 0")
        self.a = product(relative, self.link)
        self.d = [
            [self.ratio(self.ratio(noise[i, j]) / scales[i] / scales[j]) for j in free]
            for i in free
        ]
        count = len(free) - len(model.ou_drivers)
        self.polynomial = characteristic([row[:count] for row in self.a[:count]])[0]
        self.existence = self.region
        self.stability = self.assume(stability_conditions(self.polynomial, process.discrete))
        self.region = self.region.where(*self.stability)

    def _solve(self, example: Mapping[str, float], explicit: bool) -> tuple[Solution, Region]:
        model, region = self.model, parameter_region(self.model)
        states = [self.stars[name] for name in model.states]
        example = {self.stars[name].name: value for name, value in example.items()}
        region = dataclasses.replace(region, example={**region.example, **example})
        equations = [self._in_stars(equation) for equation in self._balance]
        inside = region.where(*states)
        if not explicit and not model.functions:
            return Solution({}, tuple(map(inside.algebra(*equations).simplify, equations))), region
        functions = [self.stars[name] for name in model.functions]
        return solve_equilibrium(equations, functions, states, inside), region

    def _in_stars(self, formula: sp.Expr) -> sp.Expr:
        for name, call in self.model.functions.items():
            slopes = {
                call.diff(x): self.stars[name] * sp.Symbol(f"{name}_{x}") / x for x in call.args
            }
            formula = formula.xreplace({**slopes, call: self.stars[name]})
        stars = {sp.Symbol(name): self.stars[name] for name in self.model.states}
        return substitute(self.process.at_means(formula), stars)

    def at_equilibrium(self, formula: sp.Expr) -> sp.Expr:
        return substitute(self._in_stars(formula), self._solved)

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
                    ratio = ratio.substituted(k, Ratio.of(-parts.get(0, top * 0), parts[1]))
                    break
        return ratio

    def _slope(self, slopes: sp.Matrix, i: int, j: int) -> Ratio:
        """On the diagonal, a state's own per-capita change is zero and can be taken away."""
        choices = [self.ratio(slopes[i, j])]
        if i == j < len(self.model.states) and self.region.zero:
            change = self.at_equilibrium(self.process.changes[i])
            choices.append(choices[0] - self.ratio(change / self.scales[i]))
        return min(choices, key=lambda ratio: len(ratio.numerator) + len(ratio.denominator))

    def assume(self, ratios: Iterable[Ratio]) -> list[sp.Expr]:
        """Take these to be positive; returns those that were not already known to be."""
        conditions = []
        for ratio in sorted(ratios, key=lambda ratio: len(ratio.numerator)):
            condition = self.algebra.undecided_part(ratio)
            if condition.is_Rational and condition <= 0:
                return [sp.S.NegativeOne]
            if condition != 1 and condition not in conditions:
                conditions.append(condition)
                self.algebra.signs.assume(self.algebra.convert(condition))
        return conditions

    @property
    def can_be_stable(self) -> bool:
        return sp.S.NegativeOne not in self.region.positive

    @functools.cached_property
    def solution(self) -> Covariance:
        return Covariance(self.a, self.d, self.process.discrete)

    @functools.cached_property
    def solution_for_drivers(self) -> Covariance:
        """With the `ou` drivers as the only noise."""
        own = len(self.d) - len(self.model.ou_drivers)
        d = [[entry * int(i >= own) for entry in row] for i, row in enumerate(self.d)]
        return Covariance(self.a, d, self.process.discrete)

    def covariance(self, i: int, j: int, from_drivers: bool = False) -> Ratio:
        """Of two variables, relative to their scales."""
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
        slopes = jacobian(self._balance, states) * sp.diag(*states)
        table = slopes.row_join(-parameter * sp.Matrix(by_parameter)).applyfunc(self.at_equilibrium)
        algebra = self.existence.algebra(*table)
        rows: Matrix = [[algebra.convert(entry) for entry in row] for row in table.tolist()]
        return [algebra.express(x) for x in solve([r[:-1] for r in rows], [r[-1] for r in rows])]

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
