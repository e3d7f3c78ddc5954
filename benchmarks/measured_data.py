"""Models of measured public data, from the raw files, beside published values and other fits.

Run: KOOPSYM_DATA=FOLDER python benchmarks/measured_data.py

Only column names, the step, row ranges and the operating point are given. docs/data.md credits the files.
"""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from free_runs import LOGS, compare, errors, free_run, linear_fit
from measure import installed, print_table

import koopsym as ks
from koopsym.errors import InputError

Row = tuple[str, str, str, bool]  # quantity, target, what was found, whether that meets the target


def near(quantity: str, found: float, reference: float, tolerance: float) -> Row:
    miss = abs(found / reference - 1)
    return quantity, f"{reference:.4g} ± {tolerance:.0%}", f"{found:.4g} ({miss:.1%} off)", miss <= tolerance


def at_rest(model: ks.Model, expression: object) -> float:
    return float(expression.subs(dict.fromkeys(model.states, 0)))


def stiffness(model: ks.Model) -> float:
    return at_rest(model, model.F[1].diff(model.states[0]))


def qube(path: Path) -> Iterator[Row]:
    data = ks.load(
        path, states=["theta", "alpha"], inputs=["plant_input"], dt=0.002, rows=(500, None), velocities=True
    )
    model = ks.identify(data)
    unstable = model.poles[model.poles.real > 0]
    found = ", ".join(f"{pole.real:.3g}" for pole in unstable) or "none"
    yield "unstable poles", "one, 11 to 19", found, len(unstable) == 1 and 11 < unstable[0].real < 19
    result = ks.synthesize(model)
    verified = result.verdict == "regional" and bool(ks.verify(result))
    found = f"{result.verdict}, {'robust' if result.robust else 'not robust'}"
    yield "verified controller", "regional", found, verified


def disk(path: Path) -> Iterator[Row]:
    data = ks.load(path, states=["th"], inputs=["u"], dt=0.025, velocities=True)
    model = ks.identify(data)
    yield near("stiffness", stiffness(model), -128.6, 0.05)
    yield near("input gain", at_rest(model, model.G[1]), 28.1, 0.12)
    try:
        ks.identify(data, equilibrium={"th": math.pi})
        found = "accepted"
    except InputError as error:
        found = "outside the data" if "outside the data" in str(error) else str(error)
    yield "upright", "refused", found, found == "outside the data"


def free_pendulum(path: Path) -> Iterator[Row]:
    pole = ks.identify(ks.load(path, states=["Y_id"], dt=0.001), equilibrium={"Y_id_1": math.pi}).poles[0]
    yield near("frequency, rad/s", abs(pole.imag), 8.014, 0.01)
    yield "real part of the poles", "negative", f"{pole.real:.2g}", pole.real < 0


def silverbox(path: Path) -> Iterator[Row]:
    fitted, held_out = (
        ks.load(path, states=["V2"], inputs=["V1"], dt=0.0016384, rows=rows, velocities=True)
        for rows in ((40650, 105712), (105712, 127400))
    )
    misses = (ks.identify(fitted).predict(held_out) - held_out.y)[:, 0]
    error = 1000 * np.sqrt(np.mean(misses**2))
    # Smoothed samples or a run that starts afresh would flatter the figure.
    is_fair = held_out.preparation.cutoff is None and held_out.continues(slice(None))[1:].all()
    yield "free-run RMSE, held-out rows", "at most 1.5 mV", f"{error:.2f} mV", is_fair and error <= 1.5


def lipson(path: Path) -> Iterator[Row]:
    yield near("stiffness", stiffness(ks.identify(ks.load(path, states=[3, 4], time=2, run=1))), -1.285, 0.05)


def process(path: Path) -> Iterator[Row]:
    data = ks.load(path, **LOGS[path.name].options)
    model = ks.identify(data, equilibrium="auto")
    slowest = model.poles.real.max()
    yield "slowest pole", "negative", f"{slowest:.2g}", slowest < 0
    ratio = (errors(model.predict(data), data) / errors(free_run(linear_fit(data), data), data)).max()
    yield "free-run RMSE over the linear fit's", "at most 1.1", f"{ratio:.2f}", ratio <= 1.1


def beside_peers(folder: Path) -> None:
    """Print the free-run RMSE of each file's measured states, up to two, in its own units."""
    with_sindy = installed("pysindy")

    def row(name: str) -> list[str]:
        log = LOGS[name]
        count = min(len(log.options["states"]), 2)
        runs = (f"{log.steps:,} steps" if log.steps else "whole") + ", held out" * bool(log.test)
        found = compare(log, folder / name, with_sindy)
        cells = (", ".join(f"{e:.3g}" if e < 1e6 else "diverges" for e in each[:count]) for each in found)
        return [f"`{name}`", runs, *cells]

    print_table(["Data", "Runs", "koopsym", "Linear fit", *["PySINDy"] * with_sindy], map(row, LOGS))


def halving() -> Iterator[Row]:
    runs = [pd.DataFrame({"x": values}) for values in ([1, 0.5, 0.25], [8, 4, 2])]
    rate = ks.identify(ks.load(runs, states=["x"], dt=1)).poles[0].real
    yield "rate", "−ln 2", f"{rate:.9f}", abs(rate + math.log(2)) < 1e-8


CASES = {
    "qube_raw.csv": qube,
    "unbalanced_disk.npz": disk,
    "free_pendulum.mat": free_pendulum,
    "silverbox.csv": silverbox,
    "lipson_pendulum.txt": lipson,
    "tclab_step.csv": process,
    "tclab_two_heaters.txt": process,
    "cascaded_tanks.csv": process,
}


def main() -> None:
    if not (folder := os.environ.get("KOOPSYM_DATA")):
        print("Skipped: KOOPSYM_DATA does not name the folder of measured data.")
        return
    rows = [(f"`{name}`", *row) for name, case in CASES.items() for row in case(Path(folder, name))]
    rows += [("Runs 1, ½, ¼ and 8, 4, 2", *row) for row in halving()]
    header = ["Data", "Quantity", "Target", "Found", "Met"]
    print_table(header, ([*row[:-1], "yes" if row[-1] else "NO"] for row in rows))
    beside_peers(Path(folder))
    sys.exit(not all(row[-1] for row in rows))


if __name__ == "__main__":
    main()
