"""Rewrites that change no value, but avoid catastrophic cancellation in floating point."""

import functools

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


def _above_one(formula: sp.Expr) -> tuple[sp.Expr, int] | None:
    """(x, s) with formula = (1 + x)^s, for shapes such as 1 + x, (k + y)/k and k/(k + y)."""
    if formula.is_Add and formula.as_coeff_Add()[0] == 1:
        return formula - 1, 1
    top, bottom = sp.fraction(formula)
    for whole, part, side in (top, bottom, 1), (bottom, top, -1):
        if whole.is_Add and part in whole.args:
            return (whole - part) / part, side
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


def _less_one(factors: list[sp.Expr]) -> sp.Expr | None:
    """The product of the factors less one, without the subtraction; None for other shapes."""
    logs = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if base == sp.E:
            logs.append(avoid_cancellation(exponent))
        elif near := _above_one(base):
            x, y = avoid_cancellation(near[0]), avoid_cancellation(exponent) * near[1]
            logs.append(_log_of_power(x, y))
            if len(factors) == 1 and y.is_Integer and abs(y) <= 2:
                return (x * (2 + x) if abs(y) == 2 else x) * (1 if y > 0 else -((1 + x) ** y))
            if len(factors) == 1 and not logs[0].has(log1prel):
                return pow1pm1(x, y)
        elif len(factors) == 1 and not exponent.is_number:
            return powm1(avoid_cancellation(base), avoid_cancellation(exponent))
        else:
            return None
    return expm1(sp.Add(*logs))


def _near_one(term: sp.Expr) -> list[list[sp.Expr]]:
    """Groups of a term's factors whose product may be close to one."""
    candidates = []
    for factor in sp.Mul.make_args(term):
        if factor.is_Pow or isinstance(factor, sp.exp):
            base, exponent = factor.as_base_exp()
            if not factor.is_number and (not exponent.is_number or _above_one(base)):
                candidates.append(factor)
    return [[factor] for factor in candidates] + ([candidates] if len(candidates) > 1 else [])


def _expanded_terms(formula: sp.Expr) -> list[sp.Expr]:
    """The terms, with products such as q*(1 - a) multiplied out if that stays short."""
    terms = sp.Add.make_args(formula)
    if sum(isinstance(part, sp.Add) for term in terms for part in sp.Mul.make_args(term)) > 6:
        return list(terms)
    return [part for term in terms for part in sp.Add.make_args(sp.expand_mul(term, deep=False))]


def _sum(formula: sp.Expr) -> sp.Expr:
    """c*E - c becomes c*(E - 1), with E - 1 computed directly."""
    rest, done = formula, []
    for term in formula.args:
        for group in _near_one(term) if term in sp.Add.make_args(rest) else ():
            weight, others = term / sp.Mul(*group), rest - term
            needed, present = _expanded_terms(-weight), _expanded_terms(others)
            if -weight in sp.Add.make_args(others):
                left = others + weight
            elif set(needed) <= set(present):
                left = sp.Add(*present) - sp.Add(*needed)
            elif _is_mixture(others + weight):
                left = others + weight
            else:
                continue
            if (difference := _less_one(group)) is not None:
                done.append(_product(avoid_cancellation(weight) * difference))
                rest = left
                break
    return sp.Add(*done, *map(avoid_cancellation, sp.Add.make_args(rest)))


def _is_mixture(formula: sp.Expr) -> bool:
    """Whether a sum, like 1 - q - (1 - q)*E, vanishes once each E is one."""
    terms = sp.Add.make_args(formula)
    groups = [_near_one(term) for term in terms] if len(terms) < 8 else []
    if not any(groups) or all(groups):
        return False
    weights = (
        term / sp.Mul(*group[-1]) if group else term
        for term, group in zip(terms, groups, strict=True)
    )
    return bool(sp.Add(*(part for weight in weights for part in _expanded_terms(weight))) == 0)


def _product(formula: sp.Expr) -> sp.Expr:
    """(exp(a*x) - 1)/x gets its limit at x = 0."""
    for factor in sp.Mul.make_args(formula):
        function, count = factor.as_base_exp()
        if function.func in (expm1, powm1, log1p) and count.is_Integer:
            argument, others = function.args[-1], formula / factor
            if _divides_out(argument, others if count > 0 else 1 / others):
                scale = sp.log(function.args[0]) if function.func == powm1 else 1
                relative = log1prel if function.func == log1p else exprel
                formula = others * (argument * scale * relative(argument * scale)) ** count
    return formula


def _with_divisions(formula: sp.Expr) -> sp.Expr:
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
        return _sum(formula)
    if isinstance(formula, sp.log) and (near := _above_one(formula.args[0])):
        return near[1] * log1p(avoid_cancellation(near[0]))
    if formula.is_Pow and not formula.exp.is_number and (near := _above_one(formula.base)):
        x, y = avoid_cancellation(near[0]), avoid_cancellation(formula.exp) * near[1]
        logarithm = _log_of_power(x, y)
        return sp.exp(logarithm) if logarithm.has(log1prel) else pow1p(x, y)
    arguments = tuple(map(avoid_cancellation, formula.args))
    if isinstance(formula, STEPS):
        arguments = tuple(map(_with_divisions, arguments))
    rebuilt = formula if arguments == formula.args else formula.func(*arguments)
    return _guarded_power(_product(_joined_powers(rebuilt))) if formula.is_Mul else rebuilt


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
    for factor in factors if exponents else ():
        if any((gap := factor - exponent).is_Integer and gap > 0 for exponent in exponents):
            product = Where(factor, product, 0)
    return product
