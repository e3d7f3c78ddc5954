"""Designs for the cost |x|² + |u|², with their proved gaps.

    python benchmarks/cost_bounds.py

Times are CPU seconds to a verified result, start-up included, against those of `koopsym demo van-der-pol`.
"""

import time

import sympy as sp
from measure import command_seconds, print_table

import koopsym as ks
from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.costs import Simulator
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import uniform_points
from koopsym.systems.reference import REFERENCES


def van_der_pol():
    reference = REFERENCES["van-der-pol"]
    return ks.identify(ks.sample(reference.system, reference.box, dt=reference.dt, samples=reference.samples))


def duffing_chain(masses):
    q, v = sp.symbols(f"q1:{masses + 1}"), sp.symbols(f"v1:{masses + 1}")
    ends = [0, *q, 0]
    forces = [x - x**3 + (ends[i] - 2 * x + ends[i + 2]) / 2 for i, x in enumerate(q)]
    return ks.System([*q, *v], [*v, *forces], sp.zeros(masses).col_join(sp.eye(masses)))


CASES = {
    "ẋ = x − 4x³ + u": (lambda: ks.System(["x"], ["x - 4*x^3"], [1]), {"box": 1}),
    "Van der Pol, from samples": (van_der_pol, {"box": 2}),
    "The same, clipped to ±2": (van_der_pol, {"box": 2, "input_limit": 2, "saturate": True}),
    "Two Duffing masses": (lambda: duffing_chain(2), {"box": 1}),
    "Three Duffing masses": (lambda: duffing_chain(3), {"box": 1}),
}


def row(name, start_up, demo):
    (make_model, options), start = CASES[name], time.process_time()
    model = make_model()
    result = ks.synthesize(model, cost=sum(x**2 for x in model.states + model.inputs), **options)
    assert result.verification
    seconds, points = start_up + time.process_time() - start, uniform_points(result.b, result.level, 1000)[0]
    simulator = Simulator(result, Running.of(result.cost.running, model), points, finely=True)
    ours, theirs = (simulator.run(law).costs.mean() for law in (feedback(result), simulator.lqr))
    terms = sum(len(c) for c in result.weights()[1:])
    figures = [f"{result.cost.gap:.2%}", f"{ours / theirs:.3f}", f"{seconds:.1f}", f"{seconds / demo:.1f}"]
    return [name, len(model.states), options["box"], terms, *figures]


if __name__ == "__main__":
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    start_up = command_seconds("-c", "import koopsym.synthesis.driver")
    print(f"The demo takes {demo:.1f} s.\n")
    header = ["plant", "states", "box", "terms", "gap", "cost ÷ LQR's", "seconds", "÷ demo"]
    print_table(header, (row(name, start_up, demo) for name in CASES))
