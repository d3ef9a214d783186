"""A time limit on algebra."""

import ctypes
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from ..errors import BudgetError, PopnoiseError, quoted

Result = TypeVar("Result")


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """The result of `work`, or a BudgetError once the time is up. Works in any thread."""
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds > 0:
        raise PopnoiseError(f"the budget is {quoted(seconds)}; give a positive number of seconds")
    if seconds == math.inf:
        return work()
    worker, guard, finished = (
        ctypes.c_ulong(threading.get_ident()),
        threading.Lock(),
        threading.Event(),
    )
    mine = type("_OutOfTime", (_OutOfTime,), {})  # an enclosing budget has a class of its own

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with guard:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(mine))
            wait = 1.0  # again, in case it landed in a destructor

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
        raise BudgetError(f"the algebra took over its budget of {seconds:g} s") from None


def deadline(seconds: float) -> Callable[[], None]:
    """For work in short steps: a check to call between them, which raises once the time is up."""
    end = time.monotonic() + seconds

    def check() -> None:
        if time.monotonic() > end:
            raise BudgetError(f"the algebra took over its budget of {seconds:g} s")

    return check
