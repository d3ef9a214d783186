"""What a module is to hold: the input of the compiler."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from ..model.model import Model
from ..symbolic.algebra.region import Region

Part = Literal["simulator", "right_hand_side", "kalman_filter"]


@dataclass(frozen=True)
class Evaluator:
    """A formula to emit as the function `name`, which gives NaN outside `region`.

    `summary` becomes its docstring. `arguments` are in order; those in `defaults` come last. With
    `formula` None, the function tells whether a point lies in the region.
    """

    name: str
    summary: str
    formula: sp.Expr | None
    arguments: Sequence[str]
    region: Region = field(default_factory=Region)
    defaults: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Standalone:
    """What a module's own `simulate` needs: each method's step."""

    steps: Mapping[str, float]
    fingerprint: str  # of the same simulator in the cache, which this module can stand in for


@dataclass(frozen=True)
class Specification:
    """`header` holds the paragraphs that open the module, and `part` is what to compile of the model.

    `condition_names` gives a name to the conditions that some regions add to those before them.
    """

    header: Sequence[str]
    model: Model | None = None
    part: Part | None = None
    evaluators: Sequence[Evaluator] = ()
    standalone: Standalone | None = None
    condition_names: Mapping[str, Region] = field(default_factory=dict)
