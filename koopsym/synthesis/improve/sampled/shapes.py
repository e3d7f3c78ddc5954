"""The polynomials b that a descent may take: linear in parameters that form a positive definite matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.improve import settings


@dataclass(frozen=True)
class Family:
    """b has the coefficients `lift`·θ over `terms`. θ holds the entries `upper` of a matrix of `size`."""

    terms: tuple[Monomial, ...]
    lift: np.ndarray
    upper: tuple[np.ndarray, np.ndarray]
    size: int

    @classmethod
    def star_shaped(cls, count: int, order: int, is_allowed: Callable[[Monomial], bool]) -> "Family":
        """The matrix is a Gram matrix of z·∇b, so b rises along every ray, and is a sum of squares too."""
        basis = np.array(monomials(count, order // 2, 1))
        products = {
            (i, j): tuple((basis[i] + basis[j]).tolist()) for j in range(len(basis)) for i in range(j + 1)
        }
        products = {pair: term for pair, term in products.items() if is_allowed(term)}
        terms = tuple(dict.fromkeys(products.values()))
        lift = np.zeros((len(terms), len(products)))
        for column, ((i, j), term) in enumerate(products.items()):
            lift[terms.index(term), column] = (1 if i == j else 2) / sum(term)
        rows, columns = np.array(list(products)).T
        return cls(terms, lift, (rows, columns), len(basis))

    @classmethod
    def multiples_of(cls, b: Poly) -> "Family":
        """A given b, of which only the level is free."""
        first = np.zeros(1, dtype=int)
        return cls(tuple(b), np.array([[float(value)] for value in b.values()]), (first, first), 1)

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        """The symmetric matrix."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.upper] = matrix.T[self.upper] = parameters
        return matrix

    def in_coordinates(self, parameters: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The parameters of the same star-shaped b, as a function of `change`·z."""
        basis = monomials(len(change), max(map(sum, self.terms)) // 2, 1)
        points = np.random.default_rng(0).standard_normal((settings.FIT_POINTS * self.size, len(change)))
        old, new = (evaluate_monomials(basis, z) for z in (np.linalg.solve(change, points.T).T, points))
        images = np.linalg.lstsq(new, old, rcond=None)[0]
        return (images @ self.matrix(parameters) @ images.T)[self.upper]

    def is_near(self, parameters: np.ndarray, shape: np.ndarray) -> bool:
        """Whether the coefficients `shape` have a matrix too, well inside the cone about `parameters`."""
        spread = np.linalg.solve(self.barrier_derivatives(parameters)[1], self.lift.T)
        step = spread @ np.linalg.lstsq(self.lift @ spread, shape - self.lift @ parameters, rcond=None)[0]
        return self.barrier(parameters + 2 * step) < np.inf

    def barrier(self, parameters: np.ndarray) -> float:
        """−log det of the matrix; infinite unless that is positive definite."""
        try:
            return float(-2 * np.log(np.diag(np.linalg.cholesky(self.matrix(parameters)))).sum())
        except np.linalg.LinAlgError:
            return np.inf

    def barrier_derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its gradient and Hessian."""
        inverse, (i, j) = np.linalg.inv(self.matrix(parameters)), self.upper
        count = np.where(i == j, 1.0, 2.0)
        crossed = (
            inverse[np.ix_(i, i)] * inverse[np.ix_(j, j)] + inverse[np.ix_(i, j)] * inverse[np.ix_(j, i)]
        )
        return -count * inverse[i, j], crossed * np.outer(count, count) / 2
