"""`derive` and `moment_equations`: the calls that return SymPy."""

from ..errors import PopnoiseError, unknown
from ..model.load import load
from ..symbolic.forms import BUDGET, Forms
from ..symbolic.moments import MomentEquations, open_equations
from .arguments import Source, whole


def derive(model: Source, *, budget: float = BUDGET, explicit: bool = True) -> Forms:
    """The equilibrium, its stability and the noise around it, in closed form.

    Each formula may take `budget` seconds. With `explicit=False`, the equilibrium is not solved
    for, and formulas come out in `x_star`, as they do wherever it has no closed form.
    """
    return Forms(load(model), budget, explicit).solve()


def moment_equations(
    model: Source, *, order: int = 2, closure: str | None = None
) -> MomentEquations:
    """The equations of the raw moments up to an order."""
    model, order = load(model), whole(order, "order")
    if closure is None:
        return open_equations(model, order)
    if closure != "lna":
        raise PopnoiseError(unknown("closure", closure, ["lna"]))
    if order != 2:
        raise PopnoiseError(f'closure="lna" has moments of order 2, not {order}; leave order out')
    return Forms(model).moment_system()
