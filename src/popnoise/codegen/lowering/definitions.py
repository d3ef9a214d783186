"""Finding a model's `[define]` names in its formulas again.

Formulas are written out in full, so that rewrites against cancellation and the algebra see through
the definitions. A name is put back wherever its formula still stands whole, or as part of a product
or a sum.
"""

from collections.abc import Mapping

import sympy as sp

from ..ir import Assignment


def _without_factors(product: sp.Expr, part: sp.Expr) -> sp.Expr | None:
    """The rest of a product, if it holds the part's factors with nothing to cancel."""
    (scale, product), (own, part) = product.as_coeff_Mul(), part.as_coeff_Mul()
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(product)]
    rest = list(sp.Mul.make_args(product))
    for factor in sp.Mul.make_args(part):
        base, exponent = factor.as_base_exp()
        whole = (
            k
            for k, (b, e) in enumerate(powers)
            if b == base and e.is_Integer and exponent.is_Integer and e / exponent > 1
        )
        if factor in rest:
            rest[rest.index(factor)] = sp.S.One
        elif (k := next(whole, None)) is not None:
            rest[k] = base ** (powers[k][1] - exponent)
        else:
            return None
    return sp.Mul(scale / own, *rest) if (scale / own).is_Integer or abs(own) == 1 else None


def _without_terms(total: sp.Expr, part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The multiple of the part that a sum holds, and the rest."""
    weights, wanted = total.as_coefficients_dict(), part.as_coefficients_dict()
    multiples = {weights.get(term, sp.S.Zero) / weight for term, weight in wanted.items()}
    if len(multiples) > 1 or not (multiple := multiples.pop()):
        return None
    return multiple, sp.Add(*(w * term for term, w in weights.items() if term not in wanted))


def _keys(formula: sp.Expr) -> list[sp.Expr]:
    """What a sum or product shares with any that holds it."""
    if formula.is_Add:
        return [term.as_coeff_Mul()[1] for term in formula.args if not term.is_number]
    return [factor.as_base_exp()[0] for factor in formula.args if not factor.is_number]


class Definitions:
    def __init__(self, formulas: Mapping[str, sp.Expr]) -> None:
        self.formulas: dict[sp.Symbol, sp.Expr] = {}  # each in terms of those before it
        self._whole: dict[sp.Expr, sp.Symbol] = {}
        self._parts: dict[tuple[type, sp.Expr], list[sp.Symbol]] = {}
        self._named: dict[sp.Expr, sp.Expr] = {}
        sizes = {name: sum(1 for _ in sp.preorder_traversal(x)) for name, x in formulas.items()}
        for name in sorted(formulas, key=sizes.__getitem__):
            formula, symbol = self.named(formulas[name]), sp.Symbol(name)
            if not (formula.is_Atom or formula.is_number):
                self.formulas[symbol], self._whole[formula] = formula, symbol
                if formula.is_Add or (formula.is_Mul and len(_keys(formula)) > 1):
                    self._parts.setdefault((formula.func, _keys(formula)[0]), []).insert(0, symbol)
                self._named.clear()

    def named(self, formula: sp.Expr) -> sp.Expr:
        if not (self._whole and formula.args) or formula.is_number:
            return formula
        if formula not in self._named:
            arguments = tuple(map(self.named, formula.args))
            rebuilt = formula if arguments == formula.args else formula.func(*arguments)
            self._named[formula] = self._at_top(rebuilt)
        return self._named[formula]

    def _at_top(self, formula: sp.Expr) -> sp.Expr:
        if formula in self._whole:
            return self._whole[formula]
        for key in _keys(formula) if formula.is_Add or formula.is_Mul else ():
            for symbol in self._parts.get((formula.func, key), ()):
                part = self.formulas[symbol]
                if formula.is_Mul and (rest := _without_factors(formula, part)) is not None:
                    return self._at_top(symbol * rest)
                if formula.is_Add and (found := _without_terms(formula, part)):
                    return self._at_top(found[0] * symbol + found[1])
        return formula

    def needed(self, formulas: list[sp.Expr]) -> list[Assignment]:
        """The definitions that named formulas use, each after those that it uses."""
        used = set().union(*(formula.free_symbols for formula in formulas))
        for symbol, formula in reversed(self.formulas.items()):
            used |= formula.free_symbols if symbol in used else set()
        return [Assignment((x,), formula) for x, formula in self.formulas.items() if x in used]
