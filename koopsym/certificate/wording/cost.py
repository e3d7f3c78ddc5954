"""The bounds on a cost in words, and their means over the region."""

import math

import numpy as np
import sympy as sp

from koopsym.certificate.cost import Cost
from koopsym.certificate.record import Record
from koopsym.certificate.region import boundary_points, evaluate, require_doubles
from koopsym.certificate.wording.scope import subject
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rounding import ceil_significant

_MEAN_POINTS = 20_000


def uniform_points(b: Poly, level: sp.Rational, count: int) -> tuple[np.ndarray, float]:
    """Up to `count` uniform points of the region, drawn from an ellipsoid about it, and its log volume."""
    generator, states = np.random.default_rng(0), b.ring.ngens
    edge = boundary_points(b, level, 1000, generator)
    root = np.linalg.cholesky(edge.T @ edge)
    root *= 1.03 * np.linalg.norm(np.linalg.solve(root, edge.T), axis=0).max()
    units = generator.standard_normal((4 * count, states))
    units *= generator.random((len(units), 1)) ** (1 / states) / np.linalg.norm(units, axis=1, keepdims=True)
    points = units @ root.T
    points = points[evaluate(b, points) <= float(level)]
    ball = math.pi ** (states / 2) / math.gamma(states / 2 + 1)
    return points[:count], float(np.log(ball * len(points) / len(units)) + np.log(np.diag(root)).sum())


def mean_bounds(cost: Cost) -> tuple[float, float | None]:
    """The sampled means of the two bounds; the lower is None unless there is one, and it is positive."""
    assert cost.region is not None
    states, b, level = cost.region
    require_doubles(poly := to_poly(b, ring := ring_of(states)), level)
    points, _ = uniform_points(poly, level, _MEAN_POINTS)
    upper, lower = (
        float(evaluate(to_poly(bound or 0, ring), points).mean()) for bound in (cost.upper, cost.lower)
    )
    return upper, lower if lower > 0 else None


def lower_subject(record: Record) -> str:
    """Which system the lower bound is about: never a whole confidence set."""
    return "the given equations" if record.equations else "the stated model"


def admissible(record: Record) -> str:
    """The controls that the lower bound is about."""
    return "admissible control" + " within the input limits" * bool(record.input_limit)


def gap_sentence(record: Record) -> str:
    """How far apart the bounds are, rounded up, and among which controls."""
    assert record.cost is not None
    try:
        upper, lower = mean_bounds(record.cost)
    except OverflowError:
        return "The bounds are not compared, since their numbers are beyond the range of floating point."
    if lower is None:
        return f"The upper bound averages about {upper:.4g} over the region (sampled)."
    gap = float(ceil_significant(max(100 * (upper / lower - 1), 0.01), 2))
    return (
        f"For {lower_subject(record)}, the law is within {gap:g}% of the best {admissible(record)} that "
        "keeps the state in the region and brings it to rest, on average over the region (an estimate: the "
        f"sampled means of the two bounds are {upper:.4g} and {lower:.4g}). A control that leaves the region "
        "may cost far less."
    )


def cost_fact(record: Record) -> str:
    """What the two bounds say."""
    if (cost := record.cost) is None:
        return ""
    lower = (
        "No lower bound is proved."
        if cost.lower is None
        else f"For {lower_subject(record)}, no {admissible(record)} that keeps the state in the region, and "
        "brings it to rest at the equilibrium, costs less than the lower bound."
    )
    return (
        f"the integral of {readable(cost.running)}. From every start in the region, this law costs at most "
        f"the upper bound, for {subject(record)}. {lower} {gap_sentence(record)}"
    )
