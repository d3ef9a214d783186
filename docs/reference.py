"""Writes reference.md from the docstrings; `make regenerate` runs it."""

import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import popnoise
import popnoise.claims
import popnoise.plots
from popnoise.claims.report import Report
from popnoise.files import write_text
from popnoise.inference.result import Fit
from popnoise.symbolic.moments.generator import MomentEquations

VALUES = {
    "__version__": "The release, which every result records.",
    "COLOURS": "The palette of all plots: Okabe and Ito's.",
}
NOT_CALLED = (popnoise.Forms, popnoise.E, popnoise.claims.Claim, Report, Fit, MomentEquations)


def _signature(name: str, function: Any) -> str:
    parameters = [
        x.replace(annotation=x.empty, default=... if "<factory>" in repr(x.default) else x.default)
        for x in inspect.signature(function).parameters.values()
        if x.name != "self" and not x.name.startswith("_")
    ]
    return name + str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def _members(kind: type) -> Iterator[str]:
    """Those with a docstring of their own."""
    for name, member in vars(kind).items():
        function = getattr(member, "fget", None) or getattr(member, "func", None) or member
        function = getattr(function, "__func__", function)
        if not name.startswith("_") and inspect.isfunction(function) and function.__doc__:
            called = inspect.isfunction(member) or isinstance(member, staticmethod)
            text = " ".join(inspect.cleandoc(function.__doc__).split())
            yield f"- `{_signature(name, function) if called else name}`: {text}"


def _entry(title: str, name: str, value: Any) -> str:
    parts, is_class = [f"### `{title}`"], inspect.isclass(value)
    if name in VALUES:
        return "\n\n".join([*parts, VALUES[name]])
    if value not in NOT_CALLED and not (is_class and issubclass(value, Exception)):
        lines = textwrap.wrap(_signature(name, value), 100, subsequent_indent="    ")
        parts.append("\n".join(["```signature", *lines, "```"]))
    parts.append(inspect.cleandoc(value.__doc__ or ""))
    if value in NOT_CALLED and dataclasses.is_dataclass(value):
        parts.append("Fields: " + ", ".join(f"`{x.name}`" for x in dataclasses.fields(value)) + ".")
    return "\n\n".join(filter(None, [*parts, "\n".join(_members(value)) if is_class else ""]))


def reference() -> str:
    parts = ["# Reference", "Every public name. This page is made from the docstrings."]
    for module in popnoise, popnoise.plots, popnoise.claims:
        parts += [f"## `{module.__name__}`", inspect.cleandoc(module.__doc__ or "")]
        parts += [
            _entry(f"{module.__name__}.{name}", name, getattr(module, name))
            for name in module.__all__
            if name != "plots"
        ]
    parts.append("## What calls return")
    parts += [_entry(x.__name__, x.__name__, x) for x in (Fit, MomentEquations, Report)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_text(Path(__file__).with_suffix(".md"), reference())
