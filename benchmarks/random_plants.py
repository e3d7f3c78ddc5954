"""Untuned designs for seeded random plants, each judged by simulating the true plant.

    python benchmarks/random_plants.py [--count 200] [--first 0] [--cost] [--each]

The plants have 2 to 4 states in mixed units. In turn they come as polynomial equations, smooth equations,
noisy pairs, and a closed-loop log of positions. Times are CPU seconds from the data to a verified
result, start-up included, against those of `koopsym demo van-der-pol`. With --cost the design lowers the sum
of the squared states and inputs, each divided by its range, and is compared with LQR for the true plant.
"""

import argparse
import statistics
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.integrate
import scipy.linalg
import sympy as sp
from measure import command_seconds, print_table

import koopsym as ks
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import boundary_points, sample_region, share_of_box
from koopsym.systems.simulation import flow, simulate

KINDS = ("polynomial", "smooth", "noisy pairs", "closed-loop log")
SMOOTH = (sp.sin, sp.tanh, lambda s: sp.exp(s) - 1, lambda s: 1 - sp.cos(s), lambda s: s / (1 + s**2))


@dataclass
class Case:
    """The true `plant`, whose states and inputs have the ranges `units` and `input_units`."""

    kind: str
    plant: ks.System
    units: np.ndarray
    input_units: np.ndarray
    generator: np.random.Generator

    @property
    def box(self):
        return [(-unit, unit) for unit in self.units]

    def lqr(self):
        """The gain K, with u = Kx, and the slowest decay that it gives."""
        origin = dict.fromkeys(self.plant.states, 0)
        A, B = (
            np.array(part.subs(origin), dtype=float)
            for part in (self.plant.F.jacobian(self.plant.states), self.plant.G)
        )
        A, B = A * self.units / self.units[:, None], B * self.input_units / self.units[:, None]
        P = scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        if np.linalg.cond(P) > 1e3:
            raise np.linalg.LinAlgError("the plant is all but uncontrollable")
        rate = -np.linalg.eigvals(A - B @ B.T @ P).real.max()
        return -B.T @ P * self.input_units[:, None] / self.units, rate


def draw(seed):
    """The case for `seed`: the first of its draws that LQR can stabilise."""
    generator = np.random.default_rng(seed)
    while True:
        case = _draw(KINDS[seed % len(KINDS)], generator)
        try:
            case.lqr()
        except np.linalg.LinAlgError:
            continue
        return case


def _draw(kind, generator):
    def number(size=1.0):
        return sp.Rational(f"{size * generator.standard_normal():.2f}")

    is_log = kind == "closed-loop log"
    count = int(generator.choice([2, 4]) if is_log else generator.integers(2, 5))
    inputs, half = int(generator.integers(1, min(count - 1, 2) + 1)), count // 2
    units = 10.0 ** generator.integers(-2, 3, count)
    input_units = 10.0 ** generator.integers(-1, 2, inputs)
    names = [f"x{index + 1}" for index in range(count)]
    if is_log:
        names[half:], units[half:] = [f"{name}_dot" for name in names[:half]], units[:half]
    x = sp.symbols(names)
    z = [state / sp.Rational(f"{unit:g}") for state, unit in zip(x, units, strict=True)]
    F = [sum(number() * entry for entry in z) for _ in x]
    G = [[number(1.5) for _ in range(inputs)] for _ in x]
    for _ in range(int(generator.integers(1, count + 1))):
        row, factors = generator.integers(half * is_log, count), generator.integers(count, size=3)
        if kind == "smooth":
            F[row] += number(0.7) * SMOOTH[generator.integers(len(SMOOTH))](z[factors[0]])
        else:
            F[row] += number(0.5) * sp.Mul(*(z[index] for index in factors[: generator.integers(2, 4)]))
    if generator.random() < 0.3 and not is_log:
        G[generator.integers(count)][0] += number(0.3) * z[generator.integers(count)]
    if is_log:
        F[:half], G[:half] = z[half:], [[0] * inputs] * half
    to_x, to_u = (sp.diag(*(sp.Rational(f"{unit:g}") for unit in part)) for part in (units, input_units))
    plant = ks.System(x, (to_x * sp.Matrix(F)).expand(), to_x * sp.Matrix(G) * to_u.inv())
    return Case(kind, plant, units, input_units, generator)


