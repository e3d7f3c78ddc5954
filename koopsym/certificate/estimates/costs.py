"""Costs by simulation, and LQR as their baseline. All is in floating point, and proves nothing."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from koopsym.certificate import Statement
from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.estimates.feedback import clipped
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.polynomials.rings import constant_term
from koopsym.systems import System
from koopsym.systems.linearisation import Regulator, lqr
from koopsym.systems.simulation import simulate

Feedback: TypeAlias = Callable[[np.ndarray], np.ndarray]

_STEPS = 48
_UNSEEN = 1e-4  # the weight of a state that the cost leaves out, beside the largest
_PERIODS = 12
"""The horizon, in time constants of LQR's slowest pole. LQR's value is charged for what is left then."""


def quadratic_weights(running: Running, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R of the cost's quadratic part. A mode that it does not see has to come to rest all the same."""
    Q = float_matrix(quadratic_form(running.q)) * np.outer(sizes, sizes)
    if np.linalg.matrix_rank(Q) < len(Q):
        unit = np.abs(Q).max() or abs(evaluate(running.q, sizes[None])[0]) / 100 or 1.0
        Q = Q + _UNSEEN * unit * np.eye(len(Q))
    return Q / np.outer(sizes, sizes), float_matrix(running.R)


class Runs(NamedTuple):
    """Paths of shape (times, starts, ...), with the cost still to come. One that escapes has NaN costs."""

    states: np.ndarray
    inputs: np.ndarray
    rates: np.ndarray
    to_go: np.ndarray

    @property
    def costs(self) -> np.ndarray:
        """The cost from each start."""
        return self.to_go[0]


class Simulator:
    """Runs laws on `plant`, by default the statement's own. Running `finely` takes more and further steps.

    Its `regulator` is LQR for the model's linearisation, with every pole left of −`decay`.
    """

    def __init__(
        self,
        statement: Statement,
        running: Running,
        starts: np.ndarray,
        plant: System | None = None,
        finely: bool = False,
        decay: float = 0,
    ) -> None:
        self.statement, self.running, self.starts = statement, running, starts
        self.plant, self.R = plant or statement.numeric_system, float_matrix(running.R)
        self._tolerance = 1e-6 if finely else 1e-4
        self.sizes = np.abs(starts).max(axis=0)
        self.regulator = self.shifted_regulator(decay)
        inputs = starts @ self.regulator.gain.T if self.regulator else np.zeros((len(starts), len(self.R)))
        speeds = np.linalg.norm(self.plant.rhs(starts, inputs) / self.sizes, axis=1)
        fastest = np.nanmax(speeds / np.linalg.norm(starts / self.sizes, axis=1)) or 1.0
        slowest = max(-self.regulator.poles.real.max(), fastest / 1e4) if self.regulator else fastest / 100
        # Times grow geometrically, from the fastest motion to the end of the slowest.
        stretch = np.linspace(
            0,
            np.log1p(_PERIODS * (1 + 9 * finely) * max(fastest / slowest, 1)),
            _STEPS * (1 + 4 * finely) + 1,
        )
        self.times = np.expm1(stretch) / fastest
        self.durations = np.exp(stretch) * stretch[1] / fastest

    def shifted_regulator(self, shift: float) -> Regulator | None:
        """LQR with every pole left of −`shift`."""
        (drift, *gains), sizes = self.statement.plant.nominal, self.sizes
        A = float_matrix(jacobian(drift.components))
        B = np.array([list(map(constant_term, gain.components)) for gain in gains], dtype=float)
        if self.statement.is_closed:  # its model holds the law
            open_loop = LinearLoop.of(self.statement, self.statement.weights())
            A, B = open_loop.A, open_loop.B.T
        A = A * sizes / sizes[:, None]
        (Q, R), scales = quadratic_weights(self.running, sizes), np.outer(sizes, sizes)
        unit = np.abs(Q * scales).max()
        found = lqr(A, B.reshape(-1, len(sizes)).T / sizes[:, None], Q * scales / unit, R / unit, shift)
        return found and Regulator(found.gain / sizes, found.P * unit / scales, found.poles)

    def lqr(self, states: np.ndarray) -> np.ndarray:
        """LQR's inputs, clipped to any limits."""
        assert self.regulator is not None
        return clipped(states @ self.regulator.gain.T, self.statement.clip_bounds)

    @np.errstate(all="ignore")
    def run(self, law: Feedback, reach: float = 30) -> Runs:
        """The paths under `law`. One escapes if it goes `reach` times as far as the starts, or stays out."""

        def within(states: np.ndarray) -> np.ndarray:
            return np.where(
                (np.abs(states) < reach * self.sizes).all(axis=-1)[..., None], law(states), np.nan
            )

        states = simulate(self.plant, within, self.starts, self.times, tolerance=self._tolerance)
        inputs, last = law(states), states[-1]
        rates = evaluate(self.running.q, states) + ((inputs @ self.R) * inputs).sum(axis=-1)
        left = ((last @ self.regulator.P) * last).sum(axis=1) if self.regulator else 0 * last[:, 0]
        left[~(np.abs(last) < self.sizes / 2).all(axis=1)] = np.nan
        # The trapezoid rule in the stretched time, with its end correction.
        spent = (rates * self.durations[:, None])[::-1]
        slopes = np.gradient(spent, axis=0, edge_order=2)
        to_go = np.cumsum(spent, axis=0) - (spent + spent[0]) / 2 - (slopes - slopes[0]) / 12
        return Runs(states, inputs, rates, to_go[::-1] + left)
