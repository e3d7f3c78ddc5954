"""Refusal of data that cannot determine a model, by cause."""

import numpy as np

from koopsym.data import Snapshots
from koopsym.data.precision import rounding_step
from koopsym.errors import InputError, LimitError
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.streaming import triangle
from koopsym.koopman.equations.terms import Degrees, dictionary, evaluate
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.printer import readable_name
from koopsym.systems.system import MAX_STATES

MAX_TERMS = 5000
MAX_DEGREE = 20
_SAMPLE = 1000
_DITHER = "add an independent signal to it, such as a dither or steps in the reference"


def readable_names(data: Snapshots) -> list[str]:
    """The states, then the inputs, as a message names them."""
    return list(map(readable_name, data.states + data.inputs))


def require_size(data: Snapshots, degrees: Degrees) -> None:
    """Refuse a dictionary that is beyond the limits, or larger than the data can determine."""
    n, m = len(data.states), len(data.inputs)
    if n > MAX_STATES:
        raise LimitError(f"{n:,} states are more than the limit of {MAX_STATES}; each row must be one pair")
    if degrees.drift > MAX_DEGREE:
        raise LimitError(f"degree {degrees.drift} is beyond the limit of {MAX_DEGREE}")
    if (size := degrees.size(n, m, data.angle_indices)) > MAX_TERMS:
        raise LimitError(
            f"degree {degrees.drift} in {n} states has {size:,} terms per state and would need about "
            f"{8 * size * (32_768 + 150 * size) / 1e9:,.0f} GB; the limit is {MAX_TERMS:,} terms, "
            "so lower the degree"
        )
    if len(data) < size + 2:
        raise InputError(
            f"too few samples: {len(data)} pairs cannot determine and check the {size} terms per state of "
            f"a model of degree {degrees.drift}; at least {size + 2} are needed, and many more with noise"
        )


def require_excitation(data: Snapshots) -> None:
    """Refuse constant columns, states that repeat each other, and inputs that the states determine."""
    names, n = readable_names(data), len(data.states)
    low, high = data.bounds
    if max(-low.min(), high.max()) > 1e30:
        raise InputError(
            f"{names[np.maximum(-low, high).argmax()]} has values beyond 1e30; did the run diverge?"
        )
    for index in np.flatnonzero(high - low <= 1e-13 * np.abs(high) + 1e-30):
        if index < n:
            raise InputError(
                f"the state {names[index]} is constant ({low[index]:g}), so it has no dynamics; leave it out"
            )
        raise InputError(
            f"the input {names[index]} is constant ({low[index]:g}), so its effect cannot be told from the "
            "plant's own dynamics; vary it, or leave it out to identify the plant under that input"
        )
    # A rare excitation can escape a sample, so only all the pairs can condemn the data.
    if _dependence(data, [slice(None, None, len(data) // _SAMPLE + 1)]) and (
        cause := _dependence(data, None)
    ):
        raise InputError(cause)


def _dependence(data: Snapshots, parts: list[slice] | None) -> str | None:
    names, n, m = readable_names(data), len(data.states), len(data.inputs)
    low, high = data.bounds
    angles, most = {k: high[k] - low[k] for k in data.angle_indices}, min(len(data) / 10, 100)
    degree = max((d for d in (2, 3) if m and Degrees(d, 0).size(n, 0, angles) <= most), default=1)
    terms = [term + (0,) * m for term in dictionary(n, 0, Degrees(degree, 0), data.angle_indices)]
    terms += [(0,) * n + unit for unit in monomials(m, 1, 1)]
    factor, count = np.zeros((0, len(terms))), 0
    for rows in parts or data.chunks():
        points = (np.hstack([data.x[rows], data.u[rows]]) - (low + high) / 2) / (high - low)
        factor, count = (
            triangle(np.vstack([factor, evaluate(terms, points.T, angles).T])),
            count + len(points),
        )
    rounding = np.array([rounding_step(column) for column in (*data.x.T, *data.u.T)]) / (high - low)
    # Coarse steps, such as those of an on-off input, are the signal itself.
    tolerance = 1e-9 + 3 * rounding[rounding < 1e-3].sum()

    def explained(column: int, by: list[int]) -> np.ndarray | None:
        weights = np.linalg.lstsq(factor[:, by], factor[:, column], rcond=1e-11)[0]
        left = np.linalg.norm(factor[:, column] - factor[:, by] @ weights) / np.sqrt(count)
        return weights if left <= tolerance else None

    for index in range(n):
        if (weights := explained(1 + index, list(range(1 + index)))) is not None:
            partners = [name for name, weight in zip(names, weights[1:], strict=False) if abs(weight) > 1e-3]
            kind = "function" if angles else "linear function"
            relation = f"a {kind} of {', '.join(partners)}" if partners else "constant"
            return (
                f"the state {names[index]} is {relation} at the start of every pair, so the dynamics away "
                "from that relation are unknown; leave it out, or add runs from other starts"
            )
    first = len(terms) - m
    for index, name in enumerate(names[n:]):
        if explained(first + index, list(range(first))) is not None:
            return (
                f"the input {name} is a function of the states in these data (pure feedback), so its effect "
                f"cannot be told from the plant's own dynamics; {_DITHER}"
            )
        if index and explained(first + index, list(range(first + index))) is not None:
            return (
                f"the input {name} moves together with {', '.join(names[n : n + index])}, so their effects "
                "cannot be told apart; vary the inputs independently"
            )
    return None


def require_independent_effect(experiment: Experiment, regression: Regression) -> None:
    """Refuse an input that is feedback up to the noise: what is left of it moves nothing measurably."""
    n, size, factor = len(experiment.data.states), len(regression.terms), regression.factor
    for acts, name in zip(
        np.array(regression.terms)[:, n:].T > 0, readable_names(experiment.data)[n:], strict=True
    ):
        share, effect = 0.0, 0.0
        if acts.any():
            others = np.flatnonzero(~acts)
            part = triangle(factor[:, [*others, acts.argmax(), *range(size, size + n)]])
            rest = len(others)
            share = abs(part[rest, rest]) / np.linalg.norm(part[1:, rest])
            unexplained = np.linalg.norm(part[rest:, rest + 1 :], axis=0) / np.sqrt(regression.count)
            effect = (unexplained / (regression.residual + 1e-300))[experiment.fitted_rows].max()
        if share < 0.1 and effect < 2:
            raise InputError(
                f"the input {name} is almost a function of the states and other inputs in these data "
                f"(feedback): only {share:.1%} of it is independent, and the effect of that part is lost in "
                f"the noise; {_DITHER}"
            )
