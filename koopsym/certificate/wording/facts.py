"""The further facts and the limits of a certificate, each made from numbers that the verifier checked."""

from collections.abc import Callable, Container
from decimal import Decimal

import numpy as np
import sympy as sp

from koopsym.certificate.claims.decay import Decay
from koopsym.certificate.estimates.bordered import is_inside, reach, survey
from koopsym.certificate.estimates.extent import along_axes, edge, ranges
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import require_doubles, sample_region, section, share_of_box
from koopsym.certificate.estimates.spread import spread_of
from koopsym.certificate.record import Record
from koopsym.certificate.wording import loop, sets
from koopsym.certificate.wording.cost import cost_fact
from koopsym.certificate.wording.scope import intervals_of, letter, subject
from koopsym.certificate.wording.sets import measured
from koopsym.polynomials import Poly
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.shown import worded
from koopsym.systems.intervals import corners, listed, names_of

NOT_ESTIMATED = "not estimated, since its numbers are beyond the range of floating point."
_SHARE_POINTS = 40_000


def facts(record: Record, without: Container[str] = ()) -> dict[str, str]:
    """A sentence or two under each label that applies, and is not in `without`."""
    found = ((label, _worded(fact, record)) for label, fact in _FACTS.items() if label not in without)
    return {label: text for label, text in found if text} if record.verification else {}


def _worded(fact: Callable[[Record], str], record: Record) -> str:
    """The verifier takes numbers of any size, but estimates are made in doubles."""
    try:
        with np.errstate(all="ignore"):
            return fact(record)
    except (ArithmeticError, np.linalg.LinAlgError):
        return NOT_ESTIMATED


def warnings(record: Record) -> list[str]:
    """The warnings that follow from the checks, and so cannot be edited out of a file."""
    if not record.verification:
        return []
    if record.every_start or record.verification.locally_stable:
        return [text for text in [_worded(loop.shorter_delays, record)] if text not in ("", NOT_ESTIMATED)]
    return [
        "Stability of the equilibrium is not shown. It may be unstable: a start close to it may move "
        "away before it converges, and some starts may never converge."
    ]


def certified_share(record: Record) -> float | None:
    """The part of the data's range that a regional certificate covers, by volume."""
    if record.level is None or record.density is None or record.model.data_range is None:
        return None
    if not record.is_sublevel_set:
        low, high = np.array(record.model.data_range, dtype=float).T
        points = np.random.default_rng(0).uniform(low, high, (_SHARE_POINTS, len(low)))
        return float(is_inside(record, points).mean())
    b = _starts(record)
    return share_of_box(b, record.level, record.model.data_range[: b.ring.ngens])


def _starts(record: Record) -> Poly:
    """b in the plant's states, with any estimates at rest, where the exported controller starts them."""
    return section(record.b, len(record.model.states) - len(record.loop.rates if record.loop else ()))


def coverage(record: Record) -> str:
    """Sentences, each after a space: on the starts of a rate filter, the axes, and `certified_share`."""
    share, text, subject = certified_share(record), "", "The region"
    if record.loop and record.loop.rates:
        spans, subject = _spans(spans_of(record, _starts(record))), "The part with the estimates at rest"
        text = f" With the estimates at rest, as the exported controller starts: {spans}."
    if not record.is_sublevel_set:
        text += " Those are sampled shadows, not a box." * (len(record.model.states) > 1)
    elif (b := _starts(record)).ring.ngens > 1:
        rows = zip(
            record.model.states, record.model.equilibrium.state, along_axes(b, record.level), strict=False
        )
        axes = (
            "{} between {} and {}".format(readable_name(x), *measured(rest, ends)) for x, rest, ends in rows
        )
        text += (
            " Those are shadows, not a box: with every other state at the equilibrium, it holds about "
            f"{', '.join(axes)}."
        )
    return text + (
        "" if share is None else f" {subject} covers {100 * share:.3g}% of the data's range, by volume."
    )


