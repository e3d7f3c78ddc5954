"""Monte Carlo simulation of a certified controller on a plant: evidence beside the proof, not part of it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from koopsym.certificate.estimates.bordered import inner_points, is_unsafe, wrapped
from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.estimates.feedback import feedback, told_values
from koopsym.certificate.estimates.region import sample_region, section
from koopsym.certificate.estimates.sampled_loop import joined, samples
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.certificate.stability import jacobian
from koopsym.errors import InputError, LimitError
from koopsym.parallel import in_order, require_executor
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import constant_term
from koopsym.polynomials.rounding import ceil_significant
from koopsym.systems import System
from koopsym.systems.filtered import without_filter
from koopsym.systems.intervals import corners
from koopsym.systems.simulation import simulate
from koopsym.systems.written import Values

MAX_STARTS = 1_000_000
MAX_SAMPLES = 200_000
TOLERANCE = 1e-3
"""A start has converged once every state stays within this share of the starts' extent."""

_CHUNK = 200
_TIMES, _WATCHED_TIMES = 60, 400  # in a period; more where a trajectory could cross a set between two
_DOUBLINGS = 8  # of the period, where a start may swing up or linger at a saddle
_INNER_STEPS = 1000  # of an interval, on which values inside it are drawn


@dataclass(frozen=True)
class Validation:
    """Of `starts` simulated trajectories, `converged` reached the equilibrium within `horizon` seconds.

    `peak_input` is the largest size of each input at the sampled times, holding input included.
    `unsafe` counts the trajectories that were, at one of those times, in a set to avoid or beyond an
    inequality to keep.
    """

    starts: int
    converged: int
    horizon: float
    peak_input: tuple[float, ...]
    unsafe: int = 0


def validate(
    record: Record,
    given: object,
    starts: int,
    box: Sequence[tuple[Any, Any]] | None,
    seed: int,
    executor: Executor | None,
) -> Validation:
    """Simulate the `given` plant under the controller, from random starts in its region or in `box`."""
    if not record.verification or record.controller is None:
        raise InputError("there is no certified controller to simulate")
    require_executor(executor)
    loop, generator, count = record.loop, np.random.default_rng(seed), len(record.model.states)
    if starts < 1:
        raise InputError("starts must be at least 1")
    if starts > MAX_STARTS:
        raise LimitError(f"starts is above the limit of {MAX_STARTS:,}")
    trials = _trials(record, given, starts, np.random.default_rng(seed))
    if box is None and not record.is_sublevel_set:
        points = inner_points(record, starts, generator)[0]
        if not len(points):
            raise InputError("the region is too thin to draw starts from; give a box")
    elif box is None and record.level is not None:
        estimates = len(loop.rates) if loop else 0  # they start at rest, as the exported ones do
        points = sample_region(section(record.b, count - estimates), record.level, starts, generator)
        points = np.pad(points, ((0, 0), (0, estimates)))
    else:
        bounds = np.array((record.model.data_range or [(-1, 1)] * count) if box is None else box, dtype=float)
        if loop and bounds.shape == (count - len(loop.rates), 2):  # the exported estimates start at rest
            bounds = np.vstack([bounds, np.zeros((len(loop.rates), 2))])
        if bounds.shape != (count, 2):
            raise InputError("box needs one (low, high) pair per state")
        points = generator.uniform(bounds[:, 0], bounds[:, 1], (starts, count))
    weights = record.weights()
    closed = float_matrix(jacobian(closed_loop(record.plant.nominal, weights)[:count], count))
    rate = -np.linalg.eigvals(closed).real.max() / float(constant_term(weights[0]))
    if loop:
        rate = -max(linear.growth(loop) for linear in LinearLoop.each(record, weights))
    elif record.family:
        rate = -max(np.linalg.eigvals(A + B @ K).real.max() for A, B, K in LinearLoop.each(record, weights))
    # Without exponential decay the state falls only as a power of time.
    periods = [float(ceil_significant(10 / rate, 2))] * 4 if rate > 1e-9 else [1e2, 1e4, 1e6, 1e8]
    if not record.is_sublevel_set and rate > 1e-9:
        periods = [periods[0] * 2**k for k in range(_DOUBLINGS)]
    sizes = np.abs(wrapped(record, points)).max(axis=0)
    if loop and 10 / max(rate, 1e-300) > MAX_SAMPLES * loop.sample_time:
        raise LimitError(f"the loop takes more samples to settle than the limit of {MAX_SAMPLES:,}")
    run = partial(_run_sampled if loop else _run, replace(record, proofs={}), periods, sizes)
    shared = ((trial, points[index :: len(trials)]) for index, trial in enumerate(trials))
    chunks = [
        (*trial, own[first : first + _CHUNK]) for trial, own in shared for first in range(0, len(own), _CHUNK)
    ]
    converged, horizons, peaks, unsafe = zip(*in_order(run, chunks, executor), strict=True)
    peak = tuple(map(float, np.max(peaks, axis=0)))
    return Validation(len(points), sum(converged), max(horizons), peak, sum(unsafe))


