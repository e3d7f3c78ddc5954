"""Weights (Q, R) and gain matrices."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import solve_continuous_are

import koopsym as ks
from koopsym.synthesis.pose.given_law import checked_law
from koopsym.synthesis.pose.loop import filtered
from koopsym.synthesis.pose.options import checked_option

x, v, u = sp.symbols("x v u")
A, B = np.array([[0, 1], [1, 0]]), np.array([[0], [1]])
SADDLE = ks.System([x, v], [v, x], [0, 1])
TWO_INPUTS = ks.System([x, v], [v, x], [[1, 0], [0, 1]])


@pytest.mark.parametrize(
    "cost",
    [
        (np.diag([2, 0.1]), np.array([[3.0]])),
        [[[2, 0], [0, 0.1]], [[3]]],
        ([2, "1/10"], 3),
        (sp.diag(2, 0.1), sp.Matrix([3])),
        (sp.Matrix([2, 0.1]), np.float64(3)),
        sp.Matrix([2 * x**2 + v**2 / 10 + 3 * u**2]),
    ],
)
def test_every_form_of_the_weights_is_the_same_cost(cost):
    for system in (SADDLE, filtered(SADDLE, 50)):
        assert checked_option("cost", cost, system) == 2 * x**2 + v**2 / 10 + 3 * u**2


def test_weights_that_floats_have_rounded_are_taken():
    for C in np.random.default_rng(0).normal(size=(10, 1, 2)):
        cost = checked_option("cost", (C.T @ C + [[0, 1e-16], [0, 0]], 1), SADDLE)
        assert float(cost.subs({x: 1, v: 2, u: 0})) == pytest.approx((C[0] @ [1, 2]) ** 2)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        ((np.eye(3), 1), "Q must be 2 by 2, for x, v"),
        ((1, np.eye(2)), "R must be 1 by 1"),
        (([[1, 1], [0, 1]], 1), "Q is not symmetric"),
        (([[1, 2], [2, 1]], 1), "Q is not positive semidefinite"),
        ((1, 0), "R is not positive definite"),
        (([[1, 0], [1]], 1), "rows of Q differ"),
        (([1, np.nan], 1), "in Q, nan"),
        ((1, 1, 0), "cross term"),
        (np.eye(2), "a pair"),
    ],
)
def test_bad_weights_are_named(cost, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.synthesize(SADDLE, cost=cost)


def test_lqr_is_audited_at_the_cost_of_its_riccati_solution():
    Q, R = np.array([[2, 0.5], [0.5, 1]]), np.array([[0.5]])
    P = solve_continuous_are(A, B, Q, R)
    result = ks.audit(SADDLE, np.linalg.solve(R, B.T @ P), cost=(Q, R), box=1)
    assert float(result.cost.upper.subs({x: 0.1, v: 0.1})) == pytest.approx(P.sum() / 100, rel=0.01)


@pytest.mark.parametrize(
    "gain",
    [[2, 0.5], [[2, 0.5]], np.array([2, 0.5]), sp.Matrix([[2, 0.5]]), -np.array([[2, 0.5]]) @ [x, v]],
)
def test_a_gain_is_negative_feedback(gain):
    assert list(checked_law(gain, SADDLE)) == [-2 * x - v / 2]
    assert list(checked_law(gain, filtered(SADDLE, 50))) == [-2 * x - sp.Symbol("v_est") / 2]


def test_one_constant_per_input_is_still_a_law():
    scalar = ks.System([x], [x], [1])
    assert (
        list(checked_law([1, 2], TWO_INPUTS)) == list(checked_law(sp.Matrix([[1, 2]]), TWO_INPUTS)) == [1, 2]
    )
    assert [checked_law(law, scalar)[0] for law in (2, [2], sp.Matrix([2]))] == [2, 2, 2]
    assert [checked_law(law, scalar)[0] for law in ([[2]], np.array([[2]]))] == [-2 * x, -2 * x]
    assert list(checked_law([[1, 2], [3, 4]], TWO_INPUTS)) == [-x - 2 * v, -3 * x - 4 * v]
    with pytest.raises(ks.InputError, match=r"a column per state \(x, v\); its shape is \(2, 1\)"):
        ks.audit(SADDLE, np.ones((2, 1)))


@pytest.mark.parametrize(("law", "advised"), [([[-2, -1]], True), ([[2, -1]], False), ("2*x + v", False)])
def test_the_other_sign_is_advised_only_where_it_works(law, advised):
    result = ks.audit(SADDLE, law)
    assert result.verdict == "none" and any("+Kx" in line for line in result.advice) == advised
