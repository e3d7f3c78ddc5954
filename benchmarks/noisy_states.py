"""Robust certificates for noisy plants whose nonlinear terms no input can cancel, by number of states.

    python benchmarks/noisy_states.py [--states 2 3 4 5 6 7 8] [--against COMMIT]

Times are CPU seconds of identification and synthesis. With --against, a four-state plant is also certified
by that commit of this repository, in the same run.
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
FOUR_STATES = (
    [
        "0.063*x1 - 1.338*x2 + 1.509*x3 + 0.579*x4",
        "0.437*x1 + 1.721*x3 + 0.177*x4",
        "0.663*x1*x3 - 0.723*x1 + 0.345*x2 - 0.186*x3",
        "-0.054*x1*x2*x4 - 0.454*x1*x3 - 1.919*x1 - 0.815*x3",
    ],
    [
        ["0.786", "0"],
        ["0", "-0.24*(1 + 0.045*x2)"],
        ["-2.537", "0.284*(1 + 0.034*x3)"],
        ["2.411*(1 - 0.351*x3)", "4.576"],
    ],
)
# Run in a process of its own, so that it can be another commit's koopsym.
JOB = """
import json, os, sys, time
import koopsym as ks
import koopsym.koopman, koopsym.sos
from koopsym.certificate.region import share_of_box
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


def certify(plant, source=ROOT):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", JOB, json.dumps(plant), str(Path(folder, "result.json"))]
        environment = os.environ | {"PYTHONPATH": str(source)}
        return json.loads(
            subprocess.run(command, cwd=source, env=environment, stdout=subprocess.PIPE, check=True).stdout
        )


def cells(found):
    share, sizes = f"{100 * found['share']:.3g}%", f"{found['kB']:.0f}"
    return [found["uncertain"], f"{found['seconds']:.1f}", share, sizes, found["converged"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, nargs="*", default=range(2, 9))
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    header = ["uncertain coefficients", "seconds", "share of the range", "result.json, kB", "of 100 starts"]
    print_table(
        ["states", *header], ([count, *cells(certify(random_plant(count)))] for count in options.states)
    )
    if options.against:
        with tempfile.TemporaryDirectory() as other:
            archive = subprocess.run(
                ["git", "archive", options.against], cwd=ROOT, stdout=subprocess.PIPE, check=True
            )
            subprocess.run(["tar", "-xC", other], input=archive.stdout, check=True)
            sources = (("this one", ROOT), (options.against, other))
            print_table(
                ["commit", *header], ([name, *cells(certify(FOUR_STATES, at))] for name, at in sources)
            )
