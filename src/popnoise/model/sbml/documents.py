"""An SBML file as one flat, valid document without the features that are refused."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from ...errors import PopnoiseError, quoted
from ...files import read_text

_COSMETIC = ("layout", "render", "groups")
_PACKAGE = re.compile(r"/level3/version\d/(\w+)/version")
_DEEPEST = 1200


def _unsupported(document: Any, model: Any) -> Iterator[str]:
    if document.getLevel() < 2:
        yield "SBML Level 1"
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength())):
        package = _PACKAGE.search(uri)
        if package and package[1] not in (*_COSMETIC, "comp"):
            yield f"the package {package[1]}"
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if any(x.isSetMath() for x in model.getListOfConstraints()):
        yield "a constraint"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {quoted(reaction.getId())}"
    for event in model.getListOfEvents():
        features = {"delay": event.isSetDelay() and event.getDelay().isSetMath()}
        if model.getNumEvents() > 1 and event.isSetTrigger():  # these matter only among several
            features["priority"] = event.isSetPriority() and event.getPriority().isSetMath()
            features["persistent = false"] = not event.getTrigger().getPersistent()
            features["useValuesFromTriggerTime = false"] = not event.getUseValuesFromTriggerTime()
        yield from (
            f"the {name} of the event {quoted(event.getId())}"
            for name, used in features.items()
            if used
        )


def _require_valid(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        # Files often omit attributes that Level 3 requires; what is needed is checked later.
        omitted = re.search(
            r"required attribute|is missing|must have the", error.getMessage(), re.I
        )
        cosmetic = error.getPackage() in _COSMETIC or re.search(
            r"layout|render", error.getMessage(), re.I
        )
        if error.isFatal() or (error.isError() and not cosmetic and (error.isXML() or not omitted)):
            raise PopnoiseError(
                f"line {error.getLine()}: not valid SBML: {error.getShortMessage()}"
            )


def _require_known_packages(root: dict[str, str]) -> None:
    """libSBML drops a package whose address it does not know, even a required one."""
    for key, value in root.items():
        prefix, _, name = key.partition(":")
        uri = root.get(f"xmlns:{prefix}", "")
        if name == "required" and value.strip() in ("true", "1") and not _PACKAGE.search(uri):
            raise PopnoiseError(
                f"not supported: the required package {quoted(uri)}; remove that from the file"
            )


def _require_readable(text: str) -> None:
    """libSBML reads nested elements by recursion, and would overflow its stack."""
    parser, depth = expat.ParserCreate(), 0

    def enter(_: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth == 1:
            _require_known_packages(attributes)
        if depth > _DEEPEST:
            raise PopnoiseError(
                f"line {parser.CurrentLineNumber}: elements are nested over {_DEEPEST:,} deep; "
                "split the formula into rules"
            )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    with suppress(expat.ExpatError):  # libSBML says what is wrong
        parser.Parse(text, True)


def _parsed(path: Path, seen: set[Path]) -> Any:
    """The files that it includes are checked too: they must be local, and hold no DOCTYPE."""
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))  # its encoding has been undone
    if "<!DOCTYPE" in text:
        raise PopnoiseError("a DOCTYPE has no place in SBML; remove it")
    _require_readable(text)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    _require_valid(document)
    comp = document.getPlugin("comp")
    for source in (
        x.getSource() for x in (comp.getListOfExternalModelDefinitions() if comp else ())
    ):
        included = path.parent / source.removeprefix("file:")
        if not included.is_file():
            raise PopnoiseError(
                f"the external model {quoted(source)} is not a file beside this one; put it there"
            )
        if included.resolve() not in seen:
            seen.add(included.resolve())
            _parsed(included, seen)
    return document


def _flatten(document: Any, path: Path) -> None:
    document.setLocationURI(f"file:{path.resolve().as_posix()}")
    options = libsbml.ConversionProperties()
    for name, value in (
        ("flatten comp", True),
        ("performValidation", False),
        ("abortIfUnflattenable", "requiredOnly"),
    ):
        options.addOption(name, value)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = [
            x.getShortMessage()
            for x in map(document.getError, range(document.getNumErrors()))
            if x.isError()
        ]
        raise PopnoiseError(
            f"the submodels of the package comp cannot be flattened: {'; '.join(errors[:2])}; mend them"
        )


def read_document(path: Path) -> Any:
    document = _parsed(path, set())
    if document.getModel() is None:
        raise PopnoiseError("there is no SBML <model> in it")
    if document.getPlugin("comp"):
        _flatten(document, path)
    if features := list(_unsupported(document, document.getModel())):
        raise PopnoiseError(f"not supported: {', '.join(features[:5])}; remove that from the file")
    return document
