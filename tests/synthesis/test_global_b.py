"""A global b of mixed degrees is solved for, and hopeless closed loops are told from awkward ones."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.polynomials import ring_of, to_poly
from koopsym.synthesis.pose.models import pose
from koopsym.synthesis.pose.options import checked_design
from koopsym.synthesis.start.escape import misses_equilibrium
from koopsym.synthesis.start.polytope import without_odd_vertices
from koopsym.synthesis.start.whole_space import global_candidates

EXAMPLES = Path(__file__).parents[2] / "examples"
x, y, z = sp.symbols("x y z")


def posed(plant):
    defaults = {"a": 1, "a_degree": 0, "seed": 0, "scope": "auto", "solver": "auto"}
    return pose(plant, checked_design(plant, defaults))


def global_b(plant, result):
    """The result's b, once sympy has seen it positive and decreasing at points of every size."""
    assert result.verdict == "global" and result.every_start and ks.verify(result)
    b, states = result.density.b, plant.states
    field = plant.F + plant.G * result.controller if plant.inputs else plant.F
    rate = sp.Poly(sum(b.diff(state) * f for state, f in zip(states, field, strict=True)), *states)
    generator, b = np.random.default_rng(0), sp.Poly(b, *states)
    for row in generator.standard_normal((20, len(states))) * 10 ** generator.uniform(-3, 3, (20, 1)):
        point = list(map(sp.Rational, row))
        assert rate(*point) < 0 < b(*point)
    return b


@pytest.mark.parametrize(
    ("field", "degrees"),
    [
        ([-(x**3) + 73 * y**3 / 10, -x - y], (2, 4)),
        ([-(x**3) + 2 * y**5, -x - y + z**3, -(y**5) - z], (2, 6, 4)),
    ],
)
def test_each_state_gets_the_degree_that_cancels_its_coupling(field, degrees):
    plant = ks.System([x, y, z][: len(field)], field)
    b = global_b(plant, ks.synthesize(plant))
    assert b.degree_list() == degrees and len(b.terms()) <= len(degrees) + 1


def test_the_order_and_the_units_of_six_states_do_not_matter():
    plant = ks.load_model(EXAMPLES / "papachristodoulou6.toml")
    units = dict(zip(plant.states, sp.Matrix([60, 1, 150, 900, 7, 90]) / 30, strict=True))
    field = plant.F.xreplace({state: unit * state for state, unit in units.items()})
    order = [4, 2, 0, 5, 1, 3]
    plant = ks.System([plant.states[i] for i in order], [field[i] / units[plant.states[i]] for i in order])
    b = global_b(plant, ks.synthesize(plant))
    assert b.degree_list() == (4, 2, 2, 2, 4, 2) and len(b.terms()) <= 9


def test_a_law_may_be_given_zero_or_linear():
    stable = ks.System([x, y, z], [y**3 - x**3, z - x - y, -(y**3) - z], [0, 0, 1])
    unstable = ks.System([x, y, z], [y**3 - x**3, z - x - y, -(y**3) + z], [0, 0, 1])
    for plant, result, order in (
        (stable, ks.synthesize(stable), -sp.oo),
        (unstable, ks.synthesize(unstable), 1),
        (unstable, ks.audit(unstable, [-2 * z]), 1),
    ):
        assert global_b(plant, result).degree_list() == (2, 4, 2)
        assert sp.Poly(result.controller[0], x, y, z).degree(z) == order


def test_a_density_is_given_up_only_on_request():
    duffing = ks.System([x, y], [y, -x - x**5 - y])
    result = ks.synthesize(duffing)
    assert global_b(duffing, result).degree_list() == (6, 2) and result.density.alpha is not None
    # Far out along y, the divergence of −3x² outweighs any decrease of a b that is quartic in y.
    damped = ks.System([x, y], [y**3 - x - x**3, -x - y])
    assert not any(candidate.every_start for candidate in global_candidates(posed(damped)))
    result = ks.synthesize(damped, scope="global")
    assert global_b(damped, result).degree_list() == (2, 4) and result.density.alpha is None


@pytest.mark.parametrize(
    ("field", "misses"),
    [
        ([-y, x + (x**2 - 1) * y], True),  # it escapes from beyond a limit cycle
        ([-x * (x - 1) * (x - 2), -y], True),  # a second stable equilibrium
        ([-2 * x + x**2 - y**2, -6 * y + 2 * x * y], False),  # Rantzer's: only a ray escapes
        ([-x / 1000 - x**3 + y, -1000 * y - y**3 - x], False),  # stiff
        ([-(x**5), -y], False),  # slow
        ([-x + y**7, -y], False),  # it goes far out first
        ([y, -(x**5) - y / 100], False),  # a fast oscillation
        ([-x * ((x - 1) ** 2 + sp.Rational(1, 10**6)), -y], False),  # it nearly stops at x = 1
    ],
)
def test_only_an_open_set_of_lost_starts_rules_out_a_global_certificate(field, misses):
    assert misses_equilibrium(posed(ks.System([x, y], field))) == misses


def test_no_program_is_built_for_a_large_network_that_escapes(monkeypatch):
    problem = posed(ks.load_model(EXAMPLES / "many_states" / "vdp_network20.toml"))
    monkeypatch.setattr(ks.sos.Program, "__init__", lambda *_: pytest.fail("a program was built"))
    assert list(global_candidates(problem)) == []


def test_an_odd_vertex_must_cancel_and_an_odd_inner_term_need_not():
    def kept(*polys):
        basis = [(to_poly(poly, ring_of((x, y))),) for poly in polys]
        return [poly.as_expr() for (poly,) in without_odd_vertices(basis)]

    assert kept(x**2 + x * y**3, y**2 - 2 * x * y**3) == [x**2 + y**2 / 2]
    assert kept(x**2, y**6, x * y**3) == [x**2, y**6, x * y**3]
