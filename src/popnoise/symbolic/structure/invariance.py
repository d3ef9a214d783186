"""Proving that a state cannot fall below zero, by the signs of the parts of its formulas.

A proof ends in conditions on the parameters alone, which each path checks as it starts.
"""

import functools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ...errors import PopnoiseError
from ...model.formulas import functions as real
from ...model.formulas.arithmetic import exact, substitute
from ...model.formulas.cancellation import avoid_cancellation
from ...model.model import Model
from .process import process_of

_KEEP_SIGN = (sp.tanh, sp.erf, sp.atan, real.cbrt, real.floor, real.ceiling, real.expm1, real.log1p)
_NEVER_NEGATIVE = (sp.exp, real.Abs, real.exprel, real.log1prel, real.factorial, *real.COMPARISONS)
_MOST_FACTORED = 40  # operations
_HIGHEST_DEGREE = 12


@dataclass(frozen=True)
class Proof:
    """A formula is zero or has the sign of `sign`, while no condition and no needed state is negative."""

    sign: sp.Expr = sp.S.One
    conditions: frozenset[sp.Expr] = frozenset()
    needs: frozenset[int] = frozenset()

    def __mul__(self, other: "Proof") -> "Proof":
        return Proof(
            self.sign * other.sign, self.conditions | other.conditions, self.needs | other.needs
        )

    def not_negative(self) -> "Proof | None":
        if self.sign.is_number:
            return None if self.sign.evalf() < 0 else replace(self, sign=sp.S.One)
        weight, rest = self.sign.as_coeff_Mul()
        return Proof(sp.S.One, self.conditions | {sp.sign(weight) * rest}, self.needs)

    @property
    def margin(self) -> sp.Expr:
        """At least zero where the conditions hold."""
        return (
            functools.reduce(real.Min, sp.ordered(self.conditions))
            if self.conditions
            else sp.S.Zero
        )


def _product(proofs: list[Proof | None]) -> Proof | None:
    known = [x for x in proofs if x]
    return functools.reduce(Proof.__mul__, known, Proof()) if len(known) == len(proofs) else None


def _has_high_degree(part: sp.Expr) -> bool:
    """SymPy takes exp(3721*t) for a power of exp(t), and would multiply that out."""
    if not (isinstance(part, sp.exp) or part.is_Pow):
        return False
    exponent = part.as_base_exp()[1]
    sizes = (max(abs(x.p), x.q) for x in exponent.atoms(sp.Rational))
    return max(sizes, default=1) > _HIGHEST_DEGREE or any(
        x.base.is_Add for x in exponent.atoms(sp.Pow)
    )


def factored(formula: sp.Expr) -> sp.Expr:
    masks = {x: sp.Dummy() for x in formula.atoms(sp.exp, sp.Pow) if _has_high_degree(x)}
    return sp.factor(formula.xreplace(masks)).xreplace({y: x for x, y in masks.items()})


