"""`make bench`, or `make bench ONLY="flows maps"`: popnoise against its peers, in one run."""

import importlib
import os
import sys
import tempfile

SUITES = (
    "flows",
    "formulas",
    "maps",
    "networks",
    "stiff",
    "seasons",
    "fitting",
    "particles",
    "release",
    "startup",
    "assembly",
    "scale",
)

if __name__ == "__main__":
    for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        os.environ[variable] = "1"
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    with tempfile.TemporaryDirectory() as cache:
        os.environ["POPNOISE_CACHE"] = cache
        importlib.import_module("benchmarks.timing").describe_machine()
        for suite in sys.argv[1:] or SUITES:
            importlib.import_module(f"benchmarks.{suite}").main()
