"""Python names for a model's names, and for the values that the compiler adds."""

import keyword
from collections.abc import Iterable

import sympy as sp

_LONGEST = 30
_WORDS = ("_plus_", "_minus_", "_times_", "_over_", "_squared")


class Names:
    """A Python name for each of a model's. Underscores lead only the compiler's own, marked #."""

    def __init__(self, names: Iterable[str]) -> None:
        given = dict.fromkeys(names)
        self._python: dict[str, str] = {}
        for name in (name for name in given if not name.startswith("#")):
            python = f"x{name}" if name.startswith("_") else name
            while keyword.iskeyword(python) or (python != name and python in given):
                python += "_"
            assert python.isidentifier()
            self._python[name] = python
        for name, python in list(self._python.items()):
            while python != name and list(self._python.values()).count(python) > 1:
                self._python[name] = python = python + "_"

    def __call__(self, name: sp.Symbol | str) -> str:
        text = str(name)
        return self._python.get(text) or ("_" + text[1:] if text.startswith("#") else text)

    def _words(self, part: sp.Expr) -> str:
        if part.is_Pow and part.exp == 2:
            return f"{self._words(part.base)}_squared"
        return self(part) if part.is_Symbol else str(part)

    def _describe(self, formula: sp.Expr) -> str:
        """A sum or product of plain parts in words, as `c_times_T_h`; of any other, no name."""
        if formula.is_Add:
            terms = sorted(sp.ordered(formula.args), key=lambda x: (is_negative(x), x.is_number))
            words = (
                f"minus_{self._words(-x)}" if is_negative(x) else f"plus_{self._words(x)}"
                for x in terms
            )
            return "_".join(words).removeprefix("plus_")
        top, bottom = (list(sp.ordered(sp.Mul.make_args(x))) for x in sp.fraction(formula))
        below = "".join(f"_over_{self._words(x)}" for x in bottom if x != 1)
        return "_times_".join(map(self._words, top)) + below

    def describe(self, symbol: sp.Symbol, formula: sp.Expr, taken: set[str]) -> None:
        """Name a constant by what it is, where that is short."""
        name = f"_{self._describe(formula)}" if sp.count_ops(formula) < 4 else ""
        in_words = any(word in name for word in _WORDS) and not name.startswith("__")
        if in_words and name.isidentifier() and len(name) <= _LONGEST and name not in taken:
            self._python[symbol.name] = name
            taken.add(name)

    def number(self, symbol: sp.Symbol, taken: set[str]) -> None:
        """Give a shared part the next number in its routine."""
        self._python[symbol.name] = name = f"_{len(taken)}"
        taken.add(name)


def is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)
