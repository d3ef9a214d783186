"""Finding a model's `[define]` names in its formulas again.

Formulas are written out in full, so that rewrites against cancellation and the algebra see through
the definitions. A name is put back wherever its formula still stands whole, or as part of a product
or a sum.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from ..ir import Assignment


def _higher_power(factors: Sequence[sp.Expr], base: sp.Expr, exponent: sp.Expr) -> int | None:
    """The position of a factor that is a higher whole power of the base, of the same sign."""
    if not exponent.is_Integer:
        return None
    for position, factor in enumerate(factors):
        own_base, own_exponent = factor.as_base_exp()
        if own_base == base and own_exponent.is_Integer and own_exponent / exponent > 1:
            return position
    return None


def _without_factors(product: sp.Expr, part: sp.Expr) -> sp.Expr | None:
    """The rest of a product, if it holds the part's factors with nothing to cancel."""
    coefficient, product = product.as_coeff_Mul()
    part_coefficient, part = part.as_coeff_Mul()
    factors = sp.Mul.make_args(product)
    rest = list(factors)
    for factor in sp.Mul.make_args(part):
        if factor in rest:
            rest[rest.index(factor)] = sp.S.One
            continue
        base, exponent = factor.as_base_exp()
        position = _higher_power(factors, base, exponent)
        if position is None:
            return None
        _, higher = factors[position].as_base_exp()
        rest[position] = base ** (higher - exponent)
    ratio = coefficient / part_coefficient
    return sp.Mul(ratio, *rest) if ratio.is_Integer or abs(part_coefficient) == 1 else None


def _without_terms(total: sp.Expr, part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The multiple of the part that a sum holds, and the rest."""
    weights = total.as_coefficients_dict()
    wanted = part.as_coefficients_dict()
    multiples = {weights.get(term, sp.S.Zero) / weight for term, weight in wanted.items()}
    if len(multiples) > 1:
        return None
    (multiple,) = multiples
    if not multiple:
        return None
    return multiple, sp.Add(*(w * term for term, w in weights.items() if term not in wanted))


def _keys(formula: sp.Expr) -> list[sp.Expr]:
    """A sum's terms or a product's bases, without numbers. Whatever holds it has them too."""
    if formula.is_Add:
        return [term.as_coeff_Mul()[1] for term in formula.args if not term.is_number]
    return [factor.as_base_exp()[0] for factor in formula.args if not factor.is_number]


class Definitions:
    """Shorter definitions are taken first, so that longer ones are written in terms of them."""

    def __init__(self, formulas: Mapping[str, sp.Expr]) -> None:
        self.formulas: dict[sp.Symbol, sp.Expr] = {}  # each in terms of those before it
        self._by_formula: dict[sp.Expr, sp.Symbol] = {}
        # Sums and products by their operation and first key, with the longest first.
        self._by_key: dict[tuple[type, sp.Expr], list[sp.Symbol]] = {}
        self._cache: dict[sp.Expr, sp.Expr] = {}
        sizes = {name: sum(1 for _ in sp.preorder_traversal(x)) for name, x in formulas.items()}
        for name in sorted(formulas, key=sizes.__getitem__):
            formula = self.named(formulas[name])
            if not (formula.is_Atom or formula.is_number):
                self._add(sp.Symbol(name), formula)

    def _add(self, symbol: sp.Symbol, formula: sp.Expr) -> None:
        self.formulas[symbol] = formula
        self._by_formula[formula] = symbol
        if formula.is_Add or (formula.is_Mul and len(_keys(formula)) > 1):
            key = formula.func, _keys(formula)[0]
            self._by_key.setdefault(key, []).insert(0, symbol)
        self._cache.clear()

    def named(self, formula: sp.Expr) -> sp.Expr:
        """The formula with the names put back, from its leaves upwards."""
        if not self.formulas or not formula.args or formula.is_number:
            return formula
        if formula not in self._cache:
            arguments = tuple(map(self.named, formula.args))
            rebuilt = formula if arguments == formula.args else formula.func(*arguments)
            self._cache[formula] = self._named_at_top(rebuilt)
        return self._cache[formula]

    def _named_at_top(self, formula: sp.Expr) -> sp.Expr:
        if formula in self._by_formula:
            return self._by_formula[formula]
        if not (formula.is_Add or formula.is_Mul):
            return formula
        for key in _keys(formula):
            for symbol in self._by_key.get((formula.func, key), ()):
                replaced = self._with_part_named(formula, symbol)
                if replaced is not None:
                    return self._named_at_top(replaced)
        return formula

    def _with_part_named(self, formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr | None:
        """None if the sum or product does not hold the symbol's definition."""
        part = self.formulas[symbol]
        if formula.is_Mul:
            rest = _without_factors(formula, part)
            return None if rest is None else symbol * rest
        found = _without_terms(formula, part)
        if found is None:
            return None
        multiple, rest = found
        return multiple * symbol + rest

    def needed(self, formulas: list[sp.Expr]) -> list[Assignment]:
        """The definitions that named formulas use, each after those that it uses."""
        used = set().union(*(formula.free_symbols for formula in formulas))
        for symbol, formula in reversed(self.formulas.items()):
            if symbol in used:
                used |= formula.free_symbols
        return [Assignment((x,), formula) for x, formula in self.formulas.items() if x in used]
