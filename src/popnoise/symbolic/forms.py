"""The closed forms of a model, as `derive` returns them."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import sympy as sp

from ..effort import within
from ..errors import BudgetError, PopnoiseError, quoted, unknown
from ..messages import argument, keyword
from ..model.formulas.arithmetic import exact
from ..model.formulas.calculus import differentiate
from ..model.formulas.printing import latex_name
from ..model.model import Model
from ..model.requirements import require_noise
from . import summary
from .algebra.region import Region
from .equilibria import lags
from .equilibria.branches import Branches, choices, holds, union
from .equilibria.invasion import invasion_rate
from .equilibria.linearisation import Linearisation
from .equilibria.stability import discriminant
from .equilibria.symbols import recorded_formulas
from .lazy_formulas import Formulas
from .moments.corrections import Corrections
from .moments.generator import MomentEquations, linear_equations

BUDGET = 30.0  # seconds for each piece of algebra, by default
Result = TypeVar("Result")


def timed(model: Model, budget: float, work: Callable[[], Result]) -> Result:
    """Run algebra on a budget, and turn its failures into messages about the model."""
    try:
        return within(budget, work)
    except BudgetError as error:
        raise BudgetError(
            f"no closed form for {quoted(model.name)}: {error}; use analyze for numbers, "
            "or derive with " + keyword("explicit", False) + " or a larger " + argument("budget")
        ) from None
    except ZeroDivisionError:
        raise PopnoiseError(
            f"the linearisation of {quoted(model.name)} is singular at its equilibrium; use simulate"
        ) from None


class Forms:
    """Closed forms under the linear noise approximation, as SymPy expressions.

    They hold on `region`: within the bounds, where the equilibrium is positive and stable.
    The equilibrium itself holds on `existence`, stable or not. Where several branches can be
    stable, each formula is a Piecewise that follows the stable one nearest the initial state.
    `complete` says that no branch that can be stable is left out.

    These go by name, or by a pair of names: `equilibrium`, `covariance`, `cv2`, `correlation`,
    `sensitivity`, and `invasion`, the growth rate of an absent population, or for a map its factor.
    To the next order in the noise, a mean is `equilibrium * (1 + mean_correction)` and a CV² is
    `cv2 + cv2_correction`. `cv2_demographic` and `cv2_environmental` split the CV² by its cause.
    """

    def __init__(self, branches: Branches, budget: float = BUDGET) -> None:
        self._branches = branches.linearisations
        self._main = self._branches[0]
        self._budget = budget
        self.complete = branches.complete
        self.model = model = self._main.model
        self._choices = timed(model, budget, lambda: choices(self._branches))
        self._names = [*model.states, *model.ou_drivers, *recorded_formulas(model)]
        self.existence = union([x.existence for x in self._branches])
        self.equilibrium: Mapping[str, sp.Expr] = {
            name: self._by_branch(lambda linear, k: linear.means[k], k)
            for k, name in enumerate((*model.states, *model.ou_drivers))
        }

        pairs = list(itertools.product(self._names, repeat=2))
        self.covariance = Formulas(pairs, self._statistic(covariance_of))
        self.correlation = Formulas(pairs, self._statistic(Linearisation.correlation))
        self.cv2 = Formulas(self._names, self._statistic(cv2_of))

        states = model.states
        corrections = functools.cache(Corrections)
        self.mean_correction = Formulas(
            states, self._statistic(lambda x, i: corrections(x).mean(i))
        )
        self.cv2_correction = Formulas(states, self._statistic(lambda x, i: corrections(x).cv2(i)))
        environmental = functools.partial(cv2_of, part="environmental")
        demographic = functools.partial(cv2_of, part="demographic")
        self.cv2_environmental = Formulas(states, self._statistic(environmental))
        self.cv2_demographic = Formulas(states, self._statistic(demographic))
        self.invasion = Formulas(states, lambda x: self._by_branch(invasion_rate, states.index(x)))

        of_formulas = itertools.product(
            (*model.functions, *model.definitions), (*states, *model.environment)
        )
        of_states = itertools.product(states, model.parameters)
        self.sensitivity = Formulas(
            (*of_formulas, *of_states), functools.partial(self._by_branch, sensitivity_of)
        )

    def _by_branch(self, derive: Callable[..., Any], *arguments: Any) -> Any:
        """A formula or a matrix of them, as it is on whichever branch applies."""
        values = {
            x: timed(self.model, self._budget, functools.partial(derive, x, *arguments))
            for x in self._branches
        }
        main = values[self._main]
        if len(set(values.values())) == 1:
            return main

        def joined(entry: Callable[[Any], sp.Expr]) -> sp.Expr:
            return sp.Piecewise(*((entry(values[x]), condition) for x, condition in self._choices))

        if isinstance(main, sp.MatrixBase):
            return sp.ImmutableMatrix(*main.shape, lambda i, j: joined(lambda matrix: matrix[i, j]))
        return joined(lambda formula: formula)

    def _statistic(self, derive: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
        """Turn a function of one branch and the numbers of outputs into a function of their names."""

        def where_stable(linear: Linearisation, *numbers: int) -> sp.Expr:
            has_value = linear.can_be_stable and linear.without_slopes.isdisjoint(numbers)
            return derive(linear, *numbers) if has_value else sp.nan

        def by_names(*names: str) -> sp.Expr:
            require_noise(self.model)
            for name in names:
                if name not in self._names:
                    raise PopnoiseError(unknown("state", name, self._names))
            return self._by_branch(where_stable, *map(self._names.index, names))

        return by_names

    @functools.cached_property
    def region(self) -> Region:
        return union([x.with_limits(x.region) for x in self._branches])

    @property
    def positivity(self) -> tuple[sp.Expr, ...]:
        """Formulas that are positive where the states of the first branch are: a part of `existence`."""
        return tuple(self._main.positivity)

    @functools.cached_property
    def stable_region(self) -> Region:
        """As `region`, which also asks that no propensity is negative."""
        return union([x.with_limits(x.stable_region) for x in self._branches])

    @functools.cached_property
    def branches(self) -> tuple["Forms", ...]:
        """The forms of each branch alone, with its own `feasibility` and `stability`."""
        if len(self._branches) == 1:
            return (self,)
        return tuple(Forms(Branches([x], complete=False), self._budget) for x in self._branches)

    def at_equilibrium(self, name: str) -> sp.Expr:
        """The value there of a state, a random driver, a function or a named formula."""
        model = self.model
        named = {x: sp.Symbol(x) for x in (*model.states, *model.random_drivers)}
        named |= {**model.functions, **model.definitions}
        if name not in named:
            raise PopnoiseError(unknown("name", name, named))
        return self._by_branch(Linearisation.at_equilibrium, named[name])

    def solve(self) -> "Forms":
        """Solve the Lyapunov equation now, not at the first statistic."""
        if self._main.can_be_stable:
            timed(self.model, self._budget, lambda: self._main.solution)
        return self

    @property
    def equilibrium_equations(self) -> list[sp.Eq]:
        """What fixes an equilibrium that has no closed form; empty if it has one."""
        point = {sp.Symbol(name): value for name, value in self.equilibrium.items()}
        calls = []
        for name, call in self.model.functions.items():
            at_point = self._main.process.at_means(call.xreplace(point))
            calls.append(sp.Eq(at_point, self._main.values[name], evaluate=False))
        return [*calls, *(sp.Eq(equation, 0, evaluate=False) for equation in self.region.zero)]

    @functools.cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """Of the states, at the equilibrium."""
        n = len(self.model.states)
        return self._by_branch(
            lambda x: sp.ImmutableMatrix(n, n, lambda i, j: x.algebra.express(x.slopes[i][j]))
        )

    @property
    def conservation_laws(self) -> list[sp.Eq]:
        """Sums of states that never change, with their initial values."""
        process = self._main.process
        starts = list(self.model.initial.values())
        laws = []
        for weights in process.conserved.values():
            total = sp.Add(*(weight * process.states[k] for k, weight in weights.items()))
            initial_total = sp.Add(*(weight * starts[k] for k, weight in weights.items()))
            laws.append(sp.Eq(total, initial_total, evaluate=False))
        return laws

    @property
    def rates(self) -> dict[str, sp.Expr]:
        """The drift of each state, a network's rate equations, or the update of a map."""
        return dict(zip(self.model.states, self._main.process.rates, strict=True))

    @functools.cached_property
    def noise_loading(self) -> sp.ImmutableMatrix:
        """B: the response of the states' rates to each source of noise, at the equilibrium.

        For a network, the first columns are the stoichiometry.
        """
        process = self._main.process
        n = len(self.model.states)

        def derive(linear: Linearisation) -> sp.ImmutableMatrix:
            by_drivers = process.jacobian[:n, n:]
            entries = process.loading.row_join(by_drivers).applyfunc(linear.at_equilibrium)
            algebra = linear.existence.algebra(*entries)
            return sp.ImmutableMatrix(entries.applyfunc(algebra.simplify))

        return self._by_branch(derive)

    @property
    def stability(self) -> sp.logic.boolalg.Boolean:
        """Routh-Hurwitz or Jury conditions, given the bounds and a positive equilibrium."""
        if len(self._branches) > 1:
            return sp.Or(*(holds(x.stable_region.positive) for x in self._branches))
        return sp.And(*(condition > 0 for condition in self._main.stability))

    @property
    def feasibility(self) -> sp.logic.boolalg.Boolean:
        """Where, within the bounds, the equilibrium is real and positive and the drivers exist."""
        return sp.Or(*(holds(x.existence.positive) for x in self._branches))

    @functools.cached_property
    def discriminant(self) -> sp.Expr:
        """Zero on the boundary between node and focus; with 2 or 3 states, negative at a focus."""
        return self._by_branch(
            lambda linear: linear.algebra.express(discriminant(linear.polynomial))
        )

    def moment_system(self) -> MomentEquations:
        """The first and second moments of the model linearised at its equilibrium."""
        process = self._main.process
        if process.discrete:
            raise PopnoiseError(
                "a map has no differential equations for its moments; use covariance"
            )

        def derive(linear: Linearisation) -> sp.ImmutableMatrix:
            slopes = sp.Matrix([list(map(linear.algebra.express, row)) for row in linear.slopes])
            centre = sp.Matrix(linear.means[: slopes.rows])
            noise = process.diffusion.applyfunc(linear.at_equilibrium)
            systems.append(linear_equations(process.variables, centre, slopes, noise))
            return sp.ImmutableMatrix(list(systems[-1].equations.values()))

        systems: list[MomentEquations] = []
        sides = self._by_branch(derive)
        return MomentEquations(dict(zip(systems[0].moments, sides, strict=True)))

    def cross_correlation(self, state: str, other: str, lag: Any = None) -> sp.Expr:
        """Of `state` at t with `other` at t + lag. A symbol, `tau` by default, is a lag >= 0."""
        lag = _argument(lag, "tau", self.model)
        if self._main.process.discrete and lag.is_number and not lag.is_Integer:
            raise PopnoiseError(f"the lag is {lag}, but a map moves in whole steps; round it")
        if lag.is_negative:
            state, other, lag = other, state, -lag

        def derive(linear: Linearisation, i: int, j: int) -> sp.Expr:
            variances = linear.algebra.express(linear.covariance(i, i) * linear.covariance(j, j))
            return lags.lagged_covariance(linear, i, j, lag) / sp.sqrt(variances)

        return self._statistic(derive)(state, other)

    def spectrum(self, state: str, frequency: Any = None) -> sp.Expr:
        """The two-sided power density at a frequency, `nu` by default, in cycles per unit time."""
        frequency = _argument(frequency, "nu", self.model)

        def derive(linear: Linearisation, i: int) -> sp.Expr:
            return linear.scales[i] ** 2 * lags.spectrum(linear, i, frequency)

        return self._statistic(derive)(state)

    def _lines(self) -> Iterator[summary.Line]:
        main = self._main
        states = self.model.states
        for name in states:
            yield summary.Line(
                f"equilibrium({name})", latex_name(f"{name}_star"), self.equilibrium[name]
            )
        yield from (summary.words("conserved", x) for x in self.conservation_laws)
        yield from (summary.words("where", x) for x in self.equilibrium_equations)
        yield from summary.condition_lines(self._branches)
        if not (self.complete or main.region.zero):
            yield summary.words("note", "that other branches, without a closed form, may be stable")
        yield summary.Line("jacobian", "J", self.jacobian)
        for k, name in enumerate(states):
            if main.values[name] == 0 and not main.domain.signed[k]:
                with suppress(PopnoiseError):  # a rate that has no short form
                    yield summary.statistic_line("invasion", name, formula=self.invasion[name])
        has_noise = not self.model.dynamics.net_rates
        if has_noise and any(x.can_be_stable for x in self._branches):
            yield from self._noise_lines()

    def _noise_lines(self) -> Iterator[summary.Line]:
        states = self.model.states
        for name, signed in zip(states, self._main.domain.signed, strict=True):
            if signed or self._main.values[name] == 0:
                yield summary.statistic_line("variance", name, formula=self.covariance[name, name])
            else:
                yield summary.statistic_line("cv2", name, formula=self.cv2[name])
        for pair in itertools.combinations(states, 2):
            formula = self.correlation[pair]
            if formula is not sp.nan:
                yield summary.statistic_line("correlation", *pair, formula=formula)

    def text(self) -> str:
        """The main formulas in the formula language, ready to paste into a claims file."""
        return summary.text(self._lines(), self.model.states)

    def as_dict(self) -> dict[str, Any]:
        """The same as `text`, by label; conditions come as lists."""
        return summary.as_dict(self._lines())

    def latex(self) -> str:
        """The main formulas as an `aligned` block."""
        return summary.latex(self._lines())

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Forms of {self.model.name!r}>"


