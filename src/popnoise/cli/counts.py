"""The command that fits counts."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

import popnoise as pn

from ..errors import PopnoiseError
from . import options
from .options import PICTURES, Json, Output, Plot, Settings


def _text(about: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(help=about, metavar=metavar)


def _one_or_pairs(entries: list[str] | None, option: str) -> str | dict[str, str] | None:
    if entries and len(entries) == 1 and "=" not in entries[0]:
        return entries[0]
    return options.pairs(entries, option) or None


def _by_states(read: Any, states: tuple[str, ...], has_roles: bool) -> Any:
    """Columns named like the states; else those that call themselves resource and consumer."""
    try:
        return read(columns={state: state for state in states})
    except PopnoiseError as error:
        if has_roles and "unknown column" in str(error):
            return read()
        raise PopnoiseError(f"{error} (--column STATE=COLUMN gives a state its counts)") from None


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Counts: CSV, TSV or .xlsx.")],
    model: Annotated[str | None, _text("Without one, mechanisms are compared.", "MODEL")] = None,
    resource: Annotated[str | None, _text("The species that is eaten.")] = None,
    consumer: Annotated[str | None, _text("The species that eats it.")] = None,
    column: Annotated[list[str] | None, _text("The column of a state.", "STATE=COLUMN")] = None,
    time: Annotated[list[str] | None, _text("Or STATE=COLUMN for each species.")] = None,
    group: Annotated[
        list[str] | None, _text("Pick rows; without a value, all are replicates.", "COLUMN=VALUE")
    ] = None,
    count: Annotated[str | None, _text("The counts, in the long form.")] = None,
    sheet: Annotated[str | None, _text("Of a workbook.", "NAME")] = None,
    decimal: Annotated[str | None, _text("A point or a comma.", "MARK")] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="In 01/02/2024.")
    ] = None,
    encoding: Annotated[str | None, _text("Such as cp1250.", "NAME")] = None,
    generations: Annotated[
        bool, typer.Option("--generations", help="Compare the mechanisms of parasitoids.")
    ] = False,
    free: Annotated[
        list[str] | None, _text("Parameters to estimate; by default all.", "A,B")
    ] = None,
    settings: Settings = None,
    observation_error: Annotated[float | None, _text("By default, estimated.", "SHARE")] = None,
    relative: Annotated[
        bool, typer.Option("--relative", help="Counts are in unknown units.")
    ] = False,
    scale: Annotated[str | None, _text("log or linear.", "SCALE")] = None,
    starts: Annotated[int, typer.Option(help="Of the search for the maximum.")] = 10,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit a model to counts, or ask which mechanism they point to."""
    from ..api.fitting import has_roles
    from ..errors import one_line
    from .output import as_json, save_fit

    options.require_suffix(output, ".json", ".csv")
    options.require_suffix(plot, *PICTURES)
    if output and output.resolve() == file.resolve():
        raise PopnoiseError(f"-o would overwrite the counts in {file}; give another name")
    if settings and not model:
        raise PopnoiseError("--set belongs to a model; give --model, or leave it out")
    loaded = options.changed(pn.load(model), settings) if model else None
    if loaded and (resource or consumer) and not has_roles(loaded):
        raise PopnoiseError(
            f"the model does not say which state is the resource; write --column {loaded.states[0]}=NAME "
            "for each counted state"
        )
    columns = options.pairs(column, "--column")
    for role, name in ("h", resource), ("p", consumer):
        columns |= {role: name} if name else {}
    read = functools.partial(
        pn.read_series,
        file,
        time=_one_or_pairs(time, "--time"),
        group=_one_or_pairs(group, "--group"),
        count=count,
        sheet=sheet,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
    )
    series = (
        _by_states(read, loaded.states, has_roles(loaded))
        if loaded and not columns
        else read(columns=columns)
    )
    typer.echo("\n".join(map(one_line, series.attrs["report"].splitlines())), err=json)
    result = pn.fit(
        loaded,
        series,
        free=free and [name.strip() for entry in free for name in entry.split(",")],
        observation_error=observation_error,
        relative=relative,
        scale=scale,
        generations=generations,
        starts=starts,
    )
    if output:
        save_fit(result, output)
    print(as_json(result.as_dict()) if json else f"\n{result}")
    if plot:
        pn.plots.save(pn.plots.fit(result), plot)


COMMANDS = (fit,)
