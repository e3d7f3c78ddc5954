"""The integral form y − x = ∫ f dt of each pair, which is linear in the coefficients of f.

The path between the two ends follows the current model and is pinned to both. That treats x and y alike, so
the noise in the averaged terms is uncorrelated with the noise in y − x. At a fixed point on noise-free data,
the model's flow matches the pairs to the order of Gauss collocation.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from koopsym.koopman.equations.frame import Batch, chains
from koopsym.koopman.equations.terms import Angles, Field, Term, evaluate

_MAX_NODES = 8
_MAX_SWEEPS = 30
_WINDOWS_PER_WIDTH = 3
OVERLAP = 2.0


@cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes and weights on [0, 1], and the map from rates at the nodes to the path's bend there."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    nodes, weights, powers = (roots + 1) / 2, weights / 2, np.arange(1, count + 1)
    integrals = (nodes[:, None] ** powers / powers) @ np.linalg.inv(nodes[:, None] ** (powers - 1))
    return nodes, weights, integrals - np.outer(nodes, weights)


def stiffness(batch: Batch, field: Field) -> float:
    """About the largest |eigenvalue|·dt that the pairs meet."""
    some = slice(None, None, len(batch) // 256 + 1)
    x, y, u = batch.x[:, some], batch.y[:, some], batch.u[0][:, some]
    change = np.abs(field.rates(np.vstack([y, u])) - field.rates(np.vstack([x, u]))).max(axis=0)
    return float((change * batch.dt[some] / (np.abs(y - x).max(axis=0) + 1e-14)).max())


def _node_count(batch: Batch, field: Field | None, tolerance: float) -> int:
    fewest = {1: 1, 2: 2}.get(len(batch.nodes), 4)
    if field is None:
        return fewest
    # Twice the stiffness, for the harmonics that nonlinear terms add.
    step, factorial = min(2 * stiffness(batch, field), 100.0), math.factorial
    for count in range(max(fewest, 2), _MAX_NODES):
        if (
            factorial(count) ** 2 / (factorial(2 * count) * factorial(2 * count + 1)) * step ** (2 * count)
            < tolerance
        ):
            return count
    return _MAX_NODES


def pair_equations(
    batch: Batch, terms: Sequence[Term], field: Field | None, tolerance: float, angles: Angles
) -> np.ndarray:
    """A column per pair: the mean of each term over the step, then each state's mean rate (y − x)/dt.

    The path is straight without a `field`, and otherwise found to the relative `tolerance`.
    """
    nodes, weights, bending = _rule(_node_count(batch, field, tolerance))
    n, change = len(batch.x), batch.y - batch.x
    chord = batch.x + nodes[:, None, None] * change
    points = np.concatenate([chord, batch.inputs_at(nodes)], axis=1)
    if field is not None:
        bend, previous, enough = np.zeros_like(chord), np.inf, tolerance * np.abs(change).max()
        for _ in range(_MAX_SWEEPS):
            update = np.tensordot(bending, np.array([field.rates(point) for point in points]), 1)
            update *= batch.dt
            # A poor model must not throw the path far outside the data.
            np.clip(update, -1.0, 1.0, out=update)
            moved, bend = np.abs(update - bend).max(), update
            np.add(chord, bend, out=points[:, :n])
            contraction = moved / previous if previous < np.inf else 1.0
            if moved * contraction <= enough or contraction > 1:
                break
            previous = moved
    equations = np.zeros((len(terms) + n, len(batch)))
    for weight, point in zip(weights, points, strict=True):
        values = evaluate(terms, point, angles)
        values *= weight
        equations[:-n] += values
    equations[-n:] = change / batch.dt
    return equations


# Overlapping windows count each pair about this many times.


def windowed(equations: np.ndarray, batch: Batch, width: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The averages of the columns of `equations` over `width` pairs, and the pair at each one's centre.

    Along a trajectory the measurement noise of neighbouring pairs cancels in such an average. The terms are
    evaluated before they are averaged, so unlike a filter on the states this distorts no nonlinear term.
    Pairs weigh by their duration against the typical `step`, and a window that its trajectory cuts short
    weighs less, so that all averages carry about the same measurement noise.
    """
    if width == 1:
        even = batch.dt.min() == batch.dt.max() == step
        return equations if even else equations * (batch.dt / step), np.arange(len(batch))
    from scipy.sparse import csr_array

    starts, lengths = chains(batch.continues)
    spans = np.minimum(lengths, width)
    counts = np.ceil((lengths - spans) * _WINDOWS_PER_WIDTH / width).astype(int) + 1
    chain, rank = _enumerate(counts)
    first = starts[chain] + rank * (lengths - spans)[chain] // np.maximum(counts - 1, 1)[chain]
    span = spans[chain]
    window, offset = _enumerate(span)
    pair = first[window] + offset
    clock = np.concatenate([[0.0], np.cumsum(batch.dt)])
    phase = (clock[pair] + batch.dt[pair] / 2 - clock[first][window]) / (clock[first + span] - clock[first])[
        window
    ]
    weights = np.sin(np.pi * phase) ** 2 * batch.dt[pair] * np.sqrt(span / width)[window] * 2 / (width * step)
    averaging = csr_array(
        (weights, pair, np.concatenate([[0], np.cumsum(span)])), shape=(len(span), len(batch))
    )
    return (averaging @ equations.T).T, first + span // 2


def _enumerate(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, k) with k < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
