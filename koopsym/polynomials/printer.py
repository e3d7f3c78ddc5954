"""Expressions as text in sympy's syntax, exact and readable back whatever the names."""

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


class _ExactPrinter(StrPrinter):
    def _print_Symbol(self, expression: sp.Symbol) -> str:
        return _spelling(expression.name)

    def _print_Exp1(self, expression: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, expression: sp.Expr) -> str:
        return "pi"


def format_expression(expression: sp.Expr) -> str:
    """`expression` as text that `parse_expression`, and sympy itself, read back unchanged."""
    if isinstance(expression, sp.Rational):
        return str(expression.p) if expression.q == 1 else f"{expression.p}/{expression.q}"
    return str(_ExactPrinter().doprint(expression))
