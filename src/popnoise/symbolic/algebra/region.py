"""Where a formula holds."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from ...errors import PopnoiseError
from ...model.formulas.arithmetic import exact, substitute
from .atoms import Algebra


@dataclass(frozen=True)
class Domain:
    """The range of each state, with its ends. A state that cannot be negative is a population."""

    ranges: tuple[tuple[float, float], ...]

    @property
    def signed(self) -> list[bool]:
        return [low < 0 for low, _ in self.ranges]


def _margins(condition: sp.Basic) -> list[sp.Expr]:
    """Formulas that are all positive where a condition holds."""
    if isinstance(condition, sp.Expr):
        return [condition]
    if isinstance(condition, sp.Lt | sp.Gt):
        return [condition.gts - condition.lts]
    if condition in (sp.true, sp.false):
        return [sp.S.One if condition else sp.S.NegativeOne]
    if isinstance(condition, sp.And):
        return [x for part in sp.ordered(condition.args) for x in _margins(part)]
    raise PopnoiseError(f"a region cannot take {condition}; give strict inequalities such as r < 0")


@dataclass(frozen=True)
class Region:
    """The points within `bounds` at which each of `positive` is above zero and each of `zero` is 0.

    `zero` holds the equations of an equilibrium without a closed form, and `unknowns` what they
    determine. `example` is a typical point; it need not lie inside.

    For an equilibrium, `edges` are positive within the bounds but may vanish on them. There its
    formulas hold as limits, if each of `regular` has a limit that is finite and not zero.
    """

    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    positive: tuple[sp.Expr, ...] = ()
    zero: tuple[sp.Expr, ...] = ()
    unknowns: tuple[sp.Symbol, ...] = ()
    example: Mapping[str, float] = field(default_factory=dict)
    edges: tuple[sp.Expr, ...] = ()
    regular: tuple[sp.Expr, ...] = ()

    def margins(self) -> list[sp.Expr]:
        """The bounds, as formulas that are zero on them and positive between."""
        return [
            side * (sp.Symbol(name) - exact(limit))
            for name, limits in self.bounds.items()
            for side, limit in zip((1, -1), limits, strict=True)
            if math.isfinite(limit)
        ]

    def where(self, *positive: sp.Expr) -> "Region":
        """The part in which these formulas are positive too, or these strict inequalities hold."""
        margins = (x for part in positive for x in _margins(sp.sympify(part, strict=True)))
        return dataclasses.replace(self, positive=(*self.positive, *margins))

    def given(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Region":
        """The region in the other symbols, once these are replaced."""
        values = {symbol: sp.S(value) for symbol, value in values.items()}
        names = {symbol.name for symbol in values}
        moved = [substitute(x, values) for x in self.margins() if x.free_symbols & values.keys()]
        conditions = [
            *(x for x in moved if x != 0),
            *(substitute(x, values) for x in self.positive),
        ]
        return Region(
            {name: limits for name, limits in self.bounds.items() if name not in names},
            tuple(x for x in conditions if not (x.is_Rational and x > 0)),
            tuple(substitute(x, values) for x in self.zero),
            tuple(symbol for symbol in self.unknowns if symbol not in values),
            {name: value for name, value in self.example.items() if name not in names},
        )

    def simplify(self, formula: sp.Expr) -> sp.Expr:
        """The formula in factored form, using the signs that hold in the region."""
        return self.algebra(formula).simplify(formula)

    def algebra(self, *formulas: sp.Expr) -> Algebra:
        # For popnoise's own use: it knows these inequalities and has room for these formulas.
        conditions = (*self.margins(), *self.positive)
        algebra = Algebra((*conditions, *self.zero, *formulas), self.example)
        for condition in conditions:
            algebra.signs.assume(algebra.reduced(algebra.convert(condition)))
        return algebra
