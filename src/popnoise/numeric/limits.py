"""What is refused before it starts, since no machine or no patience would see it through."""

import math
import os
from contextlib import suppress
from pathlib import Path

from ..errors import PopnoiseError

MOST_STEPS_OF_A_PATH = 5e11  # about an hour, and no thread can share them
MOST_STEPS = 1e14  # of all paths: more than a day on one core
_ALWAYS_AVAILABLE = 1e8  # bytes
_ASSUMED_MEMORY = 64e9  # bytes, where the system does not tell
_USABLE_SHARE = 0.8  # of the memory


def _unused_address_space() -> float:
    """Under `ulimit -v`."""
    import resource  # which Windows lacks

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    pages = 0
    with suppress(OSError):
        pages = int(Path("/proc/self/statm").read_text().split()[0])
    return limit - pages * resource.getpagesize()


def _memory() -> float:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    memory = min(limits, default=_ASSUMED_MEMORY)
    with suppress(ImportError):
        return min(memory, _unused_address_space())
    return memory


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, what would take most of the memory that there is."""
    if size > _ALWAYS_AVAILABLE and size > _USABLE_SHARE * _memory():
        gigabytes = min(size, 1e300) / 1e9
        amount = f"{gigabytes:,.1f}" if gigabytes < 1e9 else f"{gigabytes:.0e}"
        raise PopnoiseError(
            f"{what} needs {amount} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.1f} GB; " + remedy
        )


def require_steps(steps: float, what: str, remedy: str, most: float = MOST_STEPS) -> None:
    if steps > most:
        raise PopnoiseError(
            f"{what} takes {steps:.0e} steps, and {most:.0e} is the most; " + remedy
        )
