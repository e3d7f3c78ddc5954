"""The linearised loop in floating point, and how much delay it survives. These are estimates, not proofs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb_mat

from koopsym.certificate.claims.sampled import linearisation
from koopsym.certificate.loop import Loop
from koopsym.certificate.region import float_matrix
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import Singular

_MOST_SAMPLES = 40


class LinearLoop(NamedTuple):
    """x′ = Ax + Bu and u = Kx, with any rate filter among the states."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray

    @classmethod
    def of(cls, statement: Statement, weights: list[Poly]) -> "LinearLoop":
        """The statement's system under the law of `weights`, at the equilibrium."""
        slopes, gains = map(float_matrix, linearisation(statement, weights))
        return cls(slopes[:, : len(slopes)], slopes[:, len(slopes) :], gains)

    def sampled(self, loop: Loop, most_samples: int = _MOST_SAMPLES) -> tuple[np.ndarray, np.ndarray, float]:
        """The open loop from sample to sample, on the states and then the pending inputs; and its step.

        A delay of over `most_samples` gets a longer step with the same mean lag, which is delay + step/2.
        """
        if loop.delay > most_samples * loop.sample_time:
            step = (2 * loop.delay + loop.sample_time) / (2 * most_samples + 1)
            loop = replace(loop, sample_time=step, delay=most_samples * step)
        (count, inputs), pending = self.B.shape, math.ceil(loop.delay / loop.sample_time)
        size, rest = count + pending * inputs, pending * loop.sample_time - loop.delay
        unit = np.eye(size + inputs)
        sent, moved = np.vstack([unit[size:], unit[count:size]]), unit[:count]
        generator = np.vstack([np.hstack([self.A, self.B]), np.zeros((inputs, count + inputs))])
        for age, duration in ((pending, loop.sample_time - rest), (pending - 1, rest)):
            if duration:
                flow = float_matrix(arb_mat((generator * float(duration)).tolist()).exp())
                moved = flow[:count] @ np.vstack([moved, sent[age * inputs : (age + 1) * inputs]])
        pole, gain = loop.recurrence
        for position, _, estimate in loop.estimates(count):
            moved[estimate] = pole * unit[estimate] + gain * (moved[position] - unit[position])
        whole = np.vstack([moved, sent[: pending * inputs]])
        return whole[:, :size], whole[:, size:], float(loop.sample_time)

    @np.errstate(all="ignore")
    def growth(self, loop: Loop) -> float:
        """The rate at which the sampled loop's slowest mode grows; it is stable if that is negative."""
        transition, drive, step = self.sampled(loop)
        transition[:, : len(self.A)] += drive @ self.K
        if not np.isfinite(transition).all():
            return math.inf
        return float(np.log(np.abs(np.linalg.eigvals(transition)).max())) / step

    def delay_margin(self, loop: Loop | None) -> float | None:
        """The least delay beyond the loop's own, the same in every input, that loses stability."""
        if np.linalg.eigvals(self.A + self.B @ self.K).real.max() >= 0:
            return None
        continuous = self._continuous_margin()
        if loop is None:
            return continuous

        def is_stable(delay: float) -> bool:
            return self.growth(replace(loop, delay=sp.Rational(delay))) < 0

        step, own = float(loop.sample_time), float(loop.delay)
        reach = 2 * (max(continuous, own) + step) if continuous < math.inf else 20 * step
        delays = own + reach * np.linspace(0, 1, 25) ** 2
        for low, high in zip(delays, delays[1:], strict=False):
            if not is_stable(high):
                return _boundary(is_stable, low, high, 14)
        return math.inf if continuous == math.inf else float(delays[-1])

    def _continuous_margin(self) -> float:
        """A delay τ puts a pole at jω where K(jω − A)⁻¹B has the eigenvalue exp(jωτ)."""
        poles = np.concatenate([np.linalg.eigvals(self.A), np.linalg.eigvals(self.A + self.B @ self.K)])
        slowest, fastest = np.abs(poles[len(self.A) :]).min(), np.abs(poles).max()
        resonances = poles.imag[poles.imag > 0] * (1 + 1e-7)
        grid = np.sort(np.concatenate([np.geomspace(slowest / 1e3, fastest * 1e3, 600), resonances]))

        def gains(frequency: float) -> np.ndarray:
            resolvent = 1j * frequency * np.eye(len(self.A)) - self.A
            values = np.linalg.eigvals(self.K @ np.linalg.solve(resolvent, self.B))
            return values[np.argsort(np.abs(values))]

        def crossing(place: int, rank: int) -> float:
            def is_before(frequency: float) -> bool:
                return bool((abs(gains(frequency)[rank]) > 1) == above[place, rank])

            frequency = _boundary(is_before, grid[place], grid[place + 1], 30)
            return float(np.angle(gains(frequency)[rank]) % (2 * np.pi) / frequency)

        above = np.abs([gains(frequency) for frequency in grid]) > 1
        return min((crossing(*place) for place in np.argwhere(above[1:] != above[:-1])), default=math.inf)


def _boundary(holds: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low)


def delay_margin(statement: Statement) -> float | None:
    """That of a verified statement, in seconds; None with no input, or if the linearisation is not stable."""
    try:
        linear = LinearLoop.of(statement, statement.weights())
        return linear.delay_margin(statement.loop) if statement.model.inputs else None
    except (Singular, np.linalg.LinAlgError):
        return None
