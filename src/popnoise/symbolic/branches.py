"""The branches of a model's equilibrium in closed form, and where each is the one to report."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy as sp

from ..errors import BudgetError, PopnoiseError
from ..model.arithmetic import substitute
from ..model.digits import bits_for, in_mpmath
from ..model.evaluate import evaluate_precisely
from ..model.functions import Less, Max, Where
from ..model.model import Model
from ..model.printing import as_text
from .budget import within
from .equilibrium import Elimination, Solution, without_poles
from .linearisation import Linearisation, in_stars, parameter_region, starred
from .process import process_of
from .region import Domain, Region
from .support import require_support


@dataclass(frozen=True)
class Request:
    """`at` pins some states to formulas. `example` has the states wanted at the model's own values."""

    model: Model
    domain: Domain
    at: Mapping[str, sp.Expr] = dataclasses.field(default_factory=dict)
    example: Mapping[str, float] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Branches:
    """That of the example comes first. `complete` says that no other can be stable."""

    linearisations: Sequence[Linearisation]
    complete: bool


def _equations(request: Request) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]:
    model, process = request.model, process_of(request.model)
    pins = {starred(model, name): value for name, value in request.at.items()}
    formulas = process.balance(list(model.initial.values()))
    return pins, [substitute(in_stars(model, formula), pins) for formula in formulas]


def _near_own_values(
    model: Model, formulas: Sequence[sp.Expr], more: Mapping[str, float], shift: float
) -> list[Any]:
    """Each parameter is moved a little, off any value at which a closed form has only a limit."""
    with in_mpmath(bits_for(150)):
        values: dict[str, Any] = dict(more)
        for k, (name, value) in enumerate(model.parameters.items()):
            side = -1 if value == model.bounds[name][1] else 1
            values[name] = mpmath.mpf(repr(value)) + side * shift * (abs(value) or 1) * mpmath.sqrt(
                k + 2
            )
        try:
            return evaluate_precisely(formulas, values)
        except KeyError:  # an unspecified function
            return [mpmath.nan] * len(formulas)


def _holds_in_general(model: Model, constraints: Sequence[sp.Expr]) -> bool:
    """False if a point refutes them. If not, they stay among the branch's equations."""
    return all(abs(x) < 1e-100 for x in _near_own_values(model, constraints, {}, 0.01))


def solutions_of(request: Request) -> tuple[list[Solution], bool]:
    """The isolated ones with positive populations, or with `at`, all. And whether none was given up."""
    model, region = request.model, parameter_region(request.model)
    pins, equations = _equations(request)
    pairs = zip(model.states, request.domain.signed, strict=True)
    states = {starred(model, name): signed for name, signed in pairs if name not in request.at}
    positive = [] if pins else [x for x, signed in states.items() if not signed]
    example = {starred(model, name).name: value for name, value in request.example.items()}
    inside = dataclasses.replace(region, example={**region.example, **example}).where(*positive)
    elimination = Elimination(
        [starred(model, name) for name in model.functions], list(states), inside
    )
    found = [
        dataclasses.replace(x, values=pins | x.values)
        for x in elimination.solutions(equations)
        if model.functions or len(x.equations) + len(x.values) >= len(states)
        if not x.constraints or (pins and _holds_in_general(model, x.constraints))
    ]
    return found, elimination.complete


def _mismatch(request: Request, solution: Solution) -> float:
    """How far a branch is from the example, relative to its size."""
    model = request.model
    stars = {starred(model, name).name: x for name, x in request.example.items()}
    formulas = [solution.values.get(x, x) for x in map(sp.Symbol, stars)]
    values = _near_own_values(model, formulas, stars, 1e-50)
    gaps = [abs(y - x) / (abs(x) or 1e-20) for x, y in zip(stars.values(), values, strict=True)]
    for equation in solution.equations:
        terms = _near_own_values(model, sp.Add.make_args(equation), stars, 1e-50)
        gaps.append(abs(sum(terms)) / (sum(map(abs, terms)) or 1))
    return float("inf") if any(map(mpmath.isnan, gaps)) else float(max(gaps))


def unsolved(request: Request, region: Region) -> Solution:
    """With nothing solved but the pins, and the states that the example has at zero."""
    model, (pins, equations) = request.model, _equations(request)
    stars = [starred(model, name) for name in model.states]
    if request.at:
        zeros = {starred(model, name): sp.S.Zero for name, x in request.example.items() if x == 0}
        pins, equations = pins | zeros, [substitute(x, zeros) for x in equations]
    pairs = zip(stars, request.domain.signed, strict=True)
    algebra = region.where(*(x for x, signed in pairs if not (signed or x in pins))).algebra(
        *equations
    )
    return Solution(pins, tuple(x for x in map(algebra.simplify, equations) if x != 0))


def absent_states(solution: Solution) -> frozenset[sp.Symbol]:
    return frozenset(x for x, value in solution.values.items() if value == 0)