def spans_of(record: Record, b: Poly) -> dict[sp.Symbol, list[str]]:
    """The ends of each of b's states in the region, as measured values and not as deviations."""
    box = ranges(b, record.level) if record.is_sublevel_set else reach(record)
    rows = zip(record.model.states, record.model.equilibrium.state, box, strict=False)
    return {state: measured(rest, ends) for state, rest, ends in rows}


def _local_stability(record: Record) -> str:
    if record.every_start:
        return f"asymptotically stable for {subject(record)}, since {letter(record.system, 'b')} decreases."
    if not record.verification.locally_stable:
        return "not shown; the linearised closed loop has a pole on or right of the imaginary axis."
    if record.decay_rate is None and Decay(record, record.weights()).is_uncertain():
        if record.angles and not record.confidence_set:
            return (
                "asymptotically stable by an exact test on the linearisation, with the model's irrational "
                "coefficients rounded."
            )
        others = "the real equations" if record.equations else "the other models in the set"
        return (
            "asymptotically stable for the stated model, by an exact test on its linearisation; "
            f"not shown for {others}."
        )
    return f"asymptotically stable for {subject(record)}, by an exact test on the linearisation."


def cleared_denominator(record: Record) -> Poly | None:
    """The d ≠ 1 in d·ẋ = F + Gu. The model's density a/b^α is then a·d/b^α for the real equations."""
    return None if record.plant.denominator == 1 else record.plant.denominator


def _density(record: Record) -> str:
    if record.density is None or record.density.alpha is None or not (record.every_start and record.robust):
        return ""
    if intervals_of(record):
        return (
            "its inequality is proved only for a polynomial model at the middle of each interval, and the "
            "verdict does not rest on it."
        )
    if cleared_denominator(record):
        return "the verdict does not rest on it."
    model = "the equations' polynomial model" if record.equations else "the stated model"
    return f"its inequality is proved only for {model}, and the verdict does not rest on it."


def _region(record: Record) -> str:
    if record.level is None:
        return ""
    require_doubles(record.b, record.level)
    spans = _spans(spans_of(record, record.b)) + ", as measured" * any(record.model.equilibrium.state)
    moving = {
        p: (low + high) / 2
        for p, (low, high) in intervals_of(record).items()
        if sp.Tuple(*record.system.equilibrium.state).has(p)
    }
    remark = f" That is with {listed(moving)}: the region moves with the equilibrium." if moving else ""
    return f"{spans}.{coverage(record)}{remark}"


def _spans(ends: dict[sp.Symbol, list[str]]) -> str:
    spans = (f"{readable_name(name)} from about {low} to {high}" for name, (low, high) in ends.items())
    return ", ".join(spans)


def _input_limit(record: Record) -> str:
    bounds = []
    for name, (low, high) in zip(
        map(readable_name, record.model.inputs), record.input_intervals, strict=True
    ):
        if low is not None and high is not None:
            both = f"|{name}|" if low == -high else f"{worded(low)} <= {name}"
            bounds.append(f"{both} <= {worded(high)}")
        elif low is not None or high is not None:
            bounds.append(f"{name} <= {worded(high)}" if low is None else f"{name} >= {worded(low)}")
    if record.saturate:
        narrower = ""
        if record.family and any(record.family.held):
            narrower = " It is clipped in deviations, to leave room for the holding input of every value."
        return f"{', '.join(bounds)}{_held(record)}, by clipping. The proof is for the clipped law.{narrower}"
    where = "everywhere" if record.level is None else "in the region"
    return f"{', '.join(bounds)} {where}{_held(record)}." if bounds else ""


def _effort(record: Record) -> str:
    model = record.model
    free = [index for index, ends in enumerate(record.input_intervals) if None in ends]
    if (record.level is None and not record.angles) or record.controller is None or not free:
        return ""
    require_doubles(record.b, record.level or 1)
    if record.is_sublevel_set:
        inner = sample_region(record.b, record.level, 1000, np.random.default_rng(0))
        points = np.vstack([edge(record.b, record.level, 2000), inner])
    else:
        points = survey(record)
    held, tried = model.equilibrium.input, corners(intervals_of(record))
    moves = (
        np.array(
            [
                value.xreplace(at) - own
                for value, own in zip(record.system.equilibrium.input, held, strict=True)
            ],
            dtype=float,
        )
        for at in tried
    )
    inputs = np.vstack([feedback(record, at)(points) + move for at, move in zip(tried, moves, strict=True)])
    spans = _spans(
        {model.inputs[j]: measured(held[j], (inputs[:, j].min(), inputs[:, j].max())) for j in free}
    )
    where = "over all angles" if record.level is None else "in the region"
    return f"{spans} {where}{_held(record)} (sampled; an input limit would prove a bound)."


