"""The search for a face of the cone on which the program has an interior point."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.centre import Centre, find_centre
from koopsym.sos.interior.faces import diagonal_faces, general_faces
from koopsym.sos.solvers import Engine

_MAX_SOLVES = 24
_QUICK_GUESSES = 1e5  # each guess at a face counts as the square of its unknowns
_WELL_CENTRED = 1e-4


@dataclass(frozen=True)
class Point:
    scaled: ScaledForm
    x: np.ndarray


class InteriorSearch:
    """A depth-first search over faces, for solutions whose objective is within `budget`."""

    def __init__(self, engine: Engine, budget: float | None = None, thorough: bool = True) -> None:
        self.engine, self.budget = engine, budget
        self._guesses_left = np.inf if thorough else _QUICK_GUESSES
        self.centres: list[Centre] = []
        self._solves = 0

    def run(self, scaled: ScaledForm, rescalings: int = 2) -> Point | None:
        """A point with definite Gram matrices, on `scaled` or on a face of it."""
        centre = self._solve(scaled)
        if centre is None:
            return None
        self.centres.append(centre)
        if centre.inside is not None:
            return self._improve(centre, centre.inside)
        if centre.infeasible:
            return None
        for face in chain(diagonal_faces(centre), self._guessed(centre)) if centre.may_be_singular else ():
            logging.getLogger(__name__).debug("reducing to Gram sizes %s", face.sizes)
            if point := self.run(face, 0):
                return point
            if self._solves >= _MAX_SOLVES:
                return None
        if rescalings and centre.weight > 0:  # the interior may be there, but too thin to see at this scale
            return self.run(scaled.rescaled(centre.homogeneous / centre.weight, 1e-4)[0], rescalings - 1)
        return None

    def _guessed(self, centre: Centre) -> Iterator[ScaledForm]:
        """The general faces. Where the interior is only thin they are all wrong, so they are rationed."""
        faces = general_faces(centre)
        while self._guesses_left > 0:
            self._guesses_left -= len(centre.scaled.unknowns) ** 2
            if (face := next(faces, None)) is None:
                return
            yield face

    def boundary_points(self) -> Iterator[Point]:
        """Approximate solutions with singular Gram matrices that the search came across."""
        for centre in self.centres[:3]:
            if not centre.infeasible and centre.weight > 0:
                yield Point(centre.scaled, centre.homogeneous / centre.weight)

    def _solve(self, scaled: ScaledForm) -> Centre | None:
        self._solves += 1
        return find_centre(scaled, self.engine, self.budget) if self._solves <= _MAX_SOLVES else None

    def _improve(self, centre: Centre, x: np.ndarray) -> Point:
        """A thin margin is often a matter of scale, so centre once more with unit diagonals."""
        if centre.level < _WELL_CENTRED and self.engine.is_quick(centre.scaled.sizes):
            again = find_centre(centre.scaled.rescaled(x)[0], self.engine, self.budget)
            if again and again.inside is not None and again.level > centre.level:
                return Point(again.scaled, again.inside)
        return Point(centre.scaled, x)
