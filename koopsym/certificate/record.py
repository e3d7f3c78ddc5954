"""What a synthesis or an audit found: a statement, and notes on it that nothing checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from koopsym.certificate.statement import Statement
from koopsym.certificate.verifier import Verification, verify

if TYPE_CHECKING:
    from koopsym.certificate.counterexample import Counterexample


@dataclass(frozen=True, eq=False, repr=False)
class Record(Statement):
    """A `Statement` with its notes.

    Attributes:
        reason: why there is no certificate.
        advice: what to try next.
        warnings: what a user must know before relying on the certificate.
        counterexample: from an audit, a point where the density inequality fails.
        provenance: the route, settings, seed, versions, data hash and any simulation; no part of a proof.
    """

    reason: str = ""
    advice: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost and self.density and self.level is not None:
            region = self.model.states, self.density.b, self.level
            object.__setattr__(self, "cost", replace(self.cost, region=region))

    @cached_property
    def verification(self) -> Verification:
        """The exact verifier's findings."""
        return verify(self)

    @property
    def region(self) -> tuple[sp.Rel, ...] | None:
        """The inequalities, in deviations, that all hold in the certified region and only there.

        A global certificate has none of them. Without a verified certificate this is None.
        """
        if not self.verification or self.density is None:
            return None
        if self.level is None:
            return ()
        function, holes = (self.border.function, self.border.holes) if self.border else (None, ())
        outer = sp.Le(self.density.b if function is None else function, self.level, evaluate=False)
        return outer, *(sp.Gt(hole, 0, evaluate=False) for hole in holes)

    @cached_property
    def stable_delays(self) -> list[tuple[float, float]] | None:
        """Estimates of the (low, high) delays, in seconds, that the linearised loop survives.

        They run from zero to the interval that holds the loop's own delay. It is None with no certified
        controller, or where the linearisation does not show stability.
        """
        from koopsym.certificate.estimates.delays import stable_delays

        return stable_delays(self) if self.verification else None

    @property
    def delay_margin(self) -> float | None:
        """An estimate of the least delay, in seconds, at which the linearised loop is unstable; or None."""
        from koopsym.certificate.estimates.delays import margin_of

        return margin_of(self.stable_delays)


def with_route(record: Record, **stages: str) -> Record:
    """`record` with the route of each of `stages`, by its key in `wording.route.ROUTES`."""
    route = {**provenance_entry(record, "route"), **stages}
    return replace(record, provenance={**record.provenance, "route": route})


def provenance_entry(record: Record, *keys: str) -> Mapping[str, object]:
    """The mapping under `keys`, or an empty one: provenance is free text in a file, and of any shape."""
    entry = record.provenance
    for key in keys:
        entry = value if isinstance(value := entry.get(key), Mapping) else {}
    return entry
