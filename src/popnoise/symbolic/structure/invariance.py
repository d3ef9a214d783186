"""Proving that a state cannot fall below zero, by the signs of the parts of its formulas.

A proof ends in conditions on the parameters alone, which each path checks as it starts.
"""

import functools
import math
from collections.abc import Collection, Mapping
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
_MOST_OPERATIONS_IN_PROOF = 40  # a longer formula is not factored in search of its sign
_HIGHEST_DEGREE = 12  # a power with a larger number in its exponent is hidden from factoring
_LOG = sp.Symbol("#log")  # stands for a logarithm that diverges, but more slowly than any power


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
        """The proof that the formula is not negative, with its sign as one more condition."""
        if self.sign.is_number:
            return None if self.sign.evalf() < 0 else replace(self, sign=sp.S.One)
        weight, rest = self.sign.as_coeff_Mul()
        return Proof(sp.S.One, self.conditions | {sp.sign(weight) * rest}, self.needs)

    @property
    def margin(self) -> sp.Expr:
        """At least zero where the conditions hold."""
        return _least(self.conditions)


def _least(formulas: Collection[sp.Expr]) -> sp.Expr:
    """Their minimum, or zero if there are none."""
    return functools.reduce(real.Min, sp.ordered(formulas)) if formulas else sp.S.Zero


def _product(proofs: list[Proof | None]) -> Proof | None:
    """The proof for a product, or None if that of any factor is lacking."""
    known = [x for x in proofs if x]
    return functools.reduce(Proof.__mul__, known, Proof()) if len(known) == len(proofs) else None


def _has_high_degree(part: sp.Expr) -> bool:
    """SymPy takes exp(3721*t) for a power of exp(t), and would multiply that out."""
    if not (isinstance(part, sp.exp) or part.is_Pow):
        return False
    _, exponent = part.as_base_exp()
    is_large = any(max(abs(x.p), x.q) > _HIGHEST_DEGREE for x in exponent.atoms(sp.Rational))
    return is_large or any(x.base.is_Add for x in exponent.atoms(sp.Pow))


def factored(formula: sp.Expr) -> sp.Expr:
    """SymPy's `factor`, with the powers that it would multiply out left as they are."""
    masks = {x: sp.Dummy() for x in formula.atoms(sp.exp, sp.Pow) if _has_high_degree(x)}
    return sp.factor(formula.xreplace(masks)).xreplace({y: x for x, y in masks.items()})


