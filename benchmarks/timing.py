"""Timing rivals in turns, so that a noisy machine treats them alike."""

import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

PRECISIONS = {"double": np.float64, "single": np.float32}
PACKAGES = "numpy numba scipy sympy jax diffrax rebop gillespy2 libroadrunner pypomp statsmodels"


def describe_machine() -> None:
    from popnoise.templates.kernels.simd.tracing import _register_bits

    print(f"{platform.machine()}, {os.cpu_count()} cores, {_register_bits()}-bit vectors")
    print(f"Python {platform.python_version()}", end=", ")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()))


@contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of the process to one core, a peer's own pool too."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)

    def hold(cores: set[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores)

    hold({max(allowed)})
    try:
        yield
    finally:
        hold(allowed)


def best_times(
    rivals: Mapping[str, Callable[[], Any]], rounds: int = 5
) -> tuple[dict[str, float], dict[str, Any]]:
    """The least time of each rival, and its result, after a first call that may compile."""
    results = {name: run() for name, run in rivals.items()}
    times = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            began = time.perf_counter()
            run()
            times[name] = min(times[name], time.perf_counter() - began)
    return times, results


def race(
    title: str,
    unit: str,
    count: float | Mapping[str, float],
    rivals: Mapping[str, Callable[[], float]],
    rounds: int = 5,
) -> None:
    """Ours comes first. Each rival returns a statistic, which shows that all did the same work."""
    with one_core():
        times, results = best_times(rivals, rounds)
    each = {
        name: 1e9 * x / (count[name] if isinstance(count, Mapping) else count)
        for name, x in times.items()
    }
    ours = next(iter(each.values()))
    print(f"\n{title}")
    for name, cost in each.items():
        print(
            f"  {name:28} {cost:12.2f} ns/{unit}  {cost / ours:8.1f}x   check {results[name]:.6g}",
            flush=True,
        )
