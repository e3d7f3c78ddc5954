"""Identification: EDMD, refinement of the generator, term selection and the lift to a symbolic model."""

from koopsym.koopman.diagnostics.summary import Diagnostics
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.identification import identify
from koopsym.koopman.model import Model
from koopsym.koopman.operators import Edmd, edmd

__all__ = ["Diagnostics", "Edmd", "Fit", "Model", "edmd", "identify"]
