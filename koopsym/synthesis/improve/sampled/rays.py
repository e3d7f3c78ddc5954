"""Polynomials along rays from the equilibrium. On a ray each has one variable: the distance."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.numeric import evaluate_monomials


class Table:
    """Polynomials in `count` variables as floats, arranged to be evaluated a whole degree at a time."""

    def __init__(self, polys: Sequence[Poly], count: int) -> None:
        layers: list[set[Monomial]] = [set() for _ in range(1 + max(sum(t) for poly in polys for t in poly))]
        for term in {(0,) * count}.union(*polys):
            layers[sum(term)].add(term)
        for order in range(len(layers) - 1, 0, -1):  # a monomial is a variable times one of the layer below
            layers[order - 1] |= {_split(term)[1] for term in layers[order]}
        ordered = list(map(sorted, layers))
        row = {term: index for layer in ordered for index, term in enumerate(layer)}
        factors = ([(index, row[rest]) for index, rest in map(_split, layer)] for layer in ordered[1:])
        self._factors = [np.array(pairs).T for pairs in factors]
        self._coefficients = [np.zeros((len(layer), len(polys))) for layer in ordered]
        for column, poly in enumerate(polys):
            for term, value in poly.items():
                self._coefficients[sum(term)][row[term], column] = float(value)

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The coefficients in the distance, with shape (directions, powers, polynomials)."""
        series = np.empty((len(self._coefficients), len(directions), self._coefficients[0].shape[1]))
        series[0] = self._coefficients[0]
        values, variables = np.ones((1, len(directions))), directions.T.copy()
        for order, (index, rest) in enumerate(self._factors, start=1):
            values = values[rest] * variables[index]
            np.matmul(values.T, self._coefficients[order], out=series[order])
        return series.transpose(1, 0, 2)


def _split(term: Monomial) -> tuple[int, Monomial]:
    """A variable of `term`, and the rest of it."""
    index = next(index for index, power in enumerate(term) if power)
    return index, (*term[:index], term[index] - 1, *term[index + 1 :])


@lru_cache
def _lowered(terms: tuple[Monomial, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The monomials in the gradients of `terms`, and the place among them of each derivative."""
    count = len(terms[0])
    lowered = np.maximum(np.array(terms) - np.eye(count, dtype=int)[:, None], 0).reshape(-1, count)
    distinct, places = np.unique(lowered, axis=0, return_inverse=True)
    return distinct, places.reshape(count, -1)


class Rays:
    """The `units` vectors of z = `to_z`·x, which are `directions` of x."""

    def __init__(self, to_z: np.ndarray, units: np.ndarray) -> None:
        self.to_z, self.units, self.directions = to_z, units, units @ np.linalg.inv(to_z).T
        self._series: dict[Table, np.ndarray] = {}
        self._monomials: dict[tuple[Monomial, ...], tuple[np.ndarray, np.ndarray]] = {}

    def series(self, table: Table) -> np.ndarray:
        """The `table` along them."""
        if table not in self._series:
            self._series[table] = table.along(self.directions)
        return self._series[table]

    def monomials(self, terms: tuple[Monomial, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` of z at the unit vectors, and their gradients in z: (rays, states, terms)."""
        if terms not in self._monomials:
            powers, (distinct, places) = np.array(terms), _lowered(terms)
            slopes = evaluate_monomials(distinct, self.units)[:, places] * powers.T
            values = np.einsum("rn,rnk->rk", self.units, slopes) / powers.sum(axis=1)  # by Euler's identity
            self._monomials[terms] = values, slopes
        return self._monomials[terms]


def spread(count: int, states: int, generator: np.random.Generator) -> np.ndarray:
    """About `count` unit vectors that cover the sphere; on a line there are only two."""
    if states == 1:
        return np.array([[1.0], [-1.0]])
    if states == 2:
        count += 2 * states
        angles = 2 * np.pi * (np.arange(count) + generator.random()) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # Whole orthogonal frames, with both signs, so that the mean of any quadratic form is exact.
    frames = np.linalg.qr(generator.standard_normal((count // (2 * states) + 1, states, states)))[0]
    return np.concatenate([frames, -frames]).reshape(-1, states)


def unit(vectors: np.ndarray) -> np.ndarray:
    """The `vectors`, scaled to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
