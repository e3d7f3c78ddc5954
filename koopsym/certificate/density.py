"""The density ρ = a/b^α, and the polynomial weights of a controller."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import MAX_TERM_PRODUCTS, bulk, multiply


@dataclass(frozen=True)
class Density:
    """ρ = a / b^alpha. `alpha` is None if there is only a b that decreases, as for a clipped law.

    It is the density of the result's `model`. If that cleared a denominator d, the real equations have d·ρ.
    """

    a: sp.Expr
    b: sp.Expr
    alpha: sp.Rational | None

    @property
    def expression(self) -> sp.Expr:
        """ρ as a sympy expression. For large α it overflows floats: evaluate `logarithm` instead."""
        return self.a / self.b**self._exponent

    @property
    def logarithm(self) -> sp.Expr:
        """log ρ."""
        return sp.log(self.a) - self._exponent * sp.log(self.b)

    @property
    def _exponent(self) -> sp.Rational:
        if self.alpha is None:
            raise InputError("this result has no density; its certificate is that b decreases")
        return self.alpha

    def _sympy_(self) -> sp.Expr:
        return self.expression

    def _repr_latex_(self) -> str:
        from koopsym.polynomials.latex import latex_expression

        a, b = latex_expression(self.a), latex_expression(self.b)
        if self.alpha is None:
            return f"$$b = {b}$$"
        return rf"$$\rho = \frac{{{a}}}{{\left({b}\right)^{{{self.alpha}}}}}$$"


def weights_of(controller: Iterable[sp.Expr], a: sp.Expr, ring: PolyRing) -> list[Poly]:
    """a, c₁, ..., cₘ with c = a·u.

    Each denominator of u must divide a, so that u is defined wherever a > 0.
    """
    weights = [to_poly(a, ring)]
    for entry in controller:
        weights.append(_times(entry, weights[0]))
    return weights


def _times(expression: sp.Expr, a: Poly) -> Poly:
    total = a.ring.zero
    for term in sp.Add.make_args(expression):
        factors = sp.Mul.make_args(term)
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
        denominator = to_poly(sp.Mul(*(1 / factor for factor in below)), a.ring)
        if (quotient := _quotient(a, denominator)) is None:
            raise InputError(f"the denominator of {readable(term)} does not divide a")
        total += multiply(to_poly(sp.Mul(*(f for f in factors if f not in below)), a.ring), quotient)
    return total


def _quotient(rest: Poly, divisor: Poly) -> Poly | None:
    """The exact quotient, if there is one. It may be far larger than either, so the work is counted."""
    if divisor.is_ground:
        return rest.quo_ground(divisor.LC) if divisor else None
    quotient, work, lead = rest.ring.zero, 0, divisor.LM
    while rest:
        if (work := work + bulk(rest) + bulk(divisor)) > MAX_TERM_PRODUCTS:
            raise LimitError("the quotient of a by a denominator of the controller is too large")
        if (monomial := rest.ring.monomial_div(rest.LM, lead)) is None:
            return None
        quotient[monomial] = rest.LC / divisor[lead]
        rest = rest - divisor.mul_term((monomial, quotient[monomial]))
    return quotient
