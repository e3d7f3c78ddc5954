"""Laws for the QUBE pendulum on the loop that its rig runs: estimated rates, samples, a delay and encoders.

Run: python benchmarks/real_loop.py, with KOOPSYM_DATA set. It prints the table of docs/loop.md.
"""

import os
import time
from pathlib import Path

import numpy as np
import scipy.linalg

import koopsym as ks

STEP, DELAY_STEPS, ENCODER = 0.002, 5, 2 * np.pi / 2048
RUNNING = {"rate_filter": 50, "sample_time": STEP}
LOOP = {**RUNNING, "loop_delay": DELAY_STEPS * STEP}
RIG = "6*theta + 30*alpha + 1.8*theta_dot + 2.5*alpha_dot"


def slopes_of(model: ks.System) -> np.ndarray:
    """A and B side by side."""
    symbols = model.states + model.inputs
    return np.array(model.dynamics.jacobian(symbols).subs(dict.fromkeys(symbols, 0)), dtype=float)


def lqr(model: ks.System) -> str:
    """The plain baseline, with each state and the input weighed by its range in the log."""
    A, B = np.hsplit(slopes_of(model), [4])
    Q, R = (
        np.diag(np.abs(np.array(ends, dtype=float)).min(axis=1) ** -2)
        for ends in (model.data_range, model.input_range)
    )
    gains = -np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R))[0]
    return " + ".join(f"({gain:.3g})*{state}" for gain, state in zip(gains, model.states, strict=True))


def balanced(model: ks.System, result: ks.Result) -> str:
    """The exported controller for 10 s from alpha = 0.02: its peak input, and alpha's in the last 5 s."""
    exec(result.code("python"), module := {})
    move = scipy.linalg.expm(STEP * np.vstack([slopes_of(model), np.zeros(5)]))[:4]
    controller, states, inputs = module["Controller"](), [np.array([0, 0.02, 0, 0])], [0.0] * DELAY_STEPS
    for _ in range(5000):
        inputs += controller.step(np.round(states[-1][:2] / ENCODER) * ENCODER)
        states.append(move @ [*states[-1], inputs[-1 - DELAY_STEPS]])
    return f"{np.abs(inputs).max():.2f} V, {np.abs(states[2500:])[:, 1].max():.4f} rad"


def main() -> None:
    """Print a row for each law."""
    path = Path(os.environ["KOOPSYM_DATA"], "qube_raw.csv")
    columns = {"states": ["theta", "alpha"], "inputs": ["plant_input"], "time": "t"}
    model = ks.identify(ks.load(path, velocities=True, rows=(500, 10000), **columns))
    start, designed = time.process_time(), ks.synthesize(model, **LOOP)
    print(f"The design took {time.process_time() - start:.1f} CPU seconds.")
    laws = {"for the loop": designed.controller, "rig": RIG, "no loop": ks.synthesize(model).controller}
    for name, law in {**laws, "LQR": lqr(model)}.items():
        prompt, late = ks.audit(model, law, loop_delay=0, **RUNNING), ks.audit(model, law, **LOOP)
        margin = f"{1000 * prompt.delay_margin:.1f} ms" if prompt.verification else "none"
        outcome = f"robust: {late.robust} | {balanced(model, late)}" if late.verification else "unstable"
        print(f"{name} | {law if isinstance(law, str) else law[0].evalf(3)} | {margin} | {outcome}")


if __name__ == "__main__":
    main()