class _Prover:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = set(map(sp.Symbol, model.parameters))
        self.state_numbers = {sp.Symbol(name): k for k, name in enumerate(model.states)}
        self.counted = set(model.dynamics.counted)

    def _is_constant(self, x: sp.Expr) -> bool:
        return bool(x.free_symbols <= self.parameters)

    def _range(self, x: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """The centre and the radius of a bounded formula, by midpoint-radius interval arithmetic."""
        if self._is_constant(x):
            return x, sp.S.Zero
        if isinstance(x, real.COMPARISONS):
            return sp.S.Half, sp.S.Half
        if isinstance(x, sp.sin | sp.cos | sp.tanh | sp.erf):
            return sp.S.Zero, sp.S.One
        if x.is_Symbol and x.name in self.model.known_drivers:
            first, second = self.model.known_drivers[x.name].extremes
            return (first + second) / 2, real.Abs(second - first) / 2
        if not (x.is_Add or x.is_Mul):
            return None
        parts = [y for y in map(self._range, x.args) if y]
        if len(parts) < len(x.args):
            return None
        (centre, radius), *others = parts
        for c, r in others:
            if x.is_Add:
                radius = radius + r
                centre = centre + c
            else:
                radius = real.Abs(centre) * r + radius * (real.Abs(c) + r)
                centre = centre * c
        return centre, radius

    def _of_state(self, k: int) -> Proof | None:
        if k in self.counted:
            return Proof()
        low, _ = self.model.domains.get(self.model.states[k], (None, None))
        if low is None:
            return Proof(needs=frozenset({k}))
        return Proof() if low >= 0 else None

    def not_negative(self, *formulas: sp.Expr) -> Proof | None:
        """A proof that none of the formulas is negative."""
        proofs = map(self.sign, formulas)
        return _product([proof.not_negative() if proof else None for proof in proofs])

    def sign(self, x: sp.Expr) -> Proof | None:
        if self._is_constant(x):
            return Proof(x)
        if x in self.state_numbers:
            return self._of_state(self.state_numbers[x])
        if x == real.TIME or isinstance(x, _NEVER_NEGATIVE):
            return Proof()
        if x.is_Mul:
            return _product(list(map(self.sign, x.args)))
        if x.is_Pow and x.exp.is_Rational:
            return self.sign(x.base) if x.exp.is_odd else Proof()
        if x.is_Pow:
            return self.not_negative(x.base)
        if isinstance(x, real.pow1p):
            return self.not_negative(x.args[0] + 1)
        if isinstance(x, _KEEP_SIGN):
            return self.sign(x.args[0])
        if isinstance(x, real.Max):
            options = [y for y in map(self.not_negative, x.args) if y]
            return min(options, key=lambda y: len(y.conditions) + len(y.needs), default=None)
        if isinstance(x, real.Min):
            return self.not_negative(*x.args)
        if isinstance(x, real.Where | real.Mod):  # the branches, or the divisor, give the sign
            return self.not_negative(*x.args[1:])
        return self._sign_of_sum(x)

    def _sign_of_sum(self, x: sp.Expr) -> Proof | None:
        """The bounded terms together must not be negative, nor may any other term."""
        terms = sp.Add.make_args(x)
        bounded = [y for y in terms if self._range(y)]
        if not (bounded or x.is_Add):
            return None
        centre, radius = self._range(sp.Add(*bounded)) or (0, 0)
        return self.not_negative(centre - radius, *(y for y in terms if y not in bounded))

    def not_negative_in_some_form(self, x: sp.Expr) -> Proof | None:
        """Tries the formula as it is, then without cancellation, then factored."""
        proof = self.not_negative(x) or self.not_negative(avoid_cancellation(x))
        if proof or x.is_number or sp.count_ops(x) > _MOST_OPERATIONS_IN_PROOF:
            return proof
        return self.not_negative(factored(x))

    def at_zero(self, formula: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr | None, Proof]:
        """The limit as x goes to zero, if one is found, and the conditions that it needs.

        x*log(x) vanishes there, and so does x^m for m above zero.
        """
        logs = {
            y: _LOG for y in formula.atoms(sp.log) if {x, 1 / x} & set(sp.Mul.make_args(y.args[0]))
        }
        if logs or self._parametric_powers(formula, x):
            formula = sp.powsimp(formula.xreplace(logs))
        powers = [
            y for y in self._parametric_powers(formula, x) if y.base.xreplace({x: sp.S.Zero}) == 0
        ]
        # A comparison is 1 or 0, so each condition is negative unless its exponent is positive.
        proof = Proof(conditions=frozenset(real.Less(0, y.exp) - 1 for y in powers))
        with suppress(PopnoiseError):
            return substitute(formula, {x: sp.S.Zero, **dict.fromkeys(powers, sp.S.Zero)}), proof
        return None, proof

    def _parametric_powers(self, formula: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
        """The powers with x in the base, and an exponent that is a formula in the parameters."""
        return [
            y
            for y in formula.atoms(sp.Pow)
            if y.base.has(x) and y.exp.free_symbols and self._is_constant(y.exp)
        ]

    def _vanishes(self, value: sp.Expr) -> Proof | None:
        """A proof that a value is zero because its constant factors are, as for a noise switched off."""
        constants = [y for y in sp.Mul.make_args(value) if self._is_constant(y)]
        return Proof(-real.Abs(sp.Mul(*constants))).not_negative()

    def stays_not_negative(self, k: int) -> Proof | None:
        """A proof that at zero a state has no outflow and no noise, and that no event takes it below."""
        process = process_of(self.model)
        dynamics = self.model.dynamics
        x = process.states[k]
        inflow, proof_of_limit = self.at_zero(process.rates[k], x)
        proofs: list[Proof | None] = [proof_of_limit]
        proofs.append(None if inflow is None else self.not_negative_in_some_form(inflow))
        for entry in dynamics.noise_on(k):
            noise, proof_of_limit = self.at_zero(entry, x)
            proofs.append(proof_of_limit)
            proofs.append(None if noise is None else self._vanishes(noise))
        for event in dynamics.events:
            proofs += [self.not_negative_in_some_form(y) for j, y in event.assignments if j == k]
        return _product(proofs)

    def _may_be_outflow(self, term: sp.Expr) -> bool:
        if self.not_negative(term) == Proof():
            return False
        coefficient, _ = term.as_coeff_Mul()
        return bool(coefficient < 0 or term.has(sp.Add, real.Where))

    def steepness(self, k: int) -> sp.Expr:
        """Negative if the outflow or the noise vanishes more slowly than the state, so it can reach zero."""
        process = process_of(self.model)
        x = process.states[k]
        outflows = [y for y in sp.Add.make_args(process.rates[k]) if self._may_be_outflow(y)]
        margins = set()
        for term in (*outflows, *self.model.dynamics.noise_on(k)):
            if any(y.has(x) for y in term.atoms(*real.STEPS)):
                return sp.S.NegativeOne
            for base, exponent in _powers_in(term):
                if not base.has(x) or exponent.is_Integer:
                    continue
                limit, _ = self.at_zero(base, x)
                if limit == 0:
                    margins.add(exponent - 1 if self._is_constant(exponent) else sp.S.NegativeOne)
        return _least(margins)


def _powers_in(term: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The base and the exponent of each power and cube root, once powers of one base are joined."""
    if not term.has(sp.Pow, real.cbrt):
        return []
    powers = sp.powsimp(term).atoms(sp.Pow, real.cbrt)
    return [(y.args[0], y.exp if y.is_Pow else sp.Rational(1, 3)) for y in powers]


@dataclass(frozen=True)
class Invariance:
    """For each state, two formulas in the parameters. If the first is not negative, the state cannot
    cross zero while those that it needs cannot; if the second is not either, it cannot reach zero.

    Each of `groups` has states that need each other, and the earlier states that they need.
    """

    margins: list[tuple[sp.Expr, sp.Expr]]
    groups: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]


def invariance(model: Model) -> Invariance:
    prover = _Prover(model)
    numbers = list(range(len(model.states)))
    proofs = [prover.stays_not_negative(k) for k in numbers]
    unproved = (sp.S.NegativeOne, sp.S.NegativeOne)
    margins = [(x.margin, prover.steepness(k)) if x else unproved for k, x in enumerate(proofs)]
    needs = [(k, j) for k, proof in enumerate(proofs) if proof for j in sorted(proof.needs)]
    groups = []
    if needs:
        for group in strongly_connected_components((numbers, needs)):
            earlier = {j for k, j in needs if k in group} - set(group)
            if len(group) > 1 or earlier:
                groups.append((tuple(group), tuple(sorted(earlier))))
    return Invariance(margins, tuple(groups))


class PathSigns:
    """Proofs of signs along the paths from one start, at given values of the parameters."""

    def __init__(
        self, model: Model, parameters: Mapping[str, sp.Rational], starts: Mapping[str, sp.Rational]
    ) -> None:
        self._prover = _Prover(model)
        self._starts = list(starts.values())
        self._numbers = {sp.Symbol(name): x for name, x in parameters.items()}

    def _holds(self, proof: Proof | None, assumed: set[int]) -> bool:
        """Whether its conditions hold, and each state that it needs starts and stays not negative.

        Those states are added to `assumed`, so that states may need each other.
        """
        if proof is None or not substitute(proof.margin, self._numbers).evalf() >= 0:
            return False
        needed = proof.needs - assumed
        assumed |= needed
        return all(
            self._starts[k] >= 0 and self._holds(self._prover.stays_not_negative(k), assumed)
            for k in needed
        )

    def not_negative(self, formula: sp.Expr) -> bool:
        return self._holds(self._prover.not_negative_in_some_form(formula), set())


def _is_zero(value: sp.Expr) -> bool:
    """A power of zero counts as zero, whatever its exponent."""
    return bool(value == 0 or any(power.base == 0 for power in value.atoms(sp.Pow)))


def reflecting(model: Model) -> tuple[int, ...]:
    """The states with a declared bound at which their noise does not vanish."""
    found = []
    for k, name in enumerate(model.states):
        ends = [exact(x) for x in model.domains.get(name, ()) if x is not None and math.isfinite(x)]
        noise = model.dynamics.noise_on(k)
        values = (y.xreplace({sp.Symbol(name): end}) for end in ends for y in noise)
        if not all(map(_is_zero, values)):
            found.append(k)
    return tuple(found)
