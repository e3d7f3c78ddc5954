"""Robust certificates for noisy plants whose nonlinear terms no input can cancel, by number of states.

    python benchmarks/noisy_states.py [--states 2 3 4 5 6 7 8 12]

Times are CPU seconds of identification and synthesis.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import print_table

ROOT = Path(__file__).parents[1]
# Run in a process of its own, so that it can be another commit's koopsym.
JOB = """
import json, os, sys, time
import koopsym as ks
import koopsym.koopman, koopsym.sos
from koopsym.certificate.estimates.region import share_of_box
from koopsym.polynomials import degree, ring_of, to_poly
F, G = json.loads(sys.argv[1])
plant = ks.System([f"x{i + 1}" for i in range(len(F))], F, G)
data = ks.sample(plant, [(-1, 1)] * len(F), dt=0.02, samples=2000, noise=1e-3)
start = time.process_time()
result = ks.synthesize(ks.identify(data))
seconds = time.process_time() - start
assert ks.verify(result), result.reason
result.save(sys.argv[2])
b = to_poly(result.density.b, ring_of(plant.states))
print(json.dumps({
    "seconds": seconds,
    "uncertain": len(result.confidence_set.coefficients) if result.robust else 0,
    "share": share_of_box(b, result.level, result.model.data_range),
    "kB": os.path.getsize(sys.argv[2]) / 1000,
    "converged": result.validate(plant, starts=100).converged,
}))
"""


def random_plant(count):
    """A random linear part, a quadratic term in every equation, and half as many inputs as states."""
    generator = np.random.default_rng(count)
    A, B = (
        generator.standard_normal((count, count)) / np.sqrt(count),
        generator.standard_normal((count, count // 2)),
    )
    F = [" + ".join(f"{entry:.2f}*x{j + 1}" for j, entry in enumerate(row)) for row in A]
    pairs = generator.integers(1, count + 1, (count, 2))
    return [f"{f} + 0.3*x{i}*x{j}" for f, (i, j) in zip(F, pairs, strict=True)], np.round(B, 2).tolist()


def certify(plant):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", JOB, json.dumps(plant), str(Path(folder, "result.json"))]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        return json.loads(
            subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True).stdout
        )


def cells(found):
    share, sizes = f"{100 * found['share']:.3g}%", f"{found['kB']:.0f}"
    return [found["uncertain"], f"{found['seconds']:.1f}", share, sizes, found["converged"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, nargs="*", default=[*range(2, 9), 12])
    options = parser.parse_args()
    header = ["uncertain coefficients", "seconds", "share of the range", "result.json, kB", "of 100 starts"]
    print_table(
        ["states", *header], ([count, *cells(certify(random_plant(count)))] for count in options.states)
    )
