"""The time at which a formula in the counts first reaches zero."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from ..model.evaluate import evaluate
from ..model.model import Model
from ..model.printing import as_text
from ..model.scope import formula_text
from ..numeric.grid import Array


def absorbing(model: Model, size: sp.Expr) -> Model:
    """The same network, in which nothing more happens once `size` has reached zero."""
    sections, alive = model.sections, f"0 < {as_text(size)}"
    for name, text in sections["reactions"].items():
        scheme, _, rate = text.partition("@")
        sections["reactions"][name] = f"{scheme}@ where({alive}, {rate}, 0)"
    for event in sections.get("events", {}).values():
        event["when"] = f"where({alive}, {formula_text(event['when'])}, 0)"
    return Model(**sections)


def passage_times(size: sp.Expr, paths: Mapping[str, Array], times: Array) -> Array:
    """The first of the times at which `size` is zero or less, or NaN. Time is the last axis."""
    (values,) = evaluate([size], paths)
    reached = np.where(values <= 0, times, np.inf).min(axis=-1)
    return np.where(np.isfinite(reached), reached, np.nan)
