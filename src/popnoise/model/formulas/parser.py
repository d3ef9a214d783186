"""The formula language, parsed into SymPy expressions. No text is ever evaluated."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple, NoReturn

import sympy as sp

from ...errors import PopnoiseError, quoted, unknown
from . import functions as real
from .arithmetic import applied, checked, power
from .conditions import is_condition, opposite
from .registry import BY_SPELLING

MAX_LENGTH = 50_000
MAX_NESTING = 50
# A number beyond these is refused before it is built exactly, which could take long.
_MAX_NUMBER_LENGTH = 1000
_MAX_DECIMAL_EXPONENT = 400
Builder = Callable[..., sp.Expr]


class Query(NamedTuple):
    """An extra function whose first arguments are bare names, such as cv2(h)."""

    build: Builder
    names: int  # how many


# Models may use atan and factorial as names, so that files which do stay valid.
RESERVED = frozenset({*BY_SPELLING, "pi", "t"} - {"atan", "factorial"})
_COMPARISONS: dict[str, Builder] = {
    "<": real.Less,
    "<=": real.LessEqual,
    ">": lambda a, b: real.Less(b, a),
    ">=": lambda a, b: real.LessEqual(b, a),
    "==": real.Equal,
    "!=": lambda a, b: 1 - real.Equal(a, b),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),])"
    r"|(?P<other>\S)"
)
_TYPESET_SIGNS = {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def normal_name(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name) if name.isidentifier() else name


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = match.group()
        if word in _TYPESET_SIGNS:
            kind = "sign"
            word = _TYPESET_SIGNS[word]
        tokens.append(_Token(kind, normal_name(word), match.start() + 1))
    return [*tokens, _Token("end", "", len(text) + 1)]


def names_in(text: str) -> list[str]:
    return [token.text for token in _tokens(text[:MAX_LENGTH]) if token.kind == "name"]


class _Parser:
    """Recursive descent. From `disjunction` to `primary`, each rule binds tighter than the last."""

    def __init__(
        self, text: str, names: Mapping[str, sp.Expr], queries: Mapping[str, Query]
    ) -> None:
        self.tokens = _tokens(text)
        self.names = names
        self.queries = queries
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def advance(self) -> _Token:
        token = self.next
        self.position += 1
        return token

    def take(self, *signs: str) -> str:
        """Consume the next token if it is one of these signs, and return it; else return ""."""
        if self.next.kind != "sign" or self.next.text not in signs:
            return ""
        return self.advance().text

    def fail(self, message: str, token: _Token | None = None) -> NoReturn:
        raise PopnoiseError(f"at character {(token or self.next).column}: {message}")

    def unexpected(self, wanted: str) -> NoReturn:
        if self.next.kind == "end":
            self.fail(f"the formula ends where {wanted} should follow")
        self.fail(f"expected {wanted} but found {quoted(self.next.text)}")

    def fail_after_operand(self, wanted: str) -> NoReturn:
        if self.next.kind in ("name", "number") or self.next.text == "(":
            self.fail(
                f"an operator is missing before {quoted(self.next.text)}; write * to multiply"
            )
        self.unexpected(wanted)

    def close_bracket(self) -> None:
        if not self.take(")"):
            self.fail_after_operand("')'")

    def take_word(self, word: str) -> bool:
        """Consume `and`, `or` or `not`. Only claims, which come with queries, have these words."""
        if not self.queries or self.next.kind != "name" or self.next.text != word:
            return False
        if word == "not" and word in self.names:  # a model may have taken it as a name
            return False
        self.advance()
        return True

    def as_condition(self, formula: sp.Expr, word: str) -> sp.Expr:
        if not is_condition(formula):
            self.fail(f"'{word}' takes conditions, such as a < b")
        return formula

    def disjunction(self) -> sp.Expr:
        parts = [self.conjunction()]
        while self.take_word("or"):
            parts.append(self.conjunction())
        if len(parts) == 1:
            return parts[0]
        return real.either(*(self.as_condition(x, "or") for x in parts))

    def conjunction(self) -> sp.Expr:
        parts = [self.negation()]
        while self.take_word("and"):
            parts.append(self.negation())
        if len(parts) == 1:
            return parts[0]
        return sp.Mul(*(self.as_condition(x, "and") for x in parts))

    def negation(self) -> sp.Expr:
        count = 0
        while self.take_word("not"):
            count += 1
        formula = self.comparison()
        for _ in range(count):
            formula = opposite(self.as_condition(formula, "not"))
        return formula

    def comparison(self) -> sp.Expr:
        """A chain such as a < b < c holds where each of its links does."""
        left = self.sum()
        tests = []
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            tests.append(_COMPARISONS[sign](left, right))
            left = right
        return checked(sp.Mul(*tests)) if tests else left

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factors.append(self.signed() if sign == "*" else checked(1 / self.signed()))
        # The numbers are multiplied one at a time, to refuse a huge product before it is computed.
        numbers = [factor for factor in factors if factor.is_Rational]
        coefficient = functools.reduce(lambda a, b: checked(a * b), numbers, sp.S.One)
        return checked(sp.Mul(coefficient, *(x for x in factors if not x.is_Rational)))

    def signed(self) -> sp.Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"the formula is nested over {MAX_NESTING} deep; simplify it")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.primary()
            if self.take("^", "**"):
                value = power(value, self.signed())
        self.nesting -= 1
        return checked(value)

    def primary(self) -> sp.Expr:
        if self.take("("):
            inner = self.disjunction()
            self.close_bracket()
            return inner
        if self.next.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        token = self.advance()
        if token.kind == "number":
            return self.number(token)
        return self.call(token) if self.take("(") else self.name(token)

    def number(self, token: _Token) -> sp.Expr:
        _, _, exponent = token.text.lower().partition("e")
        if len(token.text) > _MAX_NUMBER_LENGTH or abs(int(exponent or 0)) > _MAX_DECIMAL_EXPONENT:
            self.fail("the number is beyond the range of doubles; rescale it", token)
        return checked(sp.Rational(*Fraction(token.text).as_integer_ratio()))

    def name(self, token: _Token) -> sp.Expr:
        if token.text in self.names:
            return self.names[token.text]
        if token.text == "pi":
            return sp.pi
        if token.text in BY_SPELLING:
            self.fail(f"{token.text} is a function; write {token.text}(...)", token)
        if not token.text.isidentifier():
            self.fail(f"{quoted(token.text)} is not a name; write powers as x^2", token)
        self.fail(unknown("name", token.text, self.names, "declare it in [parameters]"), token)

    def call(self, token: _Token) -> sp.Expr:
        if token.text in self.queries:
            return self.query_call(self.queries[token.text])
        declared = self.names.get(token.text)
        if isinstance(declared, sp.core.function.AppliedUndef):
            if tuple(self.arguments(self.comparison)) != declared.args:
                self.fail(f"write {declared}, as declared, or just {token.text}", token)
            return declared
        if declared is not None:
            self.fail(
                f"{token.text} is not a function; write {token.text}*(...) to multiply", token
            )
        if token.text not in BY_SPELLING:
            known = [*BY_SPELLING, *self.queries]
            self.fail(unknown("function", token.text, known), token)
        return self.builtin_call(token)

    def query_call(self, query: Query) -> sp.Expr:
        places = itertools.count()

        def argument() -> sp.Expr:
            return self.word() if next(places) < query.names else self.sum()

        return query.build(*self.arguments(argument))

    def builtin_call(self, token: _Token) -> sp.Expr:
        function = BY_SPELLING[token.text]
        arguments = self.arguments(self.disjunction)
        given = len(arguments)
        if function.arguments is None:
            if given < 2:
                self.fail(f"{token.text} takes at least 2 arguments, not {given}", token)
            return functools.reduce(functools.partial(applied, function.node), arguments)
        if given != function.arguments:
            noun = "argument" if function.arguments == 1 else "arguments"
            self.fail(f"{token.text} takes {function.arguments} {noun}, not {given}", token)
        return applied(function.node, *arguments, *function.trailing)

    def word(self) -> str:
        if self.next.kind != "name":
            self.unexpected("a name")
        return self.advance().text

    def arguments(self, read: Callable[[], sp.Expr]) -> list[sp.Expr]:
        arguments = [read()]
        while self.take(","):
            arguments.append(read())
        self.close_bracket()
        return arguments


def parse(
    text: str, names: Mapping[str, sp.Expr], queries: Mapping[str, Query] | None = None
) -> sp.Expr:
    """A formula in `names`."""
    if len(text) > MAX_LENGTH:
        raise PopnoiseError(f"the formula is over {MAX_LENGTH:,} characters; split it in [define]")
    parser = _Parser(text, names, queries or {})
    formula = parser.disjunction()
    if parser.next.kind != "end":
        parser.fail_after_operand("an operator")
    return formula
