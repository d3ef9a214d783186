import re

import pytest

MODEL = """
[parameters]
r = 0.5
[initial]
N = 3
[drift]
N = "r*N*(1 - N/10) - N^2/(1 + N^2)"
[diffusion]
N = { w = "0.3*N" }
"""


@pytest.fixture
def budworm(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    return "m.toml"


def test_equilibria(cli, budworm, tmp_path):
    status, out, _ = cli("equilibria", budworm, "--plot", "e.png")
    assert (status, "7.3166" in out, "is proved whole" in out) == (0, True, True)
    assert (tmp_path / "e.png").exists()


@pytest.mark.parametrize("output", ["b.csv", "b.nc", "b.json"])
def test_bifurcations(cli, budworm, tmp_path, output):
    status, _, error = cli("bifurcations", budworm, "r=0.2:0.7", "-o", output)
    assert status == 0, error
    assert (tmp_path / output).stat().st_size > 1000


@pytest.mark.filterwarnings("default")
def test_warnings_name_flags_that_exist(cli, budworm):
    _, out, error = cli("analyze", budworm, "--set", "r=0.45,0.5,0.6", "--lags", "1")
    flags = set(re.findall(r"--[a-z-]+", error))
    assert flags == {"--at", "--no-check"}
    assert "cross_correlation(N, N, 1.0)" in out
    status, out, error = cli("analyze", budworm, "--at", "N=7", "--no-check")
    assert (status, "7.3166" in out, error) == (0, True, "")
