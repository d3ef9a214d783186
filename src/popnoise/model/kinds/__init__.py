"""The kinds of model. Each reads its own sections, and answers the questions of `Dynamics`."""

from collections.abc import Sequence

from ...errors import PopnoiseError
from ..scope import Scope
from .base import Dynamics, Sections
from .flow import Flow
from .lattice import Lattice
from .map import Map
from .network import Network

KINDS: tuple[type[Dynamics], ...] = (Flow, Map, Network, Lattice)

_COMPANIONS = tuple(dict.fromkeys(name for kind in KINDS for name in kind.companions))
SECTIONS = (*(kind.section for kind in KINDS), *_COMPANIONS)


def _listed(kinds: Sequence[type[Dynamics]]) -> str:
    return " or ".join(f"[{kind.section}]" for kind in kinds)


def read_dynamics(sections: Sections, states: Sequence[str], scope: Scope) -> Dynamics:
    given = [kind for kind in KINDS if kind.section in sections]
    if not given:
        raise PopnoiseError(f"the section with the dynamics is missing; add {_listed(KINDS)}")
    kind, *others = given
    if others:
        raise PopnoiseError(
            f"[{kind.section}] and [{others[0].section}] are two kinds of dynamics; keep one"
        )
    for name in _COMPANIONS:
        if name in sections and name not in kind.companions:
            owners = [other for other in KINDS if name in other.companions]
            raise PopnoiseError(
                f"'{name}' goes with {_listed(owners)}, not [{kind.section}]; remove it"
            )
    return kind.read(sections, states, scope)
