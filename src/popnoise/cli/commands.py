"""The application. Each command imports what it needs, so that --help is quick."""

from typing import Annotated

import typer

import popnoise as pn

from . import counts, formulas, papers, runs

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


for command in (*formulas.COMMANDS, *runs.COMMANDS, *counts.COMMANDS, *papers.COMMANDS):
    app.command()(command)
