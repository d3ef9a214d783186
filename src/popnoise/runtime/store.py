"""A folder of finished blocks, from which a run resumes.

`run.json` says what the run is. Each `block-N.npz` holds arrays alone, and a mark of its run.
"""

import dataclasses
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
from .failures import FailureTally
from .interface import Alert
from .moments import Moments
from .work import BlockResult, Work

_CHOICES = {"call": dict, "seed": int, "dt": float, "block_size": int, "simulator": str}
_UNSTATED = {"precision": "double"}  # what a store means by leaving these out


def digest(columns: Mapping[str, Array]) -> str:
    total = hashlib.sha256()
    for name, values in columns.items():
        total.update(
            f"{name} {len(values)}".encode() + np.ascontiguousarray(values, "<f8").tobytes()
        )
    return total.hexdigest()[:24]


class Store:
    """`call` is what must be the same to resume. What the first call chose, later ones take over."""

    def __init__(self, folder: StrPath, call: dict[str, Any], seed: int | None) -> None:
        try:
            self._folder, self._call = Path(folder), call
            self._path = self._folder / "run.json"
            self.chosen = self._read() if self._path.exists() else {}
            foreign = self._folder.exists() and any(
                x.name[0] != "." for x in self._folder.iterdir()
            )
        except (TypeError, ValueError, OSError):
            raise PopnoiseError(f"store is {quoted(folder)}; give the path of a folder") from None
        if foreign and not self.chosen:
            raise PopnoiseError(f"{folder} holds other files; give store a new or empty folder")
        first = _UNSTATED | self.chosen["call"] if self.chosen else call
        others = [name for name in call if first.get(name) != call[name]]
        if others := others + ["seed"] * (seed not in (None, self.chosen.get("seed", seed))):
            raise PopnoiseError(
                f"the store {folder} is of a run that differs in its {' and '.join(others)}, and was "
                "left as it is; repeat that call, or give another folder"
            )

    def _read(self) -> dict[str, Any]:
        try:
            chosen = dict(json.loads(read_text(self._path)))
        except (TypeError, ValueError):
            chosen = {}
        if (version := chosen.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise PopnoiseError(
                f"{self._path} has format_version {quoted(version)}; upgrade popnoise"
            )
        if not all(isinstance(chosen.get(name), kind) for name, kind in _CHOICES.items()):
            raise PopnoiseError(f"{self._path} is damaged, or not of a store; give another folder")
        return chosen

    def begin(self, work: Work) -> int:
        """Returns the size of the blocks."""
        if not self.chosen:
            values = (
                self._call,
                work.seed,
                work.dt,
                work.standard_block_size(),
                fingerprint(work.source),
            )
            self.chosen = {
                "format_version": FORMAT_VERSION,
                **dict(zip(_CHOICES, values, strict=True)),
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
        failures = [(cause, *rest) for cause, rest in result.tally.failures.items()]
        arrays: dict[str, Any] = (
            vars(result.moments)
            if result.moments
            else {"values": result.values, "notes": result.diagnostics}
        )
        counts: dict[str, Any] = {
            "failures": np.array(failures, float),
            **{alert.name.lower(): result.tally.alerts[alert] for alert in Alert},
        }
        try:
            with replacing(self._file(number)) as scratch:
                np.savez(scratch, mark=f"{self._mark} {number}", **counts, **arrays)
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


def _block_result(saved: Mapping[str, Array]) -> BlockResult:
    failures = {
        int(cause): (int(n), float(time), int(job)) for cause, n, time, job in saved["failures"]
    }
    tally = FailureTally(failures, Counter({x: int(saved.get(x.name.lower(), 0)) for x in Alert}))
    if "values" in saved:
        return BlockResult(tally, saved["values"], saved["notes"])
    return BlockResult(
        tally, moments=Moments(*(saved[field.name] for field in dataclasses.fields(Moments)))
    )
