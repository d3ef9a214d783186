"""A conjunction of statements as SMT-LIB text about real polynomials.

Wherever the conjunction holds, so does the text. The converse is true if `exact`. Variables are
numbered, so that no name of a user's enters the text.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.balls import Fault
from ..algebra.atoms import Algebra
from ..algebra.rational import Polynomial, Ratio, factored, slope_and_offset, variables_of
from ..algebra.signs import StrictSigns
from . import axioms
from .axioms import ABOVE, BELOW, ZERO, Atom, Rule
from .statements import (
    OUTCOMES,
    VALUES,
    All,
    Exists,
    Sign,
    Statement,
    all_of,
    conjuncts,
    formulas_in,
    negation,
    sign_is,
    with_unknowns_apart,
)

_LONGEST_FACTORED = 3000  # terms


class _Faults(NamedTuple):
    """The conditions, as text, under which a formula is not real, and under which it has a pole."""

    unreal: str
    pole: str


def _joined(word: str, parts: Iterable[str], decisive: str, neutral: str) -> str:
    kept = [x for x in dict.fromkeys(parts) if x != neutral]
    if decisive in kept:
        return decisive
    if not kept:
        return neutral
    return kept[0] if len(kept) == 1 else f"({word} {' '.join(kept)})"


def _and(*parts: str) -> str:
    return _joined("and", parts, "false", "true")


def _or(*parts: str) -> str:
    return _joined("or", parts, "true", "false")


def _not(text: str) -> str:
    return {"true": "false", "false": "true"}.get(text) or f"(not {text})"


def _number(x: object) -> str:
    top, _, bottom = str(x).removeprefix("-").partition("/")
    size = f"(/ {top}.0 {bottom}.0)" if bottom else f"{top}.0"
    return f"(- {size})" if str(x).startswith("-") else size


class Translation:
    def __init__(self, case: Statement) -> None:
        # What is known of one equilibrium must not be used of all those that are denied.
        symbols = sp.Tuple(*formulas_in(case)).free_symbols
        case = with_unknowns_apart(case, symbols, denied=True)
        self.algebra = Algebra(formulas_in(case))
        self.exact = True
        self.quantified = False
        self._strict = StrictSigns()
        self._used: set[int] = set()  # the variables that the text holds
        self._equations: list[Polynomial] = []
        self._faults = functools.cache(self._faults_of)
        self._ratio = functools.cache(self._reduced)
        self._facts: list[str] = []
        for part in sorted(conjuncts(case), key=_translation_order):
            fact = self._statement(part)
            self._facts.append(fact)
            if fact == "false":
                break
            self._learn(part)
        self.is_false = "false" in self._facts

    def _reduced(self, formula: sp.Expr) -> Ratio:
        return self.algebra.reduced(self.algebra.convert(formula))

    def _learn(self, part: Statement) -> None:
        """Assume an equation or a strict inequality, to simplify the parts that follow."""
        if not isinstance(part, Sign) or part.allowed not in (ABOVE, BELOW, ZERO):
            return
        ratio = self._ratio(part.formula)
        if part.allowed == ZERO:
            if ratio:
                self._equations.append(ratio.numerator)
        elif not self._may_lose_values(ratio):
            (side,) = part.allowed
            for signs in self.algebra.signs, self._strict:
                signs.assume(ratio * side)

    def _may_lose_values(self, ratio: Ratio) -> bool:
        """x^(m - 1) has a value at zero, but its normal form x^m/x has none."""
        meanings = [
            self.algebra.meanings[k] for k in variables_of(ratio.numerator * ratio.denominator)
        ]
        powers = any(x.is_Pow and not x.exp.is_Rational for x in meanings)
        return powers and self._sign(Ratio.of(ratio.denominator), ZERO) != "false"

    def _solved(self, equation: Polynomial) -> tuple[int, Ratio] | None:
        """A variable and its value, if the equation is linear in one with a slope that is not zero."""
        for k in variables_of(equation):
            if equation.degrees()[k] == 1:
                slope, offset = slope_and_offset(equation, k)
                if self._strict.of(slope):
                    return k, Ratio.of(-offset, slope)
        return None

    def _follows_from_equations(self, rest: Polynomial) -> bool:
        """Whether substitution or division by the equations so far shows that a polynomial is zero."""
        equations = sorted(self._equations, key=len)
        while equations and not rest.is_zero():
            equation = equations.pop(0)
            if solved := self._solved(equation):
                rest = Ratio.of(rest).substituted(*solved).numerator
                equations = [Ratio.of(x).substituted(*solved).numerator for x in equations]
            elif not equation.is_zero():
                _, rest = divmod(rest, equation)
        return bool(rest.is_zero())

    def _polynomial(self, polynomial: Polynomial) -> str:
        used = variables_of(polynomial)
        self._used.update(used)
        terms = []
        for powers, coefficient in polynomial.terms():
            variables = "".join(f" x{k}" * int(powers[k]) for k in used)
            terms.append(f"(* {_number(coefficient)} 1.0{variables})")
        return f"(+ 0.0 {' '.join(terms)})"

    def _sign(self, ratio: Ratio, allowed: frozenset[int]) -> str:
        """That the ratio has one of these signs, wherever its denominator is not zero.

        Factors whose sign is known drop out.
        """
        if not ratio or allowed in (VALUES, frozenset()):
            return "true" if 0 in allowed else "false"
        side = 1  # the sign of the factors that drop out
        zeros = []  # that a factor of the numerator is zero
        odd = []  # that a factor with an odd power is negative
        for part in ratio.numerator, ratio.denominator:
            if known := self._strict.of(part):
                side *= known
                continue
            constant, factors = (
                factored(part) if len(part) < _LONGEST_FACTORED else (1, [(part, 1)])
            )
            side *= 1 if constant > 0 else -1
            for factor, count in factors:
                if known := self._strict.of(factor):
                    side *= known**count
                    continue
                text = self._polynomial(factor)
                if part is ratio.numerator:
                    zeros.append(f"(= {text} 0.0)")
                if count % 2:
                    odd.append(f"(< {text} 0.0)")
        flipped = functools.reduce(lambda a, b: f"(xor {a} {b})", odd) if odd else "false"
        texts = {side: _not(flipped), -side: flipped}
        nonzero = "true" if {1, -1} <= allowed else _or(*(texts[x] for x in allowed - ZERO))
        return _or(*zeros, nonzero) if 0 in allowed else _and(*map(_not, zeros), nonzero)

    def _value_sign(self, formula: sp.Expr, allowed: frozenset[int]) -> str:
        try:
            return self._sign(self._ratio(formula), allowed)
        except ZeroDivisionError:
            return "false"

    def _faults_of(self, formula: sp.Expr) -> _Faults:
        if not formula.args:
            return _Faults("false", "false")
        inner = [self._faults(x) for x in formula.args]
        if isinstance(formula, real.Where):
            return self._faults_of_choice(formula.args[0], *inner)
        faults = _Faults(_or(*(x.unreal for x in inner)), _or(*(x.pole for x in inner)))
        if isinstance(formula, sp.log):  # it fails where 1/sqrt does
            return self._faults_of_power(formula.args[0], -sp.S.Half, faults)
        if formula.is_Pow or isinstance(formula, real.Power):
            base, exponent = formula.args
            return self._faults_of_power(base, exponent, faults)
        if isinstance(formula, real.Mod | sp.tan | sp.cot):  # their poles are not described
            self.exact = False
        return faults

    def _faults_of_choice(
        self, condition: sp.Expr, of_condition: _Faults, if_true: _Faults, if_false: _Faults
    ) -> _Faults:
        """A fault of a branch counts only where that branch is chosen."""
        has_value = _not(_or(*of_condition))
        holds = self._value_sign(condition, ABOVE | BELOW)

        def chosen(own: str, first: str, second: str) -> str:
            return _or(own, _and(has_value, holds, first), _and(has_value, _not(holds), second))

        return _Faults(
            chosen(of_condition.unreal, if_true.unreal, if_false.unreal),
            chosen(of_condition.pole, if_true.pole, if_false.pole),
        )

    def _faults_of_power(self, base: sp.Expr, exponent: sp.Expr, of_arguments: _Faults) -> _Faults:
        unreal, pole = of_arguments
        has_value = _not(_or(unreal, pole))
        if not exponent.is_Integer:
            unreal = _or(unreal, _and(has_value, self._value_sign(base, BELOW)))
        if not (exponent.is_Rational and exponent > 0):
            base_is_zero = self._value_sign(base, ZERO)
            exponent_is_negative = self._value_sign(exponent, BELOW)
            pole = _or(pole, _and(has_value, base_is_zero, exponent_is_negative))
        return _Faults(unreal, pole)

    def _sign_given_equations(self, formula: sp.Expr, signs: frozenset[int]) -> str:
        """That the formula has one of these signs, wherever it has a value."""
        if signs == VALUES:
            return "true"
        if not signs:
            return "false"
        try:
            ratio = self._ratio(formula)
        except ZeroDivisionError:
            return "false"
        if signs == ABOVE | BELOW and self._follows_from_equations(ratio.numerator):
            ratio = self.algebra.constant(0)
        text = self._sign(ratio, signs)
        if self._may_lose_values(ratio):
            return _or(text, self._sign(Ratio.of(ratio.denominator), ZERO))
        return text

    def _outcome(self, statement: Sign) -> str:
        allowed = statement.allowed
        unreal, pole = self._faults(statement.formula)
        value = self._sign_given_equations(statement.formula, allowed & VALUES)
        if OUTCOMES - allowed <= VALUES:
            return _or(unreal, pole, value)
        return _or(
            _and(_not(unreal), _not(pole), value),
            unreal if Fault.UNREAL in allowed else "false",
            _and(_not(unreal), pole) if Fault.POLE in allowed else "false",
        )

    def _statement(self, statement: Statement) -> str:
        if isinstance(statement, Sign):
            return self._outcome(statement)
        if not isinstance(statement, Exists):
            join = _and if isinstance(statement, All) else _or
            return join(*map(self._statement, statement.parts))
        inner = all_of(*(sign_is(x, 0) for x in statement.equations), statement.body)
        if not statement.denied:
            return self._statement(inner)
        if not statement.unknowns:
            return self._statement(negation(inner))
        # An atom is a variable of its own, which cannot follow a quantified unknown inside it.
        parts = set().union(*(x.atoms(sp.Function, sp.Pow) for x in formulas_in(inner)))
        if any(x.has(*statement.unknowns) and not (x.is_Pow and x.exp.is_Integer) for x in parts):
            self.exact = False
            return "true"
        self.quantified = True
        bound = " ".join(f"(x{self.algebra.meanings.index(x)} Real)" for x in statement.unknowns)
        return f"(forall ({bound}) {self._statement(negation(inner))})"

    def _rules(self, rules: Iterable[Rule]) -> Iterator[str]:
        for premises, conclusion in rules:
            poles = (self._sign(Ratio.of(x.denominator), ZERO) for x, _ in (*premises, conclusion))
            yield _or(*(_not(self._sign(*x)) for x in premises), *poles, self._sign(*conclusion))

    def texts(self) -> Iterator[str]:
        """The text with the basic rules for its atoms, and then with the finer ones if there are any."""
        atoms: dict[int, Atom] = {}
        meanings = self.algebra.meanings
        facts = list(self._facts)
        # The rules for an atom may bring in further atoms, from its arguments.
        while new := sorted(k for k in self._used - atoms.keys() if not meanings[k].is_Symbol):
            for k in new:
                parts = (sp.S.One,) if meanings[k] == sp.E else meanings[k].args  # e is exp(1)
                value = Ratio.of(self.algebra.ring.gen(k))
                atoms[k] = Atom(meanings[k], value, list(map(self._ratio, parts)))
                self.exact &= atoms[k].is_algebraic
                facts += self._rules(axioms.basic_rules(atoms[k]))
        yield self._script(facts)
        if finer := list(self._rules(axioms.finer_rules(list(atoms.values())))):
            yield self._script(facts + finer)

    def _script(self, facts: list[str]) -> str:
        declared = (f"(declare-const x{k} Real)" for k in range(len(self.algebra.meanings)))
        return "\n".join([*declared, *(f"(assert {x})" for x in facts if x != "true")])


def _translation_order(part: Statement) -> tuple[bool, int]:
    """Short equations and strict inequalities first, since what follows is simplified by them."""
    strict = isinstance(part, Sign) and part.allowed in (ABOVE, BELOW, ZERO)
    return not strict, sum(sum(1 for _ in sp.preorder_traversal(x)) for x in formulas_in(part))