def evidence(case, folder):
    """What the user would bring, as a function that makes a model of it, and the design's options."""
    if case.kind in ("polynomial", "smooth"):
        return lambda: case.plant, {"box": list(case.units)}
    generator, count = case.generator, len(case.units)
    if case.kind == "noisy pairs":
        x = generator.uniform(-1, 1, (3000, count)) * case.units
        u = generator.uniform(-1, 1, (3000, len(case.input_units))) * case.input_units
        ends = np.array([x, flow(case.plant.rhs, x, u, 0.02)])
        ends += 1e-3 * case.units * generator.standard_normal(ends.shape)
        return lambda: ks.identify(ks.Snapshots(*ends, u, 0.02)), {}
    positions, inputs = (
        list(map(str, part)) for part in (case.plant.states[: count // 2], case.plant.inputs)
    )
    table, path = closed_loop_log(case), Path(folder, "log.csv")
    np.savetxt(path, table, delimiter=",", header=",".join(["t", *positions, *inputs]), comments="")
    return lambda: ks.identify(ks.load(path, states=positions, inputs=inputs, time="t", velocities=True)), {}


def closed_loop_log(case, steps=6000, dt=0.02):
    """Times, noisy positions and inputs under LQR with a dither, which is halved if the loop is lost."""
    gain, half, plant = case.lqr()[0], len(case.units) // 2, case.plant
    dither = np.repeat(case.generator.uniform(-1, 1, (steps // 40, len(gain))), 40, axis=0) * case.input_units
    while True:
        x, rows = np.zeros(2 * half), []
        for step in range(steps):
            u = gain @ x + dither[step]
            rows.append([step * dt, *x[:half], *u])
            middle = plant.rhs(x + dt / 2 * (first := plant.rhs(x, u)), u)
            x = x + dt / 6 * (first + 4 * middle + plant.rhs(x + dt * (2 * middle - first), u))
            if np.abs(x / case.units).max() > 2:
                break
        else:
            table = np.array(rows)
            table[:, 1 : 1 + half] += 1e-4 * case.units[:half] * case.generator.standard_normal((steps, half))
            return table
        dither /= 2


def starts(case, result, count, edge=False):
    generator = np.random.default_rng(1)
    if result.level is None:
        return generator.uniform(-1, 1, (count, len(case.units))) * case.units
    return (boundary_points if edge else sample_region)(result.b, result.level, count, generator)


def fails(case, result):
    """Whether any start on the region's boundary, or in the box if it is global, does not come to rest."""
    points, rate = starts(case, result, 60, edge=True), case.lqr()[1]
    size = np.abs(points).max(axis=0)
    for horizon in (30 / rate, 300 / rate, 3000 / rate):
        points = simulate(case.plant, feedback(result), points, [0, horizon], tolerance=1e-5)[-1]
        points = points[~(np.abs(points) < 1e-2 * size).all(axis=1)]
        if not len(points) or not np.isfinite(points).all():
            break
    return bool(len(points))


def mean_cost(case, law, points):
    """The simulated cost on the true plant; infinite if a start escapes."""
    times = 40 / case.lqr()[1] * np.linspace(0, 1, 400) ** 3
    paths = simulate(case.plant, law, points, times, tolerance=1e-6)
    running = ((paths / case.units) ** 2).sum(axis=2) + ((law(paths) / case.input_units) ** 2).sum(axis=2)
    return float(np.nan_to_num(scipy.integrate.trapezoid(running, times, axis=0).mean(), nan=np.inf))


def trial(seed, with_cost):
    case = draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        make_model, options = evidence(case, folder)
        start = time.process_time()
        model = make_model()
    if with_cost:
        symbols, units = model.states + model.inputs, [*case.units, *case.input_units]
        cost = sum((x / sp.Rational(f"{unit:g}")) ** 2 for x, unit in zip(symbols, units, strict=True))
    result = ks.synthesize(model, **options, **({"cost": cost} if with_cost else {}))
    row = {"seed": seed, "kind": case.kind, "states": len(case.units), "seconds": time.process_time() - start}
    row |= {"certified": bool(result.verification), "robust": result.robust or model.data_range is None}
    if not result.verification:
        return row
    box = model.data_range or case.box
    row |= {"fails": fails(case, result), "share": share(result, box)}
    if with_cost:
        points, gain = starts(case, result, 100), case.lqr()[0]
        ours, theirs = (mean_cost(case, law, points) for law in (feedback(result), lambda x: x @ gain.T))
        default = ks.synthesize(model, **options, scope="regional")
        row |= {"cost": ours / theirs, "volume": row["share"] / max(share(default, box), 1e-9)}
        row["gap"] = result.cost.gap if result.cost and result.cost.gap else np.inf
    return row


def share(result, box):
    return 1.0 if result.level is None else share_of_box(result.b, result.level, box)


def summary(name, rows, start_up, demo):
    good = [row for row in rows if row["certified"]]
    robust = [row for row in good if row["robust"]]
    times = [(start_up + row["seconds"]) / demo for row in rows]
    cells = [name, len(rows), len(good), len(robust), sum(row["fails"] for row in robust)]
    cells += [sum(row["fails"] for row in good if not row["robust"])]
    cells += [f"{statistics.median(row['share'] for row in good):.0%}"]
    cells += [f"{statistics.median(times):.1f}", f"{max(times):.1f}"]
    for key, worst in (("cost", max), ("volume", min), ("gap", max)):
        if values := [row[key] for row in good if key in row]:
            cells += [f"{statistics.median(values):.4f}", f"{worst(values):.4f}"]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cost", action="store_true", help="design for a quadratic cost")
    parser.add_argument("--each", action="store_true", help="print each plant's outcome")
    arguments = parser.parse_args()
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    start_up = command_seconds("-c", "import koopsym.synthesis.driver")
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        rows.append(trial(seed, arguments.cost))
        if arguments.each:
            print(
                {key: round(v, 3) if isinstance(v, float) else v for key, v in rows[-1].items()}, flush=True
            )
    print(f"The demo takes {demo:.1f} s.\n")
    header = [
        "given as",
        "plants",
        "certified",
        "for the plant or a set",
        "of those, fail",
        "others that fail",
    ]
    header += ["median share of the range", "median time ÷ demo", "longest"]
    header += ["median cost ÷ LQR's", "worst", "median volume ÷ default's", "least"] * arguments.cost
    header += ["median gap", "widest"] * arguments.cost
    groups = {kind: [row for row in rows if row["kind"] == kind] for kind in KINDS} | {"all": rows}
    print_table(header, (summary(name, group, start_up, demo) for name, group in groups.items() if group))
