"""What can be compiled of a model: its simulator, its right-hand side, or its Kalman filter."""

import functools
from collections.abc import Callable
from typing import Any

from ...model.model import Model
from ...symbolic.structure.support import require_support
from ..ir import Equations
from ..specification import Part
from .builder import Builder
from .flows import lower_flow, lower_right_hand_side
from .kalman import lower_kalman_filter
from .lattices import lower_lattice
from .maps import lower_map
from .networks import lower_network

# A simulator's goes by the kind of model. Each takes a builder, and dynamics of its own kind.
LOWERINGS: dict[str, Callable[[Builder, Any], Equations]] = {
    "flow": lower_flow,
    "map": lower_map,
    "network": lower_network,
    "lattice": lower_lattice,
    "right_hand_side": lower_right_hand_side,
    "kalman_filter": lower_kalman_filter,
}


def equations_of(model: Model, part: Part = "simulator") -> Equations:
    return _lowered(model, model.dynamics.kind if part == "simulator" else part)


@functools.lru_cache(maxsize=128)
def _lowered(model: Model, name: str) -> Equations:
    require_support(model, "simulate")
    return LOWERINGS[name](Builder(model), model.dynamics)
