"""Confidence sets about the lifted coefficients: an ellipsoid for each equation, all holding at once."""

import numpy as np
import sympy as sp

from koopsym.koopman.equations.terms import Angles, Term, in_ring
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.lift import Coefficients
from koopsym.koopman.uncertainty.ellipsoid import error_ellipsoid, in_decimals, recentred, stretched
from koopsym.polynomials.rounding import ceil_significant
from koopsym.systems import ConfidenceSet, UncertainCoefficient

LEVEL = sp.Rational(99, 100)
_RISK = float(1 - LEVEL)
_MAX_LOADINGS = 200_000  # beyond these, the box around the ellipsoids is stored instead
_ALWAYS_EXCLUDED = (
    "It leaves out terms of higher degree, dynamics that the states do not capture, constant offsets, "
    "bias from heavy noise or from feedback of the noise, and anything outside the data's range."
)


def confidence_sets(estimate: Estimate, lifted: Coefficients) -> tuple[ConfidenceSet, ...]:
    """The set over every candidate term, then the narrower one over the kept terms."""
    regression, data = estimate.regression, estimate.experiment.data
    units = estimate.experiment.frame.units(regression.terms, len(data.states))
    centre = np.array(
        [[float(lifted.get((row, term), 0)) for row in range(units.shape[1])] for term in regression.terms]
    )
    centre /= units
    rows, wide, narrow = estimate.experiment.fitted_rows.tolist(), {}, {}
    candidates, regressed = np.arange(1, len(regression.terms)), regression.solve(estimate.kept)
    for row in rows:
        # This ellipsoid contains that of the unselected fit, so no selection or rounding can spoil its level.
        factor = error_ellipsoid(regression.restricted([0, *candidates], row), _RISK / len(rows))
        wide[row] = candidates, recentred(factor, (regression.coefficients - centre)[candidates, row])
        kept = candidates[estimate.kept[1:, row]]
        if len(kept) == len(candidates):
            narrow[row] = wide[row]
        elif len(kept):
            factor = _kept_ellipsoid(estimate, row, kept)
            narrow[row] = kept, recentred(factor, (regressed - centre)[kept, row])

    drift, gain, harmonics = estimate.degrees
    extent = f"F up to degree {drift}" + (f" and of G up to degree {gain}" if data.inputs else "")
    extent += f", and up to degree {harmonics} in each angle's sine and cosine" * bool(data.angles)
    allowances = "rounding to rationals" + (
        " and correlation along trajectories" if estimate.is_correlated else ""
    )
    dependent = " Terms that the data cannot tell from lower ones are taken to be zero." * bool(
        estimate.dependent_terms
    )
    return (
        ConfidenceSet(
            _entries(wide, regression.terms, units, regression.angles),
            LEVEL,
            f"Every coefficient of {extent}, dropped terms included, all at once, allowing for {allowances}.",
            _ALWAYS_EXCLUDED + dependent,
        ),
        ConfidenceSet(
            _entries(narrow, regression.terms, units, regression.angles),
            LEVEL,
            f"The coefficients of the {estimate.kept[1:].sum()} kept terms, all at once, "
            f"allowing for their selection, {allowances}.",
            "Dropped terms are taken to be zero, so a true term too small to detect is not covered. "
            + _ALWAYS_EXCLUDED,
        ),
    )


def _kept_ellipsoid(estimate: Estimate, row: int, kept: np.ndarray) -> np.ndarray:
    """Half the risk goes to the kept terms' errors, and half to their selection.

    A term no stronger than the best of all the candidates could be by chance may be zero.
    """
    from scipy.special import stdtrit

    regression, rows = estimate.regression, len(estimate.experiment.fitted_rows)
    factor = error_ellipsoid(
        regression.restricted(np.flatnonzero(estimate.kept[:, row]), row), _RISK / 2 / rows
    )
    chance = -stdtrit(max(len(regression.blocks) - 1, 1), _RISK / 4 / rows / len(regression.terms))
    values, covariance = estimate.coefficients[kept, row], factor @ factor.T
    is_weak = np.abs(values) < chance * estimate.errors[kept, row]
    return stretched(factor, (covariance * values / np.diag(covariance))[:, is_weak])


def _entries(
    ellipsoids: dict[int, tuple[np.ndarray, np.ndarray]],
    terms: tuple[Term, ...],
    units: np.ndarray,
    angles: Angles,
) -> tuple[UncertainCoefficient, ...]:
    """The coefficients in the user's units, from each equation's columns and triangular factor."""
    n, entries = units.shape[1], []
    is_small = sum(factor.size for _, factor in ellipsoids.values()) <= 2 * _MAX_LOADINGS
    for row, (columns, scaled) in ellipsoids.items():
        factor = scaled * units[columns, row, None]
        rounded = in_decimals(factor) if is_small else [()] * len(columns)
        for column, loadings, unrounded in zip(columns, rounded, factor, strict=True):
            length = np.linalg.norm([entry.p / entry.q for entry in loadings] or unrounded)
            term, radius = terms[column], ceil_significant(length * (1 + 1e-9), 4)
            acting = term[n:].index(1) if any(term[n:]) else None
            entries.append(UncertainCoefficient(row, acting, in_ring(term[:n], angles), radius, loadings))
    return tuple(entries)
