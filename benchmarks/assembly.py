"""What one step of each lane kernel compiles to, and how near it runs to its arithmetic bound.

The bound is the time that this core needs for the step's vector arithmetic, at its peak rate of
multiply-adds.
"""

import collections
import itertools
import re
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

import popnoise as pn
from popnoise.codegen.compiler import source_of
from popnoise.runtime.interface import simulator_in
from popnoise.runtime.modules import import_source

from .timing import PRECISIONS, best_times, one_core

# The model, the method, and how often each of its operations runs for one step or event.
KERNELS = {
    "Euler": ("power_law", "euler", {"draw": 0.5, "step": 1}),
    "Heun": ("power_law", "heun", {"draw": 0.5, "step": 1}),
    "map": ("variable_risk", "iterate", {"draw": 0.5, "step": 1}),
    "exact": ("lotka_volterra", "exact", {"proceed": 1}),
}
PACKED = re.compile(r"(?!v?mov|vbroadcast|vzero)\w+\s.*%[yz]mm")
SCALAR = re.compile(r"v?(add|sub|mul|div|sqrt|fn?madd|fn?msub)\w*sd|call")
_CHAINS, _ROUNDS = 3, 2_000_000


def _widest(module: Any) -> int:
    """The doubles in four vector registers, whose work overlaps."""
    return int(module._register_bits()) // 16


def module_of(model: str) -> Any:
    return import_source(source_of(pn.load(model)))


def instructions(module: Any, method: str, operation: str, precision: str = "double") -> list[str]:
    """Those of one turn of each stage's loop that always run."""
    solver = simulator_in(module, method).solver_for(precision)
    handle, run = module._on_rows(getattr(solver, operation), solver.width(), 64, True), module._run

    def step(rows: Any, parity: int, lanes: int) -> int:
        return run(handle, (rows, parity), lanes)

    def other(rows: Any, parity: int, lanes: int) -> int:
        return run(handle, rows, lanes)

    signature, function = "int64(float64[:, ::1], int64, int64)", [other, step][operation == "step"]
    (text,) = numba.njit(signature, error_model="numpy")(function).inspect_asm().values()
    return _usual_path(text[: text.index(".Lfunc_end")])


def _usual_path(text: str) -> list[str]:
    """The loops on the shortest way through the code, which avoids all rare cases."""
    lines = re.findall(r"^(\.LBB\w+):|^\t([a-z].*)", text, re.MULTILINE)
    places = {label: k for k, (label, _) in enumerate(lines) if label}
    queue, seen = collections.deque([(0,)]), {0}
    while not (line := lines[(path := queue.popleft())[-1]][1]).startswith("ret"):
        targets = [places[line.split()[1]]] if line.startswith("j") else []
        for k in targets + [path[-1] + 1] * (not line.startswith("jmp")):
            if k not in seen:
                seen.add(k)
                queue.append((*path, k))
    looped: set[int] = set()
    for end, k in enumerate(path):
        if lines[k][1].startswith("j") and (top := places[lines[k][1].split()[1]]) in path[:end]:
            looped.update(path[path.index(top) : end + 1])
    return [lines[k][1] for k in path if lines[k][1] and (k in looped or not looped)]


def _peak(module: Any) -> float:
    """Nanoseconds for one lane of a fused multiply-add, with many in flight."""
    width = _widest(module)

    @intrinsic
    def multiply(_: Any, rows: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            module._begin_trace(builder, width)
            start = context.make_array(rows)(context, builder, values[0]).data
            memory = module._Rows(start, width)
            for k in range(_CHAINS):
                x = memory[k]
                for _ in range(8):
                    x = module._fma(x, x, x)
                memory[k] = x

        return numba.void(rows), emit

    @numba.njit
    def spin(rows: Any) -> None:
        for _ in range(_ROUNDS):
            multiply(rows)

    seconds = best_times({"": lambda: spin(module._aligned(_CHAINS, width))})[0][""]
    return 1e9 * seconds / (8 * _CHAINS * _ROUNDS * width)


def _each(model: str, method: str, records: int = 1, precision: str = "double") -> float:
    """Nanoseconds for a step or an event."""
    steps, dt = 4000, {"iterate": 1, "exact": None}.get(method, 0.01)
    times = np.arange(1, records + 1) * steps // records * (dt or 0.005)
    options = {"paths": 4096, "seed": 1, "threads": 1, "method": method, "dt": dt}
    seconds, runs = best_times(
        {"": lambda: pn.simulate(model, times, precision=precision, **options)}, 3
    )
    return (
        1e9
        * seconds[""]
        / (np.sum(runs[""]["events_fired"].values) if dt is None else 4096 * steps)
    )


def main() -> None:
    print("\nFor one step of a path: instructions, those on vectors, the bound and the time")
    with one_core():
        peak = _peak(module_of("power_law"))
        for precision, (name, (model, method, shares)) in itertools.product(
            PRECISIONS, KERNELS.items()
        ):
            module, counts = module_of(model), np.zeros(2)
            width = simulator_in(module, method).solver_for(precision).width()
            for operation, share in shares.items():
                lines = instructions(module, method, operation, precision)
                packed = sum(bool(PACKED.match(line)) for line in lines)
                counts += share * np.array([len(lines), packed]) / width
            in_a_register = _widest(module) / 4
            bound, each = counts[1] * in_a_register * peak, _each(model, method, 1, precision)
            times = f"{bound:6.2f} ns {each:6.2f} ns {each / bound:5.1f}x"
            print(f"  {name:6} {precision} {counts[0]:6.1f} {counts[1]:6.1f} {times}")
        print(f"  Euler, recording every step: {_each('power_law', 'euler', 4000):.2f} ns")
