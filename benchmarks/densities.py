"""Swing-up and paths round obstacles, beside plain LQR.

    python benchmarks/densities.py [--pictures DIR]

LQR has Q = I and R = I, reads the wrapped angle and is clipped to the input limit. Both laws run on the true
equations from the same uniform starts in the region. A start counts if it ends at the target, and is in no
set to avoid at any sampled time. Times are CPU seconds with start-up, against `koopsym demo van-der-pol`.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import command_seconds, print_table
from scipy.linalg import solve_continuous_are

import koopsym as ks
from koopsym.certificate.estimates.bordered import inner_points, is_unsafe, wrapped
from koopsym.certificate.estimates.feedback import feedback
from koopsym.systems.simulation import simulate

PENDULUM = ks.System({"theta": "omega", "omega": "sin(theta) - omega/10 + u"}, inputs=["u"])
ROBOT = ks.System({"x": "u1", "y": "u2"}, inputs=["u1", "u2"])
MASS = ks.System({"x": "y", "y": "u"}, inputs=["u"])
SWING = {"angles": ["theta"], "box": {"omega": 4}}
DISCS = ["(x - 2)^2 + y^2 <= 0.25", "(x + 1)^2 + (y - 2)^2 <= 0.36", "(x + 1.5)^2 + (y + 1.5)^2 <= 0.25"]
# The plant, its options, and the name of its picture.
CASES = {
    "Swing-up, \\|u\\| ≤ 0.75": (PENDULUM, {**SWING, "input_limit": 0.75}, None),
    "Swing-up, \\|u\\| ≤ 0.5": (PENDULUM, {**SWING, "input_limit": 0.5}, "swing-up"),
    "Swing-up, \\|u\\| ≤ 0.37": (PENDULUM, {**SWING, "input_limit": 0.37}, None),
    "Navigation, three discs": (ROBOT, {"box": 4, "avoid": DISCS}, "navigation"),
    "Braking, one disc": (MASS, {"box": 4, "avoid": "(x - 1)^2 + (y - 1.5)^2 <= 0.25"}, None),
}
STARTS, ARRIVED = 50, 0.01
TIMES = np.r_[0, np.geomspace(0.01, 500, 1500)]


def lqr(result, limit):
    plant = result.system
    origin = dict.fromkeys(plant.states, 0)
    A, B = (np.array(part.subs(origin), dtype=float) for part in (plant.F.jacobian(plant.states), plant.G))
    P = solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    return lambda x: np.clip(-wrapped(result, x) @ P @ B, -limit, limit)


def successes(result, plant, law, starts):
    paths = wrapped(result, simulate(plant, law, starts, TIMES, 1e-6))
    arrived = np.abs(paths[-1]).max(axis=1) < ARRIVED
    return f"{(arrived & ~is_unsafe(result, paths).any(axis=0)).sum()} of {len(starts)}"


def save_picture(result, path):
    axes = Figure(figsize=(4.2, 4.6), layout="constrained").subplots()
    figure, legend = result.plot("phase", ax=axes), axes.get_legend()
    labels = [text.get_text() for text in legend.get_texts()]
    legend.remove()
    figure.legend(
        legend.legend_handles, labels, loc="outside lower center", ncols=3, fontsize=8, frameon=False
    )
    figure.savefig(path, dpi=95)


def rows(start_up, demo, folder):
    for name, (plant, options, picture) in CASES.items():
        start = time.process_time()
        result = ks.synthesize(plant, **options)
        ratio = (start_up + time.process_time() - start) / demo
        if result.verdict == "none":
            yield [name, "none", "", "", "", f"{ratio:.1f}"]
            continue
        if folder and picture:
            save_picture(result, folder / f"{picture}.png")
        points, volume = inner_points(result, 200_000, np.random.default_rng(0))
        laws = feedback(result), lqr(result, options.get("input_limit", np.inf))
        counts = [successes(result, plant, law, points[:STARTS]) for law in laws]
        yield [
            name,
            f"{volume:.3g}",
            "every" if result.every_start else "almost every",
            *counts,
            f"{ratio:.1f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pictures", type=Path, metavar="DIR", help="folder for two phase portraits")
    folder = parser.parse_args().pictures
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    start_up = command_seconds("-c", "import koopsym.synthesis.driver")
    header = ["Problem", "Region", "Starts proved to converge", "Arrive safely", "Under LQR", "Time ÷ demo"]
    print_table(header, rows(start_up, demo, folder))
