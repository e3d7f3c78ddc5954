"""The plant along rays from the equilibrium. On a ray, each polynomial has one variable: the distance."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from koopsym.certificate.plant import ErrorBall
from koopsym.polynomials import Monomial
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.problem import Problem


class Table:
    """Polynomials in `count` variables as floats, arranged to be evaluated a whole degree at a time."""

    def __init__(self, polys: Sequence[Mapping[Monomial, float]], count: int) -> None:
        highest = max((sum(term) for poly in polys for term in poly), default=0)
        layers: list[dict[Monomial, int]] = [{} for _ in range(highest + 1)]
        for term in {(0,) * count}.union(*polys):
            layers[sum(term)][term] = 0
        self._factors, self._coefficients = [], []
        for order in range(highest, -1, -1):
            terms = sorted(layers[order])
            layers[order] = {term: row for row, term in enumerate(terms)}
            self._coefficients.append(np.zeros((len(terms), len(polys))))
            layers[max(order - 1, 0)] |= {_split(term)[1]: 0 for term in terms if order}
        for below, layer in zip(layers, layers[1:], strict=False):
            pairs = [(index, below[rest]) for index, rest in map(_split, layer)]
            self._factors.append(np.array(pairs).T)
        self._coefficients.reverse()
        for column, poly in enumerate(polys):
            for term, value in poly.items():
                self._coefficients[sum(term)][layers[sum(term)][term], column] = float(value)

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The coefficients in the distance, with shape (directions, powers, polynomials)."""
        series = np.empty((len(self._coefficients), len(directions), self._coefficients[0].shape[1]))
        series[0], values, variables = (
            self._coefficients[0],
            np.ones((1, len(directions))),
            directions.T.copy(),
        )
        for order, (index, rest) in enumerate(self._factors, start=1):
            values = values[rest] * variables[index]
            np.matmul(values.T, self._coefficients[order], out=series[order])
        return series.transpose(1, 0, 2)


def _split(term: Monomial) -> tuple[int, Monomial]:
    """A variable of `term`, and the rest of it."""
    index = next(index for index, power in enumerate(term) if power)
    return index, (*term[:index], term[index] - 1, *term[index + 1 :])


@lru_cache(maxsize=32)
def _lowered(terms: tuple[Monomial, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The monomials in the gradients of `terms`, and the place among them of each derivative."""
    count = len(terms[0])
    lowered = np.maximum(np.array(terms) - np.eye(count, dtype=int)[:, None], 0).reshape(-1, count)
    distinct, places = np.unique(lowered, axis=0, return_inverse=True)
    return distinct, places.reshape(count, -1)


def _squared(ball: ErrorBall, columns: int) -> list[dict[Monomial, float]]:
    """The entries of the matrix E with Σ (generator·w)² = wᵀEw."""
    terms = [sorted({term for row in ball.generators for term in row[column]}) for column in range(columns)]
    values = [
        np.array([[float(row[column].get(term, 0)) for term in own] for row in ball.generators])
        for column, own in enumerate(terms)
    ]
    entries: list[dict[Monomial, float]] = []
    for left, right in product(range(columns), repeat=2):
        entries.append({})
        for pair, value in zip(
            product(terms[left], terms[right]), (values[left].T @ values[right]).flat, strict=True
        ):
            term = tuple(map(sum, zip(*pair, strict=True)))
            entries[-1][term] = entries[-1].get(term, 0) + value
    return entries


class FloatPlant:
    """The fields, the known part of the law, and each error ball's direction and squared size."""

    def __init__(self, problem: Problem) -> None:
        plant, count = problem.plant, len(problem.model.states)
        self.fields = Table([entry for field in plant.nominal for entry in field.components], count)
        self.weights = Table(problem.base_weights, count)
        self.pushes = Table([entry for ball in plant.errors for entry in ball.direction], count)
        self.errors = Table(
            [entry for ball in plant.errors for entry in _squared(ball, len(plant.nominal))], count
        )


class Rays:
    """The plant along the `units` vectors of z = `to_z`·x, which are `directions` of x. Vectors are in z."""

    def __init__(self, plant: FloatPlant, to_z: np.ndarray, units: np.ndarray) -> None:
        self.plant, self.to_z, self.units = plant, to_z, units
        self.directions = units @ np.linalg.inv(to_z).T
        self.weights, self.errors = plant.weights.along(self.directions), plant.errors.along(self.directions)
        self.fields, self.pushes = (
            self._in_z(table.along(self.directions)) for table in (plant.fields, plant.pushes)
        )
        self._known: dict[tuple[Monomial, ...], tuple[np.ndarray, np.ndarray]] = {}

    def _in_z(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors.reshape(-1, len(self.to_z)) @ self.to_z.T).reshape(vectors.shape)

    def monomials(self, terms: tuple[Monomial, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` of z at the unit vectors, and their gradients, with shape (rays, states, terms)."""
        if terms not in self._known:
            powers, (distinct, places) = np.array(terms), _lowered(terms)
            slopes = evaluate_monomials(distinct, self.units)[:, places] * powers.T
            self._known[terms] = np.einsum("rn,rnk->rk", self.units, slopes) / powers.sum(axis=1), slopes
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
