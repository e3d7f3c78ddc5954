"""The one gate between a record and anything that presents its controller."""

from koopsym.certificate import Density, Verdict
from koopsym.certificate.record import Record
from koopsym.certificate.wording import recorded
from koopsym.certificate.wording.scope import headline
from koopsym.errors import InputError
from koopsym.systems import System


def is_certified(record: Record) -> bool:
    """Whether the record claims a certificate and the exact verifier accepts it."""
    return record.verdict is not Verdict.NONE and bool(record.verification)


def refuse_rejected(record: Record) -> None:
    """Refuse a record that claims a certificate which the verifier rejects: no part of it can be trusted."""
    if record.verdict is not Verdict.NONE and not record.verification:
        raise InputError(f"nothing is exported from this result. {headline(record)}")


def plant_for(record: Record, plant: object) -> System:
    """The system to simulate for a record."""
    refuse_rejected(record)
    if plant is None:
        return record.numeric_system
    from koopsym.certificate.estimates.sampled_loop import joined

    return joined(record, plant)


def require_certificate(record: Record, what: str) -> Density:
    """The record's density, once it is verified; otherwise refuse to produce `what`."""
    if not is_certified(record) or record.density is None:
        why = "".join(f" Reason ({recorded.UNCHECKED}): {text}" for text in recorded.reason(record))
        raise InputError(f"there is no {what} to export. {headline(record)}{why}")
    return record.density


def require_controller(record: Record) -> Density:
    """As `require_certificate`, for a system that has something to control."""
    density = require_certificate(record, "controller")
    if not record.model.inputs:
        raise InputError("there is no controller to export: the system has no input, and converges by itself")
    return density
