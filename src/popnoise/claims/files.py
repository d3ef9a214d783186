"""Reading a claims file. Nothing is derived here, so a mistake anywhere in it is reported at once."""

import functools
from pathlib import Path
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from ..files import read_toml
from ..model import functions as real
from ..model.arithmetic import exact, substitute
from ..model.load import load
from ..model.model import Model
from ..model.parser import Query
from ..model.printing import as_text
from ..model.scope import Scope, at, formula_text, number, plain, table
from ..symbolic.linearisation import recorded_formulas, starred
from .entries import Entry
from .kinds import Claim, Erratum
from .quantities import SIGNATURES, Quantity

_KEYS = ("label", "quantity", "printed", "corrected", "given", "assume", "at", "order")
_HIGHEST_ORDER = 12


class _Reader:
    def __init__(self, model: Model, definitions: Any) -> None:
        self.model, calls = model, model.functions.items()
        self.asked: dict[sp.Symbol, Quantity] = {}
        self.free = [*model.parameters, *(f"{f}_{x}" for f, call in calls for x in call.args)]
        queries = {
            name: Query(functools.partial(self._ask, name), x[0]) for name, x in SIGNATURES.items()
        }
        self.scope = scope = Scope(queries)
        scope.values = {name: sp.Symbol(name) for name in self.free}
        for name in (*model.states, *model.random_drivers, *model.functions, *model.definitions):
            scope.values[name] = self._symbol(Quantity("value", (name,)))
        for name, formula in model.definitions.items():
            if formula.free_symbols <= set(map(sp.Symbol, model.parameters)):
                scope.values[name] = formula
        for name in (*model.states, *model.functions):
            scope.values[starred(model, name).name] = scope.values[name]
        scope.sections = dict.fromkeys(scope.values, "the model")
        definitions = scope.declare("define", definitions)
        self.lag = None if "lag" in scope.values else sp.Symbol("lag")
        scope.values = {name: sp.Symbol(name) for name in ("lag", "omega")} | scope.values
        scope.define(definitions)

    def _symbol(self, quantity: Quantity) -> sp.Symbol:
        symbol = sp.Symbol(
            f"{quantity.kind}({', '.join(quantity.names)}, {as_text(quantity.argument)})"
        )
        self.asked[symbol] = quantity
        return symbol

    def _ask(self, kind: str, *arguments: Any) -> sp.Symbol:
        model, (count, last) = self.model, SIGNATURES[kind]
        if len(arguments) != count + bool(last):
            wanted = f"{count} name{'s' * (count > 1)}" + f" and {last}" * bool(last)
            raise PopnoiseError(f"{kind} takes {wanted}, not {len(arguments)}")
        names, more = arguments[:count], arguments[count:]
        others = (
            ()
            if kind in ("jacobian", "invasion")
            else (*model.ou_drivers, *recorded_formulas(model))
        )
        allowed = [[*model.states, *others]] * count
        if kind == "sensitivity":
            allowed[0] = [*model.states, *model.functions, *model.definitions]
            allowed[1] = (
                [*model.parameters]
                if names[0] in model.states
                else [*model.states, *model.environment]
            )
        for name, known in zip(names, allowed, strict=True):
            if name not in known:
                raise PopnoiseError(f"in {kind}: " + unknown("name", name, known))
        if any(x.free_symbols & self.asked.keys() for x in more):
            raise PopnoiseError(f"in {kind}: give a number, {last}, or a formula in the parameters")
        return self._symbol(Quantity(kind, names, *more))

    def constant(self, text: Any) -> sp.Expr:
        if not (value := self.scope.formula(text)).free_symbols <= set(map(sp.Symbol, self.free)):
            raise PopnoiseError("give a number, or a formula in the other parameters")
        return value

    def _each(self, entries: Any, what: str, known: Any, read: Any) -> dict[str, Any]:
        values = {}
        for name, text in table(entries).items():
            if name not in known:
                raise PopnoiseError(unknown(what, name, known))
            with at(name):
                values[name] = read(text)
        return values

    def given(self, entries: Any) -> dict[sp.Symbol, sp.Expr]:
        values = {
            sp.Symbol(k): x
            for k, x in self._each(entries, "parameter", self.free, self.constant).items()
        }
        for _ in values:
            values = {x: substitute(value, values) for x, value in values.items()}
        for x, value in values.items():
            low, high = self.model.bounds.get(x.name, (-sp.oo, sp.oo))
            if value.is_number and not low <= float(value) <= high:
                raise PopnoiseError(
                    f"{x}: {quoted(entries[x.name])} is outside the bounds [{low:g}, {high:g}]"
                )
            if value.free_symbols & values.keys():
                raise PopnoiseError("the substitutions are circular; write one without the others")
        return values

    def pins(self, entries: Any) -> dict[str, sp.Expr]:
        return self._each(entries, "state", self.model.states, self.constant)

    def orders(self, entries: Any, given: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Rational]:
        free = [name for name in self.free if sp.Symbol(name) not in given]
        orders = self._each(entries, "free parameter", free, number)
        if any(abs(x) > _HIGHEST_ORDER for x in orders.values()):
            raise PopnoiseError(f"give a power up to {_HIGHEST_ORDER}")
        return {sp.Symbol(name): exact(x) for name, x in orders.items()}

    def inequalities(self, texts: Any) -> sp.Expr:
        """1 where they all hold, and else 0."""
        parts = []
        for text in texts if isinstance(texts, list) else [texts]:
            for part in sp.Mul.make_args(self.scope.formula(text)):
                if not isinstance(part, real.Less | real.LessEqual) and part not in (0, 1):
                    raise PopnoiseError(f'{quoted(text)} is not an inequality such as "a < 2*b"')
                parts.append(part)
        return sp.Mul(*parts)


