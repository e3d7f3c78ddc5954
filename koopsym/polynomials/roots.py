"""Constants with no closed form, such as the solution of z = cos z."""

from collections.abc import Sequence
from decimal import Context, Decimal
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.rationals import to_rational

MAX_UNKNOWNS = 30
UNKNOWNS = sp.symbols(f"z1:{MAX_UNKNOWNS + 1}")
DIGITS = 30
RADIUS = sp.Rational(1, 10**25)


class Root(sp.AtomicExpr):
    """Entry `index` of the one solution z of `equations` = 0 with |z − `near`| ≤ RADIUS·|`near`|.

    The unknowns are z1, z2, ... Nothing here checks that there is such a solution: `balls`
    proves it before it gives the constant a value. People are shown its decimal.
    """

    __slots__ = ("equations", "index", "near")
    is_number = is_commutative = is_real = is_finite = True
    equations: sp.Tuple
    near: tuple[Decimal, ...]
    index: int

    def __new__(cls, equations: Sequence[sp.Expr], near: Sequence[Any], index: int) -> "Root":
        if len(equations) > MAX_UNKNOWNS:
            raise LimitError(f"there are more than {MAX_UNKNOWNS} equations with no closed-form solution")
        root = super().__new__(cls)
        root.equations, root.index = sp.Tuple(*equations), index
        if not 0 <= index < len(equations) == len(near) or root.equations.free_symbols - set(root.unknowns):
            raise InputError("nsolve needs as many equations as unknowns and values, and an index below that")
        exact = map(to_rational, near)
        root.near = tuple(Context(prec=DIGITS).divide(Decimal(v.p), Decimal(v.q)) for v in exact)
        return root

    @property
    def unknowns(self) -> tuple[sp.Symbol, ...]:
        """z1, z2, ..., one for each equation."""
        return UNKNOWNS[: len(self.equations)]

    @property
    def precedence(self) -> int:
        """For sympy's printers: a negative decimal needs brackets in a product or a power."""
        return PRECEDENCE["Add" if self.near[self.index] < 0 else "Atom"]

    def solution(self) -> dict[sp.Symbol, "Root"]:
        """Every entry of the solution, by unknown."""
        return {z: Root(self.equations, self.near, index) for index, z in enumerate(self.unknowns)}

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.equations, self.near, self.index

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.near, self.index, self.equations

    def _eval_evalf(self, precision: int) -> sp.Float:
        return sp.Float(str(self.near[self.index]), precision=precision)

    def _sympystr(self, printer: Any) -> str:
        if not getattr(printer, "is_exact", False):
            return f"{float(self):#.10g}…"
        # sympy reads this text too, as the number.
        lists = (map(printer.doprint, self.equations), map(str, self.unknowns), map(str, self.near))
        arguments = ", ".join(f"[{', '.join(texts)}]" for texts in lists)
        return f"nsolve({arguments}, prec={DIGITS})[{self.index}]"

    def _latex(self, printer: Any) -> str:
        digits, _, power = f"{float(self):#.10g}".partition("e")
        return rf"({digits}\ldots" + (rf"{{\times}}10^{{{int(power)}}})" if power else ")")
