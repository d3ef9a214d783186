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


def main() -> None:
    print("\nA new model in three variables, whole process")
    with tempfile.TemporaryDirectory() as cache:
        for label in "first process", "next process":
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", PROGRAM],
                check=True,
                env={**os.environ, "POPNOISE_CACHE": cache},
            )
            print(f"  {label:28} {time.perf_counter() - began:12.2f} s")
