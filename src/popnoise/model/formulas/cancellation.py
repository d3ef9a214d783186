"""Rewrites that change no value, but avoid catastrophic cancellation in floating point."""

import functools
from typing import NamedTuple

import sympy as sp

from .functions import (
    STEPS,
    Power,
    Quotient,
    Where,
    expm1,
    exprel,
    log1p,
    log1prel,
    pow1p,
    pow1pm1,
    powm1,
)

# These limit the work on long sums.
_MOST_BRACKETS = 6  # that are multiplied out
_MOST_MIXTURE_TERMS = 7


class _OnePlus(NamedTuple):
    """(1 + x)^sign, where the sign is 1 or -1."""

    x: sp.Expr
    sign: int


def _as_one_plus(formula: sp.Expr) -> _OnePlus | None:
    """Recognises shapes such as 1 + x, (k + y)/k and k/(k + y)."""
    if formula.is_Add and formula.as_coeff_Add()[0] == 1:
        return _OnePlus(formula - 1, 1)
    top, bottom = sp.fraction(formula)
    if top.is_Add and bottom in top.args:
        return _OnePlus((top - bottom) / bottom, 1)
    if bottom.is_Add and top in bottom.args:
        return _OnePlus((bottom - top) / top, -1)
    return None


def _divides_out(argument: sp.Expr, factors: sp.Expr) -> bool:
    """Whether a factor of the argument is a divisor in `factors`: 0/0 where it vanishes."""
    divisors = {base for base, power in factors.as_powers_dict().items() if power.is_negative}
    powers = argument.as_powers_dict().items()
    return any(base in divisors and not base.is_number for base, n in powers if n.is_positive)


def _log_of_power(x: sp.Expr, y: sp.Expr) -> sp.Expr:
    """log((1 + x)^y), with a value in the limit that gives (1 + a/n)^n = exp(a)."""
    if any(_divides_out(x, term) for term in sp.Add.make_args(y)):
        return sp.Add(*(term * x for term in sp.Add.make_args(y))) * log1prel(x)
    return y * log1p(x)


def _small_power_minus_one(x: sp.Expr, y: sp.Integer) -> sp.Expr:
    """(1 + x)^y - 1 multiplied out, for y = ±1 or ±2."""
    excess = x * (2 + x) if abs(y) == 2 else x
    return excess if y > 0 else excess * -((1 + x) ** y)


def _product_minus_one(factors: list[sp.Expr]) -> sp.Expr | None:
    """The product of the factors less one, without the subtraction; None for other shapes."""
    is_single = len(factors) == 1
    logs = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if base == sp.E:
            logs.append(avoid_cancellation(exponent))
        elif one_plus := _as_one_plus(base):
            x = avoid_cancellation(one_plus.x)
            y = avoid_cancellation(exponent) * one_plus.sign
            logarithm = _log_of_power(x, y)
            if is_single and y.is_Integer and abs(y) <= 2:
                return _small_power_minus_one(x, y)
            if is_single and not logarithm.has(log1prel):
                return pow1pm1(x, y)
            logs.append(logarithm)
        elif is_single and not exponent.is_number:
            return powm1(avoid_cancellation(base), avoid_cancellation(exponent))
        else:
            return None
    return expm1(sp.Add(*logs))


def _groups_near_one(term: sp.Expr) -> list[list[sp.Expr]]:
    """Groups of a term's factors whose product may be close to one: each alone, and last all."""
    candidates = []
    for factor in sp.Mul.make_args(term):
        if factor.is_Pow or isinstance(factor, sp.exp):
            base, exponent = factor.as_base_exp()
            if not factor.is_number and (not exponent.is_number or _as_one_plus(base)):
                candidates.append(factor)
    groups = [[factor] for factor in candidates]
    if len(candidates) > 1:
        groups.append(candidates)
    return groups


def _expanded_terms(formula: sp.Expr) -> list[sp.Expr]:
    """The terms, with products such as q*(1 - a) multiplied out if that stays short."""
    terms = sp.Add.make_args(formula)
    brackets = sum(isinstance(part, sp.Add) for term in terms for part in sp.Mul.make_args(term))
    if brackets > _MOST_BRACKETS:
        return list(terms)
    return [part for term in terms for part in sp.Add.make_args(sp.expand_mul(term, deep=False))]


def _after_cancelling(others: sp.Expr, weight: sp.Expr) -> sp.Expr | None:
    """others + weight, if the weight cancels against some of those terms; else None."""
    if -weight in sp.Add.make_args(others):
        return others + weight
    needed = _expanded_terms(-weight)
    present = _expanded_terms(others)
    if set(needed) <= set(present):
        return sp.Add(*present) - sp.Add(*needed)
    if _is_mixture(others + weight):
        return others + weight
    return None


