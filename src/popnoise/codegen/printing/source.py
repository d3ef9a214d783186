"""A module after printing: lines of Python, and what they need from the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Function:
    name: str
    arguments: Sequence[str]
    doc: Sequence[str]
    body: Sequence[str]
    decorators: Sequence[str] = ()


@dataclass(frozen=True)
class Printed:
    """`facts` and `methods` make the class `_Model`. `bindings` end the module.

    The kernels in `ahead` are needed to define the functions, and `kernels` to run them.
    `library` names single functions to take from a kernel, and `called` those that formulas call.
    """

    header: Sequence[str]
    constants: Sequence[str]
    facts: Sequence[str]
    methods: Sequence[Function]
    functions: Sequence[Function]
    default_method: str | None
    bindings: Sequence[str]
    ahead: Sequence[str]
    kernels: Sequence[str]
    library: Sequence[tuple[str, str]]
    called: Sequence[str]
