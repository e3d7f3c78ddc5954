"""The choice of the degrees of F and G, on held-out blocks of the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.terms import Degrees, Field

MAX_SEARCHED_TERMS = 1000


def highest_degree(states: int) -> int:
    """The highest degree worth spending on an approximation: synthesis grows steeply with it."""
    return 9 if states <= 2 else 7 if states == 3 else 5 if states <= 6 else 3


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit with every term up to `degrees`."""

    degrees: Degrees
    regression: Regression


@dataclass(frozen=True, eq=False)
class Search:
    """Climbs through the degrees while `is_better` holds of a richer trial, its held-out errors and the old.

    `drift` fixes the degree of F. Steps of two are tried as well, since odd fields have no even terms.
    """

    experiment: Experiment
    blocks: int
    is_better: Callable[[Trial, np.ndarray, np.ndarray], bool]
    drift: int | None

    def trial(self, degrees: Degrees, guide: Trial | None) -> Trial:
        """The fit of `degrees` along the paths of `guide`."""
        field: Field | None = guide.regression.field if guide else None
        tolerance = self.experiment.tolerance(guide.regression) if guide else 1.0
        return Trial(
            degrees, self.experiment.regress(self.experiment.terms(degrees), field, tolerance, self.blocks)
        )

    def refined(self, trial: Trial) -> Trial:
        """The fit of the same degrees along its own paths."""
        return self.trial(trial.degrees, Trial(trial.degrees, self.experiment.refined(trial.regression)))

    def first(self) -> Trial:
        """The fit of the lowest degrees."""
        return self.refined(self.trial(Degrees(self.drift or 1, 0, 1), None))

    def richer(self, degrees: Degrees, limit: int) -> list[Degrees]:
        """The affordable next degrees up to `limit`, smallest dictionary first."""
        drift, gain, harmonics = degrees
        options = [
            Degrees(drift + step, gain, harmonics)
            for step in (1, 2)
            if not self.drift and drift + step <= limit
        ]
        if self.experiment.data.inputs:
            options += [
                Degrees(drift, gain + step, harmonics)
                for step in (1, 2)
                if gain + step < (self.drift or limit) + 1
            ]
        if self.experiment.data.angles:
            # Multiples of an angle must earn their place apart: off a short arc, needless ones run wild.
            options += [
                option._replace(harmonics=higher)
                for option in (degrees, *options)
                for higher in (harmonics + 1, harmonics + 2)
                if higher <= max(option.drift, option.gain)
            ]
        size = self.experiment.size
        equations = self.experiment.pairs / max(self.experiment.window / 2, 1)
        largest = min(max(MAX_SEARCHED_TERMS, 1.5 * size(degrees) * bool(self.drift)), equations / 2)
        return sorted((option for option in options if size(option) <= largest), key=size)

    def improves(self, richer: Trial, poorer: Trial) -> bool:
        """Whether `richer` predicts the held-out blocks better."""
        rows, floor = self.experiment.fitted_rows, self.floor(poorer)
        return self.is_better(
            richer, *(trial.regression.held_out[:, rows] + floor for trial in (richer, poorer))
        )

    def floor(self, trial: Trial) -> np.ndarray:
        """An error so far below the worst state equation's that a gain there is worth no degree."""
        regression = trial.regression
        negligible = (
            0.03 * self.experiment.error(regression) * regression.magnitude[self.experiment.fitted_rows]
        )
        return negligible**2 * regression.count / len(regression.blocks) + 1e-300

    def climb(self, current: Trial, is_enough: Callable[[Trial], bool]) -> Trial:
        """The best fit from `current` upwards, stopping early once one `is_enough`."""
        limit = highest_degree(len(self.experiment.data.states))
        while not is_enough(current):
            trials = (self.trial(degrees, current) for degrees in self.richer(current.degrees, limit))
            better = next((trial for trial in trials if self.improves(trial, current)), None)
            if better is None:
                break
            current = self.refined(better)
        return self.descend(current)

    def descend(self, current: Trial) -> Trial:
        """`current` without the degrees that a later step made needless."""
        drift, gain, harmonics = current.degrees
        options = [Degrees(drift, gain, harmonics - 1)] * (harmonics > 1)
        options += [Degrees(drift, gain - 1, harmonics)] * (gain > 0)
        options += [Degrees(drift - 1, gain, harmonics)] * (drift > 1 and not self.drift)
        for degrees in options:
            poorer = self.within(current, degrees)
            if not self.improves(current, poorer):
                return self.descend(poorer)
        return current

    def within(self, trial: Trial, degrees: Degrees) -> Trial:
        """The fit of lower `degrees` along the same paths."""
        states, terms = len(self.experiment.data.states), trial.regression.terms
        columns = [k for k, term in enumerate(terms) if degrees.admits(term, states, trial.regression.angles)]
        return Trial(degrees, trial.regression.restricted(columns))