def _rewritten_sum(formula: sp.Expr) -> sp.Expr:
    """c*E - c becomes c*(E - 1), with E - 1 computed directly."""
    rest = formula
    rewritten = []
    for term in formula.args:
        if term not in sp.Add.make_args(rest):  # it has cancelled against an earlier one
            continue
        for group in _groups_near_one(term):
            weight = term / sp.Mul(*group)
            remainder = _after_cancelling(rest - term, weight)
            if remainder is None:
                continue
            difference = _product_minus_one(group)
            if difference is not None:
                rewritten.append(_with_limits_at_zero(avoid_cancellation(weight) * difference))
                rest = remainder
                break
    return sp.Add(*rewritten, *map(avoid_cancellation, sp.Add.make_args(rest)))


def _is_mixture(formula: sp.Expr) -> bool:
    """Whether a sum, like 1 - q - (1 - q)*E, vanishes once each E is one."""
    terms = sp.Add.make_args(formula)
    if len(terms) > _MOST_MIXTURE_TERMS:
        return False
    groups = [_groups_near_one(term) for term in terms]
    if not any(groups) or all(groups):
        return False
    weights = (
        term / sp.Mul(*group[-1]) if group else term
        for term, group in zip(terms, groups, strict=True)
    )
    return bool(sp.Add(*(part for weight in weights for part in _expanded_terms(weight))) == 0)


def _with_limits_at_zero(formula: sp.Expr) -> sp.Expr:
    """(exp(a*x) - 1)/x gets its limit at x = 0."""
    for factor in sp.Mul.make_args(formula):
        function, count = factor.as_base_exp()
        if function.func in (expm1, powm1, log1p) and count.is_Integer:
            argument = function.args[-1]
            others = formula / factor
            if _divides_out(argument, others if count > 0 else 1 / others):
                scale = sp.log(function.args[0]) if function.func == powm1 else 1
                relative = log1prel if function.func == log1p else exprel
                formula = others * (argument * scale * relative(argument * scale)) ** count
    return formula


def _with_divisions(formula: sp.Expr) -> sp.Expr:
    """For the argument of a step, such as floor(x/y), where x*(1/y) might round across it."""
    if formula.is_Add:
        return sp.Add(*map(_with_divisions, formula.args))
    top, bottom = sp.fraction(formula)
    return formula if bottom == 1 or formula.is_number else Quotient(top, bottom)


@functools.lru_cache(maxsize=65536)
def avoid_cancellation(formula: sp.Expr) -> sp.Expr:
    """The same formula in expm1, log1p and their kin, wherever it would cancel."""
    if not formula.args or isinstance(formula, Power) or formula.is_number:
        return formula
    if formula.is_Add:
        return _rewritten_sum(formula)
    if isinstance(formula, sp.log):
        one_plus = _as_one_plus(formula.args[0])
        if one_plus:
            return one_plus.sign * log1p(avoid_cancellation(one_plus.x))
    if formula.is_Pow and not formula.exp.is_number:
        one_plus = _as_one_plus(formula.base)
        if one_plus:
            x = avoid_cancellation(one_plus.x)
            y = avoid_cancellation(formula.exp) * one_plus.sign
            logarithm = _log_of_power(x, y)
            return sp.exp(logarithm) if logarithm.has(log1prel) else pow1p(x, y)
    arguments = tuple(map(avoid_cancellation, formula.args))
    if isinstance(formula, STEPS):
        arguments = tuple(map(_with_divisions, arguments))
    rebuilt = formula if arguments == formula.args else formula.func(*arguments)
    if formula.is_Mul:
        return _guarded_power(_with_limits_at_zero(_joined_powers(rebuilt)))
    return rebuilt


def _joined_powers(formula: sp.Expr) -> sp.Expr:
    """x*x^a as x^(a + 1), which is 0 rather than NaN at x = 0 for -1 < a < 0."""
    exponents: dict[sp.Expr, sp.Expr] = {}
    others = []
    for factor in sp.Mul.make_args(formula):
        base, exponent = factor.as_base_exp()
        if base.is_Symbol:
            exponents[base] = exponents.get(base, 0) + exponent
        else:
            others.append(factor)
    return sp.Mul(*others, *(base**exponent for base, exponent in exponents.items()))


def _guarded_power(product: sp.Expr) -> sp.Expr:
    """A derivative such as n*(n - 1)*x^(n - 2) is zero at n = 1, though the power is not finite."""
    factors = sp.Mul.make_args(product)
    exponents = [x.exp for x in factors if x.is_Pow and not x.exp.is_number]
    for factor in factors:
        gaps = (factor - exponent for exponent in exponents)
        if any(gap.is_Integer and gap > 0 for gap in gaps):
            product = Where(factor, product, 0)
    return product
