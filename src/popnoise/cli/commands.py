"""The commands. Each imports what it needs, so that --help is quick."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import popnoise as pn

from ..files import FORMAT_VERSION, write_text
from . import options
from .options import PICTURES, Budget, Json, ModelName, Output, Plot, Seed, Settings, Threads

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def popnoise(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Formulas, simulators and checks for noisy population models."""
    if version:
        print(pn.__version__)
        raise typer.Exit


@app.command()
def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None,
    json: Json = False,
) -> None:
    """List the bundled models, or print one to start your own from."""
    from ..errors import unknown
    from ..model.load import bundled
    from .output import as_json, print_table

    if name is not None:
        if name not in bundled():
            raise pn.PopnoiseError(unknown("model", name, bundled()))
        print(bundled()[name].read_text(encoding="utf-8"), end="")
        return
    header = "name", "kind", "description"
    rows = [(m.name, m.dynamics.kind, m.description) for m in map(pn.load, bundled().values())]
    if json:
        print(as_json([dict(zip(header, row, strict=True)) for row in rows]))
    else:
        print_table(header, rows)


@app.command()
def derive(
    model: ModelName,
    settings: Settings = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    implicit: Annotated[
        bool, typer.Option("--implicit", help="Leave the equilibrium as x_star.")
    ] = False,
    budget: Budget = 30.0,
    output: Output = None,
    json: Json = False,
) -> None:
    """Closed forms: equilibrium, stability, Jacobian, CV² and correlations."""
    from .output import as_json

    options.require_suffix(output, ".txt", ".tex", ".json")
    forms = pn.derive(
        options.changed(pn.load(model), settings, as_constants=True),
        budget=budget,
        explicit=not implicit,
    )
    writers: dict[str, Callable[[], str]] = {
        ".txt": forms.text,
        ".tex": forms.latex,
        ".json": lambda: as_json(
            {"model": forms.model.name, **forms.as_dict(), "format_version": FORMAT_VERSION}
        ),
    }
    if output:
        write_text(output, writers[output.suffix.lower()]() + "\n")
    if json or not output:
        print(writers[".json" if json else ".tex" if latex else ".txt"]())


@app.command()
def analyze(
    model: ModelName,
    settings: Settings = None,
    closure: str = "lna",
    lags: Annotated[
        str | None, typer.Option(help="For cross-correlations, as 0,1,2 or START:STOP:COUNT.")
    ] = None,
    frequencies: Annotated[
        str | None, typer.Option(help="For spectra, in cycles per unit time.")
    ] = None,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Numbers: equilibrium, stability and stationary noise."""
    from .output import DATA, deliver, print_theory

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    asked = {"lags": lags, "frequencies": frequencies}
    series = {name: options.series(text, f"--{name}") for name, text in asked.items() if text}
    theory = pn.analyze(loaded, closure=closure, **options.overrides(loaded, settings), **series)
    if deliver(theory, output, json):
        print_theory(theory)
    if plot:
        from .pictures import plot_theory

        plot_theory(loaded, theory, plot)


@app.command()
def generate(
    model: ModelName, settings: Settings = None, budget: Budget = 30.0, output: Output = None
) -> None:
    """A stand-alone Python module with the model's evaluators and simulator."""
    source = options.changed(pn.load(model), settings) if settings else model
    print(pn.generate(source, output or f"{Path(model).stem}.py", budget=budget))


@app.command()
def simulate(
    model: ModelName,
    settings: Settings = None,
    times: Annotated[
        str, typer.Option(help="START:STOP:COUNT, or a list with commas.")
    ] = "0:100:101",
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
        **options.overrides(loaded, settings),
    )
    if deliver(run, output, json):
        print_frame(as_frame(run))
    if seed is None:
        typer.echo(f"seed {run.attrs['seed']}", err=True)
    if plot:
        from .pictures import plot_run

        plot_run(run, plot)


@app.command()
def cycles(
    model: ModelName,
    settings: Settings = None,
    period: Annotated[
        str | None, typer.Option(help="By default, that of the square driver.")
    ] = None,
    settle: int = 500,
    keep: int = 200,
    threads: Threads = None,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Orbits of a forced model: their length, mean and Lyapunov exponent."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    given = options.overrides(loaded, settings)
    orbits = pn.cycles(loaded, period=period, settle=settle, keep=keep, threads=threads, **given)
    if deliver(orbits, output, json):
        print_frame(as_frame(orbits[["orbit_length", "mean", "lyapunov", "lyapunov_error"]]))
    if plot:
        figure, (ax,) = pn.plots.panels(1, 1, width=7, height=4)
        pn.plots.bifurcation(orbits, loaded.states[0], ax=ax)
        pn.plots.save(figure, plot)


@app.command()
def animate(
    model: ModelName,
    settings: Settings = None,
    times: Annotated[
        str, typer.Option(help="START:STOP:COUNT, or a list with commas.")
    ] = "0:200:101",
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
    (save if output.suffix.lower() == ".nc" else pn.plots.animate)(frames, output)
    print(f"{output}, seed {frames.attrs['seed']}")


@app.command()
def extinction(
    model: ModelName,
    until: Annotated[float, typer.Option(help="The end of the run.")],
    of: Annotated[
        str | None, typer.Option(help="A formula in the counts, such as 'E + I'.")
    ] = None,
    settings: Settings = None,
    paths: int = 1000,
    seed: Seed = None,
    threads: Threads = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """The probability and the time of extinction, with 95% intervals."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    loaded = pn.load(model)
    given = options.overrides(loaded, settings)
    result = pn.extinction(loaded, until, of=of, paths=paths, seed=seed, threads=threads, **given)
    if deliver(result, output, json):
        print(f"{result.attrs['of']} reaches 0 by t = {until:g}; seed {result.attrs['seed']}")
        print_frame(as_frame(result.drop_dims("path")))


@app.command()
def verify(
    source: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="A claims file; by default, all bundled claims."),
    ] = None,
    budget: Budget = 60.0,
    full: Annotated[
        bool, typer.Option("--full", help="Simulate at the papers' own sizes.")
    ] = False,
    output: Output = None,
    json: Json = False,
) -> None:
    """Check printed formulas against derived ones. Exits with 1 if a claim fails."""
    from .output import print_table

    options.require_suffix(output, ".md", ".json")
    report = pn.verify(source, budget=budget, full=full)
    if output:
        write_text(output, report.markdown() if output.suffix.lower() == ".md" else report.json())
    if json:
        print(report.json())
    else:
        for paper in dict.fromkeys(result.source for result in report):
            rows = [
                ("pass" if x.passed else "FAIL", x.verdict, x.label, x.grounds)
                for x in report
                if x.source == paper
            ]
            print_table(("", "verdict", paper, "evidence"), rows)
            print()
        print(report.tally)
    raise typer.Exit(0 if report.passed else 1)


@app.command()
def figures(
    papers: Annotated[
        list[str] | None, typer.Argument(help="Bundled derivations; by default, all.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER")] = Path("figures"),
    suffix: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    only: Annotated[list[str] | None, typer.Option(help="A figure's name, such as fig3.")] = None,
    full: Annotated[
        bool, typer.Option("--full", help="As many replicas as the papers use.")
    ] = False,
) -> None:
    """Redraw the figures of the bundled papers."""
    from .pictures import draw_figures

    options.require_suffix(Path(f"figure.{suffix}"), *PICTURES)
    for path in draw_figures(papers or [], only or [], output, suffix, full):
        print(path, flush=True)
