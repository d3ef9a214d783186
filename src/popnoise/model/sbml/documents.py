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

_COSMETIC = ("layout", "render", "groups")  # packages that do not affect the dynamics
_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
_PACKAGE = re.compile(r"/level3/version\d/(?P<name>\w+)/version")
# libSBML reads elements by recursion, so deeper nesting would overflow its stack.
_DEEPEST_NESTING = 1200
_MOST_ERRORS_SHOWN = 2
_MOST_FEATURES_SHOWN = 5


def _unsupported_in_event(event: Any, is_among_several: bool) -> Iterator[str]:
    if event.isSetDelay() and event.getDelay().isSetMath():
        yield "delay"
    if not (is_among_several and event.isSetTrigger()):
        return  # the rest matters only where events are due together
    if event.isSetPriority() and event.getPriority().isSetMath():
        yield "priority"
    if not event.getTrigger().getPersistent():
        yield "persistent = false"
    if not event.getUseValuesFromTriggerTime():
        yield "useValuesFromTriggerTime = false"


def _unsupported(document: Any, model: Any) -> Iterator[str]:
    if document.getLevel() < 2:
        yield "SBML Level 1"
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength())):
        package = _PACKAGE.search(uri)
        if package and package["name"] not in (*_COSMETIC, "comp"):
            yield f"the package {package['name']}"
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if any(x.isSetMath() for x in model.getListOfConstraints()):
        yield "a constraint"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {quoted(reaction.getId())}"
    for event in model.getListOfEvents():
        for feature in _unsupported_in_event(event, is_among_several=model.getNumEvents() > 1):
            yield f"the {feature} of the event {quoted(event.getId())}"


def _errors(document: Any) -> list[Any]:
    return [document.getError(k) for k in range(document.getNumErrors())]


def _is_serious(error: Any) -> bool:
    if error.isFatal():
        return True
    message = error.getMessage()
    is_cosmetic = error.getPackage() in _COSMETIC or re.search(r"layout|render", message, re.I)
    if is_cosmetic or not error.isError():
        return False
    # Files often omit attributes that Level 3 requires; what is needed is checked later.
    is_omission = re.search(r"required attribute|is missing|must have the", message, re.I)
    return bool(error.isXML() or not is_omission)


def _require_valid(document: Any) -> None:
    for error in _errors(document):
        if _is_serious(error):
            raise PopnoiseError(
                f"line {error.getLine()}: not valid SBML: {error.getShortMessage()}"
            )


def _require_known_packages(root_attributes: dict[str, str]) -> None:
    """libSBML drops a package whose address it does not know, even a required one."""
    for key, value in root_attributes.items():
        prefix, _, name = key.partition(":")
        uri = root_attributes.get(f"xmlns:{prefix}", "")
        if name == "required" and value.strip() in ("true", "1") and not _PACKAGE.search(uri):
            raise PopnoiseError(
                f"not supported: the required package {quoted(uri)}; remove that from the file"
            )


def _require_readable(text: str) -> None:
    """Refuse what libSBML would crash on or silently drop, before it sees the text."""
    parser = expat.ParserCreate()
    depth = 0

    def enter(_: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth == 1:
            _require_known_packages(attributes)
        if depth > _DEEPEST_NESTING:
            raise PopnoiseError(
                f"line {parser.CurrentLineNumber}: elements are nested over {_DEEPEST_NESTING:,} deep; "
                "split the formula into rules"
            )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler = enter
    parser.EndElementHandler = leave
    with suppress(expat.ExpatError):  # libSBML says what is wrong
        parser.Parse(text, True)


def _parse_and_check(path: Path, seen: set[Path]) -> Any:
    """The document in a file. Those that it includes must be local, and get the same checks."""
    # The text is decoded already, so the encoding that its XML declaration names no longer holds.
    text = _XML_DECLARATION.sub("", read_text(path))
    if "<!DOCTYPE" in text:
        raise PopnoiseError("a DOCTYPE has no place in SBML; remove it")
    _require_readable(text)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    _require_valid(document)
    comp = document.getPlugin("comp")
    external_models = comp.getListOfExternalModelDefinitions() if comp else ()
    for external in external_models:
        source = external.getSource()
        included = path.parent / source.removeprefix("file:")
        if not included.is_file():
            raise PopnoiseError(
                f"the external model {quoted(source)} is not a file beside this one; put it there"
            )
        if included.resolve() not in seen:
            seen.add(included.resolve())
            _parse_and_check(included, seen)
    return document


def _flatten(document: Any, path: Path) -> None:
    document.setLocationURI(f"file:{path.resolve().as_posix()}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = [error.getShortMessage() for error in _errors(document) if error.isError()]
        shown = "; ".join(errors[:_MOST_ERRORS_SHOWN])
        raise PopnoiseError(
            f"the submodels of the package comp cannot be flattened: {shown}; mend them"
        )


def read_document(path: Path) -> Any:
    document = _parse_and_check(path, set())
    if document.getModel() is None:
        raise PopnoiseError("there is no SBML <model> in it")
    if document.getPlugin("comp"):
        _flatten(document, path)
    if features := list(_unsupported(document, document.getModel())):
        shown = ", ".join(features[:_MOST_FEATURES_SHOWN])
        raise PopnoiseError(f"not supported: {shown}; remove that from the file")
    return document