class _Prover:
    def __init__(self, model: Model) -> None:
        self.model, self.fixed = model, set(map(sp.Symbol, model.parameters))
        self.numbers = {sp.Symbol(name): k for k, name in enumerate(model.states)}
        self.counted = set(model.dynamics.counted)

    def _range(self, x: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """The centre and the radius of a bounded formula."""
        if x.free_symbols <= self.fixed:
            return x, sp.S.Zero
        if isinstance(x, (sp.sin, sp.cos, sp.tanh, sp.erf, *real.COMPARISONS)):
            return (
                (sp.S.Half, sp.S.Half) if isinstance(x, real.COMPARISONS) else (sp.S.Zero, sp.S.One)
            )
        if x.is_Symbol and x.name in self.model.known_drivers:
            first, second = self.model.known_drivers[x.name].extremes
            return (first + second) / 2, real.Abs(second - first) / 2
        parts = [y for y in map(self._range, x.args) if y] if x.is_Add or x.is_Mul else []
        if not parts or len(parts) < len(x.args):
            return None
        centre, radius = parts[0]
        for c, r in parts[1:]:
            wide = real.Abs(centre) * r + radius * (real.Abs(c) + r)
            centre, radius = (centre + c, radius + r) if x.is_Add else (centre * c, wide)
        return centre, radius

    def _of_state(self, k: int) -> Proof | None:
        low = self.model.domains.get(self.model.states[k], (None, None))[0]
        if k in self.counted or low is not None:
            return Proof() if k in self.counted or (low or 0) >= 0 else None
        return Proof(needs=frozenset({k}))

    def not_negative(self, *formulas: sp.Expr) -> Proof | None:
        return _product([(proof := self.sign(x)) and proof.not_negative() for x in formulas])

    def sign(self, x: sp.Expr) -> Proof | None:
        if x.free_symbols <= self.fixed:
            return Proof(x)
        if x in self.numbers:
            return self._of_state(self.numbers[x])
        if x == real.TIME or isinstance(x, _NEVER_NEGATIVE):
            return Proof()
        if x.is_Mul:
            return _product(list(map(self.sign, x.args)))
        if x.is_Pow and x.exp.is_Rational:
            return self.sign(x.base) if x.exp.is_odd else Proof()
        if x.is_Pow or isinstance(x, real.pow1p):
            return self.not_negative(x.args[0] + int(not x.is_Pow))
        if isinstance(x, _KEEP_SIGN):
            return self.sign(x.args[0])
        if isinstance(x, real.Max):
            options = [y for y in map(self.not_negative, x.args) if y]
            return min(options, key=lambda y: len(y.conditions) + len(y.needs), default=None)
        if isinstance(x, real.Min | real.Where | real.Mod):
            return self.not_negative(*x.args[0 if isinstance(x, real.Min) else 1 :])
        bounded = [y for y in sp.Add.make_args(x) if self._range(y)]
        if not (bounded or x.is_Add):
            return None
        centre, radius = self._range(sp.Add(*bounded)) or (0, 0)
        return self.not_negative(
            centre - radius, *(y for y in sp.Add.make_args(x) if y not in bounded)
        )

    def in_some_form(self, x: sp.Expr) -> Proof | None:
        proof = self.not_negative(x) or self.not_negative(avoid_cancellation(x))
        if proof or x.is_number or sp.count_ops(x) > _MOST_FACTORED:
            return proof
        return self.not_negative(factored(x))

    def at_zero(self, formula: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr | None, Proof]:
        """Its limit there, and what that needs: x*log(x) vanishes, and so does x^m for m above zero."""
        logs = {
            y: sp.Symbol("#log") for y in formula.atoms(sp.log) if x in sp.Mul.make_args(y.args[0])
        }
        logs |= {
            y: sp.Symbol("#log")
            for y in formula.atoms(sp.log)
            if 1 / x in sp.Mul.make_args(y.args[0])
        }
        formula = sp.powsimp(formula.xreplace(logs)) if logs or self.powers(formula, x) else formula
        powers = [y for y in self.powers(formula, x) if y.base.xreplace({x: sp.S.Zero}) == 0]
        proof = Proof(conditions=frozenset(real.Less(0, y.exp) - 1 for y in powers))
        with suppress(PopnoiseError):
            return substitute(formula, {x: sp.S.Zero, **dict.fromkeys(powers, sp.S.Zero)}), proof
        return None, proof

    def powers(self, formula: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
        return [
            y
            for y in formula.atoms(sp.Pow)
            if y.base.has(x) and y.exp.free_symbols and y.exp.free_symbols <= self.fixed
        ]

    def stays(self, k: int) -> Proof | None:
        """That at zero it has no outflow and no noise, and that no event takes it below."""
        process, dynamics = process_of(self.model), self.model.dynamics
        x, proofs = process.states[k], list[Proof | None]()
        inflow, proof = self.at_zero(process.rates[k], x)
        proofs += [proof, None if inflow is None else self.in_some_form(inflow)]
        for entry in dynamics.noise_on(k):
            value, proof = self.at_zero(entry, x)
            factors = [
                y for y in sp.Mul.make_args(sp.S(value or 0)) if y.free_symbols <= self.fixed
            ]
            silent = Proof(
                -real.Abs(sp.Mul(*factors))
            ).not_negative()  # a noise that is switched off
            proofs += [proof, None if value is None else silent]
        events = dynamics.events
        proofs += [self.in_some_form(y) for event in events for j, y in event.assignments if j == k]
        return _product(proofs)

    def steepness(self, k: int) -> sp.Expr:
        """Negative if the outflow or the noise vanishes more slowly than the state, so it can reach zero."""
        process, dynamics = process_of(self.model), self.model.dynamics
        x, orders = process.states[k], set()
        terms = [y for y in sp.Add.make_args(process.rates[k]) if self.not_negative(y) != Proof()]
        terms = [y for y in terms if y.as_coeff_Mul()[0] < 0 or y.has(sp.Add, real.Where)]
        for term in (*terms, *dynamics.noise_on(k)):
            if any(y.has(x) for y in term.atoms(*real.STEPS)):
                return sp.S.NegativeOne
            for y in (
                sp.powsimp(term).atoms(sp.Pow, real.cbrt) if term.has(sp.Pow, real.cbrt) else ()
            ):
                base, exponent = (*y.args, sp.Rational(1, 3))[:2]
                if base.has(x) and not exponent.is_Integer and self.at_zero(base, x)[0] == 0:
                    orders.add(
                        exponent - 1 if exponent.free_symbols <= self.fixed else sp.S.NegativeOne
                    )
        return Proof(conditions=frozenset(orders)).margin


@dataclass(frozen=True)
class Invariance:
    """For each state, two formulas in the parameters. If the first is not negative, the state cannot
    cross zero while those that it needs cannot; if the second is not either, it cannot reach zero.

    Each of `groups` has states that need each other, and the earlier states that they need.
    """

    margins: list[tuple[sp.Expr, sp.Expr]]
    groups: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]


def invariance(model: Model) -> Invariance:
    prover, numbers = _Prover(model), list(range(len(model.states)))
    proofs, never = list(map(prover.stays, numbers)), sp.S.NegativeOne
    margins = [
        (x.margin, prover.steepness(k)) if x else (never, never) for k, x in enumerate(proofs)
    ]
    edges = [(k, j) for k, proof in enumerate(proofs) if proof for j in sorted(proof.needs)]
    groups = [
        (tuple(group), tuple(sorted({j for k, j in edges if k in group} - {*group})))
        for group in (strongly_connected_components((numbers, edges)) if edges else ())
    ]
    return Invariance(margins, tuple(x for x in groups if len(x[0]) > 1 or x[1]))


class Signs:
    """Proofs of signs along the paths from one start, at given values of the parameters."""

    def __init__(
        self, model: Model, parameters: Mapping[str, sp.Rational], starts: Mapping[str, sp.Rational]
    ) -> None:
        self._prover, self._starts = _Prover(model), list(starts.values())
        self._numbers = {sp.Symbol(name): x for name, x in parameters.items()}

    def _holds(self, proof: Proof | None, assumed: set[int]) -> bool:
        if proof is None or not substitute(proof.margin, self._numbers).evalf() >= 0:
            return False
        needed = proof.needs - assumed
        assumed |= needed
        return all(
            self._starts[k] >= 0 and self._holds(self._prover.stays(k), assumed) for k in needed
        )

    def not_negative(self, formula: sp.Expr) -> bool:
        return self._holds(self._prover.in_some_form(formula), set())


def reflecting(model: Model) -> tuple[int, ...]:
    """The states with a declared bound at which their noise does not vanish."""
    dynamics, found = model.dynamics, []
    for k, name in enumerate(model.states):
        ends = [
            exact(x) for x in model.domains.get(name, ()) if x is not None and abs(x) < float("inf")
        ]
        noise = dynamics.noise_on(k)
        values = (y.xreplace({sp.Symbol(name): end}) for end in ends for y in noise)
        found += [k] * any(y != 0 and not any(z.base == 0 for z in y.atoms(sp.Pow)) for y in values)
    return tuple(found)
