"""The requirements, one to a file. The search, the verifier and the write-up all read them here."""

from collections.abc import Sequence
from typing import Any

from koopsym.certificate.claims.claim import Claim, Requirement
from koopsym.certificate.claims.decay import Decay
from koopsym.certificate.claims.decrease import Decrease
from koopsym.certificate.claims.density import RantzerDensity
from koopsym.certificate.claims.limits import InputLimits
from koopsym.certificate.claims.setting import Setting
from koopsym.certificate.statement import Statement

KINDS: list[type[Requirement]] = [Setting, RantzerDensity, InputLimits, Decrease, Decay]


def requirements_of(statement: Statement, weights: Sequence[Any]) -> list[Requirement]:
    """Those that apply. Some are imported late, so that no other certificate rests on them."""
    kinds = list(KINDS)
    if statement.equations:
        from koopsym.certificate.claims.enclosure import Enclosure

        kinds.insert(1, Enclosure)
    if statement.cost:
        from koopsym.certificate.claims.cost import CostBounds

        kinds.append(CostBounds)
    if not statement.is_sublevel_set:
        from koopsym.certificate.claims.border import Bordered

        kinds.insert(0, Bordered)
    if statement.avoid or statement.keep or statement.start:
        from koopsym.certificate.claims.sets import StartSet, UnsafeSets

        kinds += [UnsafeSets, StartSet]
    if statement.written:
        from koopsym.certificate.claims.written import AsWritten

        kinds.append(AsWritten)
    if statement.family:
        from koopsym.certificate.claims.family import Vertices

        kinds.append(Vertices)
    if statement.loop:
        from koopsym.certificate.claims.rate_filter import RateFilter
        from koopsym.certificate.claims.sampled import SampledLoop

        kinds += [RateFilter, SampledLoop]
    return [each for kind in kinds if (each := kind(statement, weights)).applies()]


def claims_of(statement: Statement, weights: Sequence[Any]) -> list[Claim]:
    """Every inequality that must be proved for the weights a, c₁, ..., cₘ."""
    return [claim for requirement in requirements_of(statement, weights) for claim in requirement.claims()]
