"""How often the 99% confidence sets hold every coefficient of the true plant, over simulated experiments.

In brackets is the median distance of the true plant from the centre, where the set's edge is at 1.

Run: python benchmarks/coverage.py [SEEDS]
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy as sp
from measure import print_table

import koopsym as ks
from koopsym.systems import ConfidenceSet
from koopsym.systems.reference import lorenz, van_der_pol

x1, x2 = sp.symbols("x1 x2")
DUFFING = ks.System([x1, x2], [x2, -x1 - x1**3 - 3 * x2 / 10], [0, 1])
INVERTED = ks.System([x1, x2], [x2, 4 * x1 - x2 / 2], [0, 1])
FAINT_CUBIC = ks.System([x1, x2], [x2, -x1 - x1**3 / 1000 - x2 / 2], [0, 1])
FAINT_DAMPING = ks.System([x1, x2], [x2, -x1 - x2 / 25], [0, 1])
SLOW = ks.System([x1, x2], [-x1 / 6, (x1 - x2) / 4], [sp.Rational(1, 6), 0])
_STEP, _SUBSTEPS = 0.04, 2

Experiments = Callable[[ks.System, int], Iterator[ks.Snapshots]]


def pairs(dt: float, noise: float, samples: int = 10_000) -> Experiments:
    """The paper's experiment in the box ±5, with noise on both ends of each pair."""

    def experiments(plant: ks.System, seeds: int) -> Iterator[ks.Snapshots]:
        box = [(-5, 5)] * len(plant.states)
        return (ks.sample(plant, box, dt=dt, samples=samples, noise=noise, seed=s) for s in range(seeds))

    return experiments


@dataclass(frozen=True)
class Logs:
    """One trajectory under random input steps. `memory` is the disturbance's correlation per step."""

    samples: int = 3000
    held: int = 20
    noise: float = 0.02
    resolution: float = 0.0
    disturbance: float = 0.0
    memory: float = 0.0
    gains: tuple[float, float] = (0.0, 0.0)
    delay: int = 0
    positions_only: bool = False

    def __call__(self, plant: ks.System, seeds: int) -> Iterator[ks.Snapshots]:
        measured, inputs = self.simulate(plant, seeds)
        states = ["x1"] if self.positions_only else ["x1", "x2"]
        for seed in range(seeds):
            log = pd.DataFrame(np.hstack([measured[:, seed], inputs[:, seed]]), columns=["x1", "x2", "u"])
            yield ks.load(log, states=states, inputs=["u"], dt=_STEP, velocities=self.positions_only)

    def simulate(self, plant: ks.System, seeds: int) -> tuple[np.ndarray, np.ndarray]:
        random, h = np.random.default_rng(0), _STEP / _SUBSTEPS
        levels = random.uniform(-2, 2, (self.samples // self.held + 1, seeds, 1))
        inputs = np.repeat(levels, self.held, axis=0)[: self.samples]
        measured = self.noise * random.standard_normal((self.samples, seeds, 2))
        x, push = np.zeros((seeds, 2)), np.zeros((seeds, 1))
        for k in range(self.samples):
            measured[k] += x
            if self.resolution:
                measured[k] = np.round(measured[k] / self.resolution) * self.resolution
            inputs[k, :, 0] -= measured[k] @ self.gains
            push = self.memory * push + np.sqrt(1 - self.memory**2) * random.standard_normal(push.shape)
            u = inputs[max(k - self.delay, 0)] + self.disturbance * push
            for _ in range(_SUBSTEPS):
                a = plant.rhs(x, u)
                b = plant.rhs(x + h / 2 * a, u)
                c = plant.rhs(x + h / 2 * b, u)
                x = x + h / 6 * (a + 2 * b + 2 * c + plant.rhs(x + h * c, u))
        return measured, inputs


WITHIN_SCOPE = [
    ("Lorenz, pairs, σ = 0.001", lorenz(), pairs(0.001, 0.001)),
    ("Lorenz, pairs, σ = 0.01", lorenz(), pairs(0.001, 0.01)),
    ("Van der Pol, 400 pairs, σ = 0.001", van_der_pol(), pairs(0.01, 0.001, 200)),
    ("Duffing log, σ = 0.02", DUFFING, Logs()),
    ("Duffing log, 400 samples", DUFFING, Logs(samples=400)),
    ("Duffing log, positions only", DUFFING, Logs(positions_only=True)),
    ("Duffing log, encoder of 0.02", DUFFING, Logs(noise=0, resolution=0.02, positions_only=True)),
    ("Duffing log, white disturbance", DUFFING, Logs(disturbance=0.5)),
    ("Unstable plant under feedback", INVERTED, Logs(noise=0.005, gains=(8, 2))),
    ("Slow plant, four steps of the input", SLOW, Logs(samples=600, held=150, noise=0.005)),
    ("The same, white disturbance", SLOW, Logs(samples=600, held=150, noise=0.005, disturbance=1)),
    ("Damping too faint to detect", FAINT_DAMPING, pairs(0.01, 0.02, 2000)),
]
BEYOND_SCOPE = [
    ("Cubic term too faint to raise the degree", FAINT_CUBIC, pairs(0.01, 0.02, 2000)),
    ("Duffing log, slow disturbance", DUFFING, Logs(disturbance=0.2, memory=0.95)),
    (
        "Feedback of a slow disturbance",
        INVERTED,
        Logs(noise=0.005, gains=(8, 2), disturbance=0.5, memory=0.95),
    ),
    ("Input two samples late", DUFFING, Logs(delay=2)),
]


def distance(models: ConfidenceSet, model: ks.Model, plant: ks.System) -> float:
    """The factor by which the set `models` must grow to hold `plant`; at most 1 if it does."""
    renamed = dict(zip(plant.states + plant.inputs, model.states + model.inputs, strict=True))
    worst = 0.0
    for row, (true, fitted) in enumerate(zip(plant.dynamics, model.dynamics, strict=True)):
        misses = dict(sp.expand(true.xreplace(renamed) - fitted).as_coefficients_dict())
        entries = [entry for entry in models.coefficients if entry.row == row]
        errors = [float(misses.pop(entry.term(model.states, model.inputs), 0)) for entry in entries]
        if any(misses.values()):
            return np.inf
        factor = np.zeros((len(entries),) * 2)
        for line, entry in zip(factor, entries, strict=True):
            line[: len(entry.loadings)] = entry.loadings
        worst = max(worst, float(np.linalg.norm(np.linalg.solve(factor, errors))))
    return worst


def coverage(name: str, plant: ks.System, experiments: Experiments, seeds: int) -> list[str]:
    models = map(ks.identify, experiments(plant, seeds))
    distances = np.array(
        [[distance(each, model, plant) for each in model.confidence_sets] for model in models]
    )
    return [
        name,
        *(
            f"{(column <= 1).sum()} of {seeds} ({np.median(column):.2f})".replace("inf", "∞")
            for column in distances.T
        ),
    ]


def main() -> None:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    for heading, cases in (("Experiment", WITHIN_SCOPE), ("Beyond the sets' assumptions", BEYOND_SCOPE)):
        print_table([heading, "wide set", "narrow set"], (coverage(*case, seeds) for case in cases))


if __name__ == "__main__":
    main()
