"""Simultaneous confidence boxes about the lifted coefficients."""

import numpy as np
import sympy as sp

from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.lift import Coefficients
from koopsym.polynomials.rationals import ceil_significant
from koopsym.systems import ConfidenceSet, UncertainCoefficient

LEVEL = sp.Rational(99, 100)
_RISK = float(1 - LEVEL)
_ALWAYS_EXCLUDED = (
    "It leaves out terms of higher degree, dynamics that the states do not capture, constant offsets, "
    "bias from heavy noise or from feedback of the noise, and anything outside the data's range."
)


def confidence_sets(estimate: Estimate, lifted: Coefficients) -> tuple[ConfidenceSet, ...]:
    """The box over every candidate term, then the narrower one over the kept terms."""
    regression, data = estimate.regression, estimate.experiment.data
    units = estimate.experiment.frame.units(regression.terms, len(data.states))
    centre = np.array(
        [[float(lifted.get((row, term), 0)) for row in range(units.shape[1])] for term in regression.terms]
    )
    centre /= units
    candidates = np.zeros_like(estimate.kept)
    candidates[1:, estimate.experiment.fitted_rows] = True
    kept = estimate.kept & candidates
    freedom = (
        len(regression.blocks) - 1 if estimate.is_correlated else regression.count - len(regression.terms)
    )

    def quantile(risk: float, mask: np.ndarray) -> float:
        from scipy.special import stdtrit

        return float(-stdtrit(max(freedom, 1), risk / 2 / max(mask.sum(), 1)))

    def box(mask: np.ndarray, radii: np.ndarray) -> tuple[UncertainCoefficient, ...]:
        n, entries = len(data.states), []
        for row, column in np.argwhere(mask.T):
            term, radius = (
                regression.terms[column],
                ceil_significant(radii[column, row] * units[column, row], 3),
            )
            entries.append(
                UncertainCoefficient(int(row), term[n:].index(1) if any(term[n:]) else None, term[:n], radius)
            )
        return tuple(entries)

    # This box contains the one about the unselected fit, so no selection or rounding can spoil its level.
    errors = regression.standard_errors(estimate.is_correlated)
    wide = quantile(_RISK, candidates) * errors + np.abs(regression.coefficients - centre)

    # Half the risk goes to the kept terms' errors and half to selection: a term no stronger than the best
    # of all the candidates could be by chance may be zero.
    narrow, sizes = quantile(_RISK / 2, kept) * estimate.errors, np.abs(estimate.coefficients)
    narrow = np.where(
        sizes < quantile(_RISK / 2, candidates) * estimate.errors, np.maximum(narrow, sizes), narrow
    )
    narrow += np.abs(estimate.coefficients - centre)

    drift, gain = estimate.degrees
    extent = f"F up to degree {drift}" + (f" and of G up to degree {gain}" if data.inputs else "")
    allowances = "rounding to rationals" + (
        " and correlation along trajectories" if estimate.is_correlated else ""
    )
    dependent = " Terms that the data cannot tell from lower ones are taken to be zero." * bool(
        estimate.dependent_terms
    )
    return (
        ConfidenceSet(
            box(candidates, wide),
            LEVEL,
            f"Every coefficient of {extent}, dropped terms included, all at once, allowing for {allowances}.",
            _ALWAYS_EXCLUDED + dependent,
        ),
        ConfidenceSet(
            box(kept, narrow),
            LEVEL,
            f"The coefficients of the {kept.sum()} kept terms, all at once, "
            f"allowing for their selection, {allowances}.",
            "Dropped terms are taken to be zero, so a true term too small to detect is not covered. "
            + _ALWAYS_EXCLUDED,
        ),
    )
