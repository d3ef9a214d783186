"""Reading a claims file. Nothing is derived here, so a mistake anywhere in it is reported at once."""

import functools
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, quoted, unknown
from ..files import read_toml
from ..model.formulas.arithmetic import exact
from ..model.formulas.conditions import is_condition
from ..model.formulas.parser import Query, names_in
from ..model.formulas.printing import as_text
from ..model.load import load
from ..model.model import Model
from ..model.scope import Scope, at, formula_text, number, plain, table
from ..symbolic.equilibria.symbols import plain_slope, recorded_formulas, starred
from .entries import Entry
from .equilibria import resolved
from .kinds import Claim, Erratum
from .limits import Approach
from .quantities import SIGNATURES, Quantity

_FORMULA_KEYS = ("quantity", "printed", "holds", "corrected")
_KEYS = ["label", *_FORMULA_KEYS, "given", "assume", "at", "order", "limit"]
_INFINITIES = {"inf": sp.oo, "+inf": sp.oo, "-inf": -sp.oo}
_HIGHEST_ORDER = 12


def _free_names(model: Model) -> list[str]:
    """The parameters, and the sensitivities and slopes of unspecified functions."""
    arguments = [(name, x) for name, call in model.functions.items() for x in call.args]
    sensitivities = [f"{name}_{x}" for name, x in arguments]
    slopes = [plain_slope(name, x).name for name, x in arguments]
    taken = {*model.states, *model.definitions}
    return [*model.parameters, *sensitivities, *(name for name in slopes if name not in taken)]


