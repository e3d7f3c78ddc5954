"""Expressions as exact text: for files, where they read back whatever the names, and for people."""

import builtins
import keyword
import unicodedata
from functools import lru_cache

import sympy as sp
from sympy.printing.str import StrPrinter


@lru_cache(maxsize=1024)
def _spelling(name: str) -> str:
    # sympy would read E, I, beta or lambda as something else, and cannot read "angle (rad)" at all.
    reserved = keyword.iskeyword(name) or name in sp.__all__ or hasattr(builtins, name)
    plain = name.isidentifier() and name.replace("_", "a").isalnum()
    if plain and not reserved and unicodedata.normalize("NFKC", name) == name:
        return name
    return f"Symbol({name!r})"


class _Printer(StrPrinter):
    def _print_Exp1(self, expression: sp.Expr) -> str:
        return "exp(1)"  # E may be a user's name


class _ExactPrinter(_Printer):
    is_exact = True  # asks a Root for its equations, not its decimal

    def _print_Symbol(self, expression: sp.Symbol) -> str:
        return _spelling(expression.name)

    def _print_Pi(self, expression: sp.Expr) -> str:
        return "pi"


def format_expression(expression: sp.Expr) -> str:
    """`expression` as text that `parse_expression`, and sympy itself, read back unchanged."""
    if isinstance(expression, sp.Rational):
        return str(expression.p) if expression.q == 1 else f"{expression.p}/{expression.q}"
    return str(_ExactPrinter().doprint(expression))


def readable(expression: sp.Expr) -> str:
    """`expression` exactly, with finite decimals as such and each name as `readable_name` gives it."""
    return str(_DecimalPrinter().doprint(expression))


def readable_name(name: str | sp.Symbol) -> str:
    """A name for a sentence or a formula: in quotes unless it is one word, so that T-T0 is no difference."""
    text = name if isinstance(name, str) else name.name
    if text.isidentifier() and text.isprintable():
        return text
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def printable(text: str) -> str:
    """`text` on one line, with whatever could move the cursor or reorder the line spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _decimal(number: sp.Rational) -> str | None:
    # Beyond 24 places, a decimal must be no longer than its fraction.
    most = min(max(24, (number.p * number.q).bit_length() // 3), 200)
    places = next((count for count in range(most + 1) if 10**count % number.q == 0), None)
    if not places:
        return None
    digits = str(abs(number.p) * 10**places // number.q).zfill(places + 1)
    return f"{'-' if number < 0 else ''}{digits[:-places]}.{digits[-places:]}"


class _DecimalPrinter(_Printer):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return readable_name(symbol)

    def _print_Rational(self, number: sp.Rational) -> str:
        return _decimal(number) or str(super()._print_Rational(number))

    def _print_Mul(self, product: sp.Expr) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if coefficient.is_Rational and coefficient.q != 1:
            factor = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
            if factor.startswith("1/"):
                return self._print_Rational(coefficient) + factor[1:]
            return f"{self._print_Rational(coefficient)}*{factor}"
        return str(super()._print_Mul(product))
