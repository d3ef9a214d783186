"""Reading users' text files, and writing files atomically."""

import codecs
import functools
import hashlib
import os
import re
import secrets
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import PopnoiseError, quoted

StrPath = str | os.PathLike[str]
FORMAT_VERSION = 1
DEEPEST_TABLE = 32
# A part of a dotted TOML key, bare or quoted; and a key with too many parts.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{DEEPEST_TABLE}}}", re.MULTILINE)
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def package_path(folder: str, *parts: str) -> Path:
    """A path within the package, installed or in a checkout with or without symbolic links."""
    places = [Path(root, folder) for root in sys.modules[__package__].__path__]
    return next((place for place in places if place.is_dir()), places[0]).joinpath(*parts)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise PopnoiseError(f"cannot read {path}: {_reason(error)}") from None


def unicode_encoding(data: bytes) -> str:
    """The form of Unicode that the first bytes show."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # an ASCII character in UTF-16, without a mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decoded(data: bytes, encoding: str) -> str:
    """With Unix line ends, and without a byte order mark."""
    return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def read_text(path: Path) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with any line ends."""
    data = read_bytes(path)
    try:
        return decoded(data, unicode_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise PopnoiseError(
            f"{path}: line {line} is not Unicode text; save the file as UTF-8"
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file of ours, without its optional `format_version`."""
    text = read_text(path)
    # The time and memory that tomllib takes grow with the square of a key's depth.
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.end()) + 1
        raise PopnoiseError(f"{path}: line {line} has a key with too many dots; flatten it")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise PopnoiseError(
            f"{path}: not valid TOML: {error}; formulas and names with Greek letters go in "
            'straight quotes, as in "γ" = "2*a"'
        ) from None
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise PopnoiseError(
            f"{path}: format_version is {quoted(version)}, and this release reads "
            f"{FORMAT_VERSION}; upgrade popnoise"
        )
    return table


@contextmanager
def replacing(target: StrPath) -> Iterator[Path]:
    """A scratch path that takes the target's place once the block has finished."""
    path = Path(target).resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            raise OSError("it is not a regular file")
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())  # or a power cut could leave the name without the content
        scratch.replace(path)
    except OSError as error:
        raise PopnoiseError(f"cannot write {target}: {_reason(error)}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


@functools.lru_cache(maxsize=64)  # each run asks several times
def fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def write_module(path: Path, text: str) -> None:
    write_text(path, text)
    # Python would reuse the old byte code if the file kept its size and changed within a second.
    for stale in path.parent.glob("__pycache__/*"):
        if stale.name.startswith(f"{path.stem}."):
            stale.unlink(missing_ok=True)
