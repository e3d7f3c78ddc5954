"""The compiler's own polynomials: dictionaries from packed monomials to rationals.

A monomial is an integer with one byte per exponent, so a product of monomials is a sum of integers.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

import sympy as sp
from flint import fmpq
from sympy.polys.rings import PolyRing

from koopsym.polynomials import Monomial, Poly

Terms: TypeAlias = dict[int, fmpq]

Values: TypeAlias = dict[int, fmpq]  # by unknown: a scalar's number, or a negative `gram_entry`
Number: TypeAlias = fmpq | float | Fraction | sp.Rational

ZERO, ONE = fmpq(0), fmpq(1)


def pack(monomial: Sequence[int]) -> int:
    return int.from_bytes(bytes(monomial), "little")


def unpack(key: int, count: int) -> Monomial:
    return tuple(key.to_bytes(count, "little"))


def factors(key: int) -> Iterator[tuple[int, int]]:
    """The variables of a monomial, by number from the last, with their exponents."""
    while key:
        variable = (key.bit_length() - 1) // 8
        yield variable, (power := key >> 8 * variable)
        key -= power << 8 * variable


def variables_of(keys: Iterable[int]) -> int:
    """The variables in any of the monomials, as an integer with a bit for each."""
    union = 0
    for key in keys:
        union |= key
    return sum(1 << variable for variable, _ in factors(union))


def gram_entry(first: int, second: int) -> int:
    """The unknown for the Gram entry of two basis elements."""
    return ~(first << 24 | second) if first <= second else ~(second << 24 | first)


def entry_elements(unknown: int) -> tuple[int, int]:
    return divmod(~unknown, 1 << 24)


def total_degree(key: int) -> int:
    return sum(key.to_bytes((key.bit_length() + 7) // 8, "little"))


def graded(key: int) -> tuple[int, list[tuple[int, int]]]:
    """A sort key: by degree, then with the earlier variables first."""
    powers = [(variable, -power) for variable, power in factors(key)]
    return -sum(power for _, power in powers), powers[::-1]


def exact(number: Number) -> fmpq:
    """A rational of any library, or the binary value of a float."""
    if isinstance(number, fmpq):
        return number
    if isinstance(number, float):
        return fmpq(*number.as_integer_ratio())
    return fmpq(int(number.numerator), int(number.denominator))


def to_sympy(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def from_poly(poly: Poly) -> Terms:
    return {pack(monomial): exact(value) for monomial, value in poly.items()}


def as_poly(terms: Terms, ring: PolyRing) -> Poly:
    poly = ring.zero
    poly.update((unpack(key, ring.ngens), sp.QQ(int(c.p), int(c.q))) for key, c in terms.items() if c)
    return poly


def add_multiple(target: Terms, source: Terms, factor: fmpq) -> None:
    """`target += factor * source`, keeping no zeros."""
    for key, value in source.items():
        updated = target.get(key, ZERO) + factor * value
        if updated:
            target[key] = updated
        else:
            target.pop(key, None)


def product(left: Terms, right: Terms) -> Terms:
    result: Terms = {}
    for first, factor in left.items():
        for second, value in right.items():
            key = first + second
            result[key] = result.get(key, ZERO) + factor * value
    return {key: value for key, value in result.items() if value}
