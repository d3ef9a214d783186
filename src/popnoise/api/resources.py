"""The last resort of every public call, where the limits checked in advance did not suffice."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ..errors import PopnoiseError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def within_resources(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(call)
    def guarded(*values: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return call(*values, **options)
        except MemoryError:
            fault = "ran out of memory; ask for fewer points, times or paths, or raise the limit"
        except RecursionError:
            fault = "met formulas that are nested too deeply; simplify the model"
        except RuntimeError as error:
            if "can't start new thread" not in str(error):
                raise
            fault = "cannot start a thread; give fewer threads, or raise the limit on memory"
        raise PopnoiseError(f"{call.__name__} {fault}")

    return guarded
