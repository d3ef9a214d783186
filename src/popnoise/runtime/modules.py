"""Importing generated source from the per-user cache."""

import atexit
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import platformdirs

from ..errors import PopnoiseError
from ..files import fingerprint, write_text
from .interface import compiling

_IMPORTING = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("POPNOISE_CACHE") or platformdirs.user_cache_dir("popnoise"))


@functools.cache
def _spare_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="popnoise-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _stored(path: Path, source: str) -> Path:
    """An intact file is left alone: Numba's cache goes by its time of change."""
    with suppress(OSError):
        if path.read_bytes() == source.encode():
            return path
    write_text(path, source)
    return path


def _load(name: str, source: str) -> None:
    """Write the source to a file, for Numba's cache, and run it as the module of that name."""
    try:
        path = _stored(cache_folder() / f"{name}.py", source)
    except PopnoiseError:
        path = _stored(_spare_folder() / f"{name}.py", source)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    try:
        # From the text itself, so that no stale or damaged byte code can run.
        with compiling():
            exec(compile(source, path, "exec"), vars(module))  # noqa: S102
    except BaseException:
        del sys.modules[name]
        raise


def import_source(source: str) -> ModuleType:
    """The module with this text. Where the cache cannot be written, it is compiled each time."""
    name = f"_popnoise_{fingerprint(source)}"
    with _IMPORTING:
        if name not in sys.modules:
            _load(name, source)
        return sys.modules[name]


def module_for(source: str, bundled_name: str | None) -> ModuleType:
    """The bundled module if it holds the same simulator, and else one from the cache."""
    name = f"popnoise.generated.{bundled_name}"
    if bundled_name and importlib.util.find_spec(name):
        with compiling():
            module = importlib.import_module(name)
        if getattr(module, "_FINGERPRINT", None) == fingerprint(source):
            return module
    return import_source(source)
