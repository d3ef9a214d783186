"""Input that would take a file, the memory or the day with it is refused at once."""

import re
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
import xarray as xr
from support import ROOT, python

import popnoise as pn
from popnoise.templates.kernels.simd.internals import _NUMBA_VERSIONS

COUNTED = pn.Model(
    initial={"N": 10},
    drift={"N": "10 - N"},
    diffusion={"N": {"w": 1}},
    observe={"y": {"kind": "poisson", "mean": "N"}},
)
SERIES = xr.Dataset({"y": ("time", [9.0, 11])}, {"time": [1, 2]})
LASTING = pn.Model(initial={"N": 1000}, reactions={"in": "-> N @ 1000", "out": "N -> @ N"})
HUGE = {
    "until of a map": lambda: pn.extinction("variable_risk", 1e300),
    "until of a lattice": lambda: pn.extinction("seasonal_lattice", 1e18),
    "until of a network": lambda: pn.extinction(LASTING, 1e18),
    "times of a flow": lambda: pn.simulate("power_law", [1e18]),
    "times of a lattice": lambda: pn.snapshots("seasonal_lattice", [1e15]),
    "times of a forced flow": lambda: pn.simulate("seasonal", [1e18]),
    "paths": lambda: pn.simulate("power_law", [10], paths=10**17, summary=True),
    "replicates": lambda: pn.likelihood(COUNTED, SERIES, dt=0.1, replicates=10**12),
    "particles": lambda: pn.likelihood(COUNTED, SERIES, dt=0.1, particles=10**14),
    "dt": lambda: pn.likelihood(COUNTED, SERIES, dt=1e-18),
    "starts": lambda: pn.fit(COUNTED, SERIES, starts=10**12),
    "keep": lambda: pn.cycles("seasonal", keep=10**12),
    "settle": lambda: pn.cycles("seasonal", settle=10**15),
    "expansion": lambda: pn.moments("power_law", [1], closure="normal", expansion=10**6),
    "order": lambda: pn.moment_equations("power_law", order=10**6),
    "a range to sweep": lambda: pn.analyze("power_law", parameters={"sigma": range(10**12)}),
    "a range of lags": lambda: pn.analyze("power_law", lags=range(10**30)),
}


@pytest.mark.parametrize("name", HUGE)
def test_what_is_huge_is_refused(name):
    with pytest.raises(pn.PopnoiseError, match=r"GB of memory|steps|whole number from"):
        HUGE[name]()


@pytest.mark.parametrize("line", ["{key} = 1", "[{key}]", "initial = {{ {key} = 1 }}"])
def test_deeply_dotted_keys(line, tmp_path):
    (tmp_path / "m.toml").write_text(line.format(key=".".join("a" * 100_000)))
    with pytest.raises(pn.PopnoiseError, match="line 1 has a key with too many dots"):
        pn.load(tmp_path / "m.toml")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on address space is Linux's")
def test_a_run_beyond_the_limit_on_address_space():
    code = """
import resource, numpy as np, popnoise as pn
from popnoise.api.calls import public_call
model = pn.load("variable_risk")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**31,) * 2)
for call in lambda: pn.simulate(model, range(100), paths=10**6 * 2), public_call(lambda: np.ones(10**9)):
    try:
        call()
    except pn.PopnoiseError as error:
        print(error)
"""
    ahead, late = python(code).splitlines()
    assert "GB of memory" in ahead
    assert "ran out of memory" in late


@pytest.mark.parametrize(
    "arguments",
    [
        "likelihood power_law s.csv -o s.csv",
        "likelihood power_law s.png --plot ./s.png",
        "fit s.png --plot s.png",
        "forecast s.json --times 1 -o s.json",
        "derive s.txt -o s.txt",
        "simulate s.json -o link.json",
    ],
)
def test_no_command_writes_over_its_input(arguments, cli, tmp_path):
    files = [tmp_path / f"s.{suffix}" for suffix in ("csv", "png", "json", "txt")]
    for path in files:
        path.write_text("mine")
    (tmp_path / "link.json").hardlink_to(tmp_path / "s.json")
    status, _, error = cli(*arguments.split())
    assert (status, "would overwrite" in error) == (2, True)
    assert [path.read_text() for path in files] == ["mine"] * 4


def test_the_versions_that_we_allow_are_those_that_work():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert _NUMBA_VERSIONS in needs
    (cmaes,) = (re.findall(r"\d+", x) for x in needs if x.startswith("cmaes"))
    assert list(map(int, cmaes)) >= [0, 12]  # before it, a search cannot have one dimension


def test_threads_leave_the_precision_as_it_was():
    drift = {"x": "x*(1 - x - a*y) + 0.01", "y": "y*(1 - y - a*x)"}
    model = pn.Model(parameters={"a": 2}, initial={"x": 1, "y": 1}, drift=drift)
    before, interval = (flint.ctx.prec, mpmath.mp.prec), sys.getswitchinterval()

    def found(a):
        return pn.equilibria(model, parameters={"a": a}).equilibrium.values

    values = np.linspace(1.5, 3, 24)
    alone = list(map(found, values))
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            np.testing.assert_equal(list(pool.map(found, values)), alone)
    finally:
        sys.setswitchinterval(interval)
    assert (flint.ctx.prec, mpmath.mp.prec) == before


def test_positivity_is_still_offered():
    model = pn.Model(parameters={"r": 2}, initial={"N": 1}, drift={"N": "N*(r - 1 - N)"})
    assert pn.derive(model).positivity == (sp.Symbol("r") - 1,)
