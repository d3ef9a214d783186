import gc
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

CACHE = Path(__file__).resolve().parents[1] / ".pytest_cache" / "popnoise"
MOST_CACHED_BYTES = 500_000_000


def use_lasting_cache():
    """A module is named by the hash of its text, so an old one is never wrong: it only takes room."""
    with suppress(FileNotFoundError):  # another run has just moved a file
        if sum(path.stat().st_size for path in CACHE.rglob("*")) > MOST_CACHED_BYTES:
            shutil.rmtree(CACHE, ignore_errors=True)
    os.environ["POPNOISE_CACHE"] = str(CACHE)


if not os.environ.get("POPNOISE_CACHE"):  # workers inherit it, and compile each model once
    use_lasting_cache()
# Numba and SymPy leave millions of objects, which each full collection would go through again.
gc.set_threshold(100_000, 50, 1000)
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data are not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; returns the status, stdout and stderr."""
    from popnoise.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
