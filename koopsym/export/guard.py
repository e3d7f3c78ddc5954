"""The one gate between a record and anything that presents its controller."""

from koopsym.certificate import Density, Record, Verdict
from koopsym.certificate.scope import headline
from koopsym.errors import InputError


def is_certified(record: Record) -> bool:
    """Whether the record claims a certificate and the exact verifier accepts it."""
    return record.verdict is not Verdict.NONE and bool(record.verification)


def require_certificate(record: Record, what: str) -> Density:
    """The record's density, once it is verified; otherwise refuse to produce `what`."""
    if not is_certified(record) or record.density is None:
        raise InputError(f"there is no {what} to export. {headline(record)}")
    return record.density


def require_controller(record: Record) -> Density:
    """As `require_certificate`, for a system that has something to control."""
    density = require_certificate(record, "controller")
    if not record.model.inputs:
        raise InputError("there is no controller to export: the system has no input, and converges by itself")
    return density
