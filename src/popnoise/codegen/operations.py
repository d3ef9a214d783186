"""The nodes that formulas may hold in a routine, beyond those of the model language.

A test is true or false, and counts as 1 or 0 in arithmetic.
"""

import sympy as sp


class Subscript(sp.Function):
    """Of an array, and the number of an entry, from 0."""


class WholeQuotient(sp.Function):
    """Of two whole numbers, rounded down."""


class AtLeast(sp.Function):
    """The test a >= b."""


class Exceeds(sp.Function):
    """The test a > b."""


class Same(sp.Function):
    """The test a = b."""


class AllOf(sp.Function):
    """Whether all of some tests hold. Each is evaluated, so that the code does not branch."""

    @classmethod
    def eval(cls, *tests: sp.Expr) -> sp.Expr | None:
        return tests[0] if len(tests) == 1 else None
