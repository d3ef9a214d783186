import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import ROOT, python

import popnoise as pn
from popnoise.runtime.cluster import awaited
from popnoise.runtime.work import Work

KINDS = {
    "flow": ("power_law", {"sigma": [0.1, 0.2, 0.3]}, 700),
    "map": ("variable_risk", {"CV": np.linspace(1.5, 3, 100)}, 9),
    "network": ("lotka_volterra", {}, 300),
    "lattice": ("seasonal_lattice", {"L": 16}, 12),
}
LONG = {"times": [50, 100], "paths": 6000, "dt": 0.01, "method": "euler", "seed": 3}


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def files_of(folder):
    return {
        path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.glob("[!.]*")
    }


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class TestCluster:
    @pytest.mark.parametrize("summary", [False, True])
    @pytest.mark.parametrize("kind", KINDS)
    def test_workers_and_a_store_give_the_bits_of_threads(self, client, tmp_path, kind, summary):
        model, parameters, paths = KINDS[kind]
        options = {"parameters": parameters, "paths": paths, "seed": 5, "summary": summary}
        local = pn.simulate(model, [0, 2, 5], threads=3, **options)
        xr.testing.assert_identical(
            local, pn.simulate(model, [0, 2, 5], client=client, store=tmp_path, **options)
        )
        xr.testing.assert_identical(local, pn.simulate(model, [0, 2, 5], store=tmp_path, **options))

    def test_workers_need_only_the_source_and_report_the_right_path(self, client):
        model = pn.Model(parameters={"a": 0}, initial={"x": 2}, update={"x": "x^(1 + a)"})
        assert not any(client.run(lambda: os.environ.update(POPNOISE_CACHE=os.devnull)).values())
        with pytest.warns(pn.PopnoiseWarning, match="first path 0 at a = 9 at t = 4"):
            run = pn.simulate(model, [9], paths=40, parameters={"a": [0, 0, 9]}, client=client)
        assert (run["x"][:2] == 2).all()

    def test_an_error_on_a_worker_is_reported_as_itself(self, client):
        future = client.submit(os.listdir, "no such folder")
        with pytest.raises(pn.PopnoiseError, match="a worker failed with FileNotFoundError"):
            awaited(client, future)

    def test_the_command_takes_an_address(self, client, cli):
        arguments = "simulate", "power_law", "--paths", 70, "--seed", 1, "--summary", "--json"
        assert (
            cli(*arguments, "--scheduler", client.scheduler.address, "--store", "blocks")[:2]
            == cli(*arguments)[:2]
        )

    def test_a_killed_worker_changes_nothing(self, client, tmp_path):
        victim, seen = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: len(files_of(tmp_path)) > 3)
            os.kill(victim, signal.SIGKILL)
            seen.append(len(files_of(tmp_path)))

        (killer := threading.Thread(target=kill)).start()
        run = pn.simulate("power_law", **LONG, client=client, store=tmp_path)
        killer.join()
        assert seen[0] < len(files_of(tmp_path))
        xr.testing.assert_identical(run, pn.simulate("power_law", **LONG))


