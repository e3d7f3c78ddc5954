"""Any expression as a polynomial, or a quotient of two, in the variables and its other parts: its atoms.

sin(x)·(y + √2) is a polynomial in y and the atoms sin(x) and √2. An identity between such polynomials holds
whatever the atoms are, which is how equations are taken apart and how a constant is shown to be zero.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.balls import PRECISION, ball
from koopsym.polynomials.functions import without_cot
from koopsym.polynomials.rewriting import applied, rewritten, substituted
from koopsym.polynomials.rings import MAX_DEGREE, Poly, ring_of, to_coefficient
from koopsym.polynomials.roots import Root
from koopsym.precision import working_precision

MAX_ATOMS = 300
_MAX_PRODUCTS = 20_000


class AtomRing:
    """Polynomials in `symbols`, then the atoms of `expressions`. 1/y is an atom unless `dividing` is set."""

    def __init__(
        self, expressions: Iterable[sp.Expr], symbols: Sequence[sp.Symbol] = (), dividing: bool = False
    ) -> None:
        self._dividing = dividing
        leaves = {leaf for expression in expressions for leaf in self._leaves(expression)}
        if len(leaves) > MAX_ATOMS:
            raise LimitError(f"the equations hold more than {MAX_ATOMS} different non-polynomial parts")
        self.atoms = tuple(sorted(leaves - set(symbols), key=sp.default_sort_key))
        self._parts = (*symbols, *self.atoms)
        self.ring = ring_of([*symbols, *map(_stand_in, range(len(self.atoms)))] or [_stand_in(0)])
        self._generators = dict(zip(self._parts, self.ring.gens, strict=False))

    def _is_compound(self, expression: sp.Expr) -> bool:
        if expression.is_Pow:
            return bool(expression.exp.is_Integer and (self._dividing or expression.exp > 0))
        return bool(expression.is_Add or expression.is_Mul)

    def _leaves(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        if self._is_compound(expression):
            for argument in expression.args:
                yield from self._leaves(argument)
        elif not expression.is_Rational:
            yield expression

    def quotient(self, expression: sp.Expr) -> tuple[Poly, Poly]:
        """Numerator and denominator. Nothing cancels: no divisor is zero where the denominator is not."""
        top, bottom = self.ring.one, self.ring.one
        if expression.is_Rational:
            return top * to_coefficient(expression), bottom
        if not self._is_compound(expression):
            return self._generators[expression], bottom
        if expression.is_Add:
            top = self.ring.zero
            for above, below in map(self.quotient, expression.args):
                _, ours, theirs = (
                    (None, top.ring.one, top.ring.one) if below == bottom else bottom.cofactors(below)
                )
                top, bottom = _product(top, theirs) + _product(above, ours), _product(bottom, theirs)
            return top, bottom
        if expression.is_Mul:
            factors = list(map(self.quotient, expression.args))
        elif abs(expression.exp) > MAX_DEGREE:
            raise LimitError(f"a power is above the limit of {MAX_DEGREE}")
        elif expression.exp > 0:
            factors = [self.quotient(expression.base)] * int(expression.exp)
        else:
            above, below = self.quotient(expression.base)
            hidden = below.cofactors(above)[1]  # the divisors within the base, which would move to the top
            factors = [(hidden, hidden)] + [(below, above)] * -int(expression.exp)
        for above, below in factors:
            top, bottom = _product(top, above), _product(bottom, below)
        return top, bottom

    def expression(self, poly: Poly) -> sp.Expr:
        """`poly` with the atoms put back."""
        return poly.as_expr(*(self._parts or self.ring.symbols))


@cache
def _stand_in(index: int) -> sp.Dummy:
    return sp.Dummy()


def _product(left: Poly, right: Poly) -> Poly:
    if len(left) * len(right) > _MAX_PRODUCTS:
        raise LimitError(
            f"multiplying out the equations takes a product of more than {_MAX_PRODUCTS:,} terms; "
            "lower the powers of sums in them"
        )
    return left * right


def is_zero(expression: sp.Expr, at_zero: Iterable[sp.Symbol] = ()) -> bool:
    """Whether algebra shows that `expression` is zero, if it is defined, once the symbols `at_zero` are.

    False proves nothing.
    """
    try:
        constant = substituted(without_cot(expression), dict.fromkeys(at_zero, sp.S.Zero))
        with working_precision(PRECISION):
            if not constant.free_symbols and not ball(constant).contains(0):
                return False
        top = _numerator(constant)
        return top == 0 or any(_divides(zero, top) for zero in _defining_zeros(top))
    except InputError:
        return False


def _defining_zeros(constant: sp.Expr) -> set[sp.Expr]:
    """The equations of each `Root` in `constant`, at their solution."""
    roots = {root.solution()[root.unknowns[0]] for root in constant.atoms(Root)}
    return {
        _numerator(substituted(equation, root.solution())) for root in roots for equation in root.equations
    }


def _divides(divisor: sp.Expr, constant: sp.Expr) -> bool:
    atoms = AtomRing([constant, divisor], dividing=True)
    return divisor != 0 and not atoms.quotient(constant)[0].rem(atoms.quotient(divisor)[0])


def _numerator(constant: sp.Expr) -> sp.Expr:
    """A constant that is zero exactly if `constant` is, multiplied out and with no cos² or tan."""
    # Putting the atoms back lets sympy join them, as in √2·√2, which may call for another round.
    for _ in range(4):
        constant = _normal_form(rewritten(constant, _in_sines))[0]
    return constant


def _in_sines(part: sp.Expr) -> sp.Expr:
    if part.func is sp.tan:
        return applied(sp.sin, *part.args) / applied(sp.cos, *part.args)
    if part.is_Pow and part.base.func is sp.cos and part.exp.is_Integer and part.exp > 1:
        return (1 - applied(sp.sin, *part.base.args) ** 2) ** (part.exp // 2) * part.base ** (part.exp % 2)
    return part


@lru_cache(maxsize=1024)
def _normal_form(constant: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Numerator and denominator, with the atoms' arguments in this form too: equal atoms then look alike."""
    tidied = {
        atom: applied(atom.func, *(top / bottom for top, bottom in map(_normal_form, atom.args)))
        for atom in AtomRing([constant], dividing=True).atoms
        if atom.args
    }
    constant = constant.xreplace(tidied)  # rebuilds only sums, products and whole powers
    atoms = AtomRing([constant], dividing=True)
    top, bottom = atoms.quotient(constant)
    if not bottom:
        raise InputError("it divides by zero")
    top, bottom = top.cancel(bottom)
    return atoms.expression(top.quo_ground(bottom.LC)), atoms.expression(bottom.monic())
