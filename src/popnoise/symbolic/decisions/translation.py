"""A conjunction of statements as SMT-LIB text about real polynomials.

Wherever the conjunction holds, so does the text. The converse is true if `exact`. Variables are
numbered, so that no name of a user's enters the text.
"""

import functools
from collections.abc import Iterable, Iterator

import sympy as sp

from ...model.formulas import functions as real
from ...model.formulas.balls import Fault
from ..algebra.atoms import Algebra
from ..algebra.rational import Polynomial, Ratio, by_powers, factored, variables_of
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

_LONGEST_FACTORED = 3000


def _joined(word: str, parts: Iterable[str], decisive: str, neutral: str) -> str:
    kept = [x for x in dict.fromkeys(parts) if x != neutral]
    if decisive in kept:
        return decisive
    return neutral if not kept else kept[0] if len(kept) == 1 else f"({word} {' '.join(kept)})"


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
        self.algebra, self._strict = Algebra(formulas_in(case)), StrictSigns()
        self.exact, self.quantified = True, False
        self._used: set[int] = set()
        self._equations: list[Polynomial] = []
        self._faults, self._ratio = functools.cache(self._faults_of), functools.cache(self._reduced)
        self._facts: list[str] = []
        for part in sorted(conjuncts(case), key=_effort):
            self._facts.append(self._statement(part))
            if self._facts[-1] == "false":
                break
            self._learn(part)
        self.is_false = "false" in self._facts

    def _reduced(self, formula: sp.Expr) -> Ratio:
        return self.algebra.reduced(self.algebra.convert(formula))

    def _learn(self, part: Statement) -> None:
        if not isinstance(part, Sign) or part.allowed not in (ABOVE, BELOW, ZERO):
            return
        ratio = self._ratio(part.formula)
        if part.allowed == ZERO:
            self._equations += [ratio.numerator] * bool(ratio)
        elif not self._may_lose_values(ratio):
            for signs in self.algebra.signs, self._strict:
                signs.assume(ratio * min(part.allowed))

    def _may_lose_values(self, ratio: Ratio) -> bool:
        """x^(m - 1) has a value at zero, but its normal form x^m/x has none."""
        meanings = [
            self.algebra.meanings[k] for k in variables_of(ratio.numerator * ratio.denominator)
        ]
        powers = any(x.is_Pow and not x.exp.is_Rational for x in meanings)
        return powers and self._sign(Ratio.of(ratio.denominator), ZERO) != "false"

    def _follows_from_equations(self, rest: Polynomial) -> bool:
        """That it vanishes, by substitution or division."""
        equations = sorted(self._equations, key=len)
        while equations and not rest.is_zero():
            top = equations.pop(0)
            linear = (k for k in variables_of(top) if top.degrees()[k] == 1)
            k = next((k for k in linear if self._strict.of(by_powers(top, k)[1])), None)
            if k is None:
                rest = rest if top.is_zero() else divmod(rest, top)[1]
                continue
            parts = by_powers(top, k)
            value = Ratio.of(-parts.get(0, top * 0), parts[1])
            rest, *equations = (
                Ratio.of(x).substituted(k, value).numerator for x in (rest, *equations)
            )
        return bool(rest.is_zero())

    def _polynomial(self, polynomial: Polynomial) -> str:
        used = variables_of(polynomial)
        self._used.update(used)
        terms = (
            f"(* {_number(c)} 1.0{''.join(f' x{k}' * int(powers[k]) for k in used)})"
            for powers, c in polynomial.terms()
        )
        return f"(+ 0.0 {' '.join(terms)})"

    def _sign(self, ratio: Ratio, allowed: frozenset[int]) -> str:
        """Where its denominator is not zero. Factors whose sign is known drop out."""
        if not ratio or allowed in (VALUES, frozenset()):
            return "true" if 0 in allowed else "false"
        side, zeros, odd = 1, [], []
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
                zeros += [f"(= {text} 0.0)"] * (part is ratio.numerator)
                odd += [f"(< {text} 0.0)"] * (count % 2)
        flipped = functools.reduce(lambda a, b: f"(xor {a} {b})", odd) if odd else "false"
        texts = {side: _not(flipped), -side: flipped}
        nonzero = "true" if {1, -1} <= allowed else _or(*(texts[x] for x in allowed - ZERO))
        return _or(*zeros, nonzero) if 0 in allowed else _and(*map(_not, zeros), nonzero)

    def _value_sign(self, formula: sp.Expr, allowed: frozenset[int]) -> str:
        try:
            return self._sign(self._ratio(formula), allowed)
        except ZeroDivisionError:
            return "false"

    def _faults_of(self, formula: sp.Expr) -> tuple[str, str]:
        """Where it is not real, and where it has a pole."""
        if not formula.args:
            return "false", "false"
        inner = [self._faults(x) for x in formula.args]
        unreal, pole = (_or(*column) for column in zip(*inner, strict=True))
        if isinstance(formula, real.Where):
            fine, first = _not(_or(*inner[0])), self._value_sign(formula.args[0], ABOVE | BELOW)
            unreal, pole = (
                _or(test, _and(fine, first, a), _and(fine, _not(first), b))
                for test, a, b in zip(*inner, strict=True)
            )
        elif formula.is_Pow or isinstance(formula, real.Power | sp.log):
            base, exponent = (*formula.args, -sp.S.Half)[:2]  # a logarithm fails where 1/sqrt does
            fine = _not(_or(unreal, pole))
            if not exponent.is_Integer:
                unreal = _or(unreal, _and(fine, self._value_sign(base, BELOW)))
            if not (exponent.is_Rational and exponent > 0):
                at_zero = self._value_sign(base, ZERO), self._value_sign(exponent, BELOW)
                pole = _or(pole, _and(fine, *at_zero))
        elif isinstance(formula, real.Mod | sp.tan | sp.cot):
            self.exact = False
        return unreal, pole

    def _outcome(self, statement: Sign) -> str:
        formula, allowed = statement.formula, statement.allowed
        unreal, pole = self._faults(formula)
        value = "true" if allowed >= VALUES else "false"
        if VALUES & allowed and not allowed >= VALUES:
            try:
                ratio = self._ratio(formula)
            except ZeroDivisionError:
                ratio = None
            if ratio and self._equations and allowed & VALUES == ABOVE | BELOW:
                ratio = ratio * int(not self._follows_from_equations(ratio.numerator))
            if ratio is not None:
                value = self._sign(ratio, allowed & VALUES)
                if self._may_lose_values(ratio):
                    value = _or(value, self._sign(Ratio.of(ratio.denominator), ZERO))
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
            return (_and if isinstance(statement, All) else _or)(
                *map(self._statement, statement.parts)
            )
        inner = all_of(*(sign_is(x, 0) for x in statement.equations), statement.body)
        if not statement.denied:
            return self._statement(inner)
        if not statement.unknowns:
            return self._statement(negation(inner))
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
        """With the basic rules for its atoms, and then, if that adds any, with the finer ones."""
        atoms: dict[int, Atom] = {}
        meanings, facts = self.algebra.meanings, list(self._facts)
        while new := sorted(k for k in self._used - atoms.keys() if not meanings[k].is_Symbol):
            for k in new:
                parts = meanings[k].args or (sp.S.One,) * (meanings[k] == sp.E)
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


def _effort(part: Statement) -> tuple[bool, int]:
    """Short strict inequalities first, since what follows is simplified by them."""
    strict = isinstance(part, Sign) and part.allowed in (ABOVE, BELOW, ZERO)
    return not strict, sum(sum(1 for _ in sp.preorder_traversal(x)) for x in formulas_in(part))
