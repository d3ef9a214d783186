"""The text of a module, by the templates."""

import functools
from collections.abc import Sequence

import jinja2

from ...files import FORMAT_VERSION, package_path
from .link import Linked


def _in_docstring(text: str) -> str:
    """Any text, as one harmless line."""
    printable = "".join(x if x.isprintable() else " " for x in text)
    return printable.replace("\\", "\\\\").replace('"', "'")


def _docstring(lines: Sequence[str]) -> str:
    text = "\n".join(map(_in_docstring, lines))
    return f'"""{text}\n"""' if len(lines) > 1 else f'"""{text}"""'


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(package_path("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["docstring"] = _docstring
    return environment


def render(linked: Linked) -> str:
    template = _environment().get_template("module.py.jinja")
    parts = vars(linked.printed) | vars(linked)
    return template.render(format_version=FORMAT_VERSION, **parts).rstrip("\n") + "\n"
