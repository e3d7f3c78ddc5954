"""What is printed beside a certificate is true of the system that is printed."""

from dataclasses import replace

import numpy as np
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.approximation import approximate
from koopsym.certificate import Density, FreeTerm, GramTerm
from koopsym.certificate.loop import Loop

x, ONE = sp.Symbol("x"), sp.S.One


def square(weight, base=x, times=ONE):
    return GramTerm(times, (sp.S(base),), sp.ImmutableMatrix([[weight]]))


def test_the_printed_density_has_a_positive_divergence_for_the_real_equations():
    rate, level = -x / (1 - x**2), R(16, 25)
    model, equations = approximate(ks.System([x], [rate]), np.array([[-0.9, 0.9]]), 3)
    proofs = {
        "density": (square(1),),
        "invariance": (square(2 * level, 1), FreeTerm(level - x**2, sp.S(-2))),
        "denominator": (square(1 - level, 1), square(1, 1, level - x**2)),
    }
    result = ks.Result(
        model, "regional", [], Density(ONE, x**2, ONE), level, proofs, robust=True, equations=equations
    )
    title, *lines = next(part for part in repr(result).split("\n\n") if part.startswith("Density")).split(
        "\n"
    )
    rho = sp.S(title.split()[1].rstrip(",")).subs([line.strip().split(" = ") for line in lines])
    assert sp.cancel((rho * rate).diff(x)) == 1 / x**2
    assert r"\rho = a\,d/b" in result.latex() and r"/(a\,d))" in result.latex("full")


def test_a_decay_rate_is_not_claimed_for_the_sampled_loop():
    # With this delay the sampled loop is barely stable.
    result = ks.Result(
        ks.System([x], [0], [1]),
        "global",
        [-x],
        Density(ONE, x**2, None),
        proofs={"decrease": (square(2),)},
        every_start=True,
        decay_rate=R(9, 10),
    )
    assert "sampled" not in repr(result)
    late = replace(result, loop=Loop(R(1, 10), R(3, 2)))
    assert "left of -0.9, in continuous time with no delay" in repr(late)
    assert "In continuous time with no delay, every pole" in " ".join(late.latex().split())
