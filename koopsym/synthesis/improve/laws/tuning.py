"""A linear law for the linearised loop, in floating point. It proposes; the verifier decides.

From LQR's gain, the law's quadratic cost is lowered over several versions of the loop at once: continuous,
sampled as stated, and with more delay or another gain. A penalty keeps room for the model's errors. A start
that is not stable is judged under a discount, which is then withdrawn step by step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import sympy as sp

from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.loop import Loop
from koopsym.synthesis.improve import settings
from koopsym.synthesis.pose.loop import lengthened
from koopsym.synthesis.settings import EPSILON, NOISE, TINY
from koopsym.synthesis.start.robust import ErrorBound, peak_gain
from koopsym.systems.linearisation import lqr


@dataclass(frozen=True)
class Task:
    """The plant with its filter, and the cost xᵀQx + uᵀRu.

    `sizes` and `input_sizes` are typical values. Poles must lie left of −`decay` in continuous time.
    The loop must also be stable at the `shorter` delays, and for the `others`, each an A and a B.
    """

    A: np.ndarray
    B: np.ndarray
    loop: Loop
    sizes: np.ndarray
    input_sizes: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    decay: float
    errors: Sequence[ErrorBound] = ()
    shorter: tuple[sp.Rational, ...] = ()
    others: Sequence[tuple[np.ndarray, np.ndarray]] = ()


class _Version(NamedTuple):
    """z ← `transition`·z + `drive`·u every `step` seconds, in units of the typical sizes."""

    transition: np.ndarray
    drive: np.ndarray
    step: float


class Tuner:
    """Its parameters are the gains on what the law may read, then a log scale for each error bound."""

    def __init__(self, task: Task) -> None:
        self._task, (count, inputs) = task, task.B.shape
        sizes, units, triples = task.sizes, task.input_sizes, task.loop.estimates(count)
        self._A, self._B = task.A * sizes / sizes[:, None], task.B * units / sizes[:, None]
        self._Q, self._R = task.Q * np.outer(sizes, sizes), task.R * np.outer(units, units)
        self._own = count - len(triples)
        self._read = list(range(self._own))
        for _, rate, estimate in triples:
            self._read[rate] = estimate
        self._gain_count = inputs * self._own
        self._speed = float(np.abs(np.linalg.eigvals(self._A[: self._own, : self._own])).max()) or 1.0

    def gains(self, reserve: float) -> np.ndarray | None:
        """K, in the user's units, under which every version with this `reserve` is stable; or None."""
        versions, parameters = self._versions(reserve), self._start()
        if parameters is None:
            return None
        growth = self._growth(parameters, versions)
        room = settings.FIRST_DISCOUNT * max(abs(growth), settings.SLOW_GROWTH * self._speed)
        for _ in range(settings.DISCOUNT_ROUNDS):
            if growth < 0:
                break
            discount = growth + room
            parameters = self._lowered(parameters, versions, discount)
            last, growth = growth, self._growth(parameters, versions)
            room = settings.DISCOUNT_SHARE * (discount - growth)
            if room < settings.STALLED_ROOM * growth and last - growth < settings.SLOW_GROWTH * growth:
                return None
        if growth >= 0:
            return None
        return self._unscaled(self._polished(parameters, versions))

    def with_room(self, gains: np.ndarray, reserve: float) -> tuple[np.ndarray, float]:
        """From what `gains` gave for this `reserve`, a K with room for the errors, and their peak gain."""
        task = self._task
        start = (gains * task.sizes / task.input_sizes[:, None])[:, self._read]
        parameters = self._polished(np.r_[start.ravel(), np.zeros(len(task.errors))], self._versions(reserve))
        return self._unscaled(parameters), self._error_gain(parameters)

    def _polished(self, parameters: np.ndarray, versions: list[_Version]) -> np.ndarray:
        parameters = self._lowered(parameters, versions, 0.0)
        # A slow mode with a small share of the cost would drift, so a degree of stability is prescribed.
        slowest = -self._growth(parameters, versions)
        prescribed = min(settings.PRESCRIBED_DECAY * slowest, settings.MOST_PRESCRIBED * self._speed)
        return self._lowered(parameters, versions, -prescribed)

    def _unscaled(self, parameters: np.ndarray) -> np.ndarray:
        return self._K(parameters) * self._task.input_sizes[:, None] / self._task.sizes

    def _K(self, parameters: np.ndarray) -> np.ndarray:
        K = np.zeros(self._B.T.shape)
        K[:, self._read] = parameters[: self._gain_count].reshape(len(K), -1)
        return K

    def _start(self) -> np.ndarray | None:
        """LQR for the plant alone, with each rate's gain put on its estimate."""
        own, task = slice(self._own), self._task
        found = lqr(self._A[own, own], self._B[own], self._Q[own, own], self._R, task.decay, self._speed)
        return np.concatenate([found.gain.ravel(), np.zeros(len(task.errors))]) if found else None

    def _versions(self, reserve: float) -> list[_Version]:
        task, loop = self._task, self._task.loop
        longer, prompt = lengthened(loop, reserve), replace(loop, delay=sp.S.Zero)
        cases = [(loop, 1.0), (longer, 1.0), (prompt, 1.0)]
        cases += [(loop, (1 + reserve / 2) ** sign) for sign in (-1, 1)]
        cases += [(replace(loop, delay=delay), 1.0) for delay in task.shorter]
        plants = [(case, task.A, task.B * gain) for case, gain in dict.fromkeys(cases)]
        plants += [(case, A, B) for case in dict.fromkeys([longer, prompt]) for A, B in task.others]
        versions = []
        for case, A, B in plants:
            linear = LinearLoop(A, B, B.T)
            transition, drive, step = linear.sampled(case, settings.TUNING_SAMPLES)
            pending = (len(transition) - len(task.A)) // len(task.input_sizes)
            sizes = np.concatenate([task.sizes, np.tile(task.input_sizes, pending)])[:, None]
            versions.append(_Version(transition * sizes.T / sizes, drive * task.input_sizes / sizes, step))
        return versions

    @staticmethod
    def _closed(version: _Version, K: np.ndarray) -> np.ndarray:
        closed = version.transition.copy()
        closed[:, : K.shape[1]] += version.drive @ K
        return closed

    def _growth(self, parameters: np.ndarray, versions: list[_Version]) -> float:
        K = self._K(parameters)
        radii = (np.abs(np.linalg.eigvals(self._closed(version, K))).max() for version in versions)
        rates = [math.log(radius + TINY) / each.step for radius, each in zip(radii, versions, strict=True)]
        return float(max(*rates, np.linalg.eigvals(self._A + self._B @ K).real.max() + self._task.decay))

    def _lowered(self, start: np.ndarray, versions: list[_Version], discount: float) -> np.ndarray:
        best = (settings.UNSTABLE_COST, start)
        scale = np.maximum(np.abs(start), settings.LEAST_GAIN_SCALE)

        def objective(point: np.ndarray) -> float:
            nonlocal best
            value = self._log_cost(point * scale, versions, discount)
            if self._task.errors and value < settings.UNSTABLE_COST:
                excess = math.log(self._error_gain(point * scale) / settings.AIMED_ERROR_GAIN)
                value += settings.ERROR_GAIN_PRICE * max(excess, 0) ** 2
            if value < best[0]:
                best = value, point * scale
            return value

        steps = settings.DISCOUNTED_STEPS if discount > 0 else settings.TUNING_STEPS
        options = {"maxiter": steps, **settings.TUNING_ACCURACY}
        scipy.optimize.minimize(objective, start / scale, method="SLSQP", options=options)
        return best[1]

    @np.errstate(all="ignore")
    def _log_cost(self, parameters: np.ndarray, versions: list[_Version], discount: float) -> float:
        K, count, own = self._K(parameters), len(self._A), self._own
        weight, shifted = self._Q + K.T @ self._R @ K, self._task.decay - discount
        closed = self._A + self._B @ K + shifted * np.eye(count)
        if not np.isfinite(closed).all() or np.linalg.eigvals(closed).real.max() >= -NOISE * self._speed:
            return settings.UNSTABLE_COST
        total = np.trace(scipy.linalg.solve_continuous_lyapunov(closed.T, -weight)[:own, :own])
        for version in versions:
            power = self._closed(version, K) * math.exp(-discount * version.step)
            cost = np.zeros_like(power)
            cost[:count, :count] = weight * version.step
            # Each pass doubles the number of samples that the cost is summed over.
            for _ in range(settings.COST_DOUBLINGS):
                cost += power.T @ cost @ power
                power = power @ power
                if not EPSILON < (size := np.vdot(power, power)) < settings.DIVERGED:
                    break
            if not size <= EPSILON:
                return settings.UNSTABLE_COST
            total += np.trace(cost[:own, :own])
        return math.log(total) if total > 0 else settings.UNSTABLE_COST

    def _error_gain(self, parameters: np.ndarray) -> float:
        task, K = self._task, self._K(parameters)
        closed = self._A + self._B @ K + task.decay * np.eye(len(self._A))
        return peak_gain(closed, task.errors, parameters[self._gain_count :], K * task.input_sizes[:, None])
