"""A folder of finished blocks, from which a run resumes.

`run.json` says what the run is. Each `block-N.npz` holds arrays alone, and a mark of its run.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import PopnoiseError, quoted, warn
from ..files import FORMAT_VERSION, StrPath, fingerprint, read_text, replacing, write_text
from ..numeric.grid import Array
from .failures import FailedPaths, FailureTally
from .interface import Alert
from .moments import Moments
from .work import BlockResult, Work

# What `run.json` must hold.
_ENTRY_TYPES = {"call": dict, "seed": int, "dt": float, "block_size": int, "simulator": str}
_UNSTATED = {"precision": "double"}  # what a store means by leaving these out


def digest(columns: Mapping[str, Array]) -> str:
    """A hash of named arrays, which is the same on every machine."""
    total = hashlib.sha256()
    for name, values in columns.items():
        total.update(f"{name} {len(values)}".encode())
        total.update(np.ascontiguousarray(values, "<f8").tobytes())
    return total.hexdigest()[:24]


class Store:
    """`call` is what must be the same to resume. What the first call chose, later ones take over."""

    def __init__(self, folder: StrPath, call: dict[str, Any], seed: int | None) -> None:
        self._call = call
        try:
            self._folder = Path(folder)
            self._path = self._folder / "run.json"
            self.chosen = self._read() if self._path.exists() else {}
            has_files = self._folder.exists() and any(
                not x.name.startswith(".") for x in self._folder.iterdir()
            )
        except (TypeError, ValueError, OSError):
            raise PopnoiseError(f"store is {quoted(folder)}; give the path of a folder") from None
        if has_files and not self.chosen:
            raise PopnoiseError(f"{folder} holds other files; give store a new or empty folder")
        if differences := self._differences(seed):
            raise PopnoiseError(
                f"the store {folder} is of a run that differs in its {' and '.join(differences)}, and was "
                "left as it is; repeat that call, or give another folder"
            )

    def _differences(self, seed: int | None) -> list[str]:
        """The names of what differs from the call that began the store."""
        if not self.chosen:
            return []
        first_call = _UNSTATED | self.chosen["call"]
        names = [name for name, value in self._call.items() if first_call.get(name) != value]
        if seed is not None and seed != self.chosen["seed"]:
            names.append("seed")
        return names

    def _read(self) -> dict[str, Any]:
        try:
            chosen = dict(json.loads(read_text(self._path)))
        except (TypeError, ValueError):
            chosen = {}
        version = chosen.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise PopnoiseError(
                f"{self._path} has format_version {quoted(version)}; upgrade popnoise"
            )
        if not all(isinstance(chosen.get(name), kind) for name, kind in _ENTRY_TYPES.items()):
            raise PopnoiseError(f"{self._path} is damaged, or not of a store; give another folder")
        return chosen

    def begin(self, work: Work) -> int:
        """Write `run.json` if the store is new. Returns the size of the blocks."""
        if not self.chosen:
            self.chosen = {
                "format_version": FORMAT_VERSION,
                "call": self._call,
                "seed": work.seed,
                "dt": work.dt,
                "block_size": work.standard_block_size(),
                "simulator": fingerprint(work.source),
            }
            write_text(self._path, json.dumps(self.chosen, indent=1, ensure_ascii=False))
        elif self.chosen["simulator"] != fingerprint(work.source):
            warn(
                f"the store {self._folder} was begun by another release; its blocks are kept, so the "
                "result may differ from a fresh run's in its random numbers"
            )
        self._mark = fingerprint(json.dumps(self.chosen, sort_keys=True))
        return int(self.chosen["block_size"])

    def _file(self, number: int) -> Path:
        return self._folder / f"block-{number:06}.npz"

    def has(self, number: int) -> bool:
        return self._file(number).exists()

    def save(self, number: int, result: BlockResult) -> None:
        arrays = _arrays_of(result)
        try:
            with replacing(self._file(number)) as scratch:
                np.savez(scratch, mark=f"{self._mark} {number}", **arrays)
        except PopnoiseError as error:
            raise PopnoiseError(
                f"{error}; mend that and repeat the call: the finished blocks are kept"
            ) from None

    def load(self, number: int) -> BlockResult | None:
        """None, with a warning, for a block that is damaged or of another run."""
        try:
            with self._file(number).open("rb") as file, np.load(file) as saved:
                if saved["mark"] == f"{self._mark} {number}":
                    return _block_result(saved)
        except Exception:  # a damaged archive may raise anything
            pass
        warn(f"{self._file(number)} is damaged, and is computed again")
        return None


def _arrays_of(result: BlockResult) -> dict[str, Any]:
    """What a block's file holds, by name."""
    failures = [(cause, *failed) for cause, failed in result.tally.failures.items()]
    arrays: dict[str, Any] = {"failures": np.array(failures, float)}
    arrays |= {alert.name.lower(): result.tally.alerts[alert] for alert in Alert}
    if result.moments:
        moments = result.moments
        return arrays | {"count": moments.count, "mean": moments.mean, "scatter": moments.scatter}
    return arrays | {"values": result.values, "notes": result.diagnostics}


def _block_result(saved: Mapping[str, Array]) -> BlockResult:
    failures = {
        int(cause): FailedPaths(int(paths), float(time), int(job))
        for cause, paths, time, job in saved["failures"]
    }
    alerts = Counter({alert: int(saved.get(alert.name.lower(), 0)) for alert in Alert})
    tally = FailureTally(failures, alerts)
    if "values" in saved:
        return BlockResult(tally, saved["values"], saved["notes"])
    return BlockResult(tally, moments=Moments(saved["count"], saved["mean"], saved["scatter"]))
