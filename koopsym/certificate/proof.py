"""The terms that a proof is made of, and the exact tests on their Gram matrices."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_poly, fmpz
from sympy.polys.rings import PolyRing

from koopsym.errors import LimitError
from koopsym.polynomials import Monomial, Poly, to_poly
from koopsym.polynomials.rings import MAX_TERM_PRODUCTS, to_coefficient

MAX_MATRIX_WORK = 5 * 10**12
"""Of a characteristic polynomial. It admits 170 rows of 1,200 digits, over their common denominator."""
_MAX_BITS = 2**20


@dataclass(frozen=True)
class GramTerm:
    """multiplier · zᵀQz, with z the `basis` and Q the positive semidefinite matrix `gram`."""

    multiplier: sp.Expr
    basis: tuple[sp.Expr, ...]
    gram: sp.ImmutableMatrix

    def factor_poly(self, ring: PolyRing) -> Poly:
        """zᵀQz."""
        return quadratic_sum(ring, [to_poly(entry, ring) for entry in self.basis], exact_matrix(self.gram))

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "GramTerm":
        """In other variables."""
        return GramTerm(change(self.multiplier), tuple(map(change, self.basis)), self.gram)

    @property
    def squares(self) -> list[tuple[sp.Rational, sp.Expr]]:
        """Pairs (weight, q) such that zᵀQz = Σ weight·q², exactly. The verifier does not use them."""
        from koopsym.polynomials.squares import weighted_squares

        return weighted_squares(exact_matrix(self.gram), self.basis)


@dataclass(frozen=True)
class FreeTerm:
    """multiplier · factor, with a factor of any sign: allowed only where the multiplier is zero."""

    multiplier: sp.Expr
    factor: sp.Expr

    def factor_poly(self, ring: PolyRing) -> Poly:
        """The factor."""
        return to_poly(self.factor, ring)

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "FreeTerm":
        """In other variables."""
        return FreeTerm(change(self.multiplier), change(self.factor))


Proof: TypeAlias = tuple[GramTerm | FreeTerm, ...]


def quadratic_sum(ring: PolyRing, polys: Sequence[Poly], gram: fmpq_mat | None = None) -> Poly:
    """zᵀQz for the `polys` z; without Q, the sum of their squares."""
    terms = list({monomial for poly in polys for monomial in poly})
    bits = 2 * _height(value for poly in polys for value in poly.values())
    bits += 0 if gram is None else _height(gram.entries())
    if len(terms) * max(len(terms), len(polys)) * (1 + bits // 1024) > MAX_TERM_PRODUCTS:
        raise LimitError(f"a sum of squares of {len(terms):,} different terms is too large")
    rows = fmpq_mat(len(polys), len(terms), [poly.get(term, 0) for poly in polys for term in terms])
    form = rows.transpose() * (rows if gram is None else gram * rows)
    total: dict[Monomial, fmpq] = defaultdict(fmpq)
    for (left, right), value in zip(product(terms, terms), form.entries(), strict=True):
        total[ring.monomial_mul(left, right)] += value
    return ring.from_dict(total)


def exact_matrix(matrix: sp.MatrixBase) -> fmpq_mat:
    """A sympy matrix of rationals as a FLINT matrix."""
    return fmpq_mat(matrix.rows, matrix.cols, [to_coefficient(entry) for entry in matrix.flat()])


def _height(values: Iterable[fmpq]) -> int:
    """About how many bits the longest of `values` has over their common denominator, as FLINT holds them."""
    common, excess = fmpz(1), 0
    for value in values:
        common, excess = common.lcm(value.q), max(excess, value.p.bit_length() - value.q.bit_length())
        if common.bit_length() > _MAX_BITS:
            raise LimitError("the common denominator of a matrix is too large")
    return int(common.bit_length() + excess)


def characteristic(matrix: fmpq_mat) -> fmpq_poly:
    """det(tI − `matrix`), refused beforehand if it is too much work: FLINT cannot be interrupted."""
    rows, bits = matrix.nrows(), _height(matrix.entries())
    # It takes a prime for every word of the result, and for each reduces the entries and eliminates.
    if rows**3 * bits * (rows + bits // 64) > MAX_MATRIX_WORK:
        raise LimitError(
            f"a matrix of {rows} rows and {bits:,} bits over its common denominator is too large"
        )
    return matrix.charpoly()


def definiteness(matrix: fmpq_mat) -> int:
    """1 if `matrix` is symmetric positive definite, 0 if it is only semidefinite, otherwise -1.

    A symmetric Q has real eigenvalues, and none is negative exactly when det(tI + Q) has no negative
    coefficient. The test shares no code with the LDLᵀ factorisation that produces the proofs.
    """
    if matrix != matrix.transpose():
        return -1
    coefficients = characteristic(-matrix).coeffs()
    if any(coefficient < 0 for coefficient in coefficients):
        return -1
    return 1 if coefficients[0] > 0 else 0
