"""The terms that a proof is made of, and the exact tests on their Gram matrices."""

from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from flint import fmpq_mat
from sympy.polys.rings import PolyRing

from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.rings import multiply, to_coefficient


@dataclass(frozen=True)
class GramTerm:
    """multiplier · zᵀQz, with z the `basis` and Q the positive semidefinite matrix `gram`."""

    multiplier: sp.Expr
    basis: tuple[sp.Expr, ...]
    gram: sp.ImmutableMatrix

    def factor_poly(self, ring: PolyRing) -> Poly:
        """zᵀQz."""
        basis = [to_poly(entry, ring) for entry in self.basis]
        total = ring.zero
        for left, row in zip(basis, exact_matrix(self.gram).tolist(), strict=True):
            total += multiply(left, sum((z * q for z, q in zip(basis, row, strict=True) if q), ring.zero))
        return total


@dataclass(frozen=True)
class FreeTerm:
    """multiplier · factor, with a factor of any sign: allowed only where the multiplier is zero."""

    multiplier: sp.Expr
    factor: sp.Expr

    def factor_poly(self, ring: PolyRing) -> Poly:
        """The factor."""
        return to_poly(self.factor, ring)


Proof: TypeAlias = tuple[GramTerm | FreeTerm, ...]


def exact_matrix(matrix: sp.MatrixBase) -> fmpq_mat:
    """A sympy matrix of rationals as a FLINT matrix."""
    return fmpq_mat(matrix.rows, matrix.cols, [to_coefficient(entry) for entry in matrix.flat()])


def sympy_matrix(matrix: fmpq_mat) -> sp.ImmutableMatrix:
    """The inverse of `exact_matrix`."""
    return sp.ImmutableMatrix(matrix.nrows(), matrix.ncols(), list(map(sp.QQ.to_sympy, matrix.entries())))


def definiteness(matrix: fmpq_mat) -> int:
    """1 if `matrix` is symmetric positive definite, 0 if it is only semidefinite, otherwise -1.

    A symmetric Q has real eigenvalues, and none is negative exactly when det(tI + Q) has no negative
    coefficient. The test shares no code with the LDLᵀ factorisation that produces the proofs.
    """
    if matrix != matrix.transpose():
        return -1
    coefficients = (-matrix).charpoly().coeffs()
    if any(coefficient < 0 for coefficient in coefficients):
        return -1
    return 1 if coefficients[0] > 0 else 0
