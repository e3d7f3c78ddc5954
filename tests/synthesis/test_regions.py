"""Regions, clipped laws and the claim about every start, against closed forms and simulation."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import koopsym as ks
from koopsym.certificate.estimates.extent import ranges
from koopsym.certificate.estimates.region import boundary_points, share_of_box
from koopsym.polynomials import degree
from koopsym.systems import reference

x, y = sp.symbols("x y")
REVERSED = ks.System([x, y], [-y, x + (x**2 - 1) * y])


def area(result):
    box = 1.01 * ranges(result.b, result.level)
    return share_of_box(result.b, result.level, box) * np.prod(np.diff(box))


def boundary_converges(result, horizon=200):
    """By SciPy's integrator and the exported Python, from the edge of the region."""
    module = {}
    exec(result.code("python"), module)
    law = module["controller"] if result.model.inputs else lambda state: None
    starts = boundary_points(result.b, result.level, 6, np.random.default_rng(0))
    paths = (solve_ivp(lambda _, s: result.system.rhs(s, law(s)), (0, horizon), s, "LSODA") for s in starts)
    return all(np.abs(path.y[:, -1]).max() < 1e-2 * np.abs(starts).max() for path in paths)


@pytest.fixture(scope="module")
def reversed_region():
    return ks.synthesize(REVERSED)


def test_the_reversed_van_der_pol_region_all_but_fills_its_basin(reversed_region):
    assert reversed_region.every_start and 13.1 < area(reversed_region) < 13.75  # the basin's area is 13.72
    assert boundary_converges(reversed_region)


def test_the_density_stays_beside_the_decrease(reversed_region, recheck, tmp_path):
    reversed_region.save(tmp_path)
    recheck(tmp_path / "result.json")


def test_a_good_b_of_high_degree_is_proved_as_it_is_given(reversed_region):
    result = ks.synthesize(REVERSED, b=reversed_region.density.b)
    assert result.every_start and result.level >= 0.97 * reversed_region.level


def test_b_degree_decides_and_a_search_repeats():
    first, second = (ks.synthesize(REVERSED, b_degree=2, scope="regional") for _ in range(2))
    assert degree(first.b) == 2 and (first.b, first.level) == (second.b, second.level)


def test_the_ellipsoid_stays_where_nothing_gains_enough():
    result = ks.synthesize(ks.System([x], [-x + x**3]))
    assert degree(result.b) == 2 and 0.98 < ranges(result.b, result.level)[0, 1] < 1


def test_a_region_uses_a_lopsided_box():
    result = ks.synthesize(ks.System([x], [-x + x**2]), box={"x": (-3, 2)})
    ((low, high),) = ranges(result.b, result.level)
    assert -3 <= low < -2.9 and 0.95 < high < 1


def test_a_clipped_law_reaches_the_null_controllable_set():
    # x' = x + u with -1 ≤ u ≤ 3 can be brought to rest exactly from -3 < x < 1.
    result = ks.synthesize(ks.System([x], [x], [1]), input_limit={"u": (-1, 3)}, saturate=True, box=5)
    ((low, high),) = ranges(result.b, result.level)
    assert -3 < low < -2.8 and 0.93 < high < 1 and result.density.alpha is None
    assert result.validate(starts=50).peak_input[0] <= 3 and boundary_converges(result)


def test_two_inputs_are_clipped_and_one_only_from_above():
    plant = ks.System([x, y], [x + y, y], [[1, 0], [0, 1]])
    limits = {"u1": (-1, 2), "u2": (None, 1)}
    result = ks.synthesize(plant, input_limit=limits, saturate=True, box=4, b_degree=2)
    assert len([name for name in result.proofs if name.startswith("decrease")]) == 6
    assert boundary_converges(result)


def test_clipping_is_suggested_where_the_limit_costs_the_region_and_does_gain():
    options = {"input_limit": 1, "box": {"x1": 4.8, "x2": 10.8}, "b_degree": 2}
    smooth = ks.synthesize(reference.van_der_pol(), **options)
    clipped = ks.audit(reference.van_der_pol(), "-0.4*x1 - 4*x2", saturate=True, **options | {"b_degree": 6})
    assert "--saturate" in " ".join(smooth.advice) and area(clipped) > 100 > 20 * area(smooth)
    assert boundary_converges(clipped)


