"""The linearised loop in floating point, and how much delay it survives. These are estimates, not proofs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb_mat

from koopsym.certificate.claims.sampled import ClosedLoop
from koopsym.certificate.loop import Loop
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import Singular, ball
from koopsym.polynomials.numeric import float_matrix
from koopsym.systems.intervals import corners

_MOST_SAMPLES = 40
_FINEST_SAMPLES = 120  # in a delay, where the loop swings too fast for fewer
_PHASE_STEP = 0.3  # radians at the highest crossover, in a sample that stands in for several
_EVEN_DELAYS, _MOST_CROSSINGS = 25, 100
_HALVINGS = 14

Window = tuple[float, float]


class LinearLoop(NamedTuple):
    """x′ = Ax + Bu and u = Kx, with any rate filter among the states."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray

    @classmethod
    def each(cls, statement: Statement, weights: Sequence[Poly]) -> list["LinearLoop"]:
        """The system under the law of `weights`, at the equilibrium: any intervals' middle, then corners."""
        closed, found = ClosedLoop.of(statement, weights), []
        if statement.circles:  # the weights are in the variables that stand for sines and cosines
            closed = closed._replace(law=tuple(map(statement.circles.lower, closed.law)))
        for values in corners(dict(closed.intervals)):
            slopes, gains = map(float_matrix, closed.linearisation(list(map(ball, values.values()))))
            found.append(cls(slopes[:, : len(slopes)], slopes[:, len(slopes) :], gains))
        return found

    @classmethod
    def of(cls, statement: Statement, weights: Sequence[Poly]) -> "LinearLoop":
        """The first of `each`."""
        return cls.each(statement, weights)[0]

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
    def growth(self, loop: Loop, most_samples: int = _MOST_SAMPLES) -> float:
        """The rate at which the sampled loop's slowest mode grows; it is stable if that is negative."""
        transition, drive, step = self.sampled(loop, most_samples)
        transition[:, : len(self.A)] += drive @ self.K
        if not np.isfinite(transition).all():
            return math.inf
        return float(np.log(np.abs(np.linalg.eigvals(transition)).max())) / step

    def stable_delays(self, loop: Loop | None) -> list[Window] | None:
        """The stable intervals of the delay, from zero to the first that ends beyond the loop's own.

        A swinging plant can regain stability once the delay is a period longer. None if the loop is not
        stable in continuous time.
        """
        if np.linalg.eigvals(self.A + self.B @ self.K).real.max() >= 0:
            return None
        crossings = self._crossings()
        continuous = min((delay for delay, _ in crossings), default=math.inf)
        if loop is None:
            return [(0.0, continuous)]
        step, own = float(loop.sample_time), float(loop.delay)
        fastest = max((frequency for _, frequency in crossings), default=0.0)

        def is_stable(delay: float) -> bool:
            samples = int(np.clip(delay * fastest / _PHASE_STEP, _MOST_SAMPLES, _FINEST_SAMPLES))
            return self.growth(replace(loop, delay=sp.Rational(delay)), samples) < 0

        end = own + (2 * (max(continuous, own) + step) if crossings else 20 * step)
        # Stability changes only near these delays, so a trial between each two finds even a narrow gap.
        turns = (first - step / 2 + 2 * np.pi * np.arange(_MOST_CROSSINGS) / w for first, w in crossings)
        critical = np.sort(np.concatenate([[0], *turns]))
        even = np.linspace(0, 1, _EVEN_DELAYS)
        trials = np.r_[own * even, own + (end - own) * even**2, (critical[1:] + critical[:-1]) / 2]
        delays = np.unique(trials[(trials >= 0) & (trials <= end)]).tolist()
        windows: list[Window] = []
        opened = 0.0 if is_stable(0.0) else None
        for low, high in pairwise(delays):
            if opened is None and is_stable(high):
                opened = _boundary(is_stable, high, low, _HALVINGS)
            elif opened is not None and not is_stable(high):
                windows.append((opened, _boundary(is_stable, low, high, _HALVINGS)))
                opened = None
            if opened is None and high >= own:
                return windows
        return windows if opened is None else [*windows, (opened, end if crossings else math.inf)]

    def _crossings(self) -> list[tuple[float, float]]:
        """Each (τ, ω) where K(jω − A)⁻¹B has the eigenvalue exp(jωτ): the delay τ puts a pole at jω."""
        poles = np.concatenate([np.linalg.eigvals(self.A), np.linalg.eigvals(self.A + self.B @ self.K)])
        slowest, fastest = np.abs(poles[len(self.A) :]).min(), np.abs(poles).max()
        resonances = poles.imag[poles.imag > 0] * (1 + 1e-7)
        grid = np.sort(np.concatenate([np.geomspace(slowest / 1e3, fastest * 1e3, 600), resonances]))

        def gains(frequency: float) -> np.ndarray:
            resolvent = 1j * frequency * np.eye(len(self.A)) - self.A
            values = np.linalg.eigvals(self.K @ np.linalg.solve(resolvent, self.B))
            return values[np.argsort(np.abs(values))]

        def crossing(place: int, rank: int) -> tuple[float, float]:
            def is_before(frequency: float) -> bool:
                return bool((abs(gains(frequency)[rank]) > 1) == above[place, rank])

            frequency = _boundary(is_before, grid[place], grid[place + 1], 30)
            return float(np.angle(gains(frequency)[rank]) % (2 * np.pi) / frequency), frequency

        above = np.abs([gains(frequency) for frequency in grid]) > 1
        return [crossing(*place) for place in np.argwhere(above[1:] != above[:-1])]


def _boundary(holds: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low)


def margin_of(windows: list[Window] | None) -> float | None:
    """The least delay at which a loop with these `stable_delays` is unstable."""
    return None if windows is None else next((high for low, high in windows if not low), 0.0)


def gaps(windows: list[Window] | None) -> list[Window]:
    """The unstable intervals before the last of these `stable_delays`."""
    return [(end, start) for (_, end), (start, _) in pairwise([(0.0, 0.0), *(windows or ())]) if start]


def _common(first: list[Window], second: list[Window]) -> list[Window]:
    overlaps = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(low, high) for low, high in overlaps if low < high]


def stable_delays(statement: Statement) -> list[Window] | None:
    """Those that all corners of a verified statement share; None with no input, or if one is not stable."""
    try:
        loops = LinearLoop.each(statement, statement.weights()) if statement.model.inputs else []
        found = [linear.stable_delays(statement.loop) for linear in loops]
        return None if not found or None in found else reduce(_common, found)  # type: ignore[arg-type]
    except (Singular, np.linalg.LinAlgError):
        return None
