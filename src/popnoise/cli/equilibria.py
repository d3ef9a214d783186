"""Commands about all of a model's equilibria."""

from typing import Annotated

import typer

import popnoise as pn

from . import options
from .options import PICTURES, Json, ModelName, Output, Plot, Settings


def equilibria(
    model: ModelName,
    settings: Settings = None,
    budget: Annotated[float, typer.Option(help="Seconds of exact elimination.")] = 10.0,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Every equilibrium, on the boundary and unstable too."""
    from .output import DATA, as_frame, deliver, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    loaded = pn.load(model)
    result = pn.equilibria(loaded, budget=budget, **options.overrides(loaded, settings))
    if deliver(result, output, json):
        if result.sizes["branch"]:
            frame = as_frame(result[["equilibrium", "stable", "return_rate", "cv2"]])
            print_frame(frame[frame[f"equilibrium({loaded.states[0]})"].notna()])
        else:
            print("no isolated equilibrium")
        if result["complete"].all():
            print("the list is proved whole")
        else:
            print("the list is not proved whole: there may be others")
    if plot:
        figure, (ax,) = pn.plots.panels(1, 1, width=5, height=4)
        pn.plots.equilibria(result, *loaded.states[:2], ax=ax)
        pn.plots.save(figure, plot)


def bifurcations(
    model: ModelName,
    parameter: Annotated[
        str, typer.Argument(metavar="NAME=LOW:HIGH", help="The parameter and its range.")
    ],
    settings: Settings = None,
    lag: Annotated[float, typer.Option(help="Of the autocorrelation.")] = 1.0,
    early_warnings: Annotated[
        bool,
        typer.Option(
            "--early-warnings", help="Plot variance, return rate and autocorrelation too."
        ),
    ] = False,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Follow the equilibria along a parameter: where they tip, cycle or trade places."""
    from .output import DATA, as_frame, deliver, is_csv, print_frame

    options.require_suffix(output, *DATA)
    options.require_suffix(plot, *PICTURES)
    name, _, limits = parameter.partition("=")
    if limits.count(":") != 1:
        raise pn.PopnoiseError("write the parameter with its range, as in r=0.1:0.8")
    loaded = pn.load(model)
    ends = options.series(limits.replace(":", ","), name)
    diagram = pn.bifurcations(
        loaded, name.strip(), ends, lag=lag, **options.overrides(loaded, settings)
    )
    if is_csv(output):  # a table holds the branches alone
        along = diagram.drop_dims("special").reset_coords(diagram.attrs["parameter"])
        deliver(along, output, print_json=False)
    if deliver(diagram, None if is_csv(output) else output, json):
        print(f"{diagram.sizes['branch']} branches, {diagram.sizes['special']} special points")
        if diagram.sizes["special"]:
            frame = as_frame(diagram[["kind", "critical_value", "critical_state"]])
            print_frame(frame.drop(columns="special").rename(columns={"critical_value": name}))
    if plot and early_warnings:
        pn.plots.save(pn.plots.early_warnings(diagram), plot)
    elif plot:
        from .pictures import plot_by_state

        plot_by_state(pn.plots.branches, diagram, loaded, plot)


COMMANDS = (equilibria, bifurcations)
