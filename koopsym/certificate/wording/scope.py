"""What a record proves, in plain words. Nothing is called certified unless the verifier accepts it."""

import numpy as np

from koopsym.certificate.counterexample import Counterexample
from koopsym.certificate.density import weights_of
from koopsym.certificate.record import Record, Verdict
from koopsym.certificate.region import boundary_points, extent, sample_region, share_of_box
from koopsym.polynomials import ring_of, to_poly
from koopsym.polynomials.numeric import numeric_function


def headline(record: Record) -> str:
    """The verdict and its scope, in one or two sentences."""
    if record.verdict is Verdict.NONE:
        return f"No certificate. {record.reason}".strip()
    if not record.verification:
        failure = record.verification.failures[0]
        return f"Rejected by the exact verifier. {failure.name}: {failure.detail}."
    if record.level is None:
        return f"Certified, global: for {subject(record)}, almost every start converges to the equilibrium."
    clash = any(symbol.name == "b" for symbol in record.model.states + record.model.inputs)
    region = "where the density's " * clash + f"b <= {record.level}"
    return (
        f"Certified, regional: for {subject(record)}, no trajectory leaves the region {region}, "
        "and almost every start in it converges to the equilibrium."
    )


def subject(record: Record) -> str:
    """Which systems the certificate is about."""
    if record.equations:
        return "the given equations"
    if record.confidence_set:
        return "every model in the stated confidence set"
    return "the stated model" if record.model.data_range is None else "the identified model"


def details(record: Record) -> list[str]:
    """Further facts and the limits of the certificate, a sentence or two each."""
    if not record.verification:
        return []
    lines = [local_stability(record), *_region(record)]
    if record.input_limit:
        pairs = zip(record.model.inputs, record.input_limit, strict=True)
        bounds = ", ".join(f"|{name}| <= {limit}" for name, limit in pairs)
        where = "everywhere" if record.level is None else "in the region"
        lines.append(f"Input limit: {bounds} {where}{_held(record)}.")
    elif record.level is not None and record.model.inputs:
        lines.append(_effort(record))
    if record.decay_rate is not None:
        lines.append(f"Decay rate: the linearised closed loop has every pole left of -{record.decay_rate}.")
    if box := record.confidence_set:
        lines.append(
            f"Confidence set: a box on {len(box.coefficients)} coefficients, at a nominal level of "
            f"{float(100 * box.confidence):g}% (a statistical statement, not a proved one). "
            f"{box.covers} {box.excludes}"
        )
    elif record.equations:
        terms = ", ".join(str(entry.term) for entry in record.equations.approximations)
        terms = terms + _in_deviations(record) if terms else "irrational constants"
        lines.append(f"The proof allows for the error of approximating {terms} by polynomials.")
    elif record.model.data_range is not None:
        outside = ", and the data say nothing beyond their range" if record.level is None else ""
        lines.append(
            f"The proof is about the model: it holds for the plant only as far as the two agree{outside}."
        )
    return lines


def local_stability(record: Record) -> str:
    """The outcome of the exact test on the closed-loop linearisation of the stated model."""
    if record.verification.locally_stable:
        return "Local stability: asymptotically stable, by an exact test on the model's linearisation."
    return (
        "Local stability: not shown; the linearised closed loop has a pole on or right of the imaginary axis."
    )


def certified_share(record: Record) -> float | None:
    """The part of the data's range that a regional certificate covers, by volume."""
    if record.level is None or record.density is None or record.model.data_range is None:
        return None
    b = to_poly(record.density.b, ring_of(record.model.states))
    return share_of_box(b, record.level, record.model.data_range)


def _region(record: Record) -> list[str]:
    if record.level is None or record.density is None:
        return []
    states = record.model.states
    reach = extent(to_poly(record.density.b, ring_of(states)), record.level)
    spans = ", ".join(f"{size:.3g} in {state}" for state, size in zip(states, reach, strict=True))
    share = certified_share(record)
    covered = "" if share is None else f" It covers {100 * share:.3g}% of the data's range, by volume."
    return [f"Region: at its widest it reaches about {spans} from the equilibrium.{covered}"]


def _effort(record: Record) -> str:
    assert record.controller is not None and record.density is not None
    model, generator = record.model, np.random.default_rng(0)
    b = to_poly(record.density.b, ring_of(model.states))
    points = np.vstack([draw(b, record.level, 2000, generator) for draw in (boundary_points, sample_region)])
    inputs = numeric_function(record.controller, model.states)(points)
    peaks = np.abs(inputs + np.array(model.equilibrium.input, dtype=float)).max(axis=0)
    sizes = ", ".join(f"|{name}| = {peak:.3g}" for name, peak in zip(model.inputs, peaks, strict=True))
    return (
        f"Input: in the region it reaches about {sizes}{_held(record)} "
        "(sampled; an input limit would prove a bound)."
    )


def _held(record: Record) -> str:
    return ", holding input included" if any(record.model.equilibrium.input) else ""


def _in_deviations(record: Record) -> str:
    return " (in deviations from the equilibrium)" if any(record.model.equilibrium.state) else ""


def counterexample_sentence(record: Record) -> str:
    """The audit's counterexample, stated only if recomputing it confirms it."""
    found = record.counterexample
    if found is None:
        return ""
    if not found.holds(record.system):
        return "The stored counterexample is wrong: recomputing p at its point does not confirm it."
    if record.verification and not _is_about(record, found):
        return "The stored counterexample is about another controller or density."
    point = ", ".join(f"{x} = {value}" for x, value in zip(record.model.states, found.point, strict=True))
    point += _in_deviations(record)
    value = f"p = {found.value} exactly" if found.exact else f"p <= {found.value} (a rigorous bound)"
    return f"Counterexample: at {point}, {value}, so the audited density inequality fails there."


def _is_about(record: Record, found: Counterexample) -> bool:
    assert record.density is not None
    ring, stated, audited = ring_of(record.model.states), record.density, found.density
    same_density = stated.alpha == audited.alpha and to_poly(stated.b, ring) == to_poly(audited.b, ring)
    return same_density and record.weights() == weights_of(found.controller, audited.a, ring)
