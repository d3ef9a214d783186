"""Closures: moments above some order, in terms of those up to it.

A closure is a function of a tuple of exponents and the `Known` moments that returns the raw moment.
Those that fix cumulants instead are `ByCumulants`.
"""

from typing import Any

from ....errors import PopnoiseError, unknown
from . import derivative_matching, gamma, lognormal, normal, poisson
from .known import ByCumulants, Closure

CLOSURES: dict[str, Closure] = {
    "normal": ByCumulants(normal.cumulant),
    "lognormal": lognormal.moment,
    "gamma": ByCumulants(gamma.cumulant),
    "poisson": ByCumulants(poisson.cumulant),
    "derivative_matching": derivative_matching.moment,
}
EXPANSIONS = ("lna", "next_order")


def closure_named(closure: Any) -> Closure:
    if callable(closure):
        return closure  # type: ignore[no-any-return]
    if not isinstance(closure, str) or closure not in CLOSURES:
        raise PopnoiseError(unknown("closure", closure, [*EXPANSIONS, *CLOSURES]))
    return CLOSURES[closure]


def closure_label(closure: Any) -> str:
    return str(getattr(closure, "__name__", closure))
