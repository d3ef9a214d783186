"""The closed forms of a model, as `derive` returns them."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import sympy as sp

from ..errors import BudgetError, PopnoiseError, quoted, unknown
from ..model.arithmetic import exact
from ..model.calculus import differentiate
from ..model.model import Model
from ..model.printing import aligned, as_latex, as_text, latex_name
from . import lags
from .budget import within
from .corrections import Corrections
from .linearisation import Linearisation
from .moments import MomentEquations, linear_equations
from .stability import discriminant

BUDGET = 30.0
Result = TypeVar("Result")


class Formulas(Mapping[Any, sp.Expr]):
    """Formulas by name or by a pair of names, each derived when it is first asked for."""

    def __init__(self, keys: Iterable[Any], derive: Callable[..., sp.Expr]) -> None:
        self._keys, self._derive = dict.fromkeys(keys), functools.cache(derive)

    def __getitem__(self, key: Any) -> sp.Expr:
        parts = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
        if (parts if isinstance(key, tuple) else parts[0]) not in self._keys:
            known = [", ".join(key) if isinstance(key, tuple) else key for key in self._keys]
            raise UnknownEntry(unknown("entry", ", ".join(parts), known))
        return self._derive(*parts)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return repr(dict(self))


class UnknownEntry(PopnoiseError, KeyError):
    __str__ = PopnoiseError.__str__


class Forms:
    """Closed forms under the linear noise approximation, as SymPy expressions.

    They hold on `region`: within the bounds, where the equilibrium is positive and stable.
    The equilibrium itself holds on `existence`, stable or not. To the next order in the noise,
    a mean is `equilibrium * (1 + mean_correction)` and a CV² is `cv2 + cv2_correction`.
    """

    def __init__(
        self, model: Model, example: Mapping[str, float], budget: float, explicit: bool
    ) -> None:
        self.model, self._budget = model, budget
        self._linear = linear = self._timed(lambda: Linearisation(model, example, explicit))
        self._names = names = [*model.states, *model.ou_drivers]
        self.region, self.existence = linear.region, linear.existence
        self.positivity = tuple(
            linear.positivity
        )  # the part of `existence` that the states ask for
        means = {name: driver.mean for name, driver in model.ou_drivers.items()}
        self.equilibrium: Mapping[str, sp.Expr] = {
            x: linear.values[x] for x in model.states
        } | means
        pairs = list(itertools.product(names, repeat=2))
        self.covariance = Formulas(pairs, self._statistic(self._covariance))
        self.correlation = Formulas(pairs, self._statistic(linear.correlation))
        self.cv2 = Formulas(names, self._statistic(self._cv2))
        self.mean_correction = Formulas(
            model.states, self._statistic(lambda i: self._corrections.mean(i))
        )
        self.cv2_correction = Formulas(
            model.states, self._statistic(lambda i: self._corrections.cv2(i))
        )
        self.cv2_environmental, self.cv2_demographic = (
            Formulas(model.states, self._statistic(functools.partial(self._cv2_part, from_drivers)))
            for from_drivers in (True, False)
        )
        formulas = itertools.product(
            (*model.functions, *model.definitions), (*model.states, *model.environment)
        )
        responses = itertools.product(model.states, model.parameters)
        self.sensitivity = Formulas(
            (*formulas, *responses), lambda *pair: self._timed(lambda: self._sensitivity(*pair))
        )

    def _timed(self, work: Callable[[], Result]) -> Result:
        try:
            return within(self._budget, work)
        except BudgetError as error:
            raise BudgetError(
                f"no closed form for {quoted(self.model.name)}: {error}; use analyze for numbers, "
                "or derive with explicit=False or a larger budget"
            ) from None
        except ZeroDivisionError:
            raise PopnoiseError(
                f"the linearisation of {quoted(self.model.name)} is singular at its equilibrium; "
                "use simulate"
            ) from None

    def _statistic(self, derive: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
        def by_names(*names: str) -> sp.Expr:
            for name in names:
                if name not in self._names:
                    raise PopnoiseError(unknown("state", name, self._names))
            if not self._linear.can_be_stable:
                return sp.nan
            return self._timed(lambda: derive(*map(self._names.index, names)))

        return by_names

    def _covariance(self, i: int, j: int) -> sp.Expr:
        linear = self._linear
        scale = linear.algebra.convert(linear.scales[i] * linear.scales[j])
        return linear.algebra.express(linear.covariance(i, j) * scale)

    def _cv2(self, i: int) -> sp.Expr:
        mean = self.equilibrium[self._names[i]] if i >= len(self.model.states) else 1
        return self._linear.algebra.express(self._linear.covariance(i, i)) / mean**2

    @functools.cached_property
    def _corrections(self) -> Corrections:
        return Corrections(self._linear)

    def _cv2_part(self, from_drivers: bool, i: int) -> sp.Expr:
        """What the `ou` drivers cause, or else the rest."""
        linear = self._linear
        driven = linear.covariance(i, i, from_drivers=True)
        return linear.algebra.express(driven if from_drivers else linear.covariance(i, i) - driven)

    def _sensitivity(self, name: str, to: str) -> sp.Expr:
        linear, x = self._linear, sp.Symbol(to)
        if name in self.model.states:
            return linear.response(x)[self.model.states.index(name)]
        formula = {**self.model.functions, **self.model.definitions}[name]
        value = linear.at_equilibrium(x * differentiate(formula, x) / formula)
        return linear.existence.simplify(value)

    def at_equilibrium(self, name: str) -> sp.Expr:
        """The value there of a state, a random driver, a function or a named formula."""
        model = self.model
        named = {x: sp.Symbol(x) for x in (*model.states, *model.random_drivers)}
        named |= {**model.functions, **model.definitions}
        if name not in named:
            raise PopnoiseError(unknown("name", name, named))
        return self._linear.at_equilibrium(named[name])

    def solve(self) -> "Forms":
        """Solve the Lyapunov equation now, not at the first statistic."""
        if self._linear.can_be_stable:
            self._timed(lambda: self._linear.solution)
        return self

    @property
    def equilibrium_equations(self) -> list[sp.Eq]:
        """What fixes an equilibrium that has no closed form; empty if it has one."""
        linear, model = self._linear, self.model
        point = {sp.Symbol(name): value for name, value in self.equilibrium.items()}
        calls = [
            sp.Eq(
                linear.process.at_means(call.xreplace(point)), linear.values[name], evaluate=False
            )
            for name, call in model.functions.items()
        ]
        return [*calls, *(sp.Eq(equation, 0, evaluate=False) for equation in self.region.zero)]

    @functools.cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """Of the states, at the equilibrium."""
        n, linear = len(self.model.states), self._linear
        return self._timed(
            lambda: sp.ImmutableMatrix(
                n, n, lambda i, j: linear.algebra.express(linear.slopes[i][j])
            )
        )

    @property
    def conservation_laws(self) -> list[sp.Eq]:
        """Sums of states that never change, with their initial values."""
        process, starts = self._linear.process, list(self.model.initial.values())
        rows = (sp.Matrix(weights) for weights in process.conserved.values())
        return [sp.Eq(row.dot(process.states), row.dot(starts), evaluate=False) for row in rows]

    @property
    def rates(self) -> dict[str, sp.Expr]:
        """The drift of each state, a network's rate equations, or the update of a map."""
        return dict(zip(self.model.states, self._linear.process.rates, strict=True))

    @functools.cached_property
    def noise_loading(self) -> sp.ImmutableMatrix:
        """B: the response of the states' rates to each source of noise, at the equilibrium.

        For a network, the first columns are the stoichiometry.
        """
        linear, n = self._linear, len(self.model.states)
        drivers = linear.process.jacobian[:n, n:]
        entries = linear.process.loading.row_join(drivers).applyfunc(linear.at_equilibrium)
        return self._timed(lambda: entries.applyfunc(linear.existence.algebra(*entries).simplify))

    @property
    def stability(self) -> sp.logic.boolalg.Boolean:
        """Routh-Hurwitz or Jury conditions, given the bounds and a positive equilibrium."""
        return sp.And(*(condition > 0 for condition in self._linear.stability))

    @property
    def feasibility(self) -> sp.logic.boolalg.Boolean:
        """Where, within the bounds, the equilibrium is positive and the drivers exist."""
        return sp.And(*(condition > 0 for condition in self._linear.existence.positive))

    @functools.cached_property
    def discriminant(self) -> sp.Expr:
        """Zero on the boundary between node and focus; with 2 or 3 states, negative at a focus."""
        linear = self._linear
        return self._timed(lambda: linear.algebra.express(discriminant(linear.polynomial)))

    def moment_system(self) -> MomentEquations:
        """The first and second moments of the model linearised at its equilibrium."""
        linear, process = self._linear, self._linear.process
        if process.discrete:
            raise PopnoiseError(
                "a map has no differential equations for its moments; use covariance"
            )
        slopes = sp.Matrix([list(map(linear.algebra.express, row)) for row in linear.slopes])
        centre = sp.Matrix([self.equilibrium[name] for name in self._names])
        noise = process.diffusion.applyfunc(linear.at_equilibrium)
        return linear_equations(process.variables, centre, slopes, noise)

    def cross_correlation(self, state: str, other: str, lag: Any = None) -> sp.Expr:
        """Of `state` at t with `other` at t + lag. A symbol, `tau` by default, is a lag >= 0."""
        linear, lag = self._linear, _argument(lag, "tau", self.model)
        if linear.process.discrete and lag.is_number and not lag.is_Integer:
            raise PopnoiseError(f"the lag is {lag}, but a map moves in whole steps; round it")
        if lag.is_negative:
            state, other, lag = other, state, -lag

        def derive(i: int, j: int) -> sp.Expr:
            variances = linear.algebra.express(linear.covariance(i, i) * linear.covariance(j, j))
            return lags.lagged_covariance(linear, i, j, lag) / sp.sqrt(variances)

        return self._statistic(derive)(state, other)

    def spectrum(self, state: str, frequency: Any = None) -> sp.Expr:
        """The two-sided power density at a frequency, `nu` by default, in cycles per unit time."""
        linear, frequency = self._linear, _argument(frequency, "nu", self.model)
        return self._statistic(
            lambda i: linear.scales[i] ** 2 * lags.spectrum(linear, i, frequency)
        )(state)

    def _lines(self) -> Iterator[tuple[str, str, Any]]:
        """A label as text and as LaTeX, and the formula."""
        for name in self.model.states:
            yield f"equilibrium({name})", latex_name(f"{name}_star"), self.equilibrium[name]
        for equation in self.conservation_laws:
            yield "conserved", r"\text{conserved}", equation
        for equation in self.equilibrium_equations:
            yield "where", r"\text{where}", equation
        for label, conditions in ("feasible if", self.feasibility), ("stable if", self.stability):
            for condition in sp.ordered(sp.And.make_args(conditions)):
                if condition != sp.true or label == "stable if":
                    yield label, rf"\text{{{label}}}", condition
        yield "jacobian", "J", self.jacobian
        if self._linear.can_be_stable:
            for name in self.model.states:
                yield f"cv2({name})", rf"\mathrm{{CV}}^2_{{{latex_name(name)}}}", self.cv2[name]
            for x, y in itertools.combinations(self.model.states, 2):
                symbol = rf"\rho_{{{latex_name(x)},{latex_name(y)}}}"
                yield f"correlation({x}, {y})", symbol, self.correlation[x, y]

    def text(self) -> str:
        """The main formulas in the formula language, ready to paste into a claims file."""
        lines = []
        for label, _, formula in self._lines():
            if isinstance(formula, sp.MatrixBase):
                for (i, x), (j, y) in itertools.product(enumerate(self.model.states), repeat=2):
                    lines.append(f"{label}({x}, {y}) = {as_text(formula[i, j])}")
            else:
                lines.append(f"{label} {'= ' * isinstance(formula, sp.Expr)}{as_text(formula)}")
        return "\n".join(lines)

    def as_dict(self) -> dict[str, Any]:
        """The same as `text`, by label; conditions come as lists."""
        entries: dict[str, Any] = {}
        for label, _, formula in self._lines():
            if isinstance(formula, sp.MatrixBase):
                entries[label] = [list(map(as_text, row)) for row in formula.tolist()]
            elif isinstance(formula, sp.Expr):
                entries[label] = as_text(formula)
            else:
                entries.setdefault(label, []).append(as_text(formula))
        return entries

    def latex(self) -> str:
        """The main formulas as an `aligned` block."""
        sign = {True: "&=", False: r"&\quad"}
        lines = (
            f"{label} {sign[isinstance(formula, sp.Expr)]} {as_latex(formula)}"
            for _, label, formula in self._lines()
        )
        return aligned(list(lines))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Forms of {self.model.name!r}>"


def _argument(value: Any, name: str, model: Model) -> sp.Expr:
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
