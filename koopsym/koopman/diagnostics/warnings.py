"""What a user must know before relying on a model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from koopsym.koopman.diagnostics.summary import WARNING, Prediction
from koopsym.koopman.equations.terms import Degrees
from koopsym.koopman.fit.degrees import MAX_SEARCHED_TERMS, highest_degree
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit

_POOR = 0.7  # of a state's spread: a prediction this far off is hardly better than the mean
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# What must be left of the residual, at most. Feedback makes an input follow the noise, and so seem early.
_LATE, _EARLY = 0.85, 0.5
_MISSED = 0.02  # of a state's rate: a systematic error beyond this may change the plant's stability
_FASTEST = 3.0  # the most that a pole's size times the step can be, for the fit to find it


def notes(estimate: Estimate, prediction: Prediction) -> tuple[str, ...]:
    """Everything about `estimate` that its figures do not already say."""
    checks = (_untried_degrees, _unexplained, _unresolved_mode, _idle_inputs, _holes)
    return (*_misfit(estimate, prediction), *(note for check in checks for note in check(estimate)))


def _misfit(estimate: Estimate, prediction: Prediction) -> Iterator[str]:
    # The change over one independent pair can be mostly noise, however good the model.
    if prediction.steps == 1 or estimate.fit is not Fit.NOISY:
        return
    if max(prediction.errors) > _POOR or 2 * prediction.diverged > prediction.runs:
        rates = "" if estimate.experiment.data.preparation.rates else " (positions need their velocities)"
        yield (
            f"{WARNING}this model predicts its own data poorly. A state or an input may be missing{rates}, "
            "the noise may be as large as the motion, or no polynomial may fit so wide a range."
        )


def _untried_degrees(estimate: Estimate) -> Iterator[str]:
    if estimate.fit is Fit.EXACT:
        return
    for degree in range(estimate.degrees.drift + 1, 4):
        if (size := estimate.experiment.size(Degrees(degree, estimate.degrees.gain))) > MAX_SEARCHED_TERMS:
            yield (
                f"{WARNING}degree {degree} has {size:,} terms per state, too many to try unasked, so such "
                "terms of the plant would pass for noise. Give the degree to fit them."
            )
            return


def _unexplained(estimate: Estimate) -> Iterator[str]:
    """A misfit that is not noise."""
    if estimate.fit is Fit.NOISY:
        missed = _gain_of_higher_degree(estimate)
    else:
        missed = estimate.experiment.error(estimate.regression)
    if missed > _MISSED:
        yield (
            f"{WARNING}a polynomial of degree {estimate.degrees.drift} misses the rates by {missed:.0%} or "
            "more, which is not noise, so a controller for this model may fail on the plant. Record a "
            "smaller range about the operating point, or give a higher degree."
        )


def _gain_of_higher_degree(estimate: Estimate) -> float:
    """The share of a rate that two more degrees explain on held-out data, if no search has tried them."""
    degrees, sample, field = estimate.degrees, estimate.experiment.excerpts(), estimate.field
    higher = Degrees(degrees.drift + 2, degrees.gain)
    searched = not estimate.degree_was_given and higher.drift <= highest_degree(len(sample.data.states))
    if searched or sample.size(higher) > min(MAX_SEARCHED_TERMS, sample.pairs / sample.window / 4):
        return 0.0
    poorer, richer = (sample.regress(sample.terms(each), field, 1e-4, 8) for each in (degrees, higher))
    before, after = (fit.held_out.sum(axis=0) for fit in (poorer, richer))
    removed = np.where(after < 0.9 * before, before - after, 0)
    return float((np.sqrt(removed / poorer.count) / poorer.magnitude)[sample.fitted_rows].max())


def _unresolved_mode(estimate: Estimate) -> Iterator[str]:
    data = estimate.experiment.data
    slopes = estimate.field.jacobian(np.zeros(len(data.states + data.inputs)))[:, : len(data.states)]
    fastest = np.abs(np.linalg.eigvals(slopes)).max()
    if estimate.fit is not Fit.EXACT and fastest * data.step > _FASTEST:
        yield (
            f"{WARNING}a pole of size {fastest:.3g} is too fast for the step of {data.step:.3g} s, so its "
            "terms may be far off. Sample faster."
        )


def _idle_inputs(estimate: Estimate) -> Iterator[str]:
    data = estimate.experiment.data
    detected = np.abs(estimate.coefficients) > 3 * estimate.errors
    acting = np.array(estimate.regression.terms)[:, len(data.states) :].T > 0
    for acts, name in zip(acting, data.inputs, strict=True):
        if not detected[acts].any():
            yield f"No effect of the input {name} stands out; larger or longer excitation would show it."


def delay(estimate: Estimate) -> tuple[float, tuple[str, ...]]:
    """Advice if the same terms fit clearly better with the inputs shifted in time."""
    sample, field = estimate.experiment.excerpts(), estimate.field
    if not (estimate.is_correlated and sample.data.inputs):
        return 0.0, ()

    @cache
    def error(lag: int) -> float:
        return sample.error(replace(sample, lag=lag).regress(field.terms, field, 1e-4))

    best = -1 if error(-1) < _EARLY * error(0) else 0
    for lag in _LAGS:
        if best < 0 or 4 * lag > sample.chain_length or error(lag) >= error(best):
            break
        best = lag
    if error(best) < _LATE * error(0):
        total = sample.data.preparation.input_delay + best * sample.data.step
        return best * sample.data.step, (
            f"The input seems to act {'late' if best > 0 else 'before it is logged'}: an input delay of "
            f"{total:.4g} s cuts the residual by {1 - error(best) / error(0):.0%}. Give it to improve the "
            "fit; neither the model nor a certificate accounts for a delay in the loop.",
        )
    return 0.0, ()


def _holes(estimate: Estimate) -> Iterator[str]:
    if estimate.dependent_terms:
        yield (
            f"The data lie on a surface, so {estimate.dependent_terms} candidate term(s) cannot be told from "
            "lower ones and were left out; the model says nothing of states off that surface."
        )
    if estimate.fit is Fit.EXACT:
        return
    batch = next(estimate.experiment.scattered(4000, 0).batches())
    distances = np.linalg.norm(batch.x, axis=0)
    hole = distances.min() / np.median(distances)
    # Evenly spread samples would have put about 20 or more into a hole of that volume.
    if hole > 0.2 and hole ** len(batch.x) * len(batch) > 20:
        yield "No sample is near the operating point, so the model there is inferred from data further out."
