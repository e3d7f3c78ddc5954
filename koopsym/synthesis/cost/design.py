"""From the default design to one that lowers a cost, keeps half its region, and has proved bounds."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy as sp

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.feedback import clipped, feedback
from koopsym.certificate.estimates.region import uniform_points
from koopsym.certificate.record import Record, with_route
from koopsym.certificate.stability import quadratic_form
from koopsym.errors import LimitError
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import constant_term
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.synthesis.cost.bounds import with_bounds
from koopsym.synthesis.cost.laws import Designer
from koopsym.synthesis.cost.simulation import Simulator
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.known_law import prove_law
from koopsym.synthesis.search.regions import RegionSearch
from koopsym.synthesis.units import DEFAULT_REACH, search_box

log = logging.getLogger(__name__)

_KEPT, _AIMED = 0.52, 0.57
"""The share of the default's volume that a region must keep, and that a law which gives way aims at."""
_AS_GOOD = 1.0005
_WIDE_GAP = 0.25


def with_cost(nominal: Problem, default: Record) -> Record:
    """A record with bounds on the cost, for an audited law as it is. `default` is the one without a cost."""
    design = replace(nominal.design, input_limit=default.input_limit)
    problem = replace(
        nominal,
        model=default.model,
        design=design,
        confidence_set=default.confidence_set,
        equations=default.equations,
    )
    assert design.cost is not None
    running = Running.of(design.cost, default.model)
    if any(map(constant_term, default.weights()[1:])):
        why = "the law has a constant part, so the integral of its cost is infinite."
        return replace(default, warnings=(f"The cost has NO BOUNDS: {why}",))
    default = _filling_the_box(problem, default)
    ranked = _ranked(problem, default, running) if any(problem.is_free) else [(0.0, default)]
    for ratio, record in ranked:
        if bounded := with_bounds(problem, record, running):
            return replace(bounded, advice=tuple(_advice(problem, bounded, ratio)))
    why = (
        "none was proved, though the law is certified. The integral may be infinite if the state comes to "
        "rest slower than exponentially; otherwise try a smaller --box, or a cost of lower degree."
    )
    return replace(ranked[0][1], warnings=(f"The cost has NO BOUNDS: {why}",))


def _filling_the_box(problem: Problem, record: Record) -> Record:
    """An ellipsoid that all but touches the user's box is taken up to it, for the bounds to hold there."""
    if degree(record.b) > 2 or record.model.data_range:
        return record
    spread = quadratic_form(record.b).inv()
    ends = ((index, end) for index, pair in enumerate(problem.design.box) for end in pair if end)
    level = floor_significant(min((end**2 / sp.QQ.to_sympy(spread[i, i]) for i, end in ends), default=0), 6)
    if not 1 < level / record.level < 1.02:
        return record
    return prove_law(problem, replace(record, level=level, proofs={})) or record


def _ranked(problem: Problem, default: Record, running: Running) -> list[tuple[float, Record]]:
    """Certified laws by their cost against LQR's, up to the first that is as good; and the default."""
    found = []
    for record in _certified(problem, default, running):
        found.append((_against_lqr(record, running), with_route(record, law="cost")))
        if found[-1][0] <= _AS_GOOD:
            return [found[-1], (math.nan, default)]
    return sorted([*found, (_against_lqr(default, running), default)], key=lambda pair: pair[0])


def _against_lqr(record: Record, running: Running) -> float:
    """The law's mean simulated cost over LQR's, in its own region; 0 if LQR lets a start escape."""
    simulator = Simulator(record, running, uniform_points(record.b, record.level, 300)[0])
    if simulator.regulator is None:
        return 0.0
    own, theirs = (simulator.run(law).costs.mean() for law in (feedback(record), simulator.lqr))
    return 0.0 if not theirs > 0 else float(np.nan_to_num(own / theirs, nan=1e9))


def _certified(problem: Problem, default: Record, running: Running) -> Iterator[Record]:
    """Records whose regions are large enough, with the lowest costs first."""
    points, whole = uniform_points(default.b, default.level, 10_000)
    heights = evaluate(default.b, points)
    levels = [default.level, *(ceil_significant(np.quantile(heights, s), 3) for s in (0.8, _AIMED))]
    box, tried = search_box(problem, DEFAULT_REACH), []
    if default.equations:
        enclosed = [ends or row for ends, row in zip(default.equations.box, box, strict=True)]
        box = np.clip(box, *np.array(enclosed, dtype=float).T[..., None])

    def certify(laws: Iterator[list[Poly]], is_guarded: bool = False) -> Iterator[Record]:
        """The first of the `laws` that keeps enough of a region."""
        for law in laws:
            if law in tried or _oversteps(law, default, points[heights <= np.quantile(heights, 0.4)]):
                continue
            tried.append(law)
            log.info("certifying the law %s", [poly.as_expr() for poly in law])
            a = problem.design.a
            fixed = replace(problem, fixed=(a, *(a * poly for poly in law)))
            for record in _regions(fixed, default, box, levels, is_guarded):
                if record and uniform_points(record.b, record.level, 10_000)[1] >= whole + math.log(_KEPT):
                    yield record if a.is_ground else replace(record, controller=[u.as_expr() for u in law])
                    return

    designer = Designer(problem, default, running, default.level)
    yield from certify(islice(designer.best(), 1))
    inner = Designer(problem, default, running, levels[-1])
    yield from certify(islice(inner.best(within_limits=True), 2))
    yield from certify(inner.lqr())
    yield from certify(inner.guarded(), is_guarded=True)


def _oversteps(law: list[Poly], default: Record, points: np.ndarray) -> bool:
    """Whether a law that is not clipped breaks an input limit at one of the `points`."""
    inputs = np.column_stack([evaluate(poly, points) for poly in law])
    return not default.saturate and bool((clipped(inputs, default.clip_bounds) != inputs).any())


def _regions(
    problem: Problem, default: Record, box: np.ndarray, levels: list[sp.Rational], is_guarded: bool
) -> Iterator[Record | None]:
    """Certificates for a fixed law: with the default's whole region, one of its own, or a smaller one."""

    def inherited(level: sp.Rational) -> Record | None:
        balances = default.balances.get("decrease", ())
        candidate = Candidate(default.b, problem.design.alpha, level, (), 0.0, default.every_start, balances)
        return prove_law(problem, problem.record(candidate))

    try:
        yield inherited(levels[0])
        if not is_guarded:
            yield RegionSearch(problem, box).run()
        yield from map(inherited, levels[1:])
    except LimitError:
        log.info("the proof for this law would be too large")


def _advice(problem: Problem, record: Record, ratio: float) -> Iterator[str]:
    if math.isnan(ratio):
        yield "No bound was proved for the law that lowers the cost, so this is the default design's law."
    if ratio > 1.005:
        kept = ["half the default design's region"]
        kept += ["the decay rate"] * bool(record.decay_rate)
        kept += ["the input limit without --saturate"] * bool(record.input_limit and not record.saturate)
        yield (
            f"In simulation this law costs {100 * (ratio - 1):.2g}% more than LQR"
            f"{' clipped to the limit' * bool(record.input_limit)}, which was not certified while keeping "
            f"{' and '.join(kept)}. A smaller --box gives the law more freedom."
        )
    if record.cost and (record.cost.gap or 0) > _WIDE_GAP and not problem.fixed:
        spread = " Part of the gap is the spread of the confidence set." * bool(record.confidence_set)
        yield f"The bounds on the cost are far apart; a smaller --box usually brings them closer.{spread}"
