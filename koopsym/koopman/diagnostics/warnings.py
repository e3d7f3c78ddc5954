"""What a user must know before relying on a model."""

from collections.abc import Iterator

import numpy as np

from koopsym.data import Snapshots
from koopsym.data.angles import TURN, beyond, wrapped
from koopsym.koopman.diagnostics.misses import MISSES, ROUGH, Miss
from koopsym.koopman.diagnostics.summary import WARNING, Diagnostics, Prediction, percent
from koopsym.koopman.equations.terms import Degrees
from koopsym.koopman.fit.degrees import MAX_SEARCHED_TERMS, highest_degree
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.fit.residual import MISSED
from koopsym.koopman.operators import WIDEST_ANGLE
from koopsym.polynomials.printer import readable_name

_FASTEST = 3.0  # the most that a pole's size times the step can be, for the fit to find it
_MAP_PAIRS = 2000
_NEARLY_LINEAR = 0.2  # of a state's spread: what a linear map may miss
_QUARTER_TURN = TURN / 4  # a long step of an angle
_MANY_STEPS = 0.01  # the share of such steps that is warned of
_DECAYED = 0.1  # a smaller eigenvalue may be that of a fast mode, with its sign set by noise


def notes(estimate: Estimate, miss: Miss) -> tuple[str, ...]:
    """Everything about `estimate` that its figures do not already say, the warnings first."""
    preparation = estimate.experiment.data.preparation
    warnings = [*preparation.warnings, *_of_angles(estimate), *miss.warnings]
    warnings += [*_untried_degrees(estimate), *_unresolved_mode(estimate)]
    if not miss.is_explained:
        warnings += _unexplained(estimate)
    others = [*filter(None, [preparation.clock]), *miss.notes, *_idle_inputs(estimate), *_holes(estimate)]
    return (*(WARNING + text for text in warnings), *others)


def paper_notes(estimate: Estimate, prediction: Prediction, refined: Diagnostics) -> tuple[str, ...]:
    """The same for the paper's generator, whose `prediction` is set beside that of the refined fit."""
    preparation, error, better = (
        estimate.experiment.data.preparation,
        max(prediction.errors),
        max(refined.prediction.errors),
    )
    warnings = [*preparation.warnings, *_of_angles(estimate)]
    if estimate.experiment.is_log and (
        error > 0.1 + better
        or prediction.diverged
        or any(text.startswith((MISSES, ROUGH)) for text in refined.warnings)
    ):
        outcome = "diverge" if prediction.diverged else f"are off by {percent(error)} of a state's spread"
        warnings.append(
            f"{MISSES}free runs of {prediction.seconds:.4g} s {outcome}. Those of the refined method are off "
            f"by {percent(better)}, and it looks for the cause."
        )
    return (
        *(WARNING + text for text in warnings),
        *filter(None, [preparation.clock]),
        "The paper's generator is first order in the step and keeps every term; it has no error bars.",
    )


