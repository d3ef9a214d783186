"""Claims files: an author's printed formulas, read against the model's derived ones."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from ..analysis.closed_forms import closed_forms
from ..errors import BudgetError, PopnoiseError, quoted, unknown
from ..files import read_toml
from ..model import functions as real
from ..model.arithmetic import substitute
from ..model.functions import without_piecewise
from ..model.load import load
from ..model.model import Model
from ..model.printing import as_text
from ..model.scope import Scope, at, formula_text, plain, table
from ..symbolic.forms import Forms
from ..symbolic.linearisation import starred
from .deciding import Finding
from .kinds import Claim, Equal, Erratum, Holds, Rounds, SameRegion

_KEYS = ("label", "quantity", "printed", "corrected", "given", "assume")
_DECIMAL = re.compile(r"[-+]?(\d*\.\d+|\d+\.?\d*(?=[eE]))([eE][-+]?\d+)?", re.ASCII)
# What a formula may ask for: the number of names that it takes, and how to get it.
_QUERIES: dict[str, tuple[int, Callable[..., sp.Expr]]] = {
    "equilibrium": (1, lambda forms, x: forms.equilibrium[x]),
    "jacobian": (
        2,
        lambda forms, x, y: forms.jacobian[tuple(map(forms.model.states.index, (x, y)))],
    ),
    "sensitivity": (2, lambda forms, x, y: forms.sensitivity[x, y]),
    "variance": (1, lambda forms, x: forms.covariance[x, x]),
    "cv2": (1, lambda forms, x: forms.cv2[x]),
    "covariance": (2, lambda forms, x, y: forms.covariance[x, y]),
    "correlation": (2, lambda forms, x, y: forms.correlation[x, y]),
}
_HOLDING = ("proved", "agrees")
_STATISTICS = ("variance", "cv2", "covariance", "correlation")


class _Reader:
    """Parses without deriving, so that a mistake anywhere in the file is reported at once."""

    def __init__(self, model: Model, definitions: Any, budget: float) -> None:
        self.model, self._budget = model, budget
        self.asked: dict[sp.Symbol, tuple[str, tuple[str, ...]]] = {}
        calls = model.functions.items()
        self.free = [*model.parameters, *(f"{f}_{x}" for f, call in calls for x in call.args)]
        queries = {name: functools.partial(self._ask, name) for name in _QUERIES}
        self.scope = Scope(queries)
        self.scope.values = {name: sp.Symbol(name) for name in self.free}
        for name in (*model.states, *model.random_drivers, *model.functions, *model.definitions):
            self.scope.values[name] = self._symbol("value", (name,))
        for name in (*model.states, *model.functions):
            self.scope.values[starred(model, name).name] = self.scope.values[name]
        self.scope.sections = dict.fromkeys(self.scope.values, "the model")
        self.scope.define(self.scope.declare("define", definitions))

    def _symbol(self, query: str, names: tuple[str, ...]) -> sp.Symbol:
        self.asked[symbol := sp.Symbol(f"{query}({', '.join(names)})")] = query, names
        return symbol

    def _ask(self, query: str, *names: str) -> sp.Symbol:
        model, count = self.model, _QUERIES[query][0]
        if len(names) != count:
            raise PopnoiseError(f"{query} takes {count} name{'s' * (count > 1)}, not {len(names)}")
        allowed = [[*model.states, *(model.ou_drivers if query != "jacobian" else ())]] * count
        if query == "sensitivity":
            of_state = names[0] in model.states
            allowed[0] = [*model.states, *model.functions, *model.definitions]
            allowed[1] = [*model.parameters] if of_state else [*model.states, *model.environment]
        for name, known in zip(names, allowed, strict=True):
            if name not in known:
                raise PopnoiseError(f"in {query}: " + unknown("name", name, known))
        return self._symbol(query, names)

    @functools.cached_property
    def forms(self) -> Forms:
        return closed_forms(self.model, self._budget)

    def answered(self, formula: sp.Expr) -> sp.Expr:
        answers = {}
        for symbol in formula.free_symbols & self.asked.keys():
            query, names = self.asked[symbol]
            answer = Forms.at_equilibrium if query == "value" else _QUERIES[query][1]
            answers[symbol] = without_piecewise(answer(self.forms, *names))
        return sp.nan if sp.nan in answers.values() else formula.xreplace(answers)

    def given(self, entries: Any) -> dict[sp.Symbol, sp.Expr]:
        names, values = {name: sp.Symbol(name) for name in self.free}, {}
        for name, text in table(entries).items():
            if name not in names:
                raise PopnoiseError(unknown("parameter", name, names))
            with at(name):
                values[names[name]] = value = self.scope.formula(text)
                low, high = self.model.bounds.get(name, (-sp.oo, sp.oo))
                if value.free_symbols & self.asked.keys():
                    raise PopnoiseError("give a number, or a formula in the other parameters")
                if value.is_number and not low <= float(value) <= high:
                    raise PopnoiseError(f"{quoted(text)} is outside the bounds [{low:g}, {high:g}]")
        for _ in values:
            values = {x: substitute(value, values) for x, value in values.items()}
        if any(value.free_symbols & values.keys() for value in values.values()):
            raise PopnoiseError("the substitutions are circular; write one without the others")
        return values

    def inequalities(self, texts: Any) -> list[sp.Expr]:
        """Formulas that are positive where the inequalities hold."""
        margins = []
        for text in texts if isinstance(texts, list) else [texts]:
            for part in sp.Mul.make_args(self.scope.formula(text)):
                if not isinstance(part, real.Less | real.LessEqual) and part not in (0, 1):
                    raise PopnoiseError(f'{quoted(text)} is not an inequality such as "a < 2*b"')
                margins.append(part.args[1] - part.args[0] if part.args else 2 * part - 1)
        return margins


@dataclass(frozen=True)
class _Entry:
    """`quantity` None stands for the stability conditions."""

    label: str
    statement: str
    reader: _Reader
    quantity: sp.Expr | None
    printed: list[sp.Expr]
    given: Mapping[sp.Symbol, sp.Expr]
    assumed: list[sp.Expr]

    def _settled(self, formula: sp.Expr) -> sp.Expr:
        return substitute(self.reader.answered(formula), self.given)

    def decide(self) -> Finding:
        forms, asked = self.reader.forms, self.reader.asked
        try:
            finding = self._decide(forms, stable=self.quantity is not None)
            used = sp.Tuple(sp.S(self.quantity or 0), *self.printed).free_symbols & asked.keys()
            if finding.verdict == "undecided" and all(asked[x][0] not in _STATISTICS for x in used):
                return self._decide(forms, stable=False)
        except BudgetError:
            raise
        except PopnoiseError as error:
            return Finding("undecided", f"with the given values, {error}")
        return finding

    def _with_positivity(self, forms: Forms, finding: Finding) -> Finding:
        """Conditions for stability must also fail where there is no positive equilibrium."""
        known = set(map(sp.Symbol, forms.model.parameters))
        if forms.existence.unknowns or not sp.Tuple(*forms.positivity).free_symbols <= known:
            return dataclasses.replace(
                finding, evidence=f"{finding.evidence}, given a positive equilibrium"
            )
        others = tuple(x for x in forms.existence.positive if x not in forms.positivity)
        region = dataclasses.replace(forms.existence, positive=others).given(self.given)
        region = region.where(*map(self._settled, [*self.assumed, *self.printed]))
        for margin in map(self._settled, forms.positivity):
            if (positive := margin > 0) == sp.true:
                continue
            implied = Holds(self.label, positive, region).decide()
            if implied.verdict not in _HOLDING:
                hint = f"a positive equilibrium needs {as_text(margin)} > 0; print that too, or assume it"
                return dataclasses.replace(implied, evidence=f"{implied.evidence}; {hint}")
            finding = implied if implied.verdict == "agrees" else finding
        return finding

    def _decide(self, forms: Forms, stable: bool) -> Finding:
        region = (forms.region if stable else forms.existence).given(self.given)
        region = region.where(*map(self._settled, self.assumed))
        if self.quantity is None:
            margins = [
                x.gts - x.lts if x.args else 2 * sp.S(bool(x) * 1) - 1
                for x in sp.And.make_args(forms.stability)
            ]
            sides = (
                sp.And(*(self._settled(x) > 0 for x in side)) for side in (margins, self.printed)
            )
            finding = SameRegion(self.label, next(sides), next(sides), region).decide()
            return self._with_positivity(forms, finding) if finding.verdict in _HOLDING else finding
        if self.reader.answered(self.quantity) is sp.nan:
            return Finding(
                "undecided",
                "the quantity has no value: the equilibrium is never stable, or has no noise",
            )
        derived = self._settled(self.quantity)
        finding = Equal(self.label, derived, self._settled(self.printed[0]), region).decide()
        text = self.statement.strip().replace("−", "-")
        if finding.verdict != "refuted" or not _DECIMAL.fullmatch(text):
            return finding
        derived = region.simplify(derived)
        if loose := sorted(x.name for x in derived.free_symbols - set(region.unknowns)):
            hint = f"; for a number at one point, put {', '.join(loose)} in given"
            return dataclasses.replace(finding, evidence=finding.evidence + hint)
        number = sp.Rational(str(finding.derived)) if derived.free_symbols else derived
        return Rounds(self.label, number, text).decide()


def _claim(entry: dict[str, Any], label: str, reader: _Reader) -> Claim:
    for key in "quantity", "printed":
        if key not in entry:
            raise PopnoiseError(f"'{key}' is missing; a claim needs quantity and printed")
    with at("given"):
        given = reader.given(entry.get("given", {}))
    with at("assume"):
        assumed = reader.inequalities(entry.get("assume", []))
    with at("quantity"):
        is_stability = entry["quantity"] == "stable" and "stable" not in reader.scope.values
        quantity = None if is_stability else reader.scope.formula(entry["quantity"])

    def form(key: str) -> _Entry:
        with at(key):
            if quantity is not None:
                text, formulas = formula_text(entry[key]), [reader.scope.formula(entry[key])]
            else:
                formulas = reader.inequalities(entry[key])
                text = (
                    " and ".join(map(str, entry[key]))
                    if isinstance(entry[key], list)
                    else str(entry[key])
                )
        return _Entry(label, text, reader, quantity, formulas, given, assumed)

    return Erratum(form("printed"), form("corrected")) if "corrected" in entry else form("printed")


def read_claims(path: Path, budget: float) -> list[Claim]:
    content = read_toml(path)
    with at(str(path)):
        content = table(plain(content), ("model", "define", "claim"))
        entries = content.get("claim")
        if not isinstance(content.get("model"), str):
            raise PopnoiseError('the model is missing; begin with model = "my_model.toml"')
        if not isinstance(entries, list) or not entries:
            raise PopnoiseError("there is no [[claim]]; add one, with double brackets")
        reader = _Reader(
            load(content["model"], relative_to=path.parent), content.get("define", {}), budget
        )
        claims = []
        for number, entry in enumerate(entries, 1):
            with at(f"claim {number}"):
                label = str(table(entry, _KEYS).get("label", f"claim {number}"))
                claims.append(_claim(entry, label, reader))
    return claims
