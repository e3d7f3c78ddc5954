"""The Duffing chain from sampled data to a verified global certificate, by number of states.

    python benchmarks/scaling.py [--masses 1 2 3 4 5 6] [--limit 600]

The yardstick is Clarabel alone on the dense quartic in 12 variables, in the same run. Imports are not timed.
"""

import argparse
import time

from measure import measure, print_table
from sos_speed import call, koopsym_job, prepare

import koopsym as ks
from koopsym.systems.reference import duffing_chain

SEARCHED_MASSES = 8  # beyond this a cubic has too many terms to be tried unasked


def warmed_up(masses):
    certify(1)
    return masses


def certify(masses):
    """The seconds of sampling, identification and synthesis with its verification."""
    plant, marks = duffing_chain(masses), [time.perf_counter()]
    b = sum((q + v) ** 2 + q**2 for q, v in zip(plant.states[:masses], plant.states[masses:], strict=True))
    data = ks.sample(plant, [(-2, 2)] * (2 * masses), dt=0.01)
    marks.append(time.perf_counter())
    model = ks.identify(data, degree=None if masses <= SEARCHED_MASSES else 3)
    marks.append(time.perf_counter())
    result = ks.synthesize(model, b=b, alpha=4 * masses)
    assert result.verdict == "global" and ks.verify(result), result.reason
    marks.append(time.perf_counter())
    assert (plant.F.expand(), plant.G) == (model.F, model.G), "the plant was not recovered exactly"
    return [end - start for start, end in zip(marks, marks[1:], strict=False)]


def rows(sizes, limit, yardstick):
    for masses in sizes:
        try:
            run = measure(certify, masses, setup=warmed_up, repeats=3 if masses <= 6 else 1, timeout=limit)
        except (TimeoutError, RuntimeError) as error:
            yield [2 * masses, masses, str(error).splitlines()[-1], *[""] * 5]
            return
        steps = (f"{seconds:.2f}" for seconds in (*run.value, run.seconds))
        yield [2 * masses, masses, *steps, f"{run.seconds / yardstick:.2f}", f"{run.megabytes:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masses", type=int, nargs="+", default=range(1, 7))
    parser.add_argument("--limit", type=float, default=600, help="seconds for one size")
    options = parser.parse_args()
    clarabel = measure(call, koopsym_job, 12, "clarabel", setup=prepare, repeats=1).seconds
    print(f"Clarabel on the 12-variable quartic: {clarabel:.1f} s\n")
    header = [
        "states",
        "inputs",
        "sample, s",
        "identify, s",
        "certify, s",
        "total, s",
        "÷ Clarabel",
        "peak, MB",
    ]
    print_table(header, rows(options.masses, options.limit, clarabel))
