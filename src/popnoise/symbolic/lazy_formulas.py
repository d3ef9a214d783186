"""A mapping of formulas that are derived when they are first asked for."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import sympy as sp

from ..errors import PopnoiseError, unknown
from ..stages import stage


class Formulas(Mapping[Any, sp.Expr]):
    """Formulas by name or by a pair of names, each derived when it is first asked for."""

    def __init__(self, keys: Iterable[Any], derive: Callable[..., sp.Expr]) -> None:
        self._keys = dict.fromkeys(keys)
        self._derive = functools.cache(derive)

    def __getitem__(self, key: Any) -> sp.Expr:
        if isinstance(key, tuple):
            parts = tuple(map(str, key))
            is_known = parts in self._keys
        else:
            parts = (str(key),)
            is_known = str(key) in self._keys
        if not is_known:
            known = [", ".join(x) if isinstance(x, tuple) else x for x in self._keys]
            raise UnknownEntry(unknown("entry", ", ".join(parts), known))
        with stage(f"deriving a formula for {', '.join(parts)}"):
            return self._derive(*parts)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return repr(dict(self))


class UnknownEntry(PopnoiseError, KeyError):
    __str__ = PopnoiseError.__str__
