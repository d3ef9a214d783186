"""From starting Python to the paths of a model that has never been seen, and then once more."""

import os
import subprocess
import sys
import tempfile
import time

PROGRAM = """
import popnoise as pn
model = pn.Model(
    parameters={"a": 1, "b": 0.5, "d": 0.3, "s": 0.1},
    initial={"x": 1, "y": 1},
    environment={"r": {"kind": "ou", "mean": 1, "rate": 1, "sigma": "s"}},
    drift={"x": "x*(r - x/2) - a*x^1.2*y/(1 + b*x)", "y": "a*x^1.2*y/(1 + b*x) - d*y"},
)
pn.simulate(model, range(101), paths=1000, seed=1)
"""
CHAIN = """
import sys, time
import popnoise as pn
n, method, simulate, began = int(sys.argv[1]), sys.argv[2], pn.simulate, time.perf_counter()
steps = {f"r{k}": f"X{k} -> {f'X{k + 1}' * (k < n - 1)} @ g{k}*X{k}" for k in range(n)}
model = pn.Model(
    parameters={f"g{k}": 1 + k / n for k in range(n)},
    initial={f"X{k}": 10 for k in range(n)},
    reactions={"source": "-> X0 @ 10", **steps},
)
for _ in range(2):
    simulate(model, range(11), method=method, seed=1)
    print(-began + (began := time.perf_counter()))
"""


def run(program: str, cache: str, *arguments: str) -> list[float]:
    """The numbers that it prints."""
    command, environment = (
        [sys.executable, "-c", program, *arguments],
        {**os.environ, "POPNOISE_CACHE": cache},
    )
    return [*map(float, subprocess.check_output(command, env=environment).split())]


def main() -> None:
    print("\nA new model in three variables, whole process")
    with tempfile.TemporaryDirectory() as cache:
        for label in "first process", "next process":
            began = time.perf_counter()
            run(PROGRAM, cache)
            print(f"  {label:28} {time.perf_counter() - began:12.2f} s")
    print("\nA chain of species, from its text to a first result, and the next call")
    for method in "ode", "exact":
        for species in "50", "500":
            with tempfile.TemporaryDirectory() as cache:
                first, second = run(CHAIN, cache, species, method)
            print(f"  {f'{species} by {method}':28} {first:12.2f} s {second:8.2f} s")
