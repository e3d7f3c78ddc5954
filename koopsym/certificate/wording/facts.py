"""The further facts and the limits of a certificate, each made from numbers that the verifier checked."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from koopsym.certificate.claims.decay import is_uncertain
from koopsym.certificate.record import Record
from koopsym.certificate.region import boundary_points, sample_region, share_of_box
from koopsym.certificate.wording.extent import ranges
from koopsym.certificate.wording.scope import in_deviations, radii, subject
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.printer import readable, readable_name


def facts(record: Record) -> dict[str, str]:
    """A sentence or two under each label that applies."""
    return dict(_facts(record)) if record.verification else {}


def warnings(record: Record) -> list[str]:
    """The warnings that follow from the checks, and so cannot be edited out of a file."""
    if not record.verification or record.verification.locally_stable:
        return []
    return [
        "Stability of the equilibrium is not shown. It may be unstable: a start close to it may move "
        "away before it converges, and some starts may never converge."
    ]


def _facts(record: Record) -> Iterator[tuple[str, str]]:
    yield "Local stability", _local_stability(record)
    if record.level is not None:
        yield "Region", _region(record)
    if record.input_limit:
        pairs = zip(record.model.inputs, record.input_limit, strict=True)
        bounds = ", ".join(f"|{readable_name(name)}| <= {readable(limit)}" for name, limit in pairs)
        where = "everywhere" if record.level is None else "in the region"
        yield "Input limit", f"{bounds} {where}{_held(record)}."
    elif record.level is not None and record.model.inputs:
        yield "Input", _effort(record)
    if record.decay_rate is not None:
        bound = readable(-record.decay_rate)
        yield "Decay rate", f"the linearised closed loop has every pole left of {bound}."
    if record.confidence_set:
        yield "Confidence set", _confidence_set(record)
    elif record.equations:
        terms = ", ".join(readable(entry.term) for entry in record.equations.approximations)
        terms = terms + in_deviations(record) if terms else "irrational constants"
        yield "Approximation", f"the proof allows for the error of approximating {terms} by polynomials."
    elif record.model.data_range is not None:
        outside = ", and the data say nothing beyond their range" if record.level is None else ""
        yield "Plant", f"the proof is about the model, and holds only as far as the two agree{outside}."


def _local_stability(record: Record) -> str:
    if not record.verification.locally_stable:
        return "not shown; the linearised closed loop has a pole on or right of the imaginary axis."
    uncertain = is_uncertain(record, record.weights())
    if uncertain and record.decay_rate is None:
        others = "the real equations" if record.equations else "the other models in the set"
        return (
            "asymptotically stable for the stated model, by an exact test on its linearisation; "
            f"not shown for {others}."
        )
    return f"asymptotically stable for {subject(record)}, by an exact test on the linearisation."


def _confidence_set(record: Record) -> str:
    sizes = radii(record)
    if not sizes:
        return "no coefficient varies in it, so it holds the stated model alone."
    low, high = (f"{pick(sizes.values()).evalf(3):.3g}" for pick in (min, max))
    reach = low if low == high else f"{low} to {high}"
    return (
        f"a box in which {len(sizes)} coefficient{'s vary' if len(sizes) > 1 else ' varies'} by about "
        f"{reach} either way, in terms of degree up to {max(sum(key[2]) for key in sizes)} in the states. "
        "Every other coefficient is as stated."
    )


def certified_share(record: Record) -> float | None:
    """The part of the data's range that a regional certificate covers, by volume."""
    if record.level is None or record.density is None or record.model.data_range is None:
        return None
    return share_of_box(_b(record), record.level, record.model.data_range)


def _b(record: Record) -> Poly:
    assert record.density is not None
    return to_poly(record.density.b, ring_of(record.model.states))


def _region(record: Record) -> str:
    ends = spans_of(record)
    spans = ", ".join(f"{readable_name(x)} from {low} to {high}" for x, (low, high) in ends.items())
    return f"it spans about {spans}{in_deviations(record)}.{coverage(record)}"


def spans_of(record: Record) -> dict[sp.Symbol, list[str]]:
    """The ends of each state's range over the region, in deviations and rounded."""
    pairs = zip(record.model.states, ranges(_b(record), record.level), strict=True)
    return {state: [f"{end:.3g}" for end in ends] for state, ends in pairs}


def coverage(record: Record) -> str:
    """A sentence on `certified_share` after a space, if there are data."""
    share = certified_share(record)
    return "" if share is None else f" It covers {100 * share:.3g}% of the data's range, by volume."


def _effort(record: Record) -> str:
    assert record.controller is not None
    model, b, generator = record.model, _b(record), np.random.default_rng(0)
    points = np.vstack([draw(b, record.level, 2000, generator) for draw in (boundary_points, sample_region)])
    inputs = numeric_function(record.controller, model.states)(points)
    peaks = np.abs(inputs + np.array(model.equilibrium.input, dtype=float)).max(axis=0)
    pairs = zip(model.inputs, peaks, strict=True)
    sizes = ", ".join(f"|{readable_name(name)}| = {peak:.3g}" for name, peak in pairs)
    return (
        f"in the region it reaches about {sizes}{_held(record)} "
        "(sampled; an input limit would prove a bound)."
    )


def _held(record: Record) -> str:
    return ", holding input included" if any(record.model.equilibrium.input) else ""
