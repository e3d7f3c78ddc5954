"""The error of a model's free runs under the recorded inputs."""

from dataclasses import replace

import numpy as np

from koopsym.koopman.diagnostics.summary import Prediction, Trace
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import chains
from koopsym.koopman.equations.integral_form import stiffness
from koopsym.koopman.equations.runs import cut_into_runs, free_run, has_escaped, slow_time
from koopsym.koopman.equations.terms import Field
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit

_TRACE_POINTS = 200


def follows_flow(estimate: Estimate) -> bool:
    """Whether integrating the field reproduces the pairs.

    A linear plant leaves no residual along any linear path, so on a step that is too long for the paths to
    converge, a wrong fit looks exact.
    """
    batch, field = next(estimate.experiment.scattered(200, 0).batches()), estimate.field
    if stiffness(batch, field) < 1:
        return True
    ends = free_run(field, replace(batch, continues=np.zeros(len(batch), dtype=bool)), 0.05)
    misses, changes = (np.linalg.norm(ends - batch.y, axis=1), np.linalg.norm(batch.y - batch.x, axis=1))
    rounding = 10 * estimate.regression.residual * estimate.experiment.data.step
    return bool((misses <= 1e-4 * changes + rounding * np.sqrt(len(batch))).all())


def prediction_of(estimate: Estimate) -> Prediction:
    """The error on the middle fifth of the pairs, with the kept terms refitted to the others.

    A log is judged whole where that fifth is short beside its slow dynamics, or the fit has used its runs.
    """
    regression, experiment = estimate.regression, estimate.experiment
    blocks, is_exact = len(regression.blocks), estimate.fit is Fit.EXACT
    held = slice(2 * blocks // 5, max(3 * blocks // 5, 2 * blocks // 5 + 1))
    rows = slice(-(-held.start * experiment.pairs // blocks), -(-held.stop * experiment.pairs // blocks))
    needed = min(slow_time(estimate.field) / experiment.data.step / 2, experiment.chain_length)
    if estimate.is_polished or rows.stop - rows.start < needed or blocks < 3:
        return assess(experiment, without_constant(estimate.field), None, is_exact)
    training, size = np.concatenate(np.delete(regression.blocks, held, axis=0)), len(regression.terms)
    coefficients = np.zeros(estimate.kept.shape)
    for row, mask in enumerate(estimate.kept.T):
        design = training[:, np.flatnonzero(mask)]
        coefficients[mask, row] = np.linalg.lstsq(design, training[:, size + row], rcond=None)[0]
    field = experiment.with_kinematics(regression.field.having(coefficients))
    return assess(experiment, without_constant(field), rows, is_exact)


def without_constant(field: Field) -> Field:
    """`field` as the model has it."""
    return field.having(field.coefficients * np.any(field.terms, axis=1)[:, None]).sparse()


def assess(
    experiment: Experiment, field: Field, held_out: slice | None, is_exact: bool = False
) -> Prediction:
    """The error of free runs of `field` within the pairs `held_out`, or within all of them."""
    data, frame, n = experiment.data, experiment.frame, len(experiment.data.states)
    if experiment.is_log:
        batch = cut_into_runs(experiment, field, held_out, may_merge=not is_exact)
    else:
        first, stop, _ = (held_out or slice(None)).indices(len(data))
        batch = experiment.batch(np.arange(first, stop, (stop - first) // (2 * _TRACE_POINTS) + 1))
    x, y, (starts, lengths) = batch.x, batch.y, chains(batch.continues)
    predicted = free_run(field, batch, 0.05 if is_exact or not experiment.is_log else 0.25)
    predicted[:, has_escaped(predicted, field)] = np.nan
    diverged = np.add.reduceat(np.isnan(predicted[0]), starts) > 0
    seconds, scale = float(np.add.reduceat(batch.dt, starts).max()), frame.scale[:n, None]

    if lengths.max() == 1:
        steps, reference, time = 1, y - x, None
        shown = [(part - x)[:, :_TRACE_POINTS] * scale for part in (y, predicted)]
    else:
        steps, sample = (
            round(seconds / data.step),
            frame.batch(data, np.arange(0, len(data), len(data) // 2000 + 1)).y,
        )
        reference = frame.centred(sample)
        # Show the run in which most happens.
        run = np.argmax(np.add.reduceat(np.abs(y - x).sum(axis=0), starts) * np.where(diverged, 1e-9, 1))
        first, length = starts[run], lengths[run]
        rows, thinned = slice(first, first + length), slice(None, None, length // _TRACE_POINTS + 1)
        time = tuple(float(f"{t:.8g}") for t in np.cumsum([0, *batch.dt[rows]])[thinned])
        shown = [
            np.column_stack([x[:, first], part[:, rows]])[:, thinned] * scale + frame.origin[:n, None]
            for part in (y, predicted)
        ]
    misses = (
        (predicted - y)[:, ~np.repeat(diverged, lengths)] if not diverged.all() else np.full((n, 1), np.inf)
    )
    errors = np.sqrt(np.mean(misses**2, axis=1) / (np.mean(reference**2, axis=1) + 1e-300))
    measured, forecast = (
        tuple(tuple(float(f"{v:.8g}") for v in row) for row in part.T.tolist()) for part in shown
    )
    trace, lost = Trace(time, measured, forecast), int(diverged.sum())
    return Prediction(steps, seconds, tuple(errors.tolist()), len(starts), lost, held_out is not None, trace)
