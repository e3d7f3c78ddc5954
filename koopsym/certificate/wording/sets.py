"""Angles, holes, the user's sets and the other equilibria, in words."""

import math
from collections.abc import Iterable

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.bordered import outer_box, with_every_angle, wrapped
from koopsym.certificate.estimates.rests import Rest, other_rests
from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import in_deviations, relation
from koopsym.polynomials.printer import readable_name

_NUDGE = 1e-6  # of a state's range, so that half a turn is written as π or 0, not as −π or 2π


def measured(rest: sp.Expr, ends: Iterable[float]) -> list[str]:
    """`rest` plus each of `ends`, with three digits of the width between them."""
    low, high = ends
    if not math.isfinite(float(rest) + high - low):
        raise OverflowError
    return [_rounded(float(rest) + end, high - low) for end in (low, high)]


def _rounded(value: float, width: float) -> str:
    return f"{round(value, 2 - math.floor(math.log10(width / 2 or 1))) + 0.0:.15g}"


def angles(record: Record) -> str:
    """Which states lie on a circle, and how far the region holds all of it."""
    if not record.angles:
        return ""
    names, model = ", ".join(map(readable_name, record.angles)), record.model
    text = f"{names}, in radians. The law is periodic, so values that differ by whole turns are the same."
    if record.level is None:
        return text
    if (ends := with_every_angle(record)) is None:
        return f"{text} The region does not hold every angle with the other states at the equilibrium."
    spans = [
        "{} between about {} and {}".format(readable_name(x), *measured(rest, ends[x]))
        for x, rest in zip(model.states, model.equilibrium.state, strict=True)
        if x in ends
    ]
    where = f" for {', or '.join(spans)}" * bool(spans)
    others = ", with the remaining states at the equilibrium" * (len(spans) > 1)
    return f"{text} The region holds every angle{where}{others} (an estimate)."


def holes(record: Record) -> str:
    """What is cut out of the region."""
    cut = [relation(sp.Le(hole, 0, evaluate=False)) for hole in record.border.holes] if record.border else []
    return f"the region leaves out {'; '.join(cut)}{in_deviations(record.model)}." if cut else ""


def avoided(record: Record) -> str:
    """The sets to avoid."""
    sets = "; or ".join(_all_of(each) for each in record.avoid)
    return sets and f"no trajectory{_source(record)} ever has {sets}{_as_measured(record)}."


def kept(record: Record) -> str:
    """The inequalities to keep."""
    if not record.keep:
        return ""
    return f"every trajectory{_source(record)} always has {_all_of(record.keep)}{_as_measured(record)}."


def start_set(record: Record) -> str:
    """The starts that the region is proved to hold."""
    if not record.start:
        return ""
    holder = "the certificate covers" if record.level is None else "the region holds"
    note = " Starts that do not converge have no volume, but may lie in it." * (not record.every_start)
    return f"{holder} all of {_all_of(record.start)}{_as_measured(record)}.{note}"


def _all_of(inequalities: Iterable[sp.Rel]) -> str:
    return " and ".join(map(relation, inequalities))


def _source(record: Record) -> str:
    return " from the region" * (record.level is not None)


def _as_measured(record: Record) -> str:
    return ", as measured" * any(record.model.equilibrium.state)


def other_equilibria(record: Record) -> str:
    """Where a start may come to rest instead, and how fast a nearby one leaves."""
    if record.is_sublevel_set:
        return ""
    found = "; ".join(_rest(record, rest) for rest in other_rests(record)) or "none was found"
    model = ", on the model" * bool(record.confidence_set)
    return f"{found} (estimates{model}: the search for them may miss some)."


def _rest(record: Record, rest: Rest) -> str:
    sizes = np.ptp(outer_box(record), axis=1)
    target = np.array(record.model.equilibrium.state, float)
    nudge = _NUDGE * np.where(target > 0, -sizes, sizes)
    point = target + wrapped(record, rest.point - nudge) + nudge
    rows = zip(record.model.states, point.tolist(), sizes, strict=True)
    where = ", ".join(f"{readable_name(x)} = {_rounded(value, size)}" for x, value, size in rows)
    if (growth := rest.growths.max()) <= 0:
        return f"at {where}, one whose linearisation does not repel"
    kind = "a saddle" if rest.growths.min() < 0 else "a source"
    return f"at {where}, {kind} that repels at a rate of {growth:.2g}/s"
