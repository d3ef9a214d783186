"""Commands that work from a model's equations."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import popnoise as pn

from ..files import FORMAT_VERSION, write_text
from . import options
from .options import (
    PICTURES,
    At,
    Budget,
    Closure,
    Json,
    ModelName,
    Order,
    Output,
    Plot,
    Seed,
    Settings,
    Threads,
    Times,
)


def derive(
    model: ModelName,
    settings: Settings = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    implicit: Annotated[
        bool, typer.Option("--implicit", help="Leave the equilibrium as x_star.")
    ] = False,
    at: At = None,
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
        at=options.pairs(at, "--at"),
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
    if json:
        print(writers[".json"]())
    elif not output:
        print(forms.latex() if latex else forms.text())


def analyze(
    model: ModelName,
    settings: Settings = None,
    closure: Closure = "lna",
    order: Order = 2,
    lags: Annotated[
        str | None, typer.Option(help="For cross-correlations, as 0,1,2 or START:STOP:COUNT.")
    ] = None,
    frequencies: Annotated[
        str | None, typer.Option(help="For spectra, in cycles per unit time.")
    ] = None,
    at: At = None,
    check: Annotated[bool, typer.Option(help="Warn where the result may mislead.")] = True,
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
    near = {
        name: options.series(text, f"--at {name}")
        for name, text in options.pairs(at, "--at").items()
    }
    given = options.overrides(loaded, settings)
    theory = pn.analyze(
        loaded, closure=closure, order=order, at=near, check=check, **given, **series
    )
    if deliver(theory, output, json):
        print_theory(theory)
    if plot:
        from .pictures import plot_theory

        plot_theory(loaded, theory, plot, near)


def moments(
    model: ModelName,
    settings: Settings = None,
    times: Times = "0:100:101",
    closure: Closure = "lna",
    order: Order = 2,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Means and covariances in time, from theory."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    result = pn.moments(
        loaded,
        options.series(times, "--times"),
        closure=closure,
        order=order,
        **options.overrides(loaded, settings),
    )
    if deliver(result, output, json):
        print_frame(as_frame(result))
    if plot:
        from .pictures import plot_run

        plot_run(result, plot)


def compare(
    model: ModelName,
    settings: Settings = None,
    closure: Annotated[
        list[str] | None, typer.Option(help="By default, all that suit the model.")
    ] = None,
    order: Order = 2,
    paths: int = 512,
    seed: Seed = None,
    threads: Threads = None,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Can the formula be trusted here? The LNA, its correction and closures beside a simulation."""
    from .output import DATA, deliver, print_comparison

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    result = pn.compare(
        loaded,
        closures=closure,
        order=order,
        paths=paths,
        seed=seed,
        threads=threads,
        **options.overrides(loaded, settings),
    )
    if deliver(result, output, json):
        print_comparison(result)
    if plot:
        from .pictures import plot_by_state

        plot_by_state(pn.plots.comparison, result, loaded, plot)


def generate(
    model: ModelName,
    settings: Settings = None,
    budget: Budget = 30.0,
    backend: Annotated[
        str, typer.Option(help="numba, or numpy for the evaluators alone.")
    ] = "numba",
    output: Output = None,
) -> None:
    """A stand-alone Python module with the model's evaluators and simulator."""
    from ..codegen.backends import backend_named

    source = options.changed(pn.load(model), settings) if settings else model
    path = output or Path(model).stem + backend_named(backend).suffix
    print(pn.generate(source, path, budget=budget, backend=backend))


COMMANDS = (derive, analyze, moments, compare, generate)
