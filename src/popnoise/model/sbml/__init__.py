"""SBML Levels 2 and 3, as the sections of a model. Species are amounts, and no unit is converted."""

import re
from pathlib import Path
from typing import Any

from ...errors import PopnoiseError
from ..model import Model
from ..scope import at
from .documents import read_document
from .sections import sections_of

# Parts of messages that speak of a model file, and what is said of an SBML file instead.
_TERMS = {
    "[reactions]": "the reaction",
    "[continuous]:": "the rate rule for",
    "[events]:": "the event",
    "[define]:": "the assignments:",
    "[define]": "the value of",
    "[initial]": "the initial value of",
    "[parameters]": "the parameter",
    " after @:": "",
    " when:": " its trigger:",
    " set:": " its assignment to",
    "make it a parameter": "rescale it",
    "split it in [define]": "split it into rules",
}


def _in_sbml_terms(message: str) -> str:
    message = re.sub(r" at character \d+:", "", message)
    return re.sub("|".join(map(re.escape, _TERMS)), lambda match: _TERMS[match[0]], message)


def read_sbml(path: Path) -> Model:
    with at(str(path)):
        document = read_document(path)
        try:
            sections: dict[str, Any] = sections_of(document.getModel())
            return Model(name=path.stem, **sections)
        except RecursionError:
            raise PopnoiseError(
                "its formulas are circular, or nested too deeply; untangle them"
            ) from None
        except PopnoiseError as error:
            raise PopnoiseError(_in_sbml_terms(str(error))) from None