def test_an_unreachable_scheduler(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("popnoise.runtime.cluster._CONNECTING_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, error = cli("simulate", "power_law", "--scheduler", address, "--store", "blocks")
    assert status == 2
    assert "cannot reach a Dask scheduler" in error
    assert not list(tmp_path.iterdir())


def test_a_scheduler_that_goes_away():
    with local_cluster(0) as cluster, Client(cluster, timeout=1, set_as_default=False) as client:
        threading.Timer(2, cluster.close).start()
        with pytest.raises(pn.PopnoiseError, match="lost the Dask scheduler"):
            pn.simulate("power_law", [1], dt=0.1, client=client)


def test_a_killed_driver_resumes_with_the_missing_blocks(tmp_path, monkeypatch):
    options = {**LONG, "seed": None, "summary": True, "store": str(tmp_path)}
    driver = subprocess.Popen(
        [sys.executable, "-c", f"import popnoise as pn; pn.simulate('power_law', **{options})"]
    )
    wait_for(lambda: len(files_of(tmp_path)) > 5)
    driver.kill()
    driver.wait()
    before, computed, compute = files_of(tmp_path), [], Work.compute
    monkeypatch.setattr(
        Work, "compute", lambda *given: computed.append(given[1]) or compute(*given)
    )
    run = pn.simulate("power_law", **options)
    after = files_of(tmp_path)
    assert 0 < len(computed) == len(after) - len(before)
    assert before.items() <= after.items()
    xr.testing.assert_identical(
        run, pn.simulate("power_law", **{**options, "seed": run.seed, "store": None})
    )


SHORT = {"model": "power_law", "times": [1, 2], "paths": 300, "seed": 1}


@pytest.mark.parametrize(
    "change",
    [
        {"model": "type_iii"},
        {"seed": 2},
        {"parameters": {"f_p": -0.2}},
        {"initial": {"h": 2}},
        {"times": [1, 3]},
        {"paths": 301},
        {"dt": 0.5},
        {"method": "euler"},
        {"summary": True},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_store_of_another_run_is_refused_and_left_intact(tmp_path, change):
    pn.simulate(**SHORT, store=tmp_path)
    before = files_of(tmp_path)
    with pytest.raises(pn.PopnoiseError, match=f"differs in its .*{next(iter(change))}"):
        pn.simulate(**{**SHORT, **change}, store=tmp_path)
    assert files_of(tmp_path) == before


def test_damage_to_a_store(tmp_path):
    run = pn.simulate(**SHORT, store=tmp_path)
    first, second, third, *_ = sorted(tmp_path.glob("block*"))
    data = bytearray(first.read_bytes())
    second.write_bytes(data)
    third.write_bytes(b"")
    data[len(data) // 2] ^= 1
    first.write_bytes(data)
    with pytest.warns(pn.PopnoiseWarning, match="damaged") as caught:
        xr.testing.assert_identical(run, pn.simulate(**SHORT, store=tmp_path))
    assert len(caught) == 3
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(pn.PopnoiseError, match="upgrade"):
        pn.simulate(**SHORT, store=tmp_path)
    (tmp_path / "run.json").unlink()
    with pytest.raises(pn.PopnoiseError, match="holds other files"):
        pn.simulate(**SHORT, store=tmp_path)


def test_a_full_disk_spoils_nothing(tmp_path, monkeypatch):
    savez = np.savez

    def filling(path, **arrays):
        if len(files_of(tmp_path)) > 2:
            path.write_bytes(b"PK")
            raise OSError(28, "No space left on device")
        savez(path, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling)
        with pytest.raises(pn.PopnoiseError, match=r"No space left on device.*blocks are kept"):
            pn.simulate(**SHORT, store=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    xr.testing.assert_identical(pn.simulate(**SHORT), pn.simulate(**SHORT, store=tmp_path))


def test_a_store_of_format_1_opens_whole(tmp_path):
    folder = ROOT / "tests/stored/format_1"
    for path in folder.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    model = pn.Model(initial={"x": 1}, drift={"x": "-x"}, diffusion={"x": {"w": 1}})
    with pytest.warns(pn.PopnoiseWarning, match="begun by another release"):
        run = pn.simulate(model, [1, 2], paths=3, store=tmp_path)
    assert run["x"].values.tolist() == np.load(folder / "block-000000.npz")["values"][0].T.tolist()


@pytest.mark.long
def test_a_summary_of_ten_million_paths_fits_in_500_mb():
    code = (
        "import popnoise as pn\n"
        "run = pn.simulate('variable_risk', [1, 2, 3], paths=10**7, summary=True, seed=1, threads=2)\n"
        "print(run.ensemble_size[-1].item(), open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    if sys.platform != "linux":
        pytest.skip("the peak is read from /proc")
    paths, kilobytes = map(int, python(code).split())
    assert paths == 10**7
    assert kilobytes < 500_000
