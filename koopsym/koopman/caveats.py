"""Weak points of a fit, as sentences for its user."""

import numpy as np

from koopsym.koopman.diagnostics import Fit
from koopsym.koopman.estimate import Estimate


def notes(estimate: Estimate) -> tuple[str, ...]:
    """Everything about `estimate` that its figures do not already say."""
    data, found = estimate.experiment.data, []
    n = len(data.states)
    detected = np.abs(estimate.coefficients) > 3 * estimate.errors
    for acts, name in zip(np.array(estimate.regression.terms)[:, n:].T > 0, data.inputs, strict=True):
        if not detected[acts].any():
            found.append(
                f"No effect of the input {name} stands out; larger or longer excitation would show it."
            )
    if estimate.dependent_terms:
        found.append(
            f"The data lie on a surface, so {estimate.dependent_terms} candidate term(s) cannot be told from "
            "lower ones and were left out; the model says nothing of states off that surface."
        )
    batch = next(estimate.experiment.scattered(4000, 0).batches())
    distances = np.linalg.norm(batch.x, axis=0)
    if (
        estimate.fit is not Fit.EXACT
        and (hole := distances.min() / np.median(distances)) ** n * len(batch) > 20
        and hole > 0.2
    ):
        found.append(
            "No sample is near the operating point, so the model there is inferred from data further out."
        )
    return tuple(found)
