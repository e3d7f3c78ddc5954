"""The lowest level to which a proof may step back, and still hold the start set."""

from functools import partial

import numpy as np
import sympy as sp

from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import points_of, start_set
from koopsym.synthesis.rounding import settings
from koopsym.synthesis.settings import TINY


def start_level(problem: Problem, b: Poly) -> sp.Rational:
    """A little above the highest b that is found on the start set; 0 without one."""
    if not problem.design.start:
        return sp.S.Zero
    starts = start_set(problem.statement)
    squares = np.array([float(b.get((x * x).LM, 0)) for x in b.ring.gens])
    to_z = np.diag(np.sqrt(squares) if squares.min() > TINY else np.ones(len(squares)))
    highest = evaluate(b, starts.highest(partial(evaluate, b), points_of(starts), to_z)).max()
    return ceil_significant(settings.START_SPARE * highest, settings.LEVEL_DIGITS + 1)
