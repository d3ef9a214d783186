"""Options that commands share, and reading their text."""

import datetime
import functools
import itertools
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import PopnoiseError, quoted, unknown

if TYPE_CHECKING:
    from ..model.model import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a bundled name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter or initial state. Sweep with 1,2,5 or START:STOP:COUNT.",
    ),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save, by the extension.")
]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a .png, .pdf or .svg.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int | None, typer.Option(help="By default one is drawn, and recorded.")]
Threads = Annotated[int | None, typer.Option(help="By default, all cores.")]
Precision = Annotated[
    str, typer.Option(help="double, or single: faster, and warns where it fails.")
]
Budget = Annotated[float, typer.Option(help="Seconds of algebra for each formula or claim.")]
Times = Annotated[str, typer.Option(help="START:STOP:COUNT, or a list with commas.")]
Closure = Annotated[
    str,
    typer.Option(help="lna, next_order, normal, lognormal, gamma, poisson or derivative_matching."),
]
Order = Annotated[int, typer.Option(help="The highest moment that a closure keeps.")]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="STATE=VALUE", help="Choose the equilibrium by a state, as in I=0."),
]
PICTURES = (".png", ".pdf", ".svg")
# By the names of the commands' arguments.
_READ = {"model": "the model", "file": "the counts", "source": "the claims"}
_WRITTEN = {"output": "-o", "plot": "--plot"}
_MOST_VALUES = 100_000_000  # in START:STOP:COUNT
_DATE = re.compile(r"\b\d{4}[-/]\d\d?[-/]\d\d?\b|\b\d\d?[-/]\d\d?[-/]\d{4}\b")


def require_suffix(path: Path | None, *suffixes: str) -> None:
    """Before the work, so that none is lost."""
    if path and path.suffix.lower() not in suffixes:
        raise PopnoiseError(f"cannot write {path}: end its name in {' or '.join(suffixes)}")


def _is_same_file(first: Any, second: Any) -> bool:
    with suppress(OSError, ValueError):
        return bool(first and second and Path(first).samefile(second))
    return False


def protecting_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """The command, which first refuses to write over a file that it reads."""

    @functools.wraps(command)
    def guarded(**given: Any) -> None:
        for (key, flag), source in itertools.product(_WRITTEN.items(), _READ):
            if _is_same_file(given.get(key), given.get(source)):
                raise PopnoiseError(
                    f"{flag} would overwrite {_READ[source]} in {given[source]}; give another name"
                )
        command(**given)

    return guarded


def times_or_dates(text: str, place: str) -> Any:
    """As `series`, or dates such as 2020-02-05 with commas between them."""
    if not _DATE.search(text):
        return series(text, place)
    try:
        dates = [datetime.datetime.fromisoformat(part.strip()) for part in text.split(",")]
    except ValueError:
        raise PopnoiseError(
            f"{place}: {quoted(text)} is not a list of dates; write 2020-02-05,2020-02-12"
        ) from None
    return dates if "," in text else dates[0]


def series(text: str, place: str) -> Any:
    """A number, a list with commas, or start:stop:count."""
    import numpy as np

    from ..model.scope import at, number

    with at(place):
        if date := _DATE.search(text):
            raise PopnoiseError(f"{quoted(date[0])} looks like a date; give a number")
        if ":" not in text:
            values = [number(part) for part in text.split(",")]
            return values if "," in text else values[0]
        start, stop, *others = map(number, text.split(":"))
        count = others[0] if others else 0
        if count > _MOST_VALUES:
            raise PopnoiseError(
                f"{count:,.0f} values are too many to hold; give a COUNT up to {_MOST_VALUES:,}"
            )
        if len(others) != 1 or count != int(count) or count < 1:
            raise PopnoiseError(f"{quoted(text)} is not START:STOP:COUNT, such as 0:10:101")
        return np.linspace(start, stop, int(count))


def overrides(model: "Model", settings: list[str] | None) -> dict[str, Any]:
    """`parameters` and `initial`, from --set."""
    from ..model.formulas.parser import normal_name

    result: dict[str, dict[str, Any]] = {"parameters": {}, "initial": {}}
    for setting in settings or ():
        name, sign, text = setting.partition("=")
        name = normal_name(name.strip())
        if not sign:
            raise PopnoiseError(f"--set {quoted(setting)}: write NAME=VALUE")
        known = [*model.parameters, *model.states]
        if name not in known:
            raise PopnoiseError("--set: " + unknown("parameter or state", name, known))
        section = "initial" if name in model.states else "parameters"
        result[section][name] = series(text, f"--set {name}")
    return result


def changed(model: "Model", settings: list[str] | None, as_constants: bool = False) -> "Model":
    """The model with new values, which `as_constants` stand in its formulas as numbers."""
    from ..model.model import Model
    from ..model.values import resolve

    given = overrides(model, settings)
    if resolve(model, **given).grid.axes:
        raise PopnoiseError("--set: this command takes no sweep; give one value for each name")
    sections = model.sections
    for section, values in given.items():
        for name, value in values.items():
            entry = sections[section][name]
            sections[section][name] = (
                {**entry, "value": value} if isinstance(entry, dict) else value
            )
    if as_constants:
        for name, value in given["parameters"].items():
            del sections["parameters"][name]
            sections["define"] = {name: value, **sections.get("define", {})}
    return Model(**sections)


def pairs(entries: list[str] | None, option: str) -> dict[str, str]:
    """From entries of the form NAME=VALUE."""
    values = {}
    for entry in entries or ():
        name, sign, value = entry.partition("=")
        if not sign:
            raise PopnoiseError(f"{option} {quoted(entry)}: write NAME=VALUE")
        values[name] = value
    return values
