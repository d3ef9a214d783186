import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import imported

import popnoise as pn
from popnoise.claims.papers import derivation_names


def test_models(cli):
    assert {"type_iii", "variable_risk"} <= {
        model["name"] for model in json.loads(cli("models", "--json")[1])
    }
    assert "[drift]" in cli("models", "type_iii")[1]


def test_derive(cli):
    assert "stable if 1 - 2*T_h > 0" in cli("derive", "type_iii", "--set", "gamma=1")[1]
    assert r"\gamma_{r}" in cli("derive", "type_iii", "--latex")[1]
    assert json.loads(cli("derive", "type_iii", "--json")[1])["correlation(h, p)"] == "0"


def test_analyze(cli):
    theory = xr.Dataset.from_dict(
        json.loads(cli("analyze", "power_law", "--set", "f_p=-1/2", "--json")[1])
    )
    assert theory.cv2[0] / theory.cv2[2] == pytest.approx(7 / 9)
    assert cli("analyze", "power_law", "--set", "f_p=-1:2:4", "-o", "a.csv")[0] == 0
    assert pd.read_csv("a.csv")["stable"].tolist() == [True, True, False, False]
    assert "-0.0254" in cli("analyze", "type_iii_parasitoid", "--lags", "0,1")[1]


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--frequencies", "0:1:9"],
        ["--set", "f_p=-1:0:5"],
        ["--set", "f_p=-1:1:5", "--set", "f_h=0,1"],
    ],
)
def test_analyze_plots(cli, tmp_path, options):
    assert cli("analyze", "power_law", "--plot", "a.png", "-o", "a.nc", *options)[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_saves_what_python_returns(cli):
    run = pn.simulate("type_iii", [0, 1, 2], paths=6, seed=3, initial={"h": 2})
    for name in "run.csv", "run.nc":
        options = ["--times", "0:2:3", "--paths", 6, "--seed", 3, "--set", "h=2", "--plot", "p.svg"]
        assert cli("simulate", "type_iii", *options, "-o", name) == (0, "", "")
    xr.testing.assert_identical(saved := xr.load_dataset("run.nc"), run)
    assert pn.Model(**json.loads(saved.attrs["definition"])) == pn.load("type_iii")
    np.testing.assert_allclose(pd.read_csv("run.csv")["p"], run.p.values.ravel(), 1e-14)
    assert (
        "ensemble_mean(h)"
        in cli("simulate", "type_iii", "--summary", "--paths", 9, "--plot", "p.pdf")[1]
    )


def test_generate(cli, tmp_path):
    assert cli("generate", "type_iii", "--set", "T_h=0.25")[:2] == (0, "type_iii.py\n")
    assert imported(tmp_path / "type_iii.py").equilibrium_h() == pytest.approx(np.sqrt(4 / 3))


@pytest.mark.parametrize(
    "arguments",
    [
        "derive typeiii",
        "derive missing.toml",
        "simulate type_iii --set nope=1",
        "simulate type_iii --set sigma",
        "simulate type_iii --times 3,2",
        "simulate type_iii --paths many",
        "simulate type_iii -o run.xls",
        "analyze type_iii --set T_h=2",
        "verify nothing",
        "figures --only fig99",
    ],
)
def test_bad_input_exits_with_2(cli, arguments):
    status, printed, complaint = cli(*arguments.split())
    assert (status, printed) == (2, "")
    assert 10 < len(complaint) < 400


@pytest.mark.parametrize("paper", derivation_names())
def test_a_figure_of_each_paper(cli, tmp_path, paper):
    assert cli("figures", paper, "--only", "fig2")[0] == 0
    assert (tmp_path / f"figures/{paper}_fig2.png").stat().st_size > 10_000


@pytest.mark.long
def test_all_figures(cli, tmp_path):
    status, printed, _ = cli("figures")
    assert (status, len(printed.split())) == (0, len(list(tmp_path.glob("figures/*.png"))))


def test_a_full_disk_keeps_the_older_file(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "run.nc").write_text("older")
    done = subprocess.run(
        [sys.executable, "-m", "popnoise", "analyze", "power_law", "-o", "run.nc"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert (done.returncode, done.stderr) == (2, "error: cannot write run.nc: File too large\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]
