import os
import subprocess
import sys

import pytest
from support import python

PROGRAM = (
    "import popnoise as pn\n"
    "model = pn.Model(initial={'x': 3}, update={'x': 'x/2 + 1'})\n"
    "print(pn.simulate(model, [2])['x'].item())"
)


def with_cache(folder):
    return {**os.environ, "POPNOISE_CACHE": str(folder)}


@pytest.mark.parametrize("processes", [2, pytest.param(8, marks=pytest.mark.long)])
def test_processes_at_once_and_then_a_damaged_cache(tmp_path, processes):
    command, options = [sys.executable, "-c", PROGRAM], {"env": with_cache(tmp_path), "text": True}
    racers = [
        subprocess.Popen(command, stdout=subprocess.PIPE, **options) for _ in range(processes)
    ]
    assert [racer.communicate()[0] for racer in racers] == ["2.25\n"] * processes
    for pattern in "*.nbc", "*":  # the machine code alone, then its index and source too
        paths = [path for path in tmp_path.rglob(pattern) if path.is_file()]
        assert paths
        for path in paths:
            path.write_bytes(path.read_bytes()[:100])
        assert python(PROGRAM, env=with_cache(tmp_path)) == "2.25\n"


@pytest.mark.parametrize("obstacle", ["permissions", "a file in the way"])
def test_a_cache_that_cannot_be_written(tmp_path, obstacle):
    if obstacle == "permissions":
        (tmp_path / "cache").mkdir(0o555)
        if os.access(tmp_path / "cache", os.W_OK):
            pytest.skip("this user may write anywhere")
    else:
        (tmp_path / "cache").touch()
    assert python(PROGRAM, env=with_cache(tmp_path / "cache")) == "2.25\n"


def test_filters_that_other_processes_compiled_run_side_by_side(tmp_path):
    def values(*precisions):
        program = f"""
import popnoise as pn, xarray as xr
model = pn.Model(
    initial={{"N": 7}},
    environment={{"e": {{"kind": "lognormal", "mean": 1.1, "variance": 0.01}}}},
    update={{"N": "e*N^0.9"}},
    observe={{"y": {{"kind": "poisson", "mean": "N"}}}},
)
series = xr.Dataset({{"y": ("time", [7, 5, 9, 6])}}, {{"time": range(4)}})
for precision in {precisions}:
    print(pn.likelihood(model, series, seed=1, precision=precision).log_likelihood.item())
"""
        return python(program, env=with_cache(tmp_path)).split()

    apart = [*values("double"), *values("single")]
    assert values("double", "single") == apart == values("single", "double")[::-1]
