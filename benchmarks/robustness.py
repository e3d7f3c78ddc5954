"""Noisy Lorenz data: how often a design is robust, and how often it fails on the true plant.

python benchmarks/robustness.py [SEEDS]
"""

import statistics
import sys
from collections import Counter
from itertools import zip_longest

import numpy as np
from measure import print_table

import koopsym as ks
from koopsym.certificate.plant import columns_of
from koopsym.certificate.wording.facts import certified_share
from koopsym.systems.reference import REFERENCES

LORENZ = REFERENCES["lorenz"]
PAPER_DESIGN = {"b": "x1^2 + x2^2 + x3^2", "alpha": 4, "scope": "global"}
COUNTS = (
    "robust",
    "robust, dropped terms included",
    "the set holds the true plant",
    "robust and fails",
    "nominal fails",
    "nominal with the paper's b and α fails",
)


def fails(result):
    """Whether a certified controller leaves any of 200 starts of the true plant unconverged."""
    return bool(result.verification) and result.validate(LORENZ.system).converged < 200


def holds_true_plant(result):
    """Whether each equation's errors are its loadings times a vector of length at most 1."""
    columns = list(zip((None, 0), columns_of(LORENZ.system), columns_of(result.model), strict=True))
    for row in range(len(result.model.states)):
        errors = {
            (column, monomial): float(error)
            for column, true, estimated in columns
            for monomial, error in (true.components[row] - estimated.components[row]).items()
        }
        entries = [entry for entry in result.confidence_set.coefficients if entry.row == row]
        offsets = [errors.pop((entry.input, entry.monomial), 0) for entry in entries]
        loadings = np.array(list(zip_longest(*(e.loadings for e in entries), fillvalue=0)), dtype=float).T
        if errors or np.linalg.norm(np.linalg.solve(loadings, offsets)) > 1:
            return False
    return True


def row(noise, seeds):
    counts, shares = Counter(), []
    for seed in range(seeds):
        model = ks.identify(ks.sample(LORENZ.system, LORENZ.box, dt=LORENZ.dt, noise=noise, seed=seed))
        result = ks.synthesize(model)
        outcomes = (
            result.robust,
            result.robust and result.confidence_set == model.confidence_sets[0],
            result.robust and holds_true_plant(result),
            result.robust and fails(result),
            fails(ks.synthesize(model, robust=False)),
            fails(ks.synthesize(model, robust=False, **PAPER_DESIGN)),
        )
        counts.update(dict(zip(COUNTS, outcomes, strict=True)))
        shares.append(certified_share(result) or 0)
    return [noise, seeds, *(int(counts[name]) for name in COUNTS), f"{statistics.median(shares):.0%}"]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    header = ["σ", "seeds", *COUNTS, "median share of the range"]
    print_table(header, (row(noise, seeds) for noise in (0.001, 0.01)))
