"""Parts of expressions that sympy is kept from rewriting."""

from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE


class Opaque(sp.Function):
    """Its argument, which sympy then treats as it does a symbol: it guesses no sign for it."""

    is_number = False

    def __new__(cls, argument: sp.Expr, **options: bool) -> sp.Expr:
        return argument if argument.is_Rational else super().__new__(cls, argument, **options)


class Power(sp.Function):
    """base^exponent for an exponent such as 0.4567. At a number, sympy's own would grow a huge radicand."""

    precedence = PRECEDENCE["Pow"]

    def __new__(cls, base: sp.Expr, exponent: sp.Expr, **options: bool) -> sp.Expr:
        is_plain = base in (0, 1) or base.is_Float
        return base**exponent if is_plain else super().__new__(cls, base, exponent, **options)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.args[1] * Power(self.args[0], self.args[1] - 1)

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return Power(self.args[0].evalf(precision // 3 + 5), self.args[1]) if self.is_number else self

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.parenthesize(self.args[0], self.precedence)}**({printer.doprint(self.args[1])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        base, exponent = map(printer._print, self.args)
        text = rf"\left({base}\right)^{{{exponent}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text
