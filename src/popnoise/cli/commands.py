"""The application. Each command imports what it needs, so that --help is quick."""

from collections.abc import Sequence
from typing import Annotated

import typer

import popnoise as pn

from . import counts, equilibria, formulas, options, papers, runs
from .messages import Flags
from .verbose import Verbose, showing_stages, with_verbose

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def popnoise(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    verbose: Verbose = False,
) -> None:
    """Formulas, simulators and checks for noisy population models."""
    if version:
        print(pn.__version__)
        raise typer.Exit
    if verbose:
        context.with_resource(showing_stages())


for command in (
    *formulas.COMMANDS,
    *equilibria.COMMANDS,
    *runs.COMMANDS,
    *counts.COMMANDS,
    *papers.COMMANDS,
):
    app.command()(with_verbose(options.protecting_inputs(command)))


def flags_of(arguments: Sequence[str]) -> Flags:
    """Those of the command that these arguments call."""
    commands = getattr(typer.main.get_command(app), "commands", {})
    name = next((x for x in arguments if not x.startswith("-")), None)
    if name not in commands:
        return {}
    flags: dict[str, str | None] = {}
    for option in commands[name].params:
        opposite = option.secondary_opts[0] if option.secondary_opts else None
        flags |= dict.fromkeys(option.opts, opposite)
    return flags
