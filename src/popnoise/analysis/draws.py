"""Whether the draws of a map have a law where theory takes their means and variances."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import PopnoiseError
from ..model.formulas.arithmetic import substitute
from ..model.formulas.evaluate import enclose
from ..model.model import Model
from ..model.values import known_drivers_at
from ..numeric.intervals import Interval
from ..symbolic.structure.process import process_of

_ROUNDING = 1e-9  # of a state, relative


def require_laws(model: Model, named: Mapping[str, Any], place: Callable[[int], str]) -> None:
    """`named` holds the parameters and the mean states, as columns. `place` describes a row."""
    draws = model.dynamics.draws
    if not draws or not np.size(named[model.states[0]]):
        return
    process = process_of(model)
    box = dict(named)
    if "t" in named:
        box |= known_drivers_at(model, named)
    for state in model.states:
        room = _ROUNDING * np.abs(named[state])
        box[state] = Interval(named[state] - room, named[state] + room)
    for name, law in draws:
        margins = [process.at_means(substitute(x, process.means_of_draws)) for x in law.margins]
        for margin in enclose(margins, box):
            rows = np.flatnonzero(margin.high < 0)
            if rows.size:
                raise PopnoiseError(
                    f"[draw] {name} has no law {place(int(rows[0]))}; look for a negative mean or "
                    "variance, or a probability that is not within 0 and 1"
                )
