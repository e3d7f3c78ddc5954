"""The exact map from sympy expressions to sparse polynomials over the rationals."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import sympy as sp
from sympy.polys.rings import PolyElement as Poly
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.rationals import to_rational

Monomial: TypeAlias = tuple[int, ...]

MAX_DEGREE = 200
MAX_TERMS = 1_000_000
MAX_TERM_PRODUCTS = 5_000_000


def ring_of(symbols: Iterable[sp.Symbol]) -> PolyRing:
    """The ring of polynomials in `symbols` with rational coefficients."""
    return _ring(tuple(symbols))


@lru_cache(maxsize=256)
def _ring(symbols: tuple[sp.Symbol, ...]) -> PolyRing:
    return _PortableRing(symbols, sp.QQ)


class _PortableRing(PolyRing):
    """sympy 1.14 cannot serialise its own rings, which an executor's workers have to receive."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ring_of, (self.symbols,)


def degree(poly: Poly) -> int:
    """Total degree; 0 for the zero polynomial."""
    return max(map(sum, poly), default=0)


def lowest_degree(poly: Poly) -> int:
    """The smallest total degree of a term; 0 for the zero polynomial."""
    return min(map(sum, poly), default=0)


def homogeneous_part(poly: Poly, order: int) -> Poly:
    """The terms of total degree `order`."""
    return poly.ring.from_dict(
        {monomial: value for monomial, value in poly.items() if sum(monomial) == order}
    )


def constant_term(poly: Poly) -> Any:
    """The value at the origin."""
    return poly.get(poly.ring.zero_monom, sp.QQ.zero)


def monomial_expression(symbols: Sequence[sp.Symbol], monomial: Monomial) -> sp.Expr:
    """The product of `symbols` raised to the exponents in `monomial`."""
    return sp.Mul(*(symbol**power for symbol, power in zip(symbols, monomial, strict=True) if power))


def to_coefficient(number: Any) -> Any:
    """A number as an element of the rings' coefficient field."""
    rational = to_rational(number)
    return sp.QQ(rational.p, rational.q)


def to_poly(expression: Any, ring: PolyRing) -> Poly:
    """`expression` as an element of `ring`. A term that is not polynomial is refused by name."""
    if isinstance(expression, Poly):
        return expression if expression.ring == ring else to_poly(expression.as_expr(), ring)
    if isinstance(expression, sp.Poly):
        expression = expression.as_expr()
    if isinstance(expression, str):
        raise InputError(f"expected a sympy expression, not the text {expression[:40]!r}")
    if not isinstance(expression, sp.Expr):
        expression = to_rational(expression)
    return _convert(expression, ring, {symbol: index for index, symbol in enumerate(ring.symbols)})


def _convert(expression: sp.Expr, ring: PolyRing, positions: dict[sp.Symbol, int]) -> Poly:
    # Terms are added into one dictionary: summing ring elements would copy it once per term.
    total: dict[Monomial, Any] = {}
    for term in sp.Add.make_args(expression):
        for monomial, value in _convert_term(term, ring, positions):
            total[monomial] = total[monomial] + value if monomial in total else value
    poly = ring.zero
    poly.update((monomial, value) for monomial, value in total.items() if value)
    return poly


def _convert_term(
    term: sp.Expr, ring: PolyRing, positions: dict[sp.Symbol, int]
) -> Iterable[tuple[Monomial, Any]]:
    coefficient, exponents, sums = sp.QQ.one, [0] * ring.ngens, []
    for factor in sp.Mul.make_args(term):
        if factor.is_Rational or factor.is_Float:
            coefficient = coefficient * to_coefficient(factor)
            continue
        base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
        if power.is_Float and power == float(int(power)):
            power = sp.Integer(int(power))
        if not (power.is_Integer and power.p > 0 and (base in positions or base.is_Add or base.is_Mul)):
            raise InputError(_why_not_polynomial(factor, ring))
        if base in positions:
            exponents[positions[base]] += power.p
        else:
            sums.append((_convert(base, ring, positions), power.p))
    if sum(exponents) + sum(max(degree(poly), 1) * power for poly, power in sums) > MAX_DEGREE:
        raise LimitError(f"a term has a degree above the limit of {MAX_DEGREE}")
    if not sums:
        return [(tuple(exponents), coefficient)]
    product = ring.from_dict({tuple(exponents): coefficient})
    for poly, power in sums:
        _check_expansion(product, poly, power)
        for _ in range(power):
            product = multiply(product, poly)
    return product.items()


def _check_expansion(product: Poly, poly: Poly, power: int) -> None:
    used = sum(map(any, zip(*poly, *product, strict=True)))
    by_degree = math.comb(used + degree(product) + power * degree(poly), used)
    if min(len(product) * math.comb(len(poly) + power - 1, power), by_degree) > MAX_TERMS:
        raise LimitError(f"an expression expands to more than {MAX_TERMS:,} terms")


def bulk(poly: Poly) -> int:
    """The number of terms, with a long coefficient counted once more for each 2,048 bits."""
    return sum(1 + value.height_bits() // 2048 for value in poly.values())


def multiply(left: Any, right: Any) -> Any:
    """The product. That of two polynomials with no unknowns is refused beforehand if it is too large."""
    if isinstance(left, Poly) and isinstance(right, Poly) and bulk(left) * bulk(right) > MAX_TERM_PRODUCTS:
        raise LimitError(f"a product of polynomials with {len(left):,} and {len(right):,} terms is too large")
    return left * right


def _why_not_polynomial(factor: sp.Expr, ring: PolyRing) -> str:
    variables = ", ".join(symbol.name for symbol in ring.symbols)
    foreign = sorted(str(symbol) for symbol in factor.free_symbols - set(ring.symbols))
    if foreign:
        same_name = any(symbol.name == foreign[0] for symbol in ring.symbols)
        hint = " (it has the same name as one of them, but other sympy assumptions)" if same_name else ""
        return f"{foreign[0]} is not one of the variables {variables}{hint}"
    if not factor.free_symbols:
        return f"the coefficient {factor} is not a rational number"
    return f"{factor} is not a polynomial in {variables}"
