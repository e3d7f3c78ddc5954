"""Advice on a gain matrix that was written for u = +Kx."""

from dataclasses import replace
from typing import Any

import numpy as np

from koopsym.certificate import Verdict
from koopsym.certificate.record import Record
from koopsym.explanation import settings
from koopsym.polynomials import ring_of
from koopsym.synthesis.pose.loop import linear_loop
from koopsym.synthesis.pose.matrices import gain_matrix
from koopsym.systems import System
from koopsym.systems.filtered import plant_in

_OTHER_SIGN = (
    "The gain matrix was read as u = -Kx, as in python-control and MATLAB, and the linearised plant is "
    "unstable under that. Under u = +Kx it is stable: if that was meant, pass -K."
)


def with_sign_advice(record: Record, system: System, controller: Any) -> Record:
    """An audit's record, which says so if `controller` is a gain matrix that works with the other sign."""
    if record.verdict is not Verdict.NONE or (K := gain_matrix(controller, system)) is None:
        return record
    plant = plant_in(system)
    ring = ring_of(plant.states)
    linear = linear_loop(plant, [ring.one] + [ring.zero] * len(plant.inputs))
    given, other = (np.linalg.eigvals(linear.A + sign * linear.B @ K.astype(float)) for sign in (-1, 1))
    doubt = settings.REPEATED_POLE
    if given.real.max() > doubt * abs(given).max() and other.real.max() < -doubt * abs(other).max():
        return replace(record, advice=(_OTHER_SIGN, *record.advice))
    return record
