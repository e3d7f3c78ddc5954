"""A region as a descent holds it, in floating point."""

from dataclasses import dataclass, replace

import numpy as np

from koopsym.certificate.estimates.region import ball_volume
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.margins import Draft
from koopsym.synthesis.improve.sampled.set_points import SetPoints
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.improve.sampled.worst_points import WorstPoints


@dataclass(frozen=True)
class Region:
    """A draft in the coordinates z = `to_z`·x, with its `worst` points and those of the `sets`.

    `log_radius` is that of a ball of the same volume; −∞ if the margins allow no region. `overshoot` is the
    log of the factor by which it would have to grow to hold the starts, or 0.
    """

    to_z: np.ndarray
    family: Family
    parameters: np.ndarray
    draft: Draft
    worst: WorstPoints
    sets: SetPoints
    log_radius: float = -np.inf
    overshoot: float = 0.0

    @property
    def score(self) -> float:
        """By which regions are compared: the log-radius, less a price for missing a start."""
        missed = settings.MISSED_START + settings.START_PRICE * self.overshoot if self.overshoot else 0
        return self.log_radius - missed

    @property
    def degree(self) -> int:
        """That of b."""
        return max(map(sum, self.draft.terms))

    def shaped(self, family: Family, parameters: np.ndarray, to_z: np.ndarray) -> "Region":
        """With another b."""
        draft = replace(self.draft, terms=family.terms, shape=family.lift @ parameters)
        return replace(self, to_z=to_z, family=family, parameters=parameters, draft=draft)

    def scaled(self, factor: float) -> "Region":
        """With b times `factor`."""
        return replace(self, parameters=self.parameters * factor, draft=self.draft.scaled(factor))

    @property
    def volume(self) -> float:
        """About how large it is."""
        return float(ball_volume(len(self.to_z)) * np.exp(len(self.to_z) * self.log_radius))

    def with_draft(self, **changes: object) -> "Region":
        """With other fields in its draft."""
        return replace(self, draft=replace(self.draft, **changes))  # type: ignore[arg-type]


def largest(*regions: Region) -> Region:
    """The last that is about as large as any. A later one has come closer to the constraints."""
    most = max(region.score for region in regions)
    return next(region for region in reversed(regions) if region.score >= most - settings.AS_LARGE)
