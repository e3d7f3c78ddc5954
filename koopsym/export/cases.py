"""A record's loop at chosen values of its interval parameters, which may move the operating point."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.feedback import told_values
from koopsym.certificate.record import Record
from koopsym.export.guard import plant_for
from koopsym.systems import System
from koopsym.systems.system import Equilibrium
from koopsym.systems.written import Ends, Values


class Case(NamedTuple):
    """One `plant`, in deviations from the state `centre` and the input `holding`, and what a law is told."""

    plant: System
    told: Values
    centre: np.ndarray
    holding: np.ndarray


def operating_point(record: Record) -> Equilibrium:
    """The equilibrium, in the interval parameters that move it."""
    if record.written is None or not record.written.intervals:
        return record.model.equilibrium
    return record.system.equilibrium


def moves(values: tuple[sp.Expr, ...]) -> bool:
    """Whether a parameter moves any of these coordinates of the operating point."""
    return any(value.free_symbols for value in values)


def intervals_of(record: Record, plant: object = None) -> dict[sp.Symbol, Ends]:
    """The interval parameters of the user's `plant`, or else of the record's own."""
    written = record.written if plant is None else plant.written if isinstance(plant, System) else None
    return written.intervals if written else {}


def case_of(record: Record, plant: object, values: Values) -> Case:
    """The user's `plant`, or else the record's own, with `values` for all of its intervals."""
    if values:
        plant = (plant if isinstance(plant, System) else record.system).at(values)
    told = told_values(record, plant.written if isinstance(plant, System) else None, values)
    point = (np.array([float(value.xreplace(told)) for value in part]) for part in operating_point(record))
    return Case(plant_for(record, plant), told, *point)