def _claim(entry: dict[str, Any], label: str, reader: _Reader) -> Claim:
    for key in "quantity", "printed":
        if key not in entry:
            raise PopnoiseError(f"'{key}' is missing; a claim needs quantity and printed")
    with at("given"):
        given = reader.given(entry.get("given", {}))
    with at("assume"):
        assumed = reader.inequalities(entry.get("assume", []))
    with at("at"):
        pins = reader.pins(entry.get("at", {}))
    with at("quantity"):
        is_stability = entry["quantity"] == "stable" and "stable" not in reader.scope.values
        quantity = None if is_stability else reader.scope.formula(entry["quantity"])
    with at("order"):
        if (order := reader.orders(entry.get("order", {}), given)) and is_stability:
            raise PopnoiseError("a condition for stability has no order; remove it")

    def form(key: str) -> Entry:
        with at(key):
            if quantity is not None:
                text, printed = formula_text(entry[key]), reader.scope.formula(entry[key])
            else:
                texts = entry[key] if isinstance(entry[key], list) else [entry[key]]
                text, printed = " and ".join(map(str, texts)), reader.inequalities(texts)
        return Entry(
            label,
            text,
            reader.model,
            reader.asked,
            reader.lag,
            quantity,
            printed,
            given,
            assumed,
            pins,
            order,
        )

    return Erratum(form("printed"), form("corrected")) if "corrected" in entry else form("printed")


def read_claims(path: Path) -> list[Claim]:
    content = read_toml(path)
    with at(str(path)):
        content = table(plain(content), ("model", "define", "claim"))
        entries = content.get("claim")
        if not isinstance(content.get("model"), str):
            raise PopnoiseError('the model is missing; begin with model = "my_model.toml"')
        if not isinstance(entries, list) or not entries:
            raise PopnoiseError("there is no [[claim]]; add one, with double brackets")
        reader = _Reader(load(content["model"], relative_to=path.parent), content.get("define", {}))
        claims = []
        for count, entry in enumerate(entries, 1):
            with at(f"claim {count}"):
                label = str(table(entry, _KEYS).get("label", f"claim {count}"))
                claims.append(_claim(entry, label, reader))
    return claims
