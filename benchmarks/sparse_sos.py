"""Proved lower bounds on chained test functions, by number of variables.

    python benchmarks/sparse_sos.py [--variables 100] [--lengths 200 400 1000]

Each runs once in a fresh process, from the sympy expression. Times are CPU time, without imports.
"""

import argparse
import time
from itertools import pairwise

import sympy as sp
from measure import command_seconds, measure, print_table

from koopsym import sos


def rosenbrock(x):
    return [100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x)], []


def rosenbrock_on_discs(x):
    return rosenbrock(x)[0], [a**2 + b**2 <= 2 for a, b in pairwise(x)]


def fours(x):
    return (x[start : start + 4] for start in range(0, len(x) - 3, 2))


def wood(x):
    valleys = [
        100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2 for a, b, c, d in fours(x)
    ]
    return valleys + [10 * (b + d - 2) ** 2 + (b - d) ** 2 / 10 for _, b, _, d in fours(x)], []


def singular(x):
    squares = [(a + 10 * b) ** 2 + 5 * (c - d) ** 2 for a, b, c, d in fours(x)]
    return squares + [(b - 2 * c) ** 4 + 10 * (a - d) ** 4 for a, b, c, d in fours(x)], []


def broyden_tridiagonal(x):
    triples = zip([0, *x[:-1]], x, [*x[1:], 0], strict=True)
    return [((3 - 2 * b) * b - a - 2 * c + 1) ** 2 for a, b, c in triples], []


def broyden_banded(x):
    bands = [[s for s in x[max(0, i - 5) : i + 2] if s != own] for i, own in enumerate(x)]
    pairs = zip(x, bands, strict=True)
    return [(own * (2 + 5 * own**2) + 1 - sum(s + s**2 for s in band)) ** 2 for own, band in pairs], []


FAMILIES = (rosenbrock, rosenbrock_on_discs, wood, singular, broyden_tridiagonal, broyden_banded)  # minima 0


def bound(family, count):
    terms, where = family(sp.symbols(f"x:{count}"))
    polynomial, start = sp.Add(*terms), time.process_time()
    found = sos.lower_bound(polynomial, where)
    seconds = time.process_time() - start
    return float(found.bound), max(len(block.basis) for block in found.certificate.blocks), seconds


def rows(cases, demo):
    for family, count in cases:
        run = measure(bound, family, count, repeats=1)
        proved, size, seconds = run.value
        figures = f"{proved:.0e}", size, f"{seconds:.1f}", f"{seconds / demo:.1f}", f"{run.megabytes:.0f}"
        yield [family.__name__.replace("_", " "), count, *figures]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=100)
    parser.add_argument("--lengths", type=int, nargs="*", default=[200, 400, 1000], help="for Rosenbrock's")
    options = parser.parse_args()
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    print(f"koopsym demo van-der-pol: {demo:.1f} s\n")
    cases = [(family, options.variables) for family in FAMILIES] + [(rosenbrock, n) for n in options.lengths]
    header = ["function", "variables", "proved bound", "largest Gram matrix", "seconds", "÷ demo", "MB"]
    print_table(header, rows(cases, demo))
