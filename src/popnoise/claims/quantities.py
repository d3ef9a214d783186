"""What a claims file can ask of a model, in closed form on one branch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ..errors import PopnoiseError
from ..model.formulas import functions as real
from ..model.model import Model
from ..model.requirements import require_noise
from ..symbolic import forms
from ..symbolic.algebra.rational import product
from ..symbolic.equilibria import lags
from ..symbolic.equilibria.invasion import invasion_rate
from ..symbolic.equilibria.linearisation import Linearisation
from ..symbolic.equilibria.symbols import recorded_formulas


class Signature(NamedTuple):
    """How many names a quantity takes, and the usual symbol for the formula that follows them."""

    name_count: int
    argument: str | None = None


SIGNATURES = {
    "equilibrium": Signature(1),
    "invasion": Signature(1),
    "jacobian": Signature(2),
    "sensitivity": Signature(2),
    "variance": Signature(1),
    "cv2": Signature(1),
    "fano": Signature(1),
    "covariance": Signature(2),
    "correlation": Signature(2),
    "cross_correlation": Signature(2, "lag"),
    "spectrum": Signature(1, "omega"),
}
_LONGEST_LAG = 100


@dataclass(frozen=True)
class Quantity:
    """The kind "value" is that of a bare name at the equilibrium."""

    kind: str
    names: tuple[str, ...]
    argument: sp.Expr = sp.S.Zero

    @property
    def is_noise(self) -> bool:
        return self.kind not in ("value", "equilibrium", "invasion", "jacobian", "sensitivity")

    @property
    def needs_slopes(self) -> bool:
        return self.kind not in ("value", "equilibrium")

    def numbers(self, model: Model) -> list[int]:
        """The position of each name among the model's outputs."""
        outputs = [*model.states, *model.ou_drivers, *recorded_formulas(model)]
        return [outputs.index(name) for name in self.names]

    def named_formula(self, model: Model) -> sp.Expr:
        name = self.names[0]
        return {**model.functions, **model.definitions}.get(name, sp.Symbol(name))


def lag_terms(linear: Linearisation, i: int, j: int, count: int) -> list[sp.Expr]:
    """A cross-correlation at the first lags of a map, or for a flow its derivatives at lag 0."""
    express = linear.algebra.express
    column = [[linear.covariance(k, i)] for k in linear.process.free]
    variances = linear.covariance(i, i) * linear.covariance(j, j)
    if not variances:
        return [sp.nan] * count
    scale = express(linear.covariance(i, i)) if i == j else sp.sqrt(express(variances))
    terms = []
    for _ in range(count):
        terms.append(express(product([linear.link[j]], column)[0][0]) / scale)
        column = product(linear.scaled_jacobian, column)
    return terms


def _of_two_modes(linear: Linearisation, i: int, j: int, lag: sp.Expr) -> sp.Expr:
    """In real terms, for a node and a focus alike. The eigenvalues are mean ± sqrt(discriminant)."""
    (a, b), (c, d) = linear.scaled_jacobian
    mean = linear.algebra.express((a + d) / 2)
    discriminant = linear.algebra.express((a - d) ** 2 / 4 + b * c)
    start, slope = lag_terms(linear, i, j, 2)
    rate = sp.sqrt(real.Abs(discriminant))
    excess = slope - mean * start
    rising = sp.exp(rate * lag)
    node = (start * (rising + 1 / rising) + excess * (rising - 1 / rising) / rate) / 2
    focus = start * sp.cos(rate * lag) + excess * sp.sin(rate * lag) / rate
    repeated = start + excess * lag
    focus_or_repeated = real.Where(real.Less(discriminant, 0), focus, repeated)
    return sp.exp(mean * lag) * real.Where(real.Less(0, discriminant), node, focus_or_repeated)


def _cross_correlation(linear: Linearisation, i: int, j: int, lag: sp.Expr) -> sp.Expr:
    if linear.region.algebra(lag).sign(lag) < 0:
        i, j, lag = j, i, -lag
    if linear.process.discrete or lag == 0:
        if not (lag.is_Integer and lag <= _LONGEST_LAG):
            raise PopnoiseError(
                f"the lag of a map is a whole number up to {_LONGEST_LAG}, or the symbol lag"
            )
        return lag_terms(linear, i, j, int(lag) + 1)[-1]
    if linear.region.algebra(lag).sign(lag) <= 0:
        raise PopnoiseError("the sign of the lag is not known; give a number, or the symbol lag")
    marker = sp.Symbol("lag'")
    variances = linear.covariance(i, i) * linear.covariance(j, j)
    formula = lags.lagged_covariance(linear, i, j, marker)
    roots = [
        x for y in formula.atoms(sp.exp) for x in y.args[0].atoms(sp.Pow) if not x.exp.is_Integer
    ]
    if not (roots or formula.has(sp.RootSum, sp.I)):
        return formula.xreplace({marker: lag}) / sp.sqrt(linear.algebra.express(variances))
    if len(linear.scaled_jacobian) == 2:
        return _of_two_modes(linear, i, j, lag)
    raise PopnoiseError("a correlation at one lag has no real closed form here; use the symbol lag")


def _spectrum(linear: Linearisation, i: int, angle: sp.Expr) -> sp.Expr:
    return linear.scales[i] ** 2 * lags.spectrum(linear, i, angle / (2 * sp.pi))


def _fano(linear: Linearisation, i: int) -> sp.Expr:
    mean = linear.means[i]
    if mean == 0:
        return sp.nan
    return linear.algebra.simplify(forms.covariance_of(linear, i, i) / mean)


def closed_form(quantity: Quantity, linear: Linearisation) -> sp.Expr:
    kind = quantity.kind
    if kind == "value":
        return linear.at_equilibrium(quantity.named_formula(linear.model))
    if kind == "sensitivity":
        return forms.sensitivity_of(linear, *quantity.names)
    if quantity.is_noise:
        require_noise(linear.model)
        linear.require_slopes(*quantity.numbers(linear.model))
    derive: dict[str, Callable[..., sp.Expr]] = {
        "equilibrium": lambda x, i: x.means[i],
        "invasion": invasion_rate,
        "jacobian": lambda x, i, j: x.algebra.express(x.slopes[i][j]),
        "variance": lambda x, i: forms.covariance_of(x, i, i),
        "cv2": forms.cv2_of,
        "fano": _fano,
        "covariance": forms.covariance_of,
        "correlation": Linearisation.correlation,
        "cross_correlation": _cross_correlation,
        "spectrum": _spectrum,
    }
    more = [quantity.argument] if SIGNATURES[kind].argument else []
    return derive[kind](linear, *quantity.numbers(linear.model), *more)
