"""The branches of a model's equilibrium in closed form, and where each is the one to report."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy as sp

from ...effort import within
from ...errors import BudgetError, PopnoiseError
from ...messages import keyword
from ...model.formulas.digits import bits_for, in_mpmath
from ...model.formulas.evaluate import evaluate_precisely
from ...model.formulas.functions import Abs, Equal, Less, Max, Min, Where
from ...model.formulas.printing import as_text
from ...model.model import Model
from ..algebra.region import Region
from ..algebra.thin_sets import KINKS, wide_poles
from ..structure.support import require_support
from .elimination import Solution
from .kinks import Kinked, jumps_at, kinked_equilibria, kinks_in_noise
from .linearisation import Linearisation
from .solutions import Request, linearised, solutions_and_lines, unsolved
from .symbols import parameter_region, starred

_SHARE_FOR_RIVALS = 1 / 3  # of the budget, so that the main equilibrium is derived in any case
_SHIFT = 1e-50  # relative size of the move of a parameter off its own value
_DIGITS = 150  # enough to resolve that move
_MATCH_TOLERANCE = 1e-6  # relative distance within which a branch is the example's
_SIZE_OF_ZERO = 1e-20  # the scale for the distance from a state that is zero in the example


@dataclass(frozen=True)
class Branches:
    """The example's branch comes first. `complete` says that no branch left out can be stable."""

    linearisations: Sequence[Linearisation]
    complete: bool


def _near_own_values(
    model: Model, formulas: Sequence[sp.Expr], more: Mapping[str, float]
) -> list[Any]:
    """The formulas' values very near the model's own parameters, with `more` for other symbols.

    At the parameters themselves a closed form may have only a limit. Each is moved by a different
    amount, so that two equal parameters do not stay equal.
    """
    with in_mpmath(bits_for(_DIGITS)):
        values: dict[str, Any] = dict(more)
        for k, (name, value) in enumerate(model.parameters.items()):
            _, upper_bound = model.bounds[name]
            side = -1 if value == upper_bound else 1
            shift = side * _SHIFT * (abs(value) or 1) * mpmath.sqrt(k + 2)
            values[name] = mpmath.mpf(repr(value)) + shift
        try:
            return evaluate_precisely(formulas, values)
        except KeyError:  # an unspecified function
            return [mpmath.nan] * len(formulas)


def _mismatch(request: Request, solution: Solution) -> float:
    """How far a branch is from the example, relative to its size."""
    model = request.model
    stars = {starred(model, name).name: x for name, x in request.example.items()}
    formulas = [solution.values.get(x, x) for x in map(sp.Symbol, stars)]
    values = _near_own_values(model, formulas, stars)
    gaps = [
        abs(value - wanted) / (abs(wanted) or _SIZE_OF_ZERO)
        for wanted, value in zip(stars.values(), values, strict=True)
    ]
    for equation in solution.equations:
        terms = _near_own_values(model, sp.Add.make_args(equation), stars)
        gaps.append(abs(sum(terms)) / (sum(map(abs, terms)) or 1))
    return float("inf") if any(map(mpmath.isnan, gaps)) else float(max(gaps))


def _is_example(request: Request, solution: Solution) -> bool:
    return _mismatch(request, solution) < _MATCH_TOLERANCE


def _with_ranges(solution: Solution) -> Solution:
    """A constraint such as max(0, a - k) = 0 holds over a range, and so is a condition."""
    ranges = [x for x in solution.constraints if x.has(*KINKS)]
    return dataclasses.replace(
        solution,
        conditions=(*solution.conditions, *(Where(Equal(x, 0), 1, -1) for x in ranges)),
        constraints=tuple(x for x in solution.constraints if x not in ranges),
    )


def _in_order_of_presence(request: Request, solutions: Sequence[Solution]) -> list[Solution]:
    """The solutions, those with most populations first.

    Each is limited to where none with more populations exists, as far as those have closed forms.
    """
    kept: list[Solution] = []
    taken: list[sp.Expr] = []  # each is positive where a fuller equilibrium exists
    for count in sorted({len(request.absent(x)) for x in solutions}):
        elsewhere = tuple(-margin for margin in taken)
        for solution in (x for x in solutions if len(request.absent(x)) == count):
            for linear in linearised(request, [solution]):
                kept.append(
                    dataclasses.replace(solution, conditions=(*solution.conditions, *elsewhere))
                )
                if not (solution.equations or solution.constraints or request.model.functions):
                    margins = map(_real_everywhere, linear.positivity or [sp.S.One])
                    taken.append(functools.reduce(Min, margins))
        if sp.S.One in taken:
            break
    return kept


def _main_branch(
    request: Request, solutions: Sequence[Solution], region: Region
) -> tuple[Solution | None, Linearisation]:
    """The example's branch, or without an example the first that can exist.

    The solution is None if the example's branch has no closed form.
    """
    model = request.model
    if request.example:
        main = min(solutions, key=lambda x: _mismatch(request, x), default=None)
        if main is not None and not _is_example(request, main):
            main = None
        return main, Linearisation(model, request.domain, main or unsolved(request, region), region)
    for solution in solutions:
        linear = next(linearised(request, [solution]), None)
        if linear is not None:
            return solution, linear
    raise PopnoiseError("the model has no isolated equilibrium in its domain; use simulate")


