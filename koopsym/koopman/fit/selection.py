"""Which terms the data support."""

import math
from collections.abc import Sequence

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.terms import Term


def penalties(terms: Sequence[Term], rows: int) -> np.ndarray:
    """The squared t-statistic that each term must reach.

    Linear terms need three standard errors. The bar for the others rises with the number of candidates, and
    with the degree, so that of two terms that explain the same thing the lower one stays.
    """
    bar = (math.sqrt(2 * math.log(len(terms) * rows)) + 0.7) ** 2
    return np.array([9.0 if sum(term) == 1 else max(bar, 11.0) + sum(term) for term in terms])


def select(regression: Regression, row: int, unit: float, penalty: np.ndarray) -> np.ndarray:
    """The columns that minimise RSS/unit² + Σ penalty, as far as dropping, adding or swapping one finds.

    `unit` is the size of residual that counts as one standard error.
    """
    size = len(regression.terms)
    design, target = regression.factor[:size, :size], regression.factor[:size, size + row] / unit
    kept = _thinned(design, target, penalty)
    for _ in range(4 * size):
        if (moved := _best_move(design, target, penalty, kept)) is None:
            break
        kept = moved
    return np.sort(kept)


def _decompose(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of `columns`, and for each the unit vector that it alone adds to the others."""
    basis, factor = np.linalg.qr(columns)
    alone = basis @ np.linalg.inv(factor).T
    return basis, alone / np.linalg.norm(alone, axis=0)


def _thinned(design: np.ndarray, target: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """The columns left by dropping weak ones in groups, for as long as a group explains only noise."""
    kept, lost = np.arange(len(design)), 0.0
    while len(kept):
        strength = (_decompose(design[:, kept])[1].T @ target) ** 2 / penalty[kept]
        order, count = np.argsort(strength), int((strength < 1).sum())
        while count:
            rest = np.sort(kept[order[count:]])
            basis = np.linalg.qr(design[:, rest])[0]
            loss = float(np.sum((target - basis @ (basis.T @ target)) ** 2))
            if count == 1 or loss - lost <= count + 3 * math.sqrt(2 * count):
                break
            count //= 2
        if not count:
            break
        kept, lost = rest, loss
    return kept


def _best_move(
    design: np.ndarray, target: np.ndarray, penalty: np.ndarray, kept: np.ndarray
) -> np.ndarray | None:
    others = np.setdiff1d(np.arange(len(design)), kept)
    basis, alone = _decompose(design[:, kept])
    residual = target - basis @ (basis.T @ target)
    fresh = design[:, others] - basis @ (basis.T @ design[:, others])
    # Entry (i, j) drops kept[i] and adds others[j]; the last row drops nothing, the last column adds nothing.
    freed = np.append(alone.T @ target, 0.0)[:, None]
    overlap = np.vstack([alone.T @ design[:, others], np.zeros(len(others))])
    regained = (fresh.T @ residual + overlap * freed) ** 2 / ((fresh**2).sum(axis=0) + overlap**2)
    change = freed**2 - np.append(penalty[kept], 0.0)[:, None]
    change = np.hstack([change - regained + penalty[others], change])
    change[:-1] += 1e-9 * freed[:-1] ** 2  # rounding in the loss of a dominant term is no gain
    dropped, added = np.unravel_index(change.argmin(), change.shape)
    if change[dropped, added] > -1e-6:
        return None
    return np.concatenate([kept[:dropped], kept[dropped + 1 :], others[added : added + 1]])


def significant_terms(experiment: Experiment, regression: Regression, is_correlated: bool) -> np.ndarray:
    """Which terms to keep in each state equation, of shape (terms, states)."""
    rows, n = experiment.fitted_rows, len(experiment.data.states)
    penalty, errors = penalties(regression.terms, len(rows)), regression.standard_errors(is_correlated)
    units = np.quantile(errors / regression.sensitivity[:, None], 0.25, axis=0)
    units = np.maximum(units, _least_unit(experiment, regression))
    kept = np.zeros(errors.shape, dtype=bool)
    for row in rows:
        columns = select(regression, row, units[row], penalty)
        kept[_pruned(regression, row, columns, penalty) if is_correlated else columns, row] = True
    strength = np.abs(regression.coefficients) / (errors + 1e-150)
    _undo_false_instability(experiment, regression, kept, strength)

    # An input whose effect is lost in the noise keeps its likeliest gain, so that its error bar is seen.
    for acts in np.array(regression.terms)[:, n:].T > 0:
        if acts.any() and not kept[acts].any():
            kept[acts.argmax(), rows[strength[acts.argmax(), rows].argmax()]] = True
    return kept


def _undo_false_instability(
    experiment: Experiment, regression: Regression, kept: np.ndarray, strength: np.ndarray
) -> None:
    """Restore linear terms to `kept`, strongest first, while dropping them is what makes a pole unstable.

    A slow pole can rest on the difference of two weak coefficients, and flips if only one of them is kept.
    The constants count too, since they stand in for a slow state that stays on one side of the origin.
    """
    n = kept.shape[1]

    def unstable(mask: np.ndarray) -> int:
        return experiment.with_kinematics(regression.field_with(mask)).unstable_poles

    dropped = np.zeros_like(kept)
    dropped[: n + 1, experiment.fitted_rows] = ~kept[: n + 1, experiment.fitted_rows]
    allowed = unstable(kept | dropped)
    for entry in np.argwhere(dropped)[np.argsort(-strength[dropped])]:
        if unstable(kept) <= allowed:
            break
        kept[tuple(entry)] = True


def _least_unit(experiment: Experiment, regression: Regression) -> np.ndarray:
    """A floor on the noise of equations far cleaner than the rest.

    A rate that was computed from its position shows the artefacts of that computation as significant
    terms, though they are far too small to matter.
    """
    worst, magnitude = experiment.error(regression), regression.magnitude
    is_clean = regression.residual < 0.02 * worst * magnitude
    return magnitude * (1e-13 + is_clean * min(1e-3, 0.01 * worst) * np.sqrt(regression.count))


def _pruned(regression: Regression, row: int, columns: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """`columns` without those that fail against their own jackknife error."""
    while len(columns):
        part = regression.restricted(columns, row)
        strength = (part.coefficients / (part.standard_errors(True) + 1e-150))[:, 0] ** 2 / penalty[columns]
        if strength.min() >= 1:
            break
        columns = np.delete(columns, strength.argmin())
    return columns
