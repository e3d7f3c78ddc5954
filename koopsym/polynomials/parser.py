"""A parser for typed expressions. It builds sympy objects directly and evaluates no text."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.functions import FUNCTIONS, bounded, call, power, unsupported
from koopsym.polynomials.rationals import to_rational
from koopsym.polynomials.roots import DIGITS, UNKNOWNS, Root

MAX_NESTING = 50
_WORDS = (*FUNCTIONS, "pi", "sqrt", "nsolve", "Symbol")
_ROOT_FORM = "nsolve is written as in nsolve([cos(z1) - z1], [z1], [0.739...], prec=30)[0]"
_TYPOGRAPHY = {"−": "-", "·": "*", "×": "*", "**": "^"}


class _Token(NamedTuple):
    kind: str
    text: str


def parse_expression(
    text: str, symbols: Iterable[sp.Symbol] = (), constants: Mapping[str, sp.Expr] | None = None
) -> sp.Expr:
    """Read `text` as an expression in `symbols` and the named `constants`.

    It may hold numbers (decimals are exact), + - * /, powers by ^ or **, brackets, pi, sqrt, exp, log,
    sin, cos, tan, atan, tanh, and a `Root` as it is printed. A name is written bare, or as Symbol('name').
    """
    if not isinstance(text, str):
        raise InputError(f"expected an expression as text, not {str(text)[:40]}")
    names = {**(constants or {}), **{symbol.name: symbol for symbol in symbols}}
    try:
        return _Parser(text, names).whole()
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise type(error)(f"cannot read {shown!r}: {error}") from None


@lru_cache(maxsize=64)
def _token_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    # Names such as "angle (rad)" are matched whole, unless they could be mistaken for arithmetic.
    odd = [name for name in names if not name.isidentifier() and not _is_arithmetic(name, names)]
    declared = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    return re.compile(
        r"""\s*(?:Symbol\((?P<quoted>'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")\)"""
        rf"|(?P<declared>{declared})(?!\w)"
        r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
        r"|(?P<name>\w+)|(?P<operator>\*\*|\S))"
    )


def _is_arithmetic(name: str, names: tuple[str, ...]) -> bool:
    words = re.findall(r"[^\W\d]\w*", re.sub(r"(?<![^\W\d])[0-9.]+[eE][+-]?[0-9]*", "0", name))
    return all(word in names or word in _WORDS for word in words)


def _tokens(text: str, names: tuple[str, ...]) -> Iterator[_Token]:
    for match in _token_pattern(names).finditer(text.strip()):
        kind = str(match.lastgroup)
        if kind == "quoted":
            try:
                yield _Token(kind, ast.literal_eval(match[kind]))
            except (SyntaxError, ValueError):
                raise InputError(f"{match[kind]} is not a valid quoted name") from None
        else:
            yield _Token(kind, _TYPOGRAPHY.get(match[kind], match[kind]))
    yield _Token("end", "")


class _Parser:
    """Recursive descent with Python's precedence: -x^2 is -(x^2), and ^ groups from the right."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr]) -> None:
        self.names = names
        self.tokens = _tokens(text, tuple(names))
        self.next = next(self.tokens)
        self.depth = 0

    def whole(self) -> sp.Expr:
        expression = self.sum()
        if self.next.kind != "end":
            hint = "; write products with *" if self.next.kind != "operator" or self.next.text == "(" else ""
            raise InputError(f"unexpected {self.next.text!r}{hint}")
        return expression

    def take(self, *operators: str) -> str | None:
        if self.next.kind != "operator" or self.next.text not in operators:
            return None
        taken, self.next = self.next.text, next(self.tokens)
        return taken

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return bounded(sp.Add(*terms))

    def product(self) -> sp.Expr:
        product = self.signed()
        while operator := self.take("*", "/"):
            product = bounded(
                product * (self.signed() if operator == "*" else power(self.signed(), -sp.S.One))
            )
        return product

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise LimitError(f"it is nested more than {MAX_NESTING} deep")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("^"):
                value = power(value, self.signed())
        self.depth -= 1
        return value

    def bracketed(self) -> sp.Expr:
        inner = self.sum()
        if not self.take(")"):
            raise InputError(
                "a bracket is not closed" if self.next.kind == "end" else "expected ')' or an operator"
            )
        return inner

    def atom(self) -> sp.Expr:
        if self.take("("):
            return self.bracketed()
        kind, text = self.next
        if kind in ("end", "operator"):
            raise InputError(f"unexpected {text!r}" if text else "it ends too early")
        self.next = next(self.tokens)
        if kind == "number":
            return to_rational(text)
        if kind == "name" and text in FUNCTIONS and self.take("("):
            return call(text, self.bracketed())
        if (kind, text) == ("name", "nsolve") and self.take("("):
            return self.root()
        if (kind, text) == ("name", "sqrt") and self.take("("):
            return power(self.bracketed(), sp.S.Half)
        if text in self.names:
            return self.names[text]
        if kind == "name" and text in ("pi", "π"):
            return sp.pi
        if self.next.text == "(":
            raise InputError(unsupported(text))
        raise InputError(
            f"unknown name {text!r}" + (f"; the names are {', '.join(self.names)}" if self.names else "")
        )

    def root(self) -> Root:
        """The rest of nsolve([equations], [z1, ...], [values], prec=30)[index]."""
        outer, self.names = self.names, {z.name: z for z in UNKNOWNS}
        equations, unknowns, near = self.listed(","), self.listed(","), self.listed(",")
        for word in ("prec", "=", str(DIGITS), ")"):
            if self.next.text != word:
                raise InputError(_ROOT_FORM)
            self.next = next(self.tokens)
        index = self.listed()
        self.names = outer
        if tuple(unknowns) != UNKNOWNS[: len(equations)] or len(index) != 1 or not index[0].is_Integer:
            raise InputError(_ROOT_FORM)
        return Root(equations, near, int(index[0]))

    def listed(self, closing: str | None = None) -> list[sp.Expr]:
        entries = [self.sum()] if self.take("[") else []
        while entries and self.take(","):
            entries.append(self.sum())
        if not (entries and self.take("]")) or (closing and not self.take(closing)):
            raise InputError(_ROOT_FORM)
        return entries
