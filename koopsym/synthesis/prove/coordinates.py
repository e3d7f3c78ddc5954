"""An exact linear change of coordinates in which an SOS program is well conditioned."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import fmpq_mat, fmpq_mpoly_ctx
from sympy.polys.rings import PolyRing

from koopsym.certificate.estimates.region import boundary_points
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.numeric import float_matrix
from koopsym.synthesis.prove import settings
from koopsym.synthesis.rounding.digits import power_of_ten, short


class Substitution:
    """x ↦ Mx in polynomials."""

    def __init__(self, matrix: fmpq_mat, ring: PolyRing) -> None:
        self._ring, self._context = ring, fmpq_mpoly_ctx.get(("x", ring.ngens), "lex")
        axes = [x.LM for x in ring.gens]
        self._rows = [self._context.from_dict(dict(zip(axes, row, strict=True))) for row in matrix.tolist()]
        self._is_identity = self._rows == list(self._context.gens())

    def image(self, monomial: Monomial) -> Poly:
        """The monomial after substitution."""
        return self(self._ring.from_dict({monomial: 1}))

    def __call__(self, poly: Poly) -> Poly:
        if self._is_identity:
            return poly
        terms, total = self._context.from_dict(dict(poly)).compose(*self._rows).terms(), self._ring.zero
        total.update((tuple(map(int, term)), value) for term, value in terms)
        return total


class Coordinates:
    """Coordinates z = Rx. `enter` rewrites a polynomial of x in z, and `leave` goes back."""

    def __init__(self, matrix: np.ndarray, ring: PolyRing, digits: int = 1) -> None:
        exact = fmpq_mat([[short(entry, digits) for entry in row] for row in matrix])
        self.enter, self.leave = Substitution(exact.inv(), ring), Substitution(exact, ring)

    @classmethod
    def identity(cls, ring: PolyRing) -> "Coordinates":
        """The user's own coordinates."""
        return cls(np.eye(ring.ngens), ring)

    @classmethod
    def around(cls, b: Poly, level: sp.Rational) -> "Coordinates":
        """Coordinates in which the region b ≤ level is close to the unit ball."""
        if degree(b) == 2:
            spread = float(level) * float_matrix(quadratic_form(b).inv())
        else:
            edge = boundary_points(b, level, settings.SAMPLED_POINTS, np.random.default_rng(0))
            spread = edge.T @ edge
            spread *= np.einsum("pi,pi->p", edge, np.linalg.solve(spread, edge.T).T).max()
            # Mixing states of different parity would hide a sign symmetry from the compiler.
            spread *= _may_mix(b)
        return cls.fitting(spread, b.ring, degree(b))

    @classmethod
    def fitting(cls, spread: np.ndarray, ring: PolyRing, order: int = 2) -> "Coordinates":
        """Those in which xᵀ·spread⁻¹·x ≤ 1 is close to the unit ball, beside a b of degree `order`."""
        sizes = np.sqrt(np.diag(spread))
        form = np.linalg.inv(spread / np.outer(sizes, sizes))
        if (condition := np.linalg.cond(form)) < settings.THIN ** (2 / order):
            return cls(np.diag(1 / sizes), ring, 1 if order == 2 else 2)
        return cls(np.linalg.cholesky(form).T / sizes, ring, 2 + power_of_ten(condition) // 2)

    def leave_gram(self, basis: Sequence[Monomial], gram: fmpq_mat) -> tuple[list[Monomial], fmpq_mat]:
        """The same quadratic form, over monomials of x."""
        images = [self.leave.image(monomial) for monomial in basis]
        terms = sorted({term for image in images for term in image}, key=graded)
        change = fmpq_mat([[image.get(term, 0) for term in terms] for image in images])
        return terms, change.transpose() * gram * change


def _may_mix(b: Poly) -> np.ndarray:
    """Which pairs of states a chain of b's quadratic terms joins."""
    joined = float_matrix(quadratic_form(b)) != 0
    return np.linalg.matrix_power(joined | np.eye(len(joined), dtype=bool), len(joined))


def graded(monomial: Monomial) -> tuple[int, ...]:
    """Sort key for the order 1, x, y, x², xy, y², ..."""
    return sum(monomial), *(-power for power in monomial)
