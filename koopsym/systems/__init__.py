"""The control-affine system, the reference systems and simulation."""

from koopsym.systems.reference import REFERENCES, Reference
from koopsym.systems.simulation import flow, simulate
from koopsym.systems.system import Equilibrium, System
from koopsym.systems.uncertainty import ConfidenceSet, UncertainCoefficient

__all__ = [
    "REFERENCES",
    "ConfidenceSet",
    "Equilibrium",
    "Reference",
    "System",
    "UncertainCoefficient",
    "flow",
    "simulate",
]
