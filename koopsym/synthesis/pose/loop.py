"""The loop that the options describe, with what they leave open taken from the log or from the plant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.approximation import require_operating_point
from koopsym.certificate import Statement, Verdict
from koopsym.certificate.claims.sampled import pending_samples
from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.loop import Loop
from koopsym.errors import InputError
from koopsym.koopman import Model
from koopsym.options import Design
from koopsym.polynomials import Poly, ring_of, to_rational
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.options import checked_option
from koopsym.synthesis.settings import NOISE
from koopsym.systems import System
from koopsym.systems.filtered import FilteredSystem, Pairs, plant_in, with_filter
from koopsym.systems.written import Written


def filtered(system: System, rate_filter: object) -> System:
    """`system` in numbers, with a filter for each of its rates, if the user's `rate_filter` asks for one."""
    if (cutoff := checked_option("rate_filter", rate_filter, system)) is None:
        return system.at()
    plant = plant_in(system.at())
    if not (rates := rates_of(plant, system.written)):
        remedy = (
            "name only the positions in --states, and add --velocities"
            if plant.data_range
            else 'it needs an equation such as x = "v"'
        )
        raise InputError(
            f"rate_filter has no rate to estimate: no state's derivative is exactly another state; {remedy}"
        )
    return with_filter(plant, rates, cutoff, system.parameters)


def rates_of(plant: System, written: Written | None = None) -> Pairs:
    """Each (position, rate). A rate is not measured, so it is no position itself, and its own rate stays."""
    uncertain = {entry.row for models in plant.confidence_sets for entry in models.coefficients}
    uncertain |= (
        {row for row in range(written.fields.rows) if written.fields[row, :].has(*written.intervals)}
        if written
        else set()
    )
    exact = [
        (row, plant.states.index(rate))
        for row, rate in enumerate(plant.dynamics)
        if rate in plant.states and rate != plant.states[row] and row not in uncertain
    ]
    if isinstance(plant, Model) and plant.rates:
        exact = [pair for pair in exact if pair in plant.rates]
    pairs: list[tuple[int, int]] = []
    for pair in sorted(exact, key=lambda pair: pair[0] in {rate for _, rate in exact}):
        if not any(set(pair) & set(earlier) for earlier in pairs):
            pairs.append(pair)
    return tuple(sorted(pairs))


def data_loop(system: System) -> Loop | None:
    """The step of the data that `system` was fitted to, with the delay that their inputs showed."""
    plant = plant_in(system)
    if not isinstance(plant, Model) or not plant.inputs:
        return None
    delay = round_significant(max(plant.input_delay, 0.0), settings.DELAY_DIGITS)
    return Loop(round_significant(plant.step, settings.STEP_DIGITS), delay)


def loop_of(system: System, design: Design) -> Loop | None:
    """The loop to design for; None if no option asks for one."""
    cutoff, rates = (system.cutoff, system.rates) if isinstance(system, FilteredSystem) else (None, ())
    if cutoff is None and design.sample_time is None and design.loop_delay is None:
        return None
    if not system.inputs:
        raise InputError(
            "rate_filter, sample_time and loop_delay are for a controller, but there is no input"
        )
    logged, delay = data_loop(system) if system.input_range else None, design.loop_delay
    if delay is None:
        delay = logged.delay if logged else sp.S.Zero
    step = design.sample_time or (logged.sample_time if logged else _short_step(system, delay))
    loop = Loop(step, delay, cutoff, rates)
    if not design.sample_time and delay > settings.MOST_DELAY_SAMPLES * step:
        loop = replace(loop, sample_time=delay / settings.MOST_DELAY_SAMPLES)
    pending_samples(loop, len(system.inputs))
    return loop


def _short_step(system: System, delay: sp.Rational) -> sp.Rational:
    """A tenth of the delay, and of the shortest time constant of the plant and the filter."""
    if not system.is_polynomial:
        require_operating_point(system)
    ring = ring_of(system.states)
    linear = linear_loop(system, [ring.one] + [ring.zero] * len(system.inputs))
    speed = max(np.abs(np.linalg.eigvals(linear.A)).max(), float(1 / delay) if delay else 0.0)
    return floor_significant(settings.STEP_SHARE * (1 + NOISE) / (speed or 1.0), 1)


def linear_loop(system: System, weights: Sequence[Poly]) -> LinearLoop:
    """The linearisation of the real `system`, and of the law of `weights`."""
    return LinearLoop.of(Statement(system, Verdict.NONE), list(weights))


def lengthened(loop: Loop, reserve: float) -> Loop:
    """With this share more lag, which is the delay and half a sample."""
    return replace(loop, delay=loop.delay + (loop.delay + loop.sample_time / 2) * to_rational(reserve))