def linearised(request: Request, solutions: Sequence[Solution]) -> Iterator[Linearisation]:
    """Those that can lie in the domain."""
    for solution in solutions:
        with without_poles():
            linear = Linearisation(
                request.model, request.domain, solution, parameter_region(request.model)
            )
            yield from [linear] * linear.can_exist


def branches_of(request: Request, explicit: bool, budget: float) -> Branches:
    """The example's branch, and the others in closed form that can be stable."""
    model, region = request.model, parameter_region(request.model)
    require_support(model, "derive")
    example = {starred(model, name).name: value for name, value in request.example.items()}
    region = dataclasses.replace(region, example={**region.example, **example})
    solutions, complete = solutions_of(request) if explicit or not example else ([], False)
    if request.at and not solutions and (explicit or not example):
        pinned = ", ".join(f"{name} = {as_text(x)}" for name, x in request.at.items())
        raise PopnoiseError(
            f"no isolated equilibrium has {pinned} for all values of the parameters; give each value "
            'exactly, as a formula such as "K", or see them with equilibria'
        )
    if example:
        main = min(solutions, key=lambda x: _mismatch(request, x), default=None)
        if main is None or not _mismatch(request, main) < 1e-6:
            main, solutions, complete = unsolved(request, region), [], False
        first = Linearisation(model, request.domain, main, region)
    else:
        candidates = (
            (x, y)
            for x in sorted(solutions, key=lambda x: len(absent_states(x)))
            for y in linearised(request, [x])
        )
        if (pair := next(candidates, None)) is None:
            raise PopnoiseError("the model has no isolated equilibrium in its domain; use simulate")
        main, first = pair
    first = first.with_stability()
    others = [
        x
        for x in solutions
        if x is not main and (not request.at or absent_states(x) == absent_states(main))
    ]
    if first.region.zero or any(first.values[x] == first.stars[x] for x in model.states):
        return Branches([first], complete and not others)  # x_star stands for any solution
    rivals = None
    with suppress(BudgetError):
        closed = [x for x in others if not x.equations]
        rivals = within(
            budget / 3,
            lambda: [x for x in linearised(request, closed) if x.with_stability().can_be_stable],
        )
    return Branches([first, *(rivals or ())], complete and rivals is not None and closed == others)


def _real_everywhere(formula: sp.Expr) -> sp.Expr:
    """The same wherever its roots and logarithms are real, which another condition sees to."""

    def guarded(x: sp.Expr) -> sp.Expr:
        return x.func(sp.Abs(x.args[0], evaluate=False), *x.args[1:])

    def at_risk(x: sp.Expr) -> bool:
        return not x.is_number and (isinstance(x, sp.log) or (x.is_Pow and not x.exp.is_Integer))

    return formula.replace(at_risk, guarded)


def holds(margins: Sequence[sp.Expr]) -> sp.logic.boolalg.Boolean:
    return sp.And(*(_real_everywhere(x) > 0 for x in margins))


def _fails(margins: Sequence[sp.Expr]) -> sp.logic.boolalg.Boolean:
    return sp.Or(*(_real_everywhere(x) <= 0 for x in margins))


def _exclusive(one: Linearisation, other: Linearisation) -> bool:
    margins = other.stable_region.positive
    algebra = one.stable_region.algebra(*margins)
    return any(algebra.sign(x) < 0 for x in margins)


def choices(
    branches: Sequence[Linearisation],
) -> list[tuple[Linearisation, sp.logic.boolalg.Boolean]]:
    """The first whose condition holds is the stable one nearest the initial state, if there is one."""
    main, *others = branches
    starts = main.model.initial.items()

    def distance(branch: Linearisation) -> sp.Expr:
        return _real_everywhere(sp.Add(*((branch.values[x] - start) ** 2 for x, start in starts)))

    result = []
    for k, branch in enumerate(others):
        preferred = (
            _fails(rival.stable_region.positive) | (distance(branch) < distance(rival))
            for rival in (*others[k + 1 :], main)
            if not _exclusive(branch, rival)
        )
        result.append((branch, sp.And(holds(branch.stable_region.positive), *preferred)))
    absent = _fails(main.existence.positive)
    result += [(x, holds(x.existence.positive) & absent) for x in others if absent != sp.false]
    return [*result, (main, sp.true)]


def union(regions: Sequence[Region]) -> Region:
    """With one margin, which is 1 inside, 0 on an edge and -1 outside."""
    if len(regions) == 1:
        return regions[0]
    margin = None
    for region in regions:
        inside = sp.S.One
        for x in reversed((*region.positive, *region.edges)):
            x = _real_everywhere(x)
            inside = Where(Less(0, x), inside, Where(Less(x, 0), -1, 0))
        margin = inside if margin is None else Max(margin, inside)
    return dataclasses.replace(regions[0], positive=(margin,), edges=(), regular=())
