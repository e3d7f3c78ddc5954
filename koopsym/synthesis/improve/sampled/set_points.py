"""Points that a region must hold, of the start set, and points that it must leave out, of the unsafe sets.

A region is star-shaped, so a point's gauge says how far outside it is: its distance over the region's radius
on its ray. Unlike a set's own inequalities, that is smooth at its faces and corners.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from koopsym.certificate.statement import Statement
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.margins import Draft, radii, stretch
from koopsym.synthesis.improve.sampled.rays import Rays, unit
from koopsym.synthesis.pose.semialgebraic import Semialgebraic, points_of, start_set


class Gauges:
    """Those of `points`, for drafts in the coordinates z = `to_z`·x."""

    def __init__(self, points: np.ndarray, to_z: np.ndarray) -> None:
        z = points[points.any(axis=1)] @ to_z.T
        self._rays, self._distances = Rays(to_z, unit(z)), np.linalg.norm(z, axis=1)

    def logs(self, draft: Draft) -> np.ndarray:
        """Their logarithms, which are negative inside. A fixed domain has none."""
        if draft.fixed_domain or not len(self._distances):
            return np.zeros(0)
        return np.log(self._distances / radii(draft, self._rays, self._distances))

    def linearised(self, draft: Draft, variables: int) -> tuple[np.ndarray, np.ndarray]:
        """The `logs`, and their gradients in the draft's `variables`."""
        rows = np.zeros((len(logs := self.logs(draft)), variables))
        if len(logs):
            rows[:, : len(draft.shape)] = -stretch(draft, self._rays, self._distances / np.exp(logs))
        return logs, rows


class _Sample(NamedTuple):
    """A set's fixed `outline`, and the points where b was last highest on it, times `sign`."""

    source: Semialgebraic
    sign: int
    outline: np.ndarray
    extremes: np.ndarray


@dataclass(frozen=True)
class SetPoints:
    """A sample of each set."""

    samples: tuple[_Sample, ...] = ()

    @classmethod
    def of(cls, statement: Statement, box: np.ndarray) -> "SetPoints":
        """For the sets of `statement`, as far as they lie in or near `box`."""
        count = max(settings.UNSAFE_POINTS // max(len(statement.unsafe), 1), settings.LEAST_UNSAFE_POINTS)
        sets = (Semialgebraic(polys, statement) for polys in statement.unsafe)
        outlines = [(unsafe, -1, unsafe.outline(box, count)) for unsafe in sets]
        if statement.start:
            outlines.append((starts := start_set(statement), 1, points_of(starts)))
        return cls(tuple(_Sample(*entry, entry[2][:0]) for entry in outlines if len(entry[2])))

    def tracked(self, draft: Draft, to_z: np.ndarray) -> "SetPoints":
        """With the points where b is highest on the start set, and lowest on each unsafe one."""
        samples = []
        for each in self.samples:
            height = partial(_height, draft.scaled(each.sign), to_z)
            found = each.source.highest(height, np.vstack([each.extremes, each.outline]), to_z)
            samples.append(
                each._replace(extremes=np.vstack([found, each.extremes])[: settings.KEPT_EXTREMES])
            )
        return replace(self, samples=tuple(samples))

    def starts(self, to_z: np.ndarray) -> Gauges:
        """The gauges that must be below 1."""
        return Gauges(self._points(1, len(to_z)), to_z)

    def cornered(self, to_z: np.ndarray) -> Gauges:
        """Those that must be above 1. A set of one inequality has none: that is among the margins."""
        several = SetPoints(tuple(each for each in self.samples if len(each.source.polys) > 1))
        return Gauges(several._points(-1, len(to_z)), to_z)

    def safe_level(self, draft: Draft, to_z: np.ndarray) -> float:
        """The least b at an unsafe point."""
        return float(_height(draft, to_z, self._points(-1, len(to_z))).min(initial=np.inf))

    def _points(self, sign: int, states: int) -> np.ndarray:
        parts = (part for each in self.samples if each.sign == sign for part in (each.outline, each.extremes))
        return np.vstack([np.zeros((0, states)), *parts])


def _height(draft: Draft, to_z: np.ndarray, points: np.ndarray) -> np.ndarray:
    return evaluate_monomials(draft.terms, points @ to_z.T) @ draft.shape
