"""Regions that hold for every value of interval parameters, beside LQR's and the middle plant's.

    python benchmarks/parameters.py

LQR is designed for the middle values by Bryson's rule on the box, and then audited over the same intervals.
The degree of b stands in brackets.
Times are CPU seconds with start-up, against `koopsym demo van-der-pol`.
"""

import time
from pathlib import Path

import numpy as np
from measure import command_seconds, print_table
from scipy.linalg import solve_continuous_are

import koopsym as ks
from koopsym.certificate.estimates.region import uniform_points
from koopsym.polynomials import degree

PENDULUM = ks.load_model(Path(__file__).parents[1] / "examples" / "uncertain_pendulum.toml")
CUBIC = ks.System(["x"], ["-x + k*x^3"], parameters={"k": (0.75, 1.5)})
CART_POLE = ks.System(
    {"x": "v", "theta": "omega", "v": "u + m*omega^2*sin(theta)", "omega": "g*sin(theta)"},
    inputs=["u"],
    parameters={"g": 9.81, "M": (0.8, 1.2), "m": (0.05, 0.3)},
    mass_matrix=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, "M + m", "m*cos(theta)"], [0, 0, "cos(theta)", 1]],
)
# The plant, its options, and the size of the input in Bryson's rule.
CASES = {
    "Pendulum, m and l": (PENDULUM, {"box": [1, 3]}, 10),
    "The same, with `b_degree=4`": (PENDULUM, {"box": [1, 3], "b_degree": 4}, 10),
    "The same, \\|u\\| ≤ 2": (PENDULUM, {"box": [1, 3], "input_limit": 2}, 2),
    "The same, clipped": (PENDULUM, {"box": [1, 3], "input_limit": 2, "saturate": True}, 2),
    "The same, scheduled, no limit": (PENDULUM, {"box": [1, 3], "schedule": ["m", "l"]}, 10),
    "ẋ = −x + kx³": (CUBIC, {}, None),
    "Cart-pole, both masses": (CART_POLE, {"box": [2, 0.6, 3, 3]}, 20),
}


def size(result):
    if result.verdict == "none":
        return "none"
    return f"{np.exp(uniform_points(result.b, result.level, 200_000)[1]):.3g} ({degree(result.b)})"


def lqr_gain(plant, box, input_size):
    origin = dict.fromkeys(plant.states, 0)
    A, B = (np.array(part.subs(origin), dtype=float) for part in (plant.F.jacobian(plant.states), plant.G))
    P = solve_continuous_are(A, B, np.diag(np.array(box, dtype=float) ** -2), [[input_size**-2]])
    return np.round(input_size**2 * B.T @ P, 3)


def rows(start_up, demo):
    for name, (plant, options, input_size) in CASES.items():
        start = time.process_time()
        result = ks.synthesize(plant, **options)
        ratio = (start_up + time.process_time() - start) / demo
        outcome, plain = result.validate(), {key: options[key] for key in options.keys() - {"schedule"}}
        lqr = input_size and size(ks.audit(plant, lqr_gain(plant.at(), options["box"], input_size), **plain))
        middle = size(ks.synthesize(plant.at(), **plain))
        converged = f"{outcome.converged} of {outcome.starts}"
        yield [name, size(result), lqr or "", middle, converged, f"{ratio:.1f}"]


if __name__ == "__main__":
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    start_up = command_seconds("-c", "import koopsym.synthesis.driver")
    header = ["Plant", "Region", "LQR's", "The middle plant's alone", "Starts that converge", "Time ÷ demo"]
    print_table(header, rows(start_up, demo))