def half_turn(data: Snapshots) -> str:
    """A sentence if the pairs are nearly a linear map that flips a direction, as no short flow does."""
    rows = np.arange(0, len(data), len(data) // _MAP_PAIRS + 1)
    x, y, u = (part - part.mean(axis=0) for part in (*data.unwrapped(rows), data.u[rows]))
    design = np.hstack([x, u])
    sizes = design.std(axis=0) + 1e-150
    design, y = design / sizes, y / sizes[: x.shape[1]]
    solution = np.linalg.lstsq(design, y, rcond=None)[0]
    misses = (y - design @ solution).std(axis=0)
    flipped = [
        value
        for value in np.linalg.eigvals(solution[: x.shape[1]])
        if abs(np.angle(value)) > WIDEST_ANGLE and abs(value) > _DECAYED
    ]
    if not flipped or (misses > _NEARLY_LINEAR * y.std(axis=0)).any():
        return ""
    return (
        f"the pairs follow a linear map with an eigenvalue at {np.degrees(abs(np.angle(flipped[0]))):.0f} "
        "degrees, near the negative axis: a mode turns by about half a circle in each step, or no "
        'differential equation made them. Sample faster; even method "refined" may give a wrong model.'
    )


def _of_angles(estimate: Estimate) -> Iterator[str]:
    """An operating point off an angle's arc, and steps that are hard to tell from wraps."""
    data, origin = estimate.experiment.data, estimate.experiment.frame.origin
    rows = slice(None, None, len(data) // _MAP_PAIRS + 1)
    for index in data.angle_indices:
        name, (low, high) = readable_name(data.states[index]), (bound[index] for bound in data.bounds)
        if (distance := beyond(origin[index], low, high)) > 0:
            yield (
                f"THE OPERATING POINT LIES OUTSIDE THE DATA: {name} = {origin[index]:.4g} is "
                f"{distance:.2g} rad beyond them. The model there, with its poles and its holding input, is "
                "extrapolated by sines and cosines, and no sample confirms it."
            )
        steps = wrapped(data.y[rows, index].astype(float) - data.x[rows, index])
        if np.mean(np.abs(steps) > _QUARTER_TURN) > _MANY_STEPS:
            yield (
                f"The angle {name} often moves by over a quarter turn in a step, and over half a turn is "
                "taken for a wrap. Check that it is in radians, or sample faster."
            )


def _untried_degrees(estimate: Estimate) -> Iterator[str]:
    if estimate.fit is Fit.EXACT:
        return
    for degree in range(estimate.degrees.drift + 1, 4):
        if (size := estimate.experiment.size(estimate.degrees._replace(drift=degree))) > MAX_SEARCHED_TERMS:
            yield (
                f"A polynomial of degree {degree} has {size:,} terms per state, too many to try unasked, "
                "so such terms of the plant would pass for noise. Give the degree to fit them."
            )
            return


def _unexplained(estimate: Estimate) -> Iterator[str]:
    """A misfit that is not noise."""
    if estimate.fit is Fit.NOISY:
        missed = _gain_of_higher_degree(estimate)
    else:
        missed = estimate.experiment.error(estimate.regression)
    if missed > MISSED:
        yield (
            f"A polynomial of degree {estimate.degrees.drift} misses the rates by {missed:.0%} or "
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
    if estimate.fit is Fit.EXACT:
        return
    if cause := half_turn(data):
        yield cause
    elif (fastest := np.abs(estimate.field.poles).max()) * data.step > _FASTEST:
        yield (
            f"A pole of size {fastest:.3g} is too fast for the step of {data.step:.3g} s, so its "
            "terms may be far off. Sample faster."
        )


def _idle_inputs(estimate: Estimate) -> Iterator[str]:
    data = estimate.experiment.data
    detected = np.abs(estimate.coefficients) > 3 * estimate.errors
    acting = np.array(estimate.regression.terms)[:, len(data.states) :].T > 0
    for acts, name in zip(acting, data.inputs, strict=True):
        if not (estimate.is_polished or detected[acts].any()):
            yield (
                f"No effect of the input {readable_name(name)} stands out; larger or longer excitation "
                "would show it."
            )


def _holes(estimate: Estimate) -> Iterator[str]:
    if estimate.dependent_terms:
        yield (
            f"The data lie on a surface, so {estimate.dependent_terms} candidate term(s) cannot be told from "
            "lower ones and were left out; the model says nothing of states off that surface."
        )
    if estimate.artefact:
        yield f"Terms of up to {estimate.artefact:.0e} of a rate were left out as the error of an integrator."
    if estimate.fit is Fit.EXACT:
        return
    batch = next(estimate.experiment.scattered(4000, 0).batches())
    points = batch.x.copy()
    for index, unit in estimate.regression.angles.items():
        points[index] = wrapped(unit * points[index]) / unit
    distances = np.linalg.norm(points, axis=0)
    hole = distances.min() / np.median(distances)
    # Evenly spread samples would have put about 20 or more into a hole of that volume.
    if hole > 0.2 and hole ** len(batch.x) * len(batch) > 20:
        yield "No sample is near the operating point, so the model there is inferred from data further out."
