"""The control-affine system. The verifier imports this, so simulation and the reference plants stay apart."""

from koopsym.systems.system import Equilibrium, System
from koopsym.systems.uncertainty import ConfidenceSet, UncertainCoefficient

__all__ = ["ConfidenceSet", "Equilibrium", "System", "UncertainCoefficient"]
