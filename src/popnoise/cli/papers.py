"""Commands about claims and the bundled papers."""

from pathlib import Path
from typing import Annotated

import typer

import popnoise as pn

from ..files import write_text
from . import options
from .options import PICTURES, Budget, Json, Output


def verify(
    source: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="A claims file; by default, all bundled claims."),
    ] = None,
    budget: Budget = 60.0,
    full: Annotated[
        bool, typer.Option("--full", help="Simulate at the papers' own sizes.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Pass proofs alone.")] = False,
    output: Output = None,
    json: Json = False,
) -> None:
    """Check printed formulas against derived ones. Exits with 1 if a claim fails."""
    from .output import print_table

    options.require_suffix(output, ".md", ".json")
    report = pn.verify(source, budget=budget, full=full, strict=strict)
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


COMMANDS = (verify, figures, models)
