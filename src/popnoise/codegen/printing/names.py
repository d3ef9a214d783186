"""Names in a language: for the model's own, and for the values that the compiler adds."""

from collections.abc import Collection, Iterable

import sympy as sp

from ..ir import Routine, assignments_in, is_hoisted, is_shared

_LONGEST = 30  # characters, in a name that describes a constant
_MOST_OPERATIONS = 3  # in a constant that is described
_WORDS = ("_plus_", "_minus_", "_times_", "_over_", "_squared")


def is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


class Names:
    """The compiler's own names begin with `mark`, in place of #, and none of the model's does.

    A name of the model that is `reserved` in the language gets a trailing underscore.
    """

    def __init__(self, names: Iterable[str], reserved: Collection[str], mark: str) -> None:
        self._mark = mark
        self._spelt: dict[str, str] = {}
        given = [name for name in dict.fromkeys(names) if not name.startswith("#")]
        taken = {*given, *reserved}
        for name in given:
            spelt = f"x{name}" if name.startswith(("_", mark)) else name
            if spelt != name or name in reserved:
                while spelt in taken:
                    spelt += "_"
                taken.add(spelt)
            assert spelt.isidentifier()
            self._spelt[name] = spelt

    def __call__(self, name: sp.Symbol | str) -> str:
        return self._spelt.get(str(name)) or self.own(str(name))

    def own(self, name: str) -> str:
        """Of a name that the compiler has chosen, such as that of a routine."""
        return self._mark + name[1:] if name.startswith("#") else name

    def number(self, symbol: sp.Symbol, number: int) -> None:
        """Call a common subexpression by its number within its routine."""
        self._spelt[symbol.name] = f"{self._mark}{number}"

    def describe_constants(self, routine: Routine) -> None:
        """Name each constant that it computes by what it is, as `c_times_T_h`, where that is short."""
        steps = [(step.targets[0], step.formula) for step in assignments_in(routine)]
        shared = {target: formula for target, formula in steps if is_shared(target)}
        taken = set(self._spelt.values())
        for target, formula in steps:
            if not is_hoisted(target):
                continue
            whole = formula.xreplace(shared)
            if whole.free_symbols & shared.keys() or sp.count_ops(whole) > _MOST_OPERATIONS:
                continue
            words = self._in_words(whole)
            name = self._mark + words
            is_plain = f"x{words}".isidentifier() and not words.startswith(self._mark)
            is_telling = any(word in name for word in _WORDS)
            if is_plain and is_telling and len(name) <= _LONGEST and name not in taken:
                self._spelt[target.name] = name
                taken.add(name)

    def _word(self, part: sp.Expr) -> str:
        if part.is_Pow and part.exp == 2:
            return f"{self._word(part.base)}_squared"
        return self(part) if part.is_Symbol else str(part)

    def _in_words(self, formula: sp.Expr) -> str:
        """The text is a name only for a sum or a product of plain parts."""
        if formula.is_Add:
            terms = sorted(sp.ordered(formula.args), key=lambda x: (is_negative(x), x.is_number))
            words = [
                f"minus_{self._word(-x)}" if is_negative(x) else f"plus_{self._word(x)}"
                for x in terms
            ]
            return "_".join(words).removeprefix("plus_")
        top, bottom = (list(sp.ordered(sp.Mul.make_args(x))) for x in sp.fraction(formula))
        below = "".join(f"_over_{self._word(x)}" for x in bottom if x != 1)
        return "_times_".join(map(self._word, top)) + below
