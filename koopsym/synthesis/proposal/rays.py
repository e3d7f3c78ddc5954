"""The plant along rays from the equilibrium. On a ray, each polynomial has one variable: the distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.problem import Problem


class Table:
    """Polynomials as floats."""

    def __init__(self, polys: Sequence[Poly]) -> None:
        self._terms = sorted({term for poly in polys for term in poly})
        rows = [[float(poly.get(term, 0)) for poly in polys] for term in self._terms]
        self._coefficients = np.array(rows).reshape(len(self._terms), len(polys))
        self._orders = np.array([sum(term) for term in self._terms], dtype=int)

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The coefficients in the distance, with shape (directions, powers, polynomials)."""
        values = evaluate_monomials(self._terms, directions)
        parts = (self._orders == order for order in range(self._orders.max(initial=0) + 1))
        return np.stack([values[:, part] @ self._coefficients[part] for part in parts], axis=1)


class FloatPlant:
    """The fields, the known part of the law and the error balls of a problem."""

    def __init__(self, problem: Problem) -> None:
        plant = problem.plant
        self.fields = Table([entry for field in plant.nominal for entry in field.components])
        self.weights = Table(problem.base_weights)
        self.directions = [Table(ball.direction) for ball in plant.errors]
        self.generators = [Table([g for row in ball.generators for g in row]) for ball in plant.errors]
        self.columns = len(plant.nominal)


@dataclass(frozen=True)
class ErrorAlong:
    """A ball's `direction`, and e² ≤ yᵀ·`form`·y, where yₖ is distance^`powers`[k] · weight `columns`[k]."""

    direction: np.ndarray
    form: np.ndarray
    powers: np.ndarray
    columns: np.ndarray


class Rays:
    """The plant along the `units` vectors of z = `to_z`·x. The first `even` of them are evenly spread."""

    def __init__(self, plant: FloatPlant, to_z: np.ndarray, units: np.ndarray, even: int) -> None:
        self.plant, self.to_z, self.units, self.even = plant, to_z, units, even
        self.directions = np.linalg.solve(to_z, units.T).T
        self.weights = plant.weights.along(self.directions)
        self.fields = self._in_z(plant.fields.along(self.directions))
        self._known: dict[tuple[Monomial, ...], tuple[np.ndarray, np.ndarray]] = {}

    def _in_z(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors.reshape(-1, len(self.to_z)) @ self.to_z.T).reshape(vectors.shape)

    @cached_property
    def errors(self) -> list[ErrorAlong]:
        """Each error ball, with its generators squared and summed."""
        errors, plant = [], self.plant
        for direction, generators in zip(plant.directions, plant.generators, strict=True):
            values = generators.along(self.directions)
            values = values.reshape(*values.shape[:2], -1, plant.columns)
            powers, columns = np.nonzero(values.any(axis=(0, 2)))
            used = values.transpose(0, 1, 3, 2)[:, powers, columns]
            form = used @ used.transpose(0, 2, 1)
            errors.append(ErrorAlong(self._in_z(direction.along(self.directions)), form, powers, columns))
        return errors

    def monomials(self, terms: tuple[Monomial, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` of z at the unit vectors, and their gradients, with shape (rays, states, terms)."""
        if terms not in self._known:
            powers, count = np.array(terms), self.units.shape[1]
            lowered = np.maximum(powers - np.eye(count, dtype=int)[:, None], 0).reshape(-1, count)
            slopes = evaluate_monomials(lowered, self.units).reshape(-1, count, len(terms)) * powers.T
            self._known[terms] = evaluate_monomials(terms, self.units), slopes
        return self._known[terms]


def spread(count: int, states: int, generator: np.random.Generator) -> np.ndarray:
    """`count` unit vectors that cover the sphere; on a line there are only two."""
    if states == 1:
        return np.array([[1.0], [-1.0]])
    if states == 2:
        angles = 2 * np.pi * (np.arange(count + 4) + generator.random()) / (count + 4)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # Whole orthogonal frames, with both signs, so that the mean of any quadratic form is exact.
    frames = np.linalg.qr(generator.standard_normal((count // (2 * states) + 1, states, states)))[0]
    return np.concatenate([frames, -frames]).reshape(-1, states)


def unit(vectors: np.ndarray) -> np.ndarray:
    """The `vectors`, scaled to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
