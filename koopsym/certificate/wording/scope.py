"""The verdict and whom it is about. Nothing is called certified unless the verifier accepts it."""

import sympy as sp

from koopsym.certificate.counterexample import Counterexample
from koopsym.certificate.density import weights_of
from koopsym.certificate.estimates.spread import spread_of
from koopsym.certificate.record import Record
from koopsym.certificate.statement import Verdict
from koopsym.polynomials import ring_of, to_poly
from koopsym.polynomials.printer import printable, readable, readable_name
from koopsym.polynomials.shown import shown
from koopsym.systems import System
from koopsym.systems.intervals import names_of
from koopsym.systems.written import Ends


def headline(record: Record, region: str = "") -> str:
    """The verdict and its scope in a sentence; `region` replaces the plain text for the region."""
    if record.verdict is Verdict.NONE:
        return "No certificate."
    if not record.verification:
        failure = record.verification.failures[0]
        return printable(f"Rejected by the exact verifier. {failure.name}: {failure.detail}.")
    starts = "every start" if record.every_start else "almost every start"
    end = "converges to the equilibrium" + ", which is stable" * record.every_start
    end += ", up to whole turns" * bool(record.angles)
    if record.level is None:
        return f"Certified, global: for {subject(record)}, {starts} {end}.{_safety(record)}"
    region = region or _region(record)
    return (
        f"Certified, regional: for {subject(record)}, no trajectory leaves the region {region}, "
        f"and {starts} in it {end}.{_safety(record)}"
    )


def _region(record: Record) -> str:
    assert record.region
    (outer, *holes), text = record.region, f"{letter(record.system, 'b')} <= {readable(record.level)}"
    if record.border and record.border.function is not None:
        text = relation(outer) + in_deviations(record.model)
    return text + (f" less its {len(holes)} holes" if len(holes) > 1 else " less its hole" * len(holes))


def _safety(record: Record) -> str:
    """A sentence after a space. Unlike convergence, it has no exceptions."""
    harms = ["enters a set to avoid"] * bool(record.avoid) + ["breaks an inequality to keep"] * bool(
        record.keep
    )
    if not harms:
        return ""
    where = " in the region" * (record.level is not None)
    return f" No trajectory {' or '.join(harms)}, from any start{where}."


def relation(inequality: sp.Rel) -> str:
    """One that is not strict, with a lone number on the right."""
    lesser, greater = (readable(shown(side)) for side in (inequality.lts, inequality.gts))
    text = f"{greater} >= {lesser}" if inequality.lts.is_number else f"{lesser} <= {greater}"
    return text + " (rounded)" * any(shown(side) != side for side in inequality.args)


def subject(record: Record) -> str:
    """Which systems the certificate is about."""
    if record.equations:
        return f"the given equations{for_every_value(record)}"
    if record.confidence_set and spread_of(record.confidence_set).widths:
        return "every model in the stated confidence set"
    return "the stated model" if record.model.data_range is None else "the identified model"


def for_every_value(record: Record) -> str:
    """What interval parameters add to a subject, after a space; or nothing."""
    if not (intervals := intervals_of(record)):
        return ""
    where = "their intervals" if len(intervals) > 1 else "its interval"
    return f" with every value of {names_of(intervals)} in {where}"


def intervals_of(record: Record) -> dict[sp.Symbol, Ends]:
    """The interval parameters."""
    return record.written.intervals if record.written else {}


def letter(system: System, name: str) -> str:
    """How to write the density's a, b or alpha beside the names of `system`."""
    clash = any(
        symbol.name in ("a", "b", "alpha")
        for symbol in (*system.states, *system.inputs, *map(sp.Symbol, system.parameters))
    )
    return "density." * clash + name


def in_deviations(system: System) -> str:
    """A remark for states that are measured from an equilibrium other than zero."""
    return " (in deviations from the equilibrium)" if any(system.equilibrium.state) else ""


def counterexample_sentence(record: Record) -> str:
    """The audit's counterexample, stated only if recomputing it confirms it."""
    found = record.counterexample
    if found is None or record.angles:  # a point refutes only a density that is rational in the states
        return ""
    if not found.holds(record.numeric_system):
        return "The stored counterexample is wrong: recomputing p at its point does not confirm it."
    if record.verification and not _is_about(record, found):
        return "The stored counterexample is about another controller or density."
    pairs = zip(record.model.states, found.point, strict=True)
    point = ", ".join(f"{readable_name(x)} = {value}" for x, value in pairs)
    point += in_deviations(record.model)
    p = "the density polynomial" if sp.Symbol("p") in record.model.states + record.model.inputs else "p"
    value = f"{p} = {found.value} exactly" if found.exact else f"{p} <= {found.value} (a rigorous bound)"
    sentence = f"Counterexample: at {point}, {value}, so the audited density inequality fails there."
    if not record.verification or record.level is None:
        return sentence
    outer, *holes = (side(*found.point) for side in record.sides)
    if outer < 0 or any(hole <= 0 for hole in holes):
        return f"{sentence} That point is outside the certified region."
    return (
        f"{sentence} That is for the given equations; the density is proved only for their polynomial model."
    )


def _is_about(record: Record, found: Counterexample) -> bool:
    assert record.density is not None
    ring, stated, audited = ring_of(record.model.states), record.density, found.density
    same_density = stated.alpha == audited.alpha and to_poly(stated.b, ring) == to_poly(audited.b, ring)
    proved = [weight * (record.plant.denominator or 1) for weight in record.weights()]
    return same_density and proved == weights_of(found.controller, audited.a, ring)
