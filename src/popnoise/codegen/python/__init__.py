"""Modules in Python. Routines are printed, the kernels that they need are linked, and the templates
are filled with both.
"""

from ..ir import Lowered
from .link import link
from .module import print_module
from .render import render


def for_numba(lowered: Lowered) -> str:
    return render(link(print_module(lowered, on_lanes=True)))


def for_numpy(lowered: Lowered) -> str:
    return render(link(print_module(lowered, on_lanes=False)))
