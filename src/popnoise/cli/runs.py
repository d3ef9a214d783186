"""Commands that simulate."""

from pathlib import Path
from typing import Annotated

import typer

import popnoise as pn

from . import options
from .options import (
    PICTURES,
    Json,
    ModelName,
    Output,
    Plot,
    Precision,
    Seed,
    Settings,
    Threads,
    Times,
)


def simulate(
    model: ModelName,
    settings: Settings = None,
    times: Times = "0:100:101",
    paths: int = 1,
    seed: Seed = None,
    dt: Annotated[
        float | None, typer.Option(help="By default, from the model's time scales.")
    ] = None,
    method: str | None = None,
    threads: Threads = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Keep only means and covariances.")
    ] = False,
    max_events: Annotated[float, typer.Option(help="The budget of each path.")] = 1e9,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster.")
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep finished blocks, and resume from them."),
    ] = None,
    precision: Precision = "double",
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Paths from t = 0."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    run = pn.simulate(
        loaded,
        options.series(times, "--times"),
        paths=paths,
        seed=seed,
        dt=dt,
        method=method,
        threads=threads,
        summary=summary,
        max_events=max_events,
        client=scheduler,
        store=store,
        precision=precision,
        **options.overrides(loaded, settings),
    )
    if deliver(run, output, json):
        print_frame(as_frame(run))
    if seed is None:
        typer.echo(f"seed {run.attrs['seed']}", err=True)
    if plot:
        from .pictures import plot_run

        plot_run(run, plot)


def extinction(
    model: ModelName,
    until: Annotated[float, typer.Option(help="The end of the run.")],
    of: Annotated[
        str | None, typer.Option(help="A formula in the states, such as 'E + I' or 'N - 5'.")
    ] = None,
    settings: Settings = None,
    paths: int = 1000,
    seed: Seed = None,
    threads: Threads = None,
    max_events: Annotated[float, typer.Option(help="The budget of each path.")] = 1e9,
    dt: Annotated[float | None, typer.Option(help="The step of a flow.")] = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """The probability and the time of extinction, with 95% intervals."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    loaded = pn.load(model)
    given = options.overrides(loaded, settings)
    result = pn.extinction(
        loaded,
        until,
        of=of,
        dt=dt,
        paths=paths,
        seed=seed,
        threads=threads,
        max_events=max_events,
        **given,
    )
    if deliver(result, output, json):
        print(f"{result.attrs['of']} reaches 0 by t = {until:g}; seed {result.attrs['seed']}")
        print_frame(as_frame(result.drop_dims("path")))


def cycles(
    model: ModelName,
    settings: Settings = None,
    period: Annotated[
        str | None,
        typer.Option(help="By default, that of the square driver, or of the limit cycle."),
    ] = None,
    settle: int = 500,
    keep: int = 200,
    threads: Threads = None,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Orbits of a map or a forced flow, or a limit cycle: their length, mean and Lyapunov exponent."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    given = options.overrides(loaded, settings)
    orbits = pn.cycles(loaded, period=period, settle=settle, keep=keep, threads=threads, **given)
    if deliver(orbits, output, json):
        wanted = ["period", "orbit_length", "mean", "lyapunov", "lyapunov_error"]
        print_frame(as_frame(orbits[[name for name in wanted if name in orbits.data_vars]]))
    if plot:
        figure, (ax,) = pn.plots.panels(1, 1, width=7, height=4)
        pn.plots.bifurcation(orbits, loaded.states[0], ax=ax)
        pn.plots.save(figure, plot)


def animate(
    model: ModelName,
    settings: Settings = None,
    times: Times = "0:200:101",
    seed: Seed = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .gif, or .nc for the counts.")
    ] = Path("lattice.gif"),
) -> None:
    """One replica of a lattice, site by site."""
    from .output import save

    options.require_suffix(output, ".gif", ".nc")
    loaded = pn.load(model)
    frames = pn.snapshots(
        loaded, options.series(times, "--times"), seed=seed, **options.overrides(loaded, settings)
    )
    if output.suffix.lower() == ".nc":
        save(frames, output)
    else:
        pn.plots.animate(frames, output)
    print(f"{output}, seed {frames.attrs['seed']}")


COMMANDS = (simulate, extinction, cycles, animate)
