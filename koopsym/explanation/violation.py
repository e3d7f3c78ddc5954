"""The search for a point where p < 0. Floats find it; exact or ball arithmetic confirms it."""

from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from koopsym.certificate import Density, Verdict
from koopsym.certificate.counterexample import Counterexample, density_expression
from koopsym.certificate.record import Record
from koopsym.explanation import settings
from koopsym.options import Design
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.pose.given_law import fixed_weights
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.settings import DEFAULT_REACH
from koopsym.synthesis.pose.units import half_widths
from koopsym.synthesis.rounding.digits import fewest_digits
from koopsym.systems import System


def with_counterexample(record: Record, system: System, law: sp.ImmutableMatrix, design: Design) -> Record:
    """An audit's record. If a given b and α fail globally, a point where they do is sought."""
    if record.verdict is Verdict.GLOBAL or design.b is None or design.alpha is None or design.a_degree:
        return record
    # Where a denominator d was cleared, the density that is proved is a·d/b^α. That is the one to refute.
    cleared = record.plant.denominator if record.verification else None
    a = fixed_weights(law, design)[0] * (cleared or 1)
    density = Density(a.as_expr(), design.b.as_expr(), design.alpha)
    for box in _boxes(system, design):
        if found := _violation(system, law, density, box, design.seed):
            if record.verdict is Verdict.REGIONAL:
                return replace(record, counterexample=found)
            if design.scope != "global":
                # A region could leave the point out, so the point need not be why there is none.
                advice = "The counterexample refutes this density on any set that holds its point."
                return replace(record, counterexample=found, advice=(advice, *record.advice))
            reason = "The density inequality is false for this controller with the given b and alpha."
            advice = "That refutes this density, not the controller: without --b and --alpha, it is searched."
            return replace(record, counterexample=found, reason=reason, advice=(advice,))
    return record


def _boxes(system: System, design: Design) -> list[np.ndarray]:
    """Near first. An approximate model says nothing outside its data, and a user's box is never left."""
    sized = system if system.is_polynomial else System(system.states, [0] * len(system.states))
    near = half_widths(Problem(sized, design), DEFAULT_REACH)
    bounded = any(map(any, design.box)) or not system.is_exact
    return [near] if bounded else [near, near * settings.FAR_REACH / DEFAULT_REACH]


@np.errstate(all="ignore")
def _violation(
    system: System, controller: sp.ImmutableMatrix, density: Density, box: np.ndarray, seed: int
) -> Counterexample | None:
    """A short point within `box` (half-widths) where the density inequality fails, if one is found."""
    p = density_expression(system, controller, density)
    generator, count = np.random.default_rng(seed), len(box)
    value_and_size = numeric_function([p, density.a * density.b], system.states)

    def score(points: np.ndarray) -> np.ndarray:
        # Relative to ab, so that a narrow cone of failure next to the origin is as visible as a distant one.
        values = value_and_size(points)
        ratios = values[:, 0] / values[:, 1]
        return np.where((values[:, 1] > 0) & np.isfinite(ratios), ratios, np.inf)

    def confirmed(points: np.ndarray, digits: int) -> Counterexample | None:
        for point in points[score(points) < 0][: settings.CONFIRMED_POINTS]:
            negligible = np.abs(point / box) < 10.0**-digits * np.abs(point / box).max()
            short = tuple(round_significant(entry, digits) for entry in np.where(negligible, 0, point))
            if np.all(np.abs(np.array(short, dtype=float)) <= box):
                low, high = bracket(
                    p.xreplace(dict(zip(system.states, short, strict=True))), settings.VALUE_DIGITS
                )
                if high < 0:
                    return Counterexample(controller, density, short, high, low == high)
        return None

    def confirm(points: np.ndarray) -> Counterexample | None:
        return fewest_digits(partial(confirmed, points), bool)

    axes = np.vstack([step * np.eye(count) for step in settings.AXIS_STEPS])
    if found := confirm(axes):
        return found
    points = generator.uniform(-box, box, (settings.SAMPLES, count))
    points[::2] *= 10 ** generator.uniform(-settings.SAMPLE_DECADES, 0, (settings.SAMPLES // 2, 1))
    for _ in range(settings.GENERATIONS):
        points = points[np.argsort(score(points))[: settings.SURVIVORS]]
        if found := confirm(points):
            return found
        children = np.repeat(points, settings.CHILDREN, axis=0)
        spread = 10 ** generator.uniform(-settings.SPREAD_DECADES, 0, (len(children), 1))
        spread *= np.abs(children / box).max(axis=1, keepdims=True)
        children += spread * box * generator.standard_normal(children.shape)
        points = np.vstack([points, np.clip(children, -box, box)])
    return None