class _Reader:
    """Parses the formulas of claims. Each quantity becomes a symbol, which `asked` explains."""

    def __init__(self, model: Model, definitions: Any) -> None:
        self.model = model
        self.asked: dict[sp.Symbol, Quantity] = {}
        self.free = _free_names(model)
        self.scope = self._scope_of_model()
        self.definitions = self.scope.declare("define", definitions)
        self.lag = None if "lag" in self.scope.values else sp.Symbol("lag")
        self.scope.values = {name: sp.Symbol(name) for name in ("lag", "omega")} | self.scope.values
        self.scope.define(self.definitions)

    def _scope_of_model(self) -> Scope:
        """A bare name stands for its value at the equilibrium."""
        model = self.model
        queries = {
            kind: Query(functools.partial(self._ask, kind), signature.name_count)
            for kind, signature in SIGNATURES.items()
        }
        scope = Scope(queries)
        scope.values = {name: sp.Symbol(name) for name in self.free}
        for name in (*model.states, *model.random_drivers, *model.functions, *model.definitions):
            scope.values[name] = self._symbol(Quantity("value", (name,)))
        for name, formula in model.definitions.items():
            if formula.free_symbols <= set(map(sp.Symbol, model.parameters)):
                scope.values[name] = formula
        for name in (*model.states, *model.functions):
            scope.values[starred(model, name).name] = scope.values[name]
        scope.sections = dict.fromkeys(scope.values, "the model")
        return scope

    def _symbol(self, quantity: Quantity) -> sp.Symbol:
        symbol = sp.Symbol(
            f"{quantity.kind}({', '.join(quantity.names)}, {as_text(quantity.argument)})"
        )
        self.asked[symbol] = quantity
        return symbol

    def _allowed_names(self, kind: str, names: Sequence[str]) -> list[list[str]]:
        """For each place in a call of this kind."""
        model = self.model
        if kind == "sensitivity":
            subjects = [*model.states, *model.functions, *model.definitions]
            if names[0] in model.states:
                return [subjects, [*model.parameters]]
            return [subjects, [*model.states, *model.environment]]
        allowed = list(model.states)
        if kind not in ("jacobian", "invasion"):
            allowed += [*model.ou_drivers, *recorded_formulas(model)]
        return [allowed] * len(names)

    def _ask(self, kind: str, *arguments: Any) -> sp.Symbol:
        """The symbol for a call such as variance(x)."""
        count, last = SIGNATURES[kind]
        if len(arguments) != (count + 1 if last else count):
            wanted = "1 name" if count == 1 else f"{count} names"
            if last:
                wanted += f" and {last}"
            raise PopnoiseError(f"{kind} takes {wanted}, not {len(arguments)}")
        names = arguments[:count]
        more = arguments[count:]
        for name, known in zip(names, self._allowed_names(kind, names), strict=True):
            if name not in known:
                raise PopnoiseError(f"in {kind}: " + unknown("name", name, known))
        if any(x.free_symbols & self.asked.keys() for x in more):
            raise PopnoiseError(f"in {kind}: give a number, {last}, or a formula in the parameters")
        return self._symbol(Quantity(kind, names, *more))

    def constant(self, text: Any) -> sp.Expr:
        value = self.scope.formula(text)
        if not value.free_symbols <= set(map(sp.Symbol, self.free)):
            raise PopnoiseError("give a number, or a formula in the other parameters")
        return value

    def _each(
        self, entries: Any, what: str, known: Collection[str], read: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """A table whose keys must be among `known`, with `read` applied to each value."""
        values = {}
        for name, text in table(entries).items():
            if name not in known:
                raise PopnoiseError(unknown(what, name, known))
            with at(name):
                values[name] = read(text)
        return values

    def given(self, entries: Any) -> dict[sp.Symbol, sp.Expr]:
        """As they are written, where one may use another."""
        by_name = self._each(entries, "parameter", self.free, self.constant)
        written = {sp.Symbol(name): x for name, x in by_name.items()}
        values = resolved(written)
        for x, value in values.items():
            low, high = self.model.bounds.get(x.name, (-sp.oo, sp.oo))
            if value.is_number and not low <= float(value) <= high:
                raise PopnoiseError(
                    f"{x}: {quoted(entries[x.name])} is outside the bounds [{low:g}, {high:g}]"
                )
            if value.free_symbols & values.keys():
                raise PopnoiseError("the substitutions are circular; write one without the others")
        return written

    def pins(self, entries: Any) -> dict[str, sp.Expr]:
        return self._each(entries, "state", self.model.states, self.constant)

    def approaches(
        self, entry: dict[str, Any], given: dict[sp.Symbol, sp.Expr]
    ) -> dict[sp.Symbol, Approach]:
        free = [name for name in self.free if sp.Symbol(name) not in given]
        with at("order"):
            orders = self._each(entry.get("order", {}), "free parameter", free, number)
            if any(abs(x) > _HIGHEST_ORDER for x in orders.values()):
                raise PopnoiseError(f"give a power up to {_HIGHEST_ORDER}")
        with at("limit"):
            targets = self._each(entry.get("limit", {}), "free parameter", free, self._target)
        return {
            sp.Symbol(name): Approach(targets.get(name, sp.S.Zero), exact(orders.get(name, 0)))
            for name in {**orders, **targets}
        }

    def _target(self, entry: Any) -> sp.Expr:
        text = str(entry).strip().replace("−", "-")
        if text in _INFINITIES:
            return _INFINITIES[text]
        value = self.scope.formula(entry)
        if not value.is_Rational:
            raise PopnoiseError('give a plain number, "inf" or "-inf"')
        return value

    def inequalities(self, texts: Any, with_equations: bool = False) -> sp.Expr:
        """1 where they all hold, and else 0."""
        parts = []
        for text in texts if isinstance(texts, list) else [texts]:
            part = self.scope.formula(text)
            if not is_condition(part, with_equations):
                raise PopnoiseError(f'{quoted(text)} is not an inequality such as "a < 2*b"')
            parts.append(part)
        return sp.Mul(*parts)

    def ambiguity(self, entry: dict[str, Any]) -> str:
        """A parameter may have the name that stands for every frequency or every lag."""
        texts = [str(entry.get(key, "")) for key in (*_FORMULA_KEYS, "assume")]
        for text in texts:  # the list grows by the abbreviations that it uses
            used = (str(self.definitions[x]) for x in names_in(text) if x in self.definitions)
            texts += [x for x in used if x not in texts]
        taken = {*self.model.parameters, *self.model.definitions}
        for kind, (count, name) in SIGNATURES.items():
            pattern = rf"\b{kind}\s*\((\s*\w+\s*,){{{count}}}\s*{name}\s*\)"
            if name in taken and any(re.search(pattern, text) for text in texts):
                return (
                    f"{name} is a name of the model, and would narrow {kind} to one value; for "
                    "every value rename it in the model, or for that one give it a name in [define]"
                )
        return ""


def _kind(entry: dict[str, Any], reader: _Reader) -> str:
    if "holds" in entry:
        if others := [key for key in ("quantity", "printed", "order", "limit") if key in entry]:
            raise PopnoiseError(f"a claim with holds takes no {others[0]}; remove it")
        return "holds"
    if missing := [key for key in ("quantity", "printed") if key not in entry]:
        raise PopnoiseError(
            f"'{missing[0]}' is missing; a claim needs quantity and printed, or holds"
        )
    if entry["quantity"] != "stable" or "stable" in reader.scope.values:
        return "formula"
    if entry.get("order"):
        raise PopnoiseError("order: a condition for stability has no order; write limit")
    return "stable"


def _claim(entry: dict[str, Any], label: str, reader: _Reader) -> Claim:
    kind = _kind(entry, reader)
    with at("given"):
        given = reader.given(entry.get("given", {}))
    with at("assume"):
        assumed = reader.inequalities(entry.get("assume", []))
    with at("at"):
        pins = reader.pins(entry.get("at", {}))
    with at("quantity"):
        quantity = reader.scope.formula(entry["quantity"]) if kind == "formula" else sp.S.Zero
    approaches = reader.approaches(entry, given)

    def form(key: str) -> Entry:
        with at(key):
            if kind == "formula":
                text = formula_text(entry[key])
                printed = reader.scope.formula(entry[key])
            else:
                texts = entry[key] if isinstance(entry[key], list) else [entry[key]]
                text = " and ".join(map(str, texts))
                printed = reader.inequalities(texts, with_equations=kind == "holds")
        return Entry(
            label=label,
            statement=text,
            kind=kind,
            model=reader.model,
            asked=reader.asked,
            lag=reader.lag,
            quantity=quantity,
            printed=printed,
            given=resolved(given),
            given_as_written=given,
            assumed=assumed,
            at=pins,
            approaches=approaches,
            ambiguity=reader.ambiguity(entry),
        )

    claimed = form("holds" if kind == "holds" else "printed")
    return Erratum(claimed, form("corrected")) if "corrected" in entry else claimed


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