def _refusal(kinked: Kinked) -> PopnoiseError:
    return PopnoiseError(f"{kinked}; smooth the kink, or use simulate")


def _require_no_kink(request: Request, main: Linearisation) -> None:
    pinned = {main.stars[name]: x for name, x in main.values.items()}
    for kinked in kinked_equilibria(request):
        is_example = request.example and _is_example(request, kinked.solution)
        if is_example or kinked.solution.values == pinned:
            raise _refusal(kinked)
    for kinked in _jumps_and_kinks_in_noise(main):
        if 0 in _near_own_values(request.model, kinked.edges, main.region.example):
            raise _refusal(kinked)


def _require_no_fuller_line(request: Request, main: Solution, found: Sequence[Solution]) -> None:
    """The main branch may otherwise be only the end of a line, on which more populations are present."""
    absent = len(request.absent(main))
    lines = [x for x in found if not request.is_isolated(x) and len(request.absent(x)) < absent]
    if next(linearised(request, lines), None):
        raise PopnoiseError(
            "the equilibria with these values form a line; give one more state with "
            + keyword("at")
        )


def _jumps_and_kinks_in_noise(linear: Linearisation) -> list[Kinked]:
    own = Solution({linear.stars[name]: x for name, x in linear.values.items()})
    return [*jumps_at(linear, own), *kinks_in_noise(linear, own)]


def _with_stability(linear: Linearisation) -> Linearisation:
    """Find its conditions for stability, leaving out where it sits on a jump or a kink of its noise."""
    for kinked in _jumps_and_kinks_in_noise(linear):
        linear.region = linear.region.where(*map(Abs, kinked.edges))
    return linear.with_stability()


def branches_of(request: Request, explicit: bool, budget: float) -> Branches:
    """The example's branch, and the others in closed form that can be stable.

    With `at`, they are those with as many populations present as can be, at each point.
    """
    model = request.model
    region = parameter_region(model)
    require_support(model, "derive")
    region = request.with_example(region)
    must_solve = explicit or not request.example
    found, complete = solutions_and_lines(request) if must_solve else ([], False)
    solutions = [x for x in found if request.is_isolated(x)]
    # A closed form that divides by zero over a range misses the equilibrium there.
    complete &= not any(wide_poles(y) for x in solutions for y in x.values.values())
    if request.at and must_solve and not solutions:
        pinned = ", ".join(f"{name} = {as_text(x)}" for name, x in request.at.items())
        raise PopnoiseError(
            f"no isolated equilibrium has {pinned} for all values of the parameters; give each value "
            'exactly, as a formula such as "K", or see them with equilibria'
        )
    if request.at:
        solutions = _in_order_of_presence(request, list(map(_with_ranges, solutions)))
    main, first = _main_branch(request, solutions, region)
    if request.at and main is not None:
        _require_no_fuller_line(request, main, found)
    _require_no_kink(request, first)
    first = _with_stability(first)
    if main is None:
        return Branches([first], False)
    others = [x for x in solutions if x is not main]
    if first.region.zero or any(first.values[x] == first.stars[x] for x in model.states):
        return Branches([first], complete and not others)  # x_star stands for any solution
    closed = [x for x in others if not x.equations]

    def find_rivals() -> list[Linearisation]:
        """The other branches that can be stable, or that have other populations present."""
        return [
            linear
            for solution in closed
            for linear in linearised(request, [solution])
            if _with_stability(linear).can_be_stable
            or request.absent(solution) != request.absent(main)
        ]

    try:
        rivals = within(_SHARE_FOR_RIVALS * budget, find_rivals)
    except BudgetError:
        return Branches([first], False)
    return Branches([first, *rivals], complete and closed == others)


def _real_everywhere(formula: sp.Expr) -> sp.Expr:
    """The formula with an absolute value under each root and logarithm.

    It is the same wherever those are real, which another condition ensures.
    """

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
    """Whether it is proved that the two are never stable together."""
    margins = other.stable_region.positive
    algebra = one.stable_region.algebra(*margins)
    return any(algebra.sign(x) < 0 for x in margins)


def choices(
    branches: Sequence[Linearisation],
) -> list[tuple[Linearisation, sp.logic.boolalg.Boolean]]:
    """Branches with conditions, for a Piecewise.

    The first whose condition holds is the stable one nearest the initial state, if there is one.
    """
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
    main_is_absent = _fails(main.existence.positive)
    if main_is_absent != sp.false:
        result += [(x, holds(x.existence.positive) & main_is_absent) for x in others]
    return [*result, (main, sp.true)]


def union(regions: Sequence[Region]) -> Region:
    """The union, as a region with one margin that is 1 inside, 0 on an edge and -1 outside."""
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
