"""Free runs on measured logs: koopsym's default model beside a plain linear fit and PySINDy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import koopsym as ks

Step = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # states, inputs and dt, a row per run


@dataclass(frozen=True)
class Log:
    """How a file is loaded, what changes for the test data, and the most steps in a run."""

    options: dict
    equilibrium: str | dict | None = None
    test: dict = field(default_factory=dict)
    steps: int | None = None

    def load(self, path: Path) -> tuple[ks.Snapshots, ks.Snapshots]:
        fitted = ks.load(path, **self.options)
        return fitted, self.cut(ks.load(path, **self.options | self.test) if self.test else fitted)

    def cut(self, data: ks.Snapshots, count: int | None = None) -> ks.Snapshots:
        """The first `count` pairs, with a pair left out wherever a run must end."""
        if self.steps is None and count is None:
            return data
        rows = np.arange(len(data))[:count]
        rows = rows[(rows + 1) % (self.steps + 1) > 0] if self.steps else rows
        return ks.Snapshots(
            data.x[rows], data.y[rows], data.u[rows], data.steps[rows], states=data.states, inputs=data.inputs
        )


_QUBE = {"states": ["theta", "alpha"], "inputs": ["plant_input"], "dt": 0.002, "rows": (500, None)}
_SILVERBOX = {"states": ["V2"], "inputs": ["V1"], "dt": 0.0016384, "rows": (40650, 105712)}
_RATES = {"velocities": True}
LOGS = {
    "tclab_step.csv": Log({"states": [3], "inputs": [2], "time": 1}, "auto"),
    "tclab_two_heaters.txt": Log({"states": [4, 5], "inputs": [2, 3], "time": 1}, "auto"),
    "cascaded_tanks.csv": Log(
        {"states": ["yEst"], "inputs": ["uEst"], "dt": 4}, "auto", {"states": ["yVal"], "inputs": ["uVal"]}
    ),
    "qube_raw.csv": Log(_QUBE | _RATES, steps=50),
    "qube_states.csv": Log(
        {"states": ["theta", "alpha", "theta_dot", "alpha_dot"], "inputs": ["u"], "time": "t"}, steps=50
    ),
    "unbalanced_disk.npz": Log({"states": ["th"], "inputs": ["u"], "dt": 0.025} | _RATES, steps=80),
    "free_pendulum.mat": Log(
        {"states": ["Y_id"], "dt": 0.001}, {"Y_id_1": math.pi}, {"states": ["Y_vad"]}, 5000
    ),
    "silverbox.csv": Log(_SILVERBOX | _RATES, test={"rows": (105712, 127400)}),
    "lipson_pendulum.txt": Log({"states": [3, 4], "time": 2, "run": 1}),
}


@np.errstate(all="ignore")
def free_run(step: Step, data: ks.Snapshots) -> np.ndarray:
    starts = np.flatnonzero(~data.continues(slice(None)))
    lengths, ends = np.diff(starts, append=len(data)), np.empty(data.y.shape)
    for taken in range(lengths.max()):
        rows = starts[lengths > taken] + taken
        ends[rows] = step(ends[rows - 1] if taken else data.x[rows], data.u[rows], data.steps[rows, None])
    return ends


@np.errstate(all="ignore")
def errors(predicted: np.ndarray, data: ks.Snapshots) -> np.ndarray:
    """The root-mean-square error of each state; infinite if a run diverges."""
    return np.nan_to_num(np.sqrt(np.mean((predicted - data.y) ** 2, axis=0)), nan=np.inf, posinf=np.inf)


def linear_fit(data: ks.Snapshots) -> Step:
    """Least squares of the change over each pair on the states, the inputs and a constant."""
    design = np.column_stack([data.x, data.u, np.ones(len(data))])
    weights = np.linalg.lstsq(design, (data.y - data.x) / data.steps[:, None], rcond=None)[0]
    return lambda x, u, dt: x + dt * (np.hstack([x, u]) @ weights[:-1] + weights[-1])


def sindy_fits(data: ks.Snapshots) -> Iterator[Step]:
    """PySINDy's STLSQ on standardised data, for degrees 1 to 3 and three thresholds."""
    import pysindy

    points, n = np.hstack([data.x, data.u]), len(data.states)
    mean, spread = points.mean(axis=0), points.std(axis=0)
    cuts = np.flatnonzero(~data.continues(slice(None)))[1:]
    runs = [part for part in np.split(np.c_[(points - mean) / spread, data.steps], cuts) if len(part) > 4]
    rate = np.median(((data.y - data.x) / data.steps[:, None]).std(axis=0) / spread[:n])

    def fit(degree: int, threshold: float) -> Step:
        model = pysindy.SINDy(pysindy.STLSQ(threshold * rate), pysindy.PolynomialLibrary(degree))
        inputs = [run[:, n:-1] for run in runs] if data.inputs else None
        model.fit(
            [run[:, :n] for run in runs], t=[np.cumsum(run[:, -1]) - run[:, -1] for run in runs], u=inputs
        )
        powers, weights = model.feature_library.powers_, model.coefficients().T * spread[:n]

        def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
            return (((np.hstack([x, u]) - mean) / spread)[:, None] ** powers).prod(axis=2) @ weights

        def step(x: np.ndarray, u: np.ndarray, dt: np.ndarray) -> np.ndarray:
            a = rates(x, u)
            b = rates(x + dt / 2 * a, u)
            c = rates(x + dt / 2 * b, u)
            return x + dt / 6 * (a + 2 * b + 2 * c + rates(x + dt * c, u))

        return step

    return (fit(degree, threshold) for degree in (1, 2, 3) for threshold in (0.001, 0.01, 0.1))


def compare(log: Log, path: Path, with_sindy: bool) -> list[np.ndarray]:
    """The errors of koopsym, of the linear fit, and of the PySINDy model that best runs the fitted data."""
    fitted, test = log.load(path)
    model = ks.identify(fitted, equilibrium=log.equilibrium)
    peers = [linear_fit(fitted)]
    if with_sindy:
        trial = log.cut(fitted, 5000)
        peers.append(min(sindy_fits(fitted), key=lambda step: errors(free_run(step, trial), trial).prod()))
    return [errors(run, test) for run in (model.predict(test), *(free_run(step, test) for step in peers))]
