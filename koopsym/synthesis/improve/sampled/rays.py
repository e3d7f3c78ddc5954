"""Polynomials along rays from the equilibrium. On a ray each has one variable: the distance."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from koopsym.polynomials import Monomial, Poly

Terms = tuple[Monomial, ...]


class Table:
    """Polynomials in `count` variables as floats, arranged to be evaluated a whole degree at a time."""

    def __init__(self, polys: Sequence[Poly], count: int) -> None:
        layers: list[set[Monomial]] = [set() for _ in range(1 + max(sum(t) for poly in polys for t in poly))]
        for term in {(0,) * count}.union(*polys):
            layers[sum(term)].add(term)
        for order in range(len(layers) - 1, 0, -1):  # a layer holds the derivatives of the one above
            layers[order - 1] |= {rest for term in layers[order] for _, rest in _divisors(term)}
        ordered = list(map(sorted, layers))
        row = {term: index for layer in ordered for index, term in enumerate(layer)}
        whole = [np.zeros((len(layer), len(polys))) for layer in ordered]
        for column, poly in enumerate(polys):
            for term, value in poly.items():
                whole[sum(term)][row[term], column] = float(value)
        self._constants, self._layers = whole[0][0], []
        for below, layer, coefficients in zip(ordered, ordered[1:], whole[1:], strict=False):
            used = np.flatnonzero(coefficients.any(axis=0))
            slopes = np.zeros((len(below), len(used), count))
            for term, own in zip(layer, coefficients[:, used], strict=True):
                for index, rest in _divisors(term):
                    slopes[row[rest], :, index] = term[index] * own
            variables, rests = zip(*(_divisors(term)[0] for term in layer), strict=True)
            places = np.array(variables), np.array([row[rest] for rest in rests])
            self._layers.append(_Layer(*places, used, coefficients[:, used], slopes))

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The coefficients in the distance, with shape (directions, powers, polynomials)."""
        series = np.zeros((1 + len(self._layers), len(directions), len(self._constants)))
        series[0] = self._constants
        values, variables = np.ones((1, len(directions))), directions.T.copy()
        for order, layer in enumerate(self._layers, start=1):
            values = values[layer.rests] * variables[layer.variables]
            series[order][:, layer.used] = values.T @ layer.coefficients
        return series.transpose(1, 0, 2)

    def gradient(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """At each point, that of the sum of the polynomials times the point's row of `weights`."""
        total, values, variables = np.zeros(points.shape), np.ones((1, len(points))), points.T.copy()
        for layer in self._layers:
            total += weighted(values.T, layer.slopes, weights[:, layer.used])
            if layer is not self._layers[-1]:
                values = values[layer.rests] * variables[layer.variables]
        return total


class _Layer(NamedTuple):
    """The monomials of one degree, each one of the `variables` times one of the `rests` of the layer below.

    The `used` polynomials have `coefficients` in them, and their derivatives have `slopes` in those below.
    """

    variables: np.ndarray
    rests: np.ndarray
    used: np.ndarray
    coefficients: np.ndarray
    slopes: np.ndarray


def _divisors(term: Monomial) -> list[tuple[int, Monomial]]:
    """Each variable of `term`, with the rest of it."""
    return [(i, (*term[:i], power - 1, *term[i + 1 :])) for i, power in enumerate(term) if power]


def weighted(values: np.ndarray, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A weighted sum of gradients, whose `slopes` (monomials, polynomials, states) multiply the `values`."""
    terms, polys, count = slopes.shape
    each = (values @ slopes.reshape(terms, polys * count)).reshape(len(values), polys, count)
    return (weights[:, None] @ each)[:, 0]


class Monomials:
    """A list of `terms`, to be evaluated and differentiated all at once. One may occur twice."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self.orders = terms, np.array([sum(term) for term in terms], dtype=int)
        # The places of each term's factors, where −1 is that of the constant 1.
        self._factors = np.full((self.orders.max(initial=1), len(terms)), -1)
        for column, term in enumerate(terms):
            self._factors[: sum(term), column] = np.repeat(np.arange(len(term)), term)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Their values, with a row per point."""
        variables = np.vstack([points.T, np.ones(len(points))])
        return reduce(np.multiply, (variables[places] for places in self._factors)).T

    @cached_property
    def lowered(self) -> "Lowered":
        """Their derivatives."""
        found = [(k, i, term[i], rest) for k, term in enumerate(self._terms) for i, rest in _divisors(term)]
        row = {rest: index for index, rest in enumerate(dict.fromkeys(entry[-1] for entry in found))}
        places = np.array([(*entry, row[rest]) for *entry, rest in found], dtype=int)
        return Lowered(monomials_of(tuple(row)), *places.reshape(-1, len(Lowered._fields) - 1).T)

    def derivatives(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """Of the polynomials in the columns: their gradients, as (lowered terms, polynomials, states)."""
        lower, terms, variables, powers, rests = self.lowered
        slopes = np.zeros((len(lower.orders), count, coefficients.shape[1]))
        np.add.at(slopes, (rests, variables), coefficients[terms] * powers[:, None])
        return slopes.transpose(0, 2, 1)


class Lowered(NamedTuple):
    """The derivative of each of `terms` by its one of `variables` is its power times its rest, of `lower`."""

    lower: Monomials
    terms: np.ndarray
    variables: np.ndarray
    powers: np.ndarray
    rests: np.ndarray


monomials_of = lru_cache(Monomials)


class Rays:
    """The `units` vectors of z = `to_z`·x, which are `directions` of x."""

    def __init__(self, to_z: np.ndarray, units: np.ndarray) -> None:
        self.to_z, self.to_x, self.units = to_z, np.linalg.inv(to_z), units
        self.directions = units @ self.to_x.T
        self._series: dict[Table, np.ndarray] = {}
        self._monomials: dict[Monomials, np.ndarray] = {}

    def series(self, table: Table) -> np.ndarray:
        """The `table` along them."""
        if table not in self._series:
            self._series[table] = table.along(self.directions)
        return self._series[table]

    def monomials(self, terms: Monomials) -> np.ndarray:
        """The `terms` of z at the unit vectors."""
        if terms not in self._monomials:
            self._monomials[terms] = terms.at(self.units)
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