def test_a_limit_lowers_the_gain_before_it_shrinks_the_region():
    slow = ks.System([x], [0], ["1/1000"], equilibrium=([40], [30]))
    result = ks.synthesize(slow, input_limit={"u": (0, 100)}, box=20)
    assert ranges(result.b, result.level)[0, 1] > 19 and -1.6 < result.controller[0].coeff(x) < -1


def test_an_input_that_is_not_named_has_no_limit():
    result = ks.synthesize(
        ks.System([x, y], [x, y], [[1, 0], [0, 1]]), input_limit={"u1": 1}, box=9, b_degree=2
    )
    (_, wide), (_, tall) = ranges(result.b, result.level)
    assert result.input_limit == (1, None) and wide < 1 and tall > 8


def test_a_stable_plant_held_at_its_limit_needs_no_room():
    result = ks.synthesize(ks.System([x], [-x], [1]), input_limit="0:5")
    assert result.verdict == "global" and result.controller[0] == 0 and "no room" in result.advice[0]


def test_a_backstepping_b_is_global():
    result = ks.synthesize(ks.System([x, y], [x**2 + y, 0], [0, 1]), b=x**2 + (y + x + x**2) ** 2)
    assert result.verdict == "global" and result.every_start and result.validate(starts=30).converged == 30


def test_rantzers_example_has_only_its_density():
    # (2, 0) is an equilibrium, so not every start converges.
    result = ks.synthesize(ks.System([x, y], [-2 * x + x**2 - y**2, -6 * y + 2 * x * y]))
    assert result.verdict == "global" and not result.every_start and "almost every" in str(result)


def test_a_basin_far_smaller_than_the_box_is_found_and_called_negligible():
    result = ks.synthesize(ks.System([x], [-x + 10**12 * x**3]), box=1)
    assert 0.9e-6 < ranges(result.b, result.level)[0, 1] < 1e-6 and "negligible" in result.warnings[0]


def test_a_field_with_no_linear_part_gets_a_region():
    result = ks.synthesize(ks.System([x, y], [(x**2 + y**2 - 1) * x**3, (x**2 + y**2 - 1) * y**3]))
    assert result.every_start and 0.95 * np.pi < area(result) < 1.01 * np.pi


def test_a_constant_input_that_keeps_the_equilibrium_is_found():
    result = ks.synthesize(ks.System([x], [x], [x]))
    assert result.verdict == "global" and result.controller[0].subs(x, 0) < -1


def test_a_pole_that_other_holding_inputs_might_move_is_not_called_fixed_for_good():
    reason = ks.synthesize(ks.System([x, y], [x, -y], [0, y])).reason
    assert "that was tried" in reason and "no input can move" not in reason


@pytest.mark.parametrize("plant", [ks.System([x, y], [-x, -y]), ks.System([x, y], [y, 0], [0, 1])])
def test_a_small_alpha_leaves_the_degree_of_b_open(plant):
    result = ks.synthesize(plant, alpha=1, scope="global")
    assert result.verdict == "global" and degree(result.b) == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"saturate": True}, "needs one"),
        ({"saturate": True, "input_limit": 1, "alpha": 4}, "no density"),
        ({"b_degree": 3}, "must be even"),
        ({"b_degree": 4, "b": "x^2 + y^2"}, "searched b"),
        ({"box": {"x": (1, 2)}}, "must have 0 inside"),
        ({"input_limit": "3:1"}, "is empty"),
        ({"input_limit": (0, 100)}, "give an interval by name"),
        ({"input_limit": "1:2:3"}, "two ends"),
        ({"slack": 2}, "between 0 and 1"),
        ({"solver_options": {"max_iter": 5}}, "name it"),
    ],
)
def test_a_bad_option_is_refused_by_cause(options, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.synthesize(ks.System([x, y], [y, x], [0, 1]), **options)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (ks.System([x], [x], [[1, -1]]), {"input_limit": "1:3"}),
        (ks.System([x], [x], [-x]), {"input_limit": "2:3"}),
        (ks.System([x], [-x], [x]), {"input_limit": 2, "decay_rate": 2}),
    ],
)
def test_a_limit_that_another_holding_input_would_meet_is_no_obstacle(plant, options):
    result = ks.synthesize(plant, box=1, **options)
    assert result.every_start and ks.audit(plant, result.controller, box=1, **options).every_start
