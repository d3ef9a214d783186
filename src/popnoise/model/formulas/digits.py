"""Working with many digits. mpmath and FLINT each keep one precision for the whole process."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint
import mpmath

_precision_lock = threading.RLock()


def _reset_lock_in_child() -> None:
    """The thread that held the lock does not exist after a fork."""
    global _precision_lock
    _precision_lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_lock_in_child)


@contextmanager
def in_mpmath(bits: int) -> Iterator[None]:
    """Threads take turns, or each would set and restore the precision under the others."""
    with _precision_lock, mpmath.workprec(bits):
        yield


@contextmanager
def in_flint(bits: int) -> Iterator[None]:
    with _precision_lock, flint.ctx.workprec(bits):
        yield


def bits_for(digits: int) -> int:
    return int(mpmath.libmp.dps_to_prec(digits))
