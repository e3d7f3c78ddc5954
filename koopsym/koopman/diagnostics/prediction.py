"""Free runs of a field under the recorded inputs, and their error on held-out data."""

import math

import numpy as np

from koopsym.data import Snapshots
from koopsym.koopman.diagnostics.summary import Prediction, Trace
from koopsym.koopman.equations.frame import Batch, Frame, Hold, chains
from koopsym.koopman.equations.integral_form import stiffness
from koopsym.koopman.equations.terms import Field
from koopsym.koopman.fit.estimate import Estimate

_MAX_HORIZON = 400
_TRACE_POINTS = 200
_STARTS_PER_PART = 8
_ESCAPED = 10.0  # times the reach of the data


@np.errstate(all="ignore")
def free_run(
    field: Field, batch: Batch, starts: np.ndarray, lengths: np.ndarray, accuracy: float
) -> np.ndarray:
    """The state after each pair of the runs that begin at `starts`, a column per pair; NaN for others.

    Runs must not overlap. Each Runge-Kutta substep spans about `accuracy` of the fastest time constant.
    """
    substeps = int(np.clip(math.ceil(stiffness(batch, field) / accuracy), 1 + 2 * (len(batch.nodes) > 2), 64))
    inputs, steps = batch.inputs_at(np.linspace(0, 1, 2 * substeps + 1)), batch.dt / substeps
    order = np.argsort(-lengths, kind="stable")
    starts, lengths = starts[order], lengths[order]
    x, ends = batch.x[:, starts], np.full(batch.y.shape, np.nan)
    for taken, running in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        pairs, x = starts[:running] + taken, x[:, :running]
        u, h = inputs[:, :, pairs], steps[pairs]
        for k in range(0, 2 * substeps, 2):
            first = field.rates(np.concatenate([x, u[k]]))
            second = field.rates(np.concatenate([x + h / 2 * first, u[k + 1]]))
            third = field.rates(np.concatenate([x + h / 2 * second, u[k + 1]]))
            fourth = field.rates(np.concatenate([x + h * third, u[k + 2]]))
            x = x + h / 6 * (first + 2 * (second + third) + fourth)
        ends[:, pairs] = x
    return ends


def follows_flow(estimate: Estimate) -> bool:
    """Whether integrating the field reproduces the pairs.

    A linear plant leaves no residual along any linear path, so on a step that is too long for the paths to
    converge, a wrong fit looks exact.
    """
    batch, field = next(estimate.experiment.scattered(200, 0).batches()), estimate.field
    if stiffness(batch, field) < 1:
        return True
    ends = free_run(field, batch, np.arange(len(batch)), np.ones(len(batch), dtype=int), 0.05)
    misses, changes = (np.linalg.norm(ends - batch.y, axis=1), np.linalg.norm(batch.y - batch.x, axis=1))
    return bool((misses <= 1e-4 * changes + _rounding(estimate) * np.sqrt(len(batch))).all())


def _rounding(estimate: Estimate) -> np.ndarray:
    """What the fit's own residual adds to the error of one step."""
    return 10 * estimate.regression.residual * estimate.experiment.data.step


def held_out_prediction(estimate: Estimate) -> Prediction:
    """The error on every fifth block of the kept terms refitted to the other blocks."""
    regression, experiment = estimate.regression, estimate.experiment
    blocks, size = len(regression.blocks), len(regression.terms)
    held = np.arange(blocks) % 5 == 2
    training = regression.blocks[~held].reshape(-1, regression.blocks.shape[2])
    coefficients = np.zeros(estimate.kept.shape)
    for row, mask in enumerate(estimate.kept.T):
        coefficients[mask, row] = np.linalg.lstsq(
            training[:, :size][:, mask], training[:, size + row], rcond=None
        )[0]
    coefficients[0] = 0  # as in the model
    field = experiment.with_kinematics(Field(regression.terms, coefficients)).sparse()
    edges = -(-np.arange(blocks + 1) * experiment.pairs // blocks)
    parts = [slice(edges[block], edges[block + 1]) for block in np.flatnonzero(held)]
    return assess(field, experiment.data, experiment.frame, experiment.hold, parts, bool(parts))


def assess(
    field: Field, data: Snapshots, frame: Frame, hold: Hold, parts: list[slice], held_out: bool
) -> Prediction:
    """The error of free runs of `field` within the ranges `parts` of the data, or within all of it."""
    n, parts = len(data.states), parts or [slice(0, len(data))]
    horizon = _horizon(field, n, data.step)
    is_trajectory = any(
        data.continues(slice(part.start, min(part.stop, part.start + 50))).any() for part in parts
    )
    limit = horizon * _STARTS_PER_PART if is_trajectory else max(_TRACE_POINTS // len(parts), 50)
    pieces = [
        frame.batch(data, slice(part.start, min(part.stop, part.start + limit)), hold) for part in parts
    ]
    x, y, u, dt, continues = (
        np.concatenate([getattr(piece, name) for piece in pieces], axis=-1)
        for name in ("x", "y", "u", "dt", "continues")
    )
    starts, lengths = chains(continues)
    starts, lengths = chains(continues & ((np.arange(len(dt)) - np.repeat(starts, lengths)) % horizon > 0))
    predicted = free_run(field, Batch(x, y, u, pieces[0].nodes, dt, continues), starts, lengths, 0.05)
    predicted[:, ~(np.abs(predicted) < _ESCAPED).all(axis=0)] = np.nan
    diverged = np.add.reduceat(np.isnan(predicted[0]), starts) > 0
    steps, scale = int(lengths.max()), frame.scale[:n, None]

    if steps == 1:
        reference, time = y - x, None
        shown = [(part - x)[:, :_TRACE_POINTS] * scale for part in (y, predicted)]
    else:
        sample = frame.batch(data, np.arange(0, len(data), len(data) // 2000 + 1)).y
        reference = sample - sample.mean(axis=1, keepdims=True)
        # Show the longest run in which most happens.
        motion = np.add.reduceat(np.abs(y - x).sum(axis=0), starts)
        first = starts[np.argmax(motion * (lengths == steps) * np.where(diverged, 1e-9, 1))]
        rows, thinned = slice(first, first + steps), slice(None, None, steps // _TRACE_POINTS + 1)
        time = tuple(float(f"{t:.8g}") for t in np.cumsum([0, *dt[rows]])[thinned])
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
    trace, runs = Trace(time, measured, forecast), len(starts)
    return Prediction(
        steps, steps * data.step, tuple(errors.tolist()), runs, int(diverged.sum()), held_out, trace
    )


def _horizon(field: Field, states: int, step: float) -> int:
    """Steps to predict: about two of the fastest periods, or until an unstable mode has grown e²-fold."""
    poles = np.linalg.eigvals(field.jacobian(np.zeros(len(field.terms[0])))[:, :states]) * step
    steps = max(12 / max(np.abs(poles).max(), 1e-9), 50)
    return int(np.clip(min(steps, 2 / max(poles.real.max(), 1e-9)), 2, _MAX_HORIZON))
