"""What surrounds every public call."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ..errors import PopnoiseError
from ..stages import stage

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def public_call(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """It is logged as a stage. Where a limit that was checked in advance did not suffice, it says so."""

    @functools.wraps(call)
    def guarded(*values: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            with stage(call.__name__):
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
