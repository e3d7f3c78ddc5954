"""The terms of a control-affine polynomial field, and such a field in floating point.

For an angle θ, the exponents 1, 2, 3, 4, ... stand for s, h, sh, h², ..., with s = sin θ and h = 1 − cos θ.
These span the periodic functions with none to spare, and each vanishes to that order at zero, so a term
scales and linearises as a monomial does. Towards a degree, s and h count one each, which makes a dictionary
span the same functions about every point.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rings import MAX_DEGREE, monomial_expression

# Exponents of the states, then of the inputs, of which at most one appears.
Term = tuple[int, ...]
# By the index of each state that is an angle, the radians in its unit.
Angles = Mapping[int, float]


class Degrees(NamedTuple):
    """The degrees in the states of F and of G, and the highest multiple of any one angle."""

    drift: int
    gain: int
    harmonics: int = MAX_DEGREE

    def size(self, states: int, inputs: int, angles: Collection[int]) -> int:
        """How many terms each state equation has, the constant included."""
        others, waves = states - len(angles), np.ones(1, dtype=object)
        for _ in angles:  # the count by degree: each harmonic has a sine and a cosine
            waves = np.convolve(waves, [1] + [2] * min(self.harmonics, max(self.drift, self.gain)))

        def count(degree: int) -> int:
            return sum(n * math.comb(others + degree - k, others) for k, n in enumerate(waves[: degree + 1]))

        return count(self.drift) + inputs * count(self.gain)

    def admits(self, term: Term, states: int, angles: Collection[int]) -> bool:
        """Whether `term` is within these degrees."""
        is_low = sum(in_ring(term[:states], angles)) <= (self.gain if any(term[states:]) else self.drift)
        return is_low and all(term[k] <= 2 * self.harmonics for k in angles)


@lru_cache(maxsize=32)
def dictionary(states: int, inputs: int, degrees: Degrees, angles: tuple[int, ...]) -> tuple[Term, ...]:
    """Every term up to `degrees`, by rising order: the constant, the states, the inputs, and so on."""

    def up_to(degree: int) -> list[Term]:
        return [
            term
            for monomial in monomials(states, degree)
            if all(monomial[k] <= degrees.harmonics for k in angles)
            for term in product(
                *((2 * p - 1, 2 * p) if p and k in angles else (p,) for k, p in enumerate(monomial))
            )
        ]

    terms = [monomial + (0,) * inputs for monomial in up_to(degrees.drift)]
    for unit in monomials(inputs, 1, 1):
        terms += [monomial + unit for monomial in up_to(degrees.gain)]
    return tuple(sorted(terms, key=sum))


def in_ring(term: Term, angles: Collection[int]) -> Term:
    """`term` as true exponents: that of s in each angle's place, and those of the h at the end."""
    return (*(p % 2 if k in angles else p for k, p in enumerate(term)), *(term[k] // 2 for k in angles))


def from_ring(monomial: Term, angles: Collection[int]) -> Term:
    """The inverse of `in_ring`."""
    count = len(monomial) - len(angles)
    halves = dict(zip(angles, monomial[count:], strict=True))
    return tuple(p + 2 * halves.get(k, 0) for k, p in enumerate(monomial[:count]))


def _variables(points: np.ndarray, angles: Angles) -> np.ndarray:
    """The rows of `points` as the variables of `in_ring`, with s in an angle's unit and h in its square."""
    if not angles:
        return points
    rows = np.concatenate([points, points[list(angles)]])
    for h, (s, unit) in enumerate(angles.items(), len(points)):
        rows[s], rows[h] = np.sin(unit * points[s]) / unit, 2 * (np.sin(unit / 2 * points[s]) / unit) ** 2
    return rows


def term_name(term: Term, names: Sequence[str], angles: Collection[int]) -> str:
    """`term` in words such as x1^2*u."""
    factors: list[tuple[str, int]] = []
    for index, (name, power) in enumerate(zip(map(readable_name, names), term, strict=True)):
        on_circle = [(f"sin({name})", power % 2), (f"(1 - cos({name}))", power // 2)]
        factors += on_circle if index in angles else [(name, power)]
    return "*".join(name + f"^{power}" * (power > 1) for name, power in factors if power) or "1"


def term_expression(term: Term, symbols: Sequence[sp.Symbol], angles: Collection[int]) -> sp.Expr:
    """`term` as sympy."""
    first = (sp.sin(x) if index in angles else x for index, x in enumerate(symbols))
    return monomial_expression([*first, *(1 - sp.cos(symbols[k]) for k in angles)], in_ring(term, angles))


def evaluate(terms: Sequence[Term], points: np.ndarray, angles: Angles) -> np.ndarray:
    """Each term (rows) at each point (columns). `points` has a row per state and per input."""
    exponents = [in_ring(term, angles) for term in terms] if angles else terms
    return evaluate_monomials(exponents, _variables(points, angles).T).T


@dataclass(frozen=True, eq=False)
class Field:
    """ẋ = coefficientsᵀ·terms, with a row of `coefficients` per term and a column per state."""

    terms: tuple[Term, ...]
    coefficients: np.ndarray
    angles: Angles

    @cached_property
    def _exponents(self) -> np.ndarray:
        return np.array([in_ring(term, self.angles) for term in self.terms])[:, :, None]

    def rates(self, points: np.ndarray) -> np.ndarray:
        """ẋ at each column of `points`."""
        if points.size * len(self.terms) < 600:  # too little work to repay a loop over the terms
            return self.coefficients.T @ (_variables(points, self.angles) ** self._exponents).prod(axis=1)
        return self.coefficients.T @ evaluate(self.terms, points, self.angles)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivative of ẋ by the states and the inputs at one point."""
        step = 1e-30  # a complex step has no cancellation error
        shifted = _variables(point[:, None] + 1j * step * np.eye(len(point)), self.angles)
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
        """Whether no term is beyond the first degree, and no state is an angle."""
        return max(map(sum, self.terms)) <= 1 and not self.angles

    @property
    def is_stable(self) -> bool:
        """Whether every mode dies away."""
        return bool(self.poles.real.max() < -1e-9 * np.abs(self.poles).max())

    def sparse(self) -> "Field":
        """The same field without its unused terms; the first always stays."""
        used = np.array(self.coefficients.any(axis=1))
        used[0] = True
        terms = tuple(self.terms[index] for index in np.flatnonzero(used))
        return Field(terms, self.coefficients[used], self.angles)

    def having(self, coefficients: np.ndarray) -> "Field":
        """The field with other `coefficients` of the same terms."""
        return replace(self, coefficients=coefficients)