def _held(record: Record) -> str:
    return ", holding input included" * any(value != 0 for value in record.system.equilibrium.input)


def _decay_rate(record: Record) -> str:
    if record.decay_rate is None:
        return ""
    text = f"the linearised closed loop has every pole left of {worded(-record.decay_rate)}"
    return (
        text
        + ", in continuous time with no delay; no rate is proved for the sampled loop" * bool(record.loop)
        + "."
    )


def _confidence_set(record: Record) -> str:
    if not record.confidence_set:
        return ""
    widths, dimension = spread_of(record.confidence_set)
    if not widths:
        return "no coefficient varies in it, so it holds the stated model alone."
    low, high = (f"{Decimal(str(pick(widths.values()).evalf(3))).normalize():g}" for pick in (min, max))
    shape = (
        "a box" if record.confidence_set.is_box else f"an ellipsoid per equation ({dimension} axes in all)"
    )
    variables = "the states" + ", with the sine and cosine for an angle" * bool(record.angles)
    return (
        f"{shape} in which {len(widths)} coefficient{'s vary' if len(widths) > 1 else ' varies'} by about "
        f"{low if low == high else f'{low} to {high}'} either way, in terms of degree up to "
        f"{max(sum(key[2]) for key in widths)} in {variables}. Every other coefficient is as stated."
    )


def _approximation(record: Record) -> str:
    if not record.equations:
        return ""
    if record.family and not record.plant.errors:
        return ""
    if not record.plant.errors and record.plant.denominator is not None:
        where = "anywhere" if record.level is None else "in the region"
        return f"none; the printed model's denominators are cleared, and proved not to vanish {where}."
    return "the proof allows for the error of replacing each non-polynomial term by a polynomial."


def _parameters(record: Record) -> str:
    if not (intervals := intervals_of(record)):
        return ""
    unknown = [p for p in intervals if p not in record.schedule]
    told = (
        f"the controller is told the true, constant {names_of(record.schedule)}. " if record.schedule else ""
    )
    unknown *= bool(record.model.inputs)
    untold = f"{'It' if told else 'the controller'} need not know {names_of(unknown)}. " if unknown else ""
    b, count = letter(record.system, "b"), len(record.members)
    cover = f"; the proofs are for {count} plants that cover them" * (count > 1)
    return f"{told}{untold}One {b} serves for every value{cover}."


def _mass_matrix(record: Record) -> str:
    if record.system.mass_matrix is None:
        return ""
    return f"invertible {'everywhere' if record.level is None else 'throughout the region'}."


def _plant(record: Record) -> str:
    if record.robust or record.model.data_range is None:
        return ""
    may_leave = record.level is None or not record.is_sublevel_set
    outside = "; the data say nothing beyond their range" * may_leave
    return f"the proof is about the model, and holds for the plant only as far as the two agree{outside}."


_FACTS: dict[str, Callable[[Record], str]] = {
    "Local stability": _local_stability,
    "Region": _region,
    "Angles": sets.angles,
    "Holes": sets.holes,
    "Avoided": sets.avoided,
    "Kept": sets.kept,
    "Start set": sets.start_set,
    "Other equilibria": sets.other_equilibria,
    "Parameters": _parameters,
    "Mass matrix": _mass_matrix,
    "Input limit": _input_limit,
    "Input": _effort,
    "Decay rate": _decay_rate,
    "Cost": cost_fact,
    "Rate filter": loop.rate_filter,
    "Sampled loop": loop.sampled_loop,
    "Delay margin": loop.delay_margin,
    "Confidence set": _confidence_set,
    "Approximation": _approximation,
    "Density": _density,
    "Plant": _plant,
}
