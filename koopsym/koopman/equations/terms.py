"""The terms of a control-affine polynomial field, and such a field in floating point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.polynomials.printer import readable_name

# Exponents of the states, then of the inputs, of which at most one appears.
Term = tuple[int, ...]


class Degrees(NamedTuple):
    """The degrees in the states of F and of G."""

    drift: int
    gain: int

    def size(self, states: int, inputs: int) -> int:
        """How many terms each state equation has, the constant included."""
        return math.comb(states + self.drift, states) + inputs * math.comb(states + self.gain, states)

    def admits(self, term: Term, states: int) -> bool:
        """Whether `term` is within these degrees."""
        return sum(term[:states]) <= (self.gain if any(term[states:]) else self.drift)


@lru_cache(maxsize=32)
def dictionary(states: int, inputs: int, degrees: Degrees) -> tuple[Term, ...]:
    """Every term up to `degrees`, by rising degree: the constant, the states, the inputs, and so on."""
    terms = [monomial + (0,) * inputs for monomial in monomials(states, degrees.drift)]
    for unit in monomials(inputs, 1, 1):
        terms += [monomial + unit for monomial in monomials(states, degrees.gain)]
    return tuple(sorted(terms, key=sum))


def term_name(term: Term, names: Sequence[str]) -> str:
    """`term` in words such as x1^2*u."""
    factors = (
        readable_name(name) + f"^{power}" * (power > 1)
        for name, power in zip(names, term, strict=True)
        if power
    )
    return "*".join(factors) or "1"


def evaluate(terms: Sequence[Term], points: np.ndarray) -> np.ndarray:
    """Each term (rows) at each point (columns). `points` has a row per state and per input."""
    return evaluate_monomials(terms, points.T).T


@dataclass(frozen=True, eq=False)
class Field:
    """ẋ = coefficientsᵀ·terms, with a row of `coefficients` per term and a column per state."""

    terms: tuple[Term, ...]
    coefficients: np.ndarray

    @cached_property
    def _exponents(self) -> np.ndarray:
        return np.array(self.terms)[:, :, None]

    def rates(self, points: np.ndarray) -> np.ndarray:
        """ẋ at each column of `points`."""
        if points.size * len(self.terms) < 600:  # too little work to repay a loop over the terms
            return self.coefficients.T @ (points**self._exponents).prod(axis=1)
        return self.coefficients.T @ evaluate(self.terms, points)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivative of ẋ by the states and the inputs at one point."""
        step = 1e-30  # a complex step has no cancellation error
        shifted = point[:, None] + 1j * step * np.eye(len(point))
        return self.coefficients.T @ (shifted**self._exponents).prod(axis=1).imag / step

    @cached_property
    def poles(self) -> np.ndarray:
        """The eigenvalues of the linearisation at the origin."""
        return np.linalg.eigvals(self.jacobian(np.zeros(len(self.terms[0])))[:, : self.coefficients.shape[1]])

    @property
    def unstable_poles(self) -> int:
        """How many of the poles are unstable."""
        return int((self.poles.real > 1e-9 * np.abs(self.poles).max()).sum())

    @property
    def is_linear(self) -> bool:
        """Whether no term is beyond the first degree."""
        return max(map(sum, self.terms)) <= 1

    @property
    def is_stable(self) -> bool:
        """Whether every mode dies away."""
        return bool(self.poles.real.max() < -1e-9 * np.abs(self.poles).max())

    def sparse(self) -> "Field":
        """The same field without its unused terms; the first always stays."""
        used = np.array(self.coefficients.any(axis=1))
        used[0] = True
        return Field(tuple(self.terms[index] for index in np.flatnonzero(used)), self.coefficients[used])
