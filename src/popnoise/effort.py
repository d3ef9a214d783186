"""The limit on algebra: the user's `budget` in seconds, and everywhere else a count of steps.

Steps do not depend on the speed of the machine, so neither does a result that no budget cuts short.
"""

import ctypes
import math
import numbers
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from .errors import BudgetError, PopnoiseError, quoted

Result = TypeVar("Result")
_FOREVER = 1e30  # seconds; a whole number far beyond it would not fit a float
_REPEAT_SECONDS = 1.0  # an interrupt is sent again, in case it landed in a destructor


def _is_positive_number(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(value > 0)


class Effort:
    """An allowance, which all the work that it runs shares. Its clock starts when it is made."""

    def __init__(self, *, seconds: float = math.inf, steps: float = math.inf) -> None:
        if not _is_positive_number(seconds):
            raise PopnoiseError(
                f"the budget is {quoted(seconds)}; give a positive number of seconds"
            )
        self._seconds = float(seconds) if seconds < _FOREVER else math.inf
        self._deadline = time.monotonic() + self._seconds
        self._steps_left = steps

    def run(self, work: Callable[[], Result]) -> Result:
        """The result of `work`, or a BudgetError once the allowance is spent. Works in any thread."""
        self.spend(0)
        token = _current.set(self)
        try:
            if self._seconds == math.inf:
                return work()
            return _interrupted_after(self._deadline - time.monotonic(), work, self._late())
        finally:
            _current.reset(token)

    def spend(self, steps: float) -> None:
        self._steps_left -= steps
        if self._steps_left < 0:
            raise BudgetError("the algebra took too many steps")
        if time.monotonic() > self._deadline:
            raise self._late()

    def _late(self) -> BudgetError:
        return BudgetError(f"the algebra took over its budget of {self._seconds:g} s")


_current: ContextVar[Effort | None] = ContextVar("effort", default=None)


def spend(steps: float = 1) -> None:
    """Charge the effort that is running, if any. A step is about one operation on a small polynomial."""
    if effort := _current.get():
        effort.spend(steps)


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Run one piece of work on a budget of its own."""
    return Effort(seconds=seconds).run(work)


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def _interrupted_after(seconds: float, work: Callable[[], Result], late: BudgetError) -> Result:
    """SymPy counts no steps, so a second thread raises an exception in this one."""
    worker = ctypes.c_ulong(threading.get_ident())
    guard = threading.Lock()
    finished = threading.Event()
    mine = type("_OutOfTime", (_OutOfTime,), {})  # an enclosing budget has a class of its own

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with guard:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(mine))
            wait = _REPEAT_SECONDS

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with guard:
                finished.set()
    except _OutOfTime as error:
        finished.set()
        if type(error) is not mine:
            raise
        raise late from None
