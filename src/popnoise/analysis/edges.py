"""Whether a mean and its spread keep clear of the bounds and switches, which theory does not see."""

from collections.abc import Iterator

import numpy as np

from ..errors import PopnoiseError, PopnoiseWarning, TrustWarning, warn
from ..messages import keyword
from ..model.formulas.evaluate import evaluate
from ..model.model import Model
from ..model.values import resolve, selected
from ..numeric.grid import Array
from ..simulation.time_scales import at_start
from ..symbolic.structure.edges import bounds_of, edges_of, pressure_on
from .spread import NEAR, TOO_NEAR, Spread
from .system import System


def has_edges(model: Model) -> bool:
    return bool(bounds_of(model) or edges_of(model))


def report_bounds_in_formulas(model: Model) -> None:
    """Warn of a declared bound that the equations would cross, at the model's own values."""
    declared = [bound for bound in bounds_of(model) if not bound.needed_by]
    if model.functions or not declared:
        return
    start = at_start(model, resolve(model))
    for bound in declared:
        if np.any(evaluate([pressure_on(model, bound)], start)[0] > 0):
            warn(f"these formulas hold only while paths keep clear of {bound.name}", TrustWarning)


def near_equilibria(
    system: System, centre: Array, covariance: Array, points: Array
) -> Iterator[tuple[str, bool]]:
    """For equilibria (k, variable): what is said of each edge that is near one, and whether too near."""
    if not len(points):
        return
    parameters = {x: np.reshape(y, (-1, 1)) for x, y in selected(system.columns, points).items()}
    spread = Spread(
        system.model, parameters, centre.T[..., None], np.moveaxis(covariance, 0, -1)[..., None]
    )
    for name, distances, is_kink in (*spread.clearances(), *spread.clearances_of_recorded()):
        distances = np.nan_to_num(distances[:, 0], nan=np.inf)
        k = int(distances.argmin())
        if distances[k] < (TOO_NEAR if is_kink else NEAR):
            states = centre[k, : len(system.model.states)]
            place = system.describe(states) + system.grid.describe(points[k])
            finding = (
                f"{name} lies {distances[k]:.1f} standard deviations from the equilibrium {place}, and "
                "the theory of its noise leaves that out"
            )
            yield finding, bool(distances[k] < TOO_NEAR and not is_kink)


def check_edges(
    system: System, centre: Array, covariance: Array, points: Array, refusing: bool = False
) -> None:
    for finding, is_too_near in near_equilibria(system, centre, covariance, points):
        if refusing and is_too_near:
            raise PopnoiseError(
                f"{finding}; use simulate or compare, or pass " + keyword("check", False)
            )
        warn(f"{finding}; see `popnoise compare`", PopnoiseWarning if is_too_near else TrustWarning)
