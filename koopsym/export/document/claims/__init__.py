"""Each requirement words its theorem and its argument in one file, and is listed here."""

from koopsym.certificate.record import Record
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.claims.border import Bordered, OnCircles
from koopsym.export.document.claims.cost import CostBounds
from koopsym.export.document.claims.decay import DecayRate
from koopsym.export.document.claims.decrease import Decrease
from koopsym.export.document.claims.density import Density
from koopsym.export.document.claims.equations import RealEquations
from koopsym.export.document.claims.family import Hull, Vertices
from koopsym.export.document.claims.input_limit import InputLimit
from koopsym.export.document.claims.loop import SampledLoop
from koopsym.export.document.claims.perturbations import Perturbations
from koopsym.export.document.claims.series import Series
from koopsym.export.document.claims.sets import StartSet, UnsafeSets
from koopsym.export.document.claims.setting import Setting
from koopsym.export.document.claims.written import AsWritten
from koopsym.export.document.sections.gram import Identities
from koopsym.export.document.typeset.notation import Notation

_KINDS: tuple[type[Wording], ...] = (
    OnCircles,
    AsWritten,
    Hull,
    Series,
    RealEquations,
    Setting,
    Decrease,
    Density,
    Bordered,
    UnsafeSets,
    StartSet,
    InputLimit,
    DecayRate,
    CostBounds,
    Vertices,
    Perturbations,
    SampledLoop,
)


def wordings(record: Record, notation: Notation) -> tuple[list[Wording], Identities]:
    """The wordings of a verified record's requirements, and their identities, numbered as they are shown."""
    identities = Identities(record, notation)
    made = [wording for kind in _KINDS if (wording := kind(record, notation, identities)).applies()]
    for role in ("main", "margin", "bound"):
        for wording in made:
            for claim in wording.claims:
                identities.add(claim, role)
    return made, identities
