"""An inequality that needs a proof, and a condition that has been decided."""

from enum import Enum
from typing import Any, NamedTuple

from koopsym.polynomials import Poly


class Domain(Enum):
    """Where an inequality must hold. Without a level, the region is the whole space."""

    EVERYWHERE = "everywhere"
    REGION = "on b ≤ level"
    BOUNDARY = "on b = level"


class Claim(NamedTuple):
    """nominal + Σ δₖ·perturbations[k] ≥ 0 for all |δₖ| ≤ 1, on the domain where each of `where` is ≥ 0.

    With `strict` polynomials, the left side must be at least a positive multiple of the sum of their squares.
    If `definite`, it must be at least a polynomial that is positive away from 0 and grows without bound.
    An `evident` claim has been decided by formula, and needs no stored proof.
    """

    name: str
    domain: Domain
    nominal: Any
    perturbations: tuple[Any, ...] = ()
    strict: tuple[Poly, ...] = ()
    definite: bool = False
    where: tuple[Poly, ...] = ()
    evident: bool = False


class Check(NamedTuple):
    """One condition, and why it fails if it does."""

    name: str
    passed: bool
    detail: str = ""


def check(name: str, passed: object, detail: str) -> Check:
    """The condition `name`, with `detail` if it has failed."""
    return Check(name, True) if passed else Check(name, False, detail)