def covariance_of(linear: Linearisation, i: int, j: int) -> sp.Expr:
    scale = linear.algebra.convert(linear.scales[i] * linear.scales[j])
    return linear.algebra.express(linear.covariance(i, j) * scale)


def cv2_of(linear: Linearisation, i: int, part: str = "") -> sp.Expr:
    """The whole CV² of an output, or its "environmental" or "demographic" part."""
    variance = linear.covariance(i, i, from_drivers=part == "environmental")
    if part == "demographic":
        variance -= linear.covariance(i, i, from_drivers=True)
    if linear.means[i] == 0:
        return sp.nan
    return linear.algebra.express(variance) / (linear.means[i] / linear.scales[i]) ** 2


def sensitivity_of(linear: Linearisation, name: str, to: str) -> sp.Expr:
    """The log sensitivity of a state's equilibrium, or of a named formula there, to a symbol."""
    model = linear.model
    x = sp.Symbol(to)
    if name in model.states:
        return linear.response(x)[model.states.index(name)]
    formula = {**model.functions, **model.definitions}[name]
    return linear.existence.simplify(linear.at_equilibrium(x * differentiate(formula, x) / formula))


def _argument(value: Any, name: str, model: Model) -> sp.Expr:
    """A lag or a frequency as a formula; by default a symbol that no parameter has taken."""
    if value is None:
        while name in model.parameters:
            name += "_"
        return sp.Symbol(name)
    if isinstance(value, sp.Expr):
        return value
    try:
        return exact(value)
    except (TypeError, ValueError):
        raise PopnoiseError(f"expected a number or a SymPy symbol, not {quoted(value)}") from None
