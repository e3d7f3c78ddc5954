"""What a synthesis or an audit found. A record only states things; the verifier decides if they are true."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import sympy as sp

from koopsym.certificate.conditions import Conditions
from koopsym.certificate.counterexample import Counterexample
from koopsym.certificate.density import Density, weights_of
from koopsym.certificate.enclosure import Equations
from koopsym.certificate.plant import Plant, coefficient_perturbation, columns_of
from koopsym.certificate.proof import Proof
from koopsym.errors import InputError
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.systems import ConfidenceSet, System

if TYPE_CHECKING:
    from koopsym.certificate.verifier import Verification


class Verdict(StrEnum):
    """The scope of the certificate."""

    GLOBAL = "global"
    REGIONAL = "regional"
    NONE = "none"


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A model and, unless the verdict is `none`, a controller with its certificate.

    Everything is in deviations from `model.equilibrium`, except that `input_limit` bounds the whole input.

    Attributes:
        model: the polynomial system that `proofs["density"]` is about.
        verdict: "global", "regional" or "none".
        controller: a column with one expression per input.
        density: a, b and alpha.
        level: the region is b ≤ level; None unless the verdict is regional.
        proofs: the terms that prove each inequality, by its name.
        robust: whether the certificate holds for all of `confidence_set`, or for `equations`.
        confidence_set: the box of models about `model` that a robust certificate covers.
        equations: the real equations, if `model` only approximates them.
        input_limit: a proved bound on the size of each input.
        decay_rate: a proved distance of the linearised closed loop's poles from the imaginary axis.
        reason: why there is no certificate.
        advice: what to try next.
        warnings: what a user must know before relying on the certificate.
        counterexample: from an audit, a point where the density inequality fails.
        provenance: settings, seed, versions, the data's hash and any simulation; never part of a proof.
    """

    model: System
    verdict: Verdict
    controller: sp.ImmutableMatrix | None = None
    density: Density | None = None
    level: sp.Rational | None = None
    proofs: Mapping[str, Proof] = field(default_factory=dict)
    robust: bool = False
    confidence_set: ConfidenceSet | None = None
    equations: Equations | None = None
    input_limit: tuple[sp.Rational, ...] | None = None
    decay_rate: sp.Rational | None = None
    reason: str = ""
    advice: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Read-only, because the verification is cached.
        object.__setattr__(self, "proofs", MappingProxyType(dict(self.proofs)))
        object.__setattr__(self, "verdict", Verdict(self.verdict))
        if self.controller is not None:
            entries = list(self.controller)
            if any(isinstance(entry, str) for entry in entries):
                raise InputError("a controller is made of sympy expressions, not text")
            object.__setattr__(self, "controller", sp.ImmutableMatrix(len(entries), 1, entries))

    def __reduce__(self) -> tuple[Any, ...]:
        values = (getattr(self, name) for name in self.__dataclass_fields__)
        return type(self), tuple(dict(v) if isinstance(v, MappingProxyType) else v for v in values)

    @cached_property
    def verification(self) -> "Verification":
        """The exact verifier's findings."""
        from koopsym.certificate.verifier import verify

        return verify(self)

    @property
    def system(self) -> System:
        """What the certificate is about: the real equations if they are known, else the model."""
        return self.equations.system if self.equations else self.model

    def weights(self) -> list[Poly]:
        """a, c₁, ..., cₘ, with c taken from the stated controller."""
        if self.density is None or self.controller is None:
            raise InputError("the result holds no controller and density")
        if len(self.controller) != len(self.model.inputs):
            raise InputError("the controller must have one entry per input")
        return weights_of(self.controller, self.density.a, ring_of(self.model.states))

    def conditions(self) -> Conditions:
        """The inequalities that this record has to prove."""
        if self.density is None:
            raise InputError("the result holds no density")
        return Conditions(
            plant_of(self.model, self.confidence_set, self.equations),
            to_poly(self.density.b, ring_of(self.model.states)),
            self.density.alpha,
            self.level,
            self.input_limit,
            self.model.equilibrium.input,
            self.decay_rate,
            self.equations.approximations if self.equations else (),
        )


def plant_of(model: System, confidence_set: ConfidenceSet | None, equations: Equations | None) -> Plant:
    """The set of systems that a certificate has to cover."""
    plant = equations.enclose() if equations else Plant(columns_of(model))
    entries = confidence_set.coefficients if confidence_set else ()
    return Plant(
        plant.nominal,
        perturbations=(*plant.perturbations, *(coefficient_perturbation(model, e) for e in entries)),
    )
