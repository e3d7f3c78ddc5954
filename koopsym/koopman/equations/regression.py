"""Least squares from the QR factors of consecutive blocks of equations.

The factors are all that cross-validation, the block jackknife and term selection need, and their size does
not grow with the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopsym.koopman.equations.streaming import triangle
from koopsym.koopman.equations.terms import Angles, Field, Term, in_ring

_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Regression:
    """Rates regressed on `terms`. Each of `blocks` has a column per term, then one per regressed rate."""

    terms: tuple[Term, ...]
    blocks: np.ndarray
    count: int
    angles: Angles

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each term, inputs included. A cosine counts as one, as a sine does."""
        return np.array([sum(in_ring(term, self.angles)) for term in self.terms])

    @cached_property
    def factor(self) -> np.ndarray:
        """The triangular factor of all the equations."""
        return triangle(self.blocks.reshape(-1, self.blocks.shape[2]))

    def restricted(self, columns: Sequence[int] | np.ndarray, row: int | None = None) -> "Regression":
        """The regression on some of the terms, of every rate or of that of state `row` alone."""
        size = len(self.terms)
        rates = range(size, self.blocks.shape[2]) if row is None else [size + row]
        terms = tuple(self.terms[column] for column in columns)
        return Regression(terms, self.blocks[:, :, [*columns, *rates]], self.count, self.angles)

    def coarsened(self, factor: int) -> "Regression":
        """The same equations in blocks `factor` times as long."""
        count, rows, columns = self.blocks.shape
        padded = np.concatenate([self.blocks, np.zeros((-count % factor, rows, columns))])
        return Regression(self.terms, padded.reshape(-1, factor * rows, columns), self.count, self.angles)

    def solve(self, kept: np.ndarray) -> np.ndarray:
        """The solution with only the `kept` terms of each rate; both have shape (terms, rates)."""
        coefficients, compact = (
            np.zeros(kept.shape),
            Regression(self.terms, self.factor[None], self.count, self.angles),
        )
        for row, mask in enumerate(kept.T):
            coefficients[mask, row] = compact.restricted(np.flatnonzero(mask), row).coefficients[:, 0]
        return coefficients

    def independent(self) -> "Regression":
        """The regression without the terms that, on these data, are combinations of earlier ones."""
        size = len(self.terms)
        norms = np.linalg.norm(self.factor[:, :size], axis=0)
        new = np.abs(np.diag(self.factor))[:size] > _DEPENDENT * norms
        return self if new.all() else self.restricted(np.flatnonzero(new)).independent()

    @cached_property
    def inverse(self) -> np.ndarray:
        """R⁻¹ of the terms."""
        from scipy.linalg.lapack import dtrtri

        size = len(self.terms)
        return dtrtri(self.factor[:size, :size])[0] if size else np.zeros((0, 0))

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The solution, of shape (terms, rates)."""
        size = len(self.terms)
        return self.inverse @ self.factor[:size, size:]

    @property
    def field(self) -> Field:
        """The fitted field."""
        return Field(self.terms, self.coefficients, self.angles)

    def field_with(self, kept: np.ndarray) -> Field:
        """The field that is fitted with only the `kept` terms."""
        return Field(self.terms, self.solve(kept), self.angles)

    @cached_property
    def residual(self) -> np.ndarray:
        """The standard deviation of each rate's residual."""
        size = len(self.terms)
        return np.linalg.norm(self.factor[size:, size:], axis=0) / np.sqrt(max(self.count - size, 1))

    @cached_property
    def magnitude(self) -> np.ndarray:
        """The root mean square of each rate."""
        return np.linalg.norm(self.factor[:, len(self.terms) :], axis=0) / np.sqrt(self.count) + 1e-150

    @property
    def sensitivity(self) -> np.ndarray:
        """Each coefficient's standard error under independent residuals of unit size."""
        return np.linalg.norm(self.inverse, axis=1)

    @property
    def condition(self) -> float:
        """The condition number of the terms, each scaled to unit length."""
        terms = self.factor[: len(self.terms), : len(self.terms)]
        return float(np.linalg.cond(terms / np.linalg.norm(terms, axis=0)))

    @cached_property
    def _leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        size, shifts, errors = len(self.terms), [], []
        # A block that alone determines some direction gets a huge error, not a singular matrix.
        identity = (1 + 1e-12) * np.eye(size)
        for block in self.blocks:
            whitened = block[:, :size] @ self.inverse
            residual = block[:, size:] - block[:, :size] @ self.coefficients
            shift = np.linalg.solve(identity - whitened.T @ whitened, whitened.T @ residual)
            shifts.append(self.inverse @ shift)
            errors.append(((residual + whitened @ shift) ** 2).sum(axis=0))
        return np.array(shifts), np.array(errors)

    @property
    def held_out(self) -> np.ndarray:
        """The squared error on each block of the fit to all the others, of shape (blocks, rates)."""
        return self._leave_one_out[1]

    @property
    def shifts(self) -> np.ndarray:
        """What each block adds to the solution of the others, of shape (blocks, terms, rates)."""
        return self._leave_one_out[0]

    @property
    def jackknife(self) -> np.ndarray:
        """Standard errors that allow for any correlation within a block, of shape (terms, rates)."""
        return np.sqrt((self.shifts**2).sum(axis=0) * (1 - 1 / len(self.blocks)))

    def standard_errors(self, is_correlated: bool) -> np.ndarray:
        """Each coefficient's standard error, of shape (terms, rates).

        Independent pairs get the classical value and trajectories the block jackknife. Either gives way to a
        jackknife over longer blocks where that is clearly larger, as it is under uneven noise or slow drift.
        """
        if is_correlated:
            errors, longer = self.jackknife, self.coarsened(4)
        else:
            errors, longer = np.outer(self.sensitivity, self.residual), self
        if len(longer.blocks) < 6:
            return errors
        scatter = 1 / np.sqrt(2 * len(longer.blocks))  # of the jackknife's own estimate
        clearly = 1 + (1.5 if is_correlated else 2.5) * scatter
        return np.where(longer.jackknife > clearly * errors, longer.jackknife, errors)

    def kept_errors(self, kept: np.ndarray, is_correlated: bool) -> np.ndarray:
        """The standard errors of `solve(kept)`."""
        errors = np.zeros(kept.shape)
        for row in np.flatnonzero(kept.any(axis=0)).tolist():
            columns = np.flatnonzero(kept[:, row])
            errors[columns, row] = self.restricted(columns, row).standard_errors(is_correlated)[:, 0]
        return errors

    def kept_sensitivity(self, kept: np.ndarray) -> np.ndarray:
        """The same under independent residuals of unit size."""
        errors, compact = (
            np.zeros(kept.shape),
            Regression(self.terms, self.factor[None], self.count, self.angles),
        )
        for row, mask in enumerate(kept.T):
            errors[mask, row] = compact.restricted(np.flatnonzero(mask), row).sensitivity
        return errors
