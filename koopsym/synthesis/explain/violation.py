"""The search for a point where p < 0. Floats find it; exact or ball arithmetic confirms it."""

from functools import partial

import numpy as np
import sympy as sp

from koopsym.certificate import Density
from koopsym.certificate.counterexample import Counterexample, density_expression
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.explain import settings
from koopsym.synthesis.rounding.digits import fewest_digits
from koopsym.systems import System


@np.errstate(all="ignore")
def find_violation(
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
