"""Commands that work from counts."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import popnoise as pn

from ..errors import PopnoiseError
from ..messages import message_of
from . import options
from .options import PICTURES, Json, ModelName, Output, Plot, Precision, Seed, Settings, Threads

if TYPE_CHECKING:
    from ..model.model import Model

Start = Annotated[str | None, typer.Option(help="The time or date of the series at t = 0.")]


def _text(about: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(help=about, metavar=metavar)


def _one_or_pairs(entries: list[str] | None, option: str) -> Any:
    """One column's name, or NAME=VALUE pairs. --group may also name several columns."""
    if entries and not any("=" in entry for entry in entries):
        if len(entries) == 1:
            return entries[0]
        if option == "--group":
            return entries
    return options.pairs(entries, option) or None


def _by_states(read: Callable[..., Any], model: "Model", method: str | None) -> Any:
    """Columns named like the states; else those that call themselves resource and consumer."""
    from ..api.fitting import has_roles

    names = model.states if method == "kalman" else model.observations or model.states
    try:
        return read(columns={name: name for name in names})
    except PopnoiseError as error:
        if has_roles(model) and "unknown column" in str(error):
            return read()
        raise PopnoiseError(
            message_of(error) + " (--column STATE=COLUMN gives a state its counts)"
        ) from None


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
    own_levels: Annotated[
        bool | None,
        typer.Option(
            "--own-levels/--one-level", help="For replicates; by default, as they differ."
        ),
    ] = None,
    scale: Annotated[str | None, _text("log or linear.", "SCALE")] = None,
    starts: Annotated[int, typer.Option(help="Of the search for the maximum.")] = 10,
    method: Annotated[
        str | None, _text("kalman, or particle for large fluctuations.", "METHOD")
    ] = None,
    seed: Seed = None,
    start: Start = None,
    threads: Threads = None,
    scheduler: Annotated[str | None, _text("Of a Dask cluster.", "ADDRESS")] = None,
    simulation: Annotated[str | None, _text("The method of a particle's paths.", "METHOD")] = None,
    dt: float | None = None,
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
    if settings and not model:
        raise PopnoiseError("--set belongs to a model; give --model, or leave it out")
    loaded = options.changed(pn.load(model), settings) if model else None
    if loaded and (resource or consumer) and not has_roles(loaded):
        raise PopnoiseError(
            f"the model does not say which state is the resource; write --column {loaded.states[0]}=NAME "
            "for each counted state"
        )
    columns = options.pairs(column, "--column")
    if resource:
        columns["h"] = resource
    if consumer:
        columns["p"] = consumer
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
    series = _by_states(read, loaded, method) if loaded and not columns else read(columns=columns)
    typer.echo("\n".join(map(one_line, series.attrs["report"].splitlines())), err=json)
    result = pn.fit(
        loaded,
        series,
        free=free and [name.strip() for entry in free for name in entry.split(",")],
        observation_error=observation_error,
        relative=relative,
        scale=scale,
        own_levels=own_levels,
        generations=generations,
        starts=starts,
        method=method,
        seed=seed,
        start=None if start is None else options.times_or_dates(start, "--start"),
        threads=threads,
        client=scheduler,
        simulation=simulation,
        dt=dt,
    )
    if output:
        save_fit(result, output)
    print(as_json(result.as_dict()) if json else f"\n{result}")
    if plot:
        pn.plots.save(pn.plots.fit(result), plot)


def likelihood(
    model: ModelName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Counts: CSV, TSV or .xlsx.")],
    column: Annotated[
        list[str] | None, _text("The column of an observation.", "NAME=COLUMN")
    ] = None,
    time: Annotated[list[str] | None, _text("Or NAME=COLUMN for each observation.")] = None,
    group: Annotated[
        list[str] | None, _text("Pick rows, or name the replicates.", "COLUMN=VALUE")
    ] = None,
    settings: Settings = None,
    particles: int = 2000,
    replicates: int = 10,
    seed: Seed = None,
    start: Start = None,
    threads: Threads = None,
    method: str | None = None,
    dt: float | None = None,
    precision: Precision = "double",
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """The log likelihood of counts, by particle filters."""
    from .output import as_frame, deliver, is_csv, print_frame

    options.require_suffix(output, ".nc", ".json", ".csv")
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    given = options.overrides(loaded, settings)
    swept = [name for name, x in given["parameters"].items() if not isinstance(x, float | int)]
    if plot and len(swept) > 1:
        raise PopnoiseError("--plot shows one swept parameter at most; fix the others")
    if given["initial"]:
        loaded = options.changed(loaded, [f"{name}={x!r}" for name, x in given["initial"].items()])
    columns = options.pairs(column, "--column")
    if not columns:
        columns = {name: name for name in loaded.observations or loaded.states}
    series = pn.read_series(
        file,
        columns=columns,
        time=_one_or_pairs(time, "--time"),
        group=_one_or_pairs(group, "--group"),
    )
    result = pn.likelihood(
        loaded,
        series,
        parameters=given["parameters"],
        particles=particles,
        replicates=replicates,
        seed=seed,
        start=None if start is None else options.times_or_dates(start, "--start"),
        threads=threads,
        method=method,
        dt=dt,
        precision=precision,
    )
    totals = result[["log_likelihood", "log_likelihood_error"]]
    if deliver(totals if is_csv(output) else result, output, json):
        print_frame(as_frame(totals))
    if plot:
        from ..plots.filters import likelihood_slice

        figure, (ax,) = pn.plots.panels(1, 1, width=7, height=4)
        if totals.dims:
            likelihood_slice(result, ax=ax)
        else:
            pn.plots.filtered(result, ax=ax)
        pn.plots.save(figure, plot)


def forecast(
    file: Annotated[Path, typer.Argument(metavar="FIT", help="What `fit -o FIT.json` saved.")],
    times: Annotated[str, typer.Option(help="START:STOP:COUNT, or a list of times or dates.")],
    paths: int = 1000,
    seed: Seed = None,
    run: Annotated[int | None, typer.Option(help="Of replicates, by its position from 0.")] = None,
    dt: Annotated[float | None, typer.Option(help="By default the filter's, or shorter.")] = None,
    threads: Threads = None,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Paths that go on from the last count of a particle fit."""
    from ..inference.result import saved_filter
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    table = saved_filter(file)
    later = options.times_or_dates(times, "--times")
    ahead = pn.forecast(table, later, paths=paths, seed=seed, run=run, dt=dt, threads=threads)
    if deliver(ahead, output, json):
        bands = ahead[list(table["observation"].values)].quantile([0.025, 0.5, 0.975], "path")
        print_frame(as_frame(bands).sort_values("time", kind="stable"))
    if plot:
        figure, (ax,) = pn.plots.panels(1, 1, width=7, height=4)
        pn.plots.filtered(table, ahead, ax=ax)
        pn.plots.save(figure, plot)


COMMANDS = (fit, likelihood, forecast)