def _trials(
    record: Record, given: object, starts: int, generator: np.random.Generator
) -> list[tuple[System, Values]]:
    """Each plant, with what the law is told. Intervals are tried at their corners, and as often inside."""
    written = given.written if isinstance(given, System) else None
    points = corners(intervals := written.intervals if written else {})
    for shares in generator.integers(
        0, _INNER_STEPS, (len(points) - 1, len(intervals)), endpoint=True
    ).tolist():
        pairs = zip(intervals.items(), shares, strict=True)
        points.append({p: low + (high - low) * share / _INNER_STEPS for (p, (low, high)), share in pairs})
    points = [*points[1 : len(points) // 2 + 1], points[0], *points[len(points) // 2 + 1 :]][:starts]
    plants = [given.at(values) if isinstance(given, System) else given for values in points]
    return [
        (joined(record, plant), told_values(record, written, values))
        for plant, values in zip(plants, points, strict=True)
    ]


@np.errstate(all="ignore")
def _run(
    record: Record,
    periods: list[float],
    sizes: np.ndarray,
    plant: System,
    told: Values,
    points: np.ndarray,
) -> tuple[int, float, np.ndarray, int]:
    """Simulate a period at a time, going on with the starts that have neither converged nor escaped."""
    held = _held(record, told)
    law, converged, horizon, peak = feedback(record, told), 0, 0.0, np.zeros(len(held))
    unsafe, running = np.zeros(len(points), dtype=bool), np.arange(len(points))
    times = np.linspace(0, 1, _WATCHED_TIMES if record.avoid or record.keep else _TIMES) ** 2
    for period in periods:
        if not len(points):
            break
        paths = wrapped(record, simulate(plant, law, points, period * times, tolerance=1e-5))
        unsafe[running] |= is_unsafe(record, paths).any(axis=0)
        peak = np.fmax(peak, np.fmax.reduce(np.abs(law(paths) + held), axis=(0, 1)))
        settled = (np.abs(paths[-3:]) <= TOLERANCE * sizes).all(axis=(0, 2))
        converged, horizon = converged + int(settled.sum()), horizon + period
        goes_on = ~settled & np.isfinite(paths[-1]).all(axis=1)
        points, running = paths[-1, goes_on], running[goes_on]
    return converged, horizon, peak, int(unsafe.sum())


@np.errstate(all="ignore")
def _run_sampled(
    record: Record, periods: list[float], sizes: np.ndarray, whole: System, told: Values, points: np.ndarray
) -> tuple[int, float, np.ndarray, int]:
    """The loop as it runs, until each start has escaped or stayed settled for a twentieth of a period."""
    assert (loop := record.loop) is not None
    plant, step = without_filter(whole, len(loop.rates)), float(loop.sample_time)
    held, own = _held(record, told), len(plant.states)
    # A state that starts at rest in every run is judged against how far it is then driven.
    needed, sizes = max(periods[0] / 20, 2 * float(loop.delay) + step), sizes[:own]
    quiet, peak, is_moved = np.zeros(len(points)), np.zeros(len(held)), sizes == 0
    unsafe = np.zeros(len(points), dtype=bool)
    for count, (states, inputs) in enumerate(samples(plant, loop, feedback(record, told), points)):
        peak = np.fmax(peak, np.fmax.reduce(np.abs(inputs + held)))
        unsafe |= is_unsafe(record, states)
        distances = np.abs(states[:, :own])
        if count * step <= needed:
            sizes = np.where(is_moved, np.fmax(sizes, np.fmax.reduce(distances)), sizes)
        quiet = np.where((distances <= TOLERANCE * sizes).all(axis=1), quiet + step, 0)
        is_over = (quiet > needed) | ~np.isfinite(distances).all(axis=1)
        if is_over.all() or count * step >= sum(periods):
            break
    return int((quiet > needed).sum()), float(ceil_significant(count * step, 2)), peak, int(unsafe.sum())


def _held(record: Record, told: Values) -> np.ndarray:
    return np.array([value.xreplace(told) for value in record.system.equilibrium.input], dtype=float)
