"""Designs for a cost, against closed forms and simulation of the true plant."""

import numpy as np
import pytest
import scipy.integrate
import sympy as sp

import koopsym as ks
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import share_of_box, uniform_points
from koopsym.cli.main import main
from koopsym.errors import InputError
from koopsym.polynomials.numeric import numeric_function
from koopsym.synthesis.improve.laws.for_cost import Designer
from koopsym.synthesis.pose.options import checked_design
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.prove.known_law import prove_law
from koopsym.systems.reference import REFERENCES
from koopsym.systems.simulation import flow, simulate

x, y, z = sp.symbols("x y z")
VAN_DER_POL = ks.System([x, y], [y, (1 - x**2) * y - x], [0, 1])
QUADRATIC = "x^2 + y^2 + u^2"


def starts_of(result, count=30):
    return uniform_points(result.b, result.level, 10 * count)[0][:count]


def bounds_at(result, points):
    return numeric_function([result.cost.lower, result.cost.upper], result.model.states)(points).T


def simulated(plant, law, points):
    """The integral of |x|² + |u|²."""
    times = 60 * np.linspace(0, 1, 601) ** 3
    paths = simulate(plant, law, points, times)
    return scipy.integrate.simpson((paths**2).sum(axis=2) + (law(paths) ** 2).sum(axis=2), x=times, axis=0)


def assert_encloses_simulation(result, plant):
    assert ks.verify(result)
    lower, upper = bounds_at(result, points := starts_of(result))
    costs = simulated(plant, feedback(result), points)
    assert (lower <= costs).all() and (costs <= upper).all()


def test_one_state_has_bounds_within_a_hundredth_of_its_value():
    result = ks.synthesize(ks.System([x], [x - 4 * x**3], [1]), cost="x^2 + u^2", box=1)
    assert ks.verify(result) and result.density.b.subs(x, 1) == result.density.b.subs(x, -1) == result.level

    def slope(s):
        return 2 * (s - 4 * s**3) + 2 * s * np.sqrt(2 - 8 * s**2 + 16 * s**4)

    points = np.linspace(-1, 1, 40)
    value = np.array([scipy.integrate.quad(slope, 0, point)[0] for point in points])
    lower, upper = bounds_at(result, points[:, None]) / value
    assert 0.99 < lower.min() <= lower.max() <= 1 <= upper.min() <= upper.max() < 1.01


@pytest.mark.parametrize(
    ("value", "G", "R"),
    [
        (x**2 + x**4 / 2, [[1 + x**2 / 2]], [[3]]),
        (x**2 + x * y + y**2 + x**4 / 4, [[0], [1 + x / 2]], [[1]]),
        (x**2 + y**2 + x**2 * y**2 + y**4 / 2, [[1, y], [0, 1]], [[2, 1], [1, 2]]),
        (x**2 + y**2 + z**2 + x * y / 2 + z**4 / 4, [[1, 0], [0, 0], [x / 2, 1]], [[1, 0], [0, 1]]),
    ],
)
def test_a_plant_built_backwards_has_its_value_enclosed(value, G, R):
    G, R = sp.Matrix(G), sp.Matrix(R)
    states, turn = sp.Matrix([x, y, z][: G.rows]), sp.Matrix(np.eye(G.rows, k=1, dtype=int)) / 2
    slope = value.diff(states)
    # This F solves the Hamilton-Jacobi-Bellman equation with q = |∇V|²/4.
    F = (G * R.inv() * G.T / 4 + turn - turn.T - sp.eye(G.rows) / 4) * slope
    plant = ks.System(list(states), F.expand(), G)
    inputs = sp.Matrix(plant.inputs)
    result = ks.synthesize(plant, cost=slope.dot(slope) / 4 + inputs.dot(R * inputs), box=1)
    lower, upper = bounds_at(result, points := starts_of(result, 500))
    truth = numeric_function([value], list(states))(points)[:, 0]
    assert ks.verify(result) and (lower <= truth).all() and (truth <= upper).all()
    assert (upper <= 1.05 * lower).all()


def test_van_der_pol_from_data_beats_lqr_with_a_short_law():
    reference = REFERENCES["van-der-pol"]
    model = ks.identify(ks.sample(reference.system, reference.box, dt=reference.dt, samples=2000))
    result = ks.synthesize(model, cost=sum(name**2 for name in model.states + model.inputs), box=2)
    assert_encloses_simulation(result, reference.system)
    assert result.cost.gap < 0.02 and len(result.controller[0].args) <= 6
    gain, points = -np.array([[2**0.5 - 1], [1 + 8**0.25]]), starts_of(result, 100)
    ours, theirs = (
        simulated(reference.system, law, points) for law in (feedback(result), lambda s: s @ gain)
    )
    assert ours.mean() < 0.99 * theirs.mean()


def test_a_linear_plant_gets_lqr():
    result = ks.synthesize(ks.System([x, y], [y, 0], [0, 1]), cost=QUADRATIC, box=1)
    gains = [float(result.controller[0].coeff(state)) for state in (x, y)]
    assert gains == pytest.approx([-1, -(3**0.5)], rel=3e-3) and result.cost.gap < 0.005


@pytest.mark.parametrize("saturate", [False, True])
def test_both_bounds_are_for_controls_within_the_limit(saturate):
    plant, options = ks.System([x], [x], [1]), {"box": 1, "input_limit": 1.3, "saturate": saturate}
    result = ks.synthesize(plant, cost="x^2 + u^2", **options)
    assert_encloses_simulation(result, plant)
    if saturate:  # the region then reaches to where the limit raises the cost above the free optimum
        assert bounds_at(result, np.array([[0.9]]))[0] > 1.02 * (1 + 2**0.5) * 0.9**2
    assert "no admissible control within the input limits that keeps the state in the region" in repr(result)


def test_a_decay_rate_is_kept_with_half_the_default_region():
    options = {"box": 1, "decay_rate": 1.5, "b_degree": 2}
    result = ks.synthesize(VAN_DER_POL, cost=QUADRATIC, **options)
    default = ks.synthesize(VAN_DER_POL, scope="regional", **options)
    assert_encloses_simulation(result, VAN_DER_POL)
    ours, theirs = (share_of_box(each.b, each.level, [(-1, 1)] * 2) for each in (result, default))
    assert result.decay_rate == sp.Rational(3, 2) and ours >= theirs / 2


@pytest.mark.parametrize(("F", "G"), [(sp.sin(x), sp.cos(x / 2)), (x / (2 + x), 1)])
def test_both_bounds_are_about_the_given_equations(F, G):
    plant = ks.System([x], [F], [G])
    result = ks.synthesize(plant, cost="x^2 + u^2", box=1)
    slope = numeric_function([2 * (F + x * sp.sqrt((F / x) ** 2 + G**2)) / G**2], [x])
    points = starts_of(result)
    value = [scipy.integrate.quad(lambda s: slope(np.array([s]))[0], 0, end)[0] for (end,) in points]
    lower, upper = bounds_at(result, points)
    assert ks.verify(result) and (lower <= value).all() and (value <= upper).all() and result.cost.gap < 0.02
    assert "For the given equations, no admissible control" in repr(result)


def test_the_upper_bound_from_noisy_data_holds_on_the_plant():
    generator = np.random.default_rng(0)
    before, inputs = generator.uniform(-2, 2, (3000, 2)), generator.uniform(-6, 6, (3000, 1))
    ends = np.array([before, flow(VAN_DER_POL.rhs, before, inputs, 0.02)])
    model = ks.identify(ks.Snapshots(*ends + 1e-3 * generator.standard_normal(ends.shape), inputs, 0.02))
    result = ks.synthesize(model, cost=sum(name**2 for name in model.states + model.inputs))
    points = starts_of(result)
    assert result.confidence_set and ks.verify(result) and result.cost.gap < 0.1
    assert (simulated(VAN_DER_POL, feedback(result), points) <= bounds_at(result, points)[1]).all()


@pytest.mark.parametrize("law", [x**2 * y - 2 * y - x, (-3 * y - x) / (1 + x**2 / 4)])
def test_an_audit_bounds_the_law_as_it_is(law):
    result = ks.audit(VAN_DER_POL, law, cost=QUADRATIC, box=1)
    assert sp.cancel(result.controller[0] - law) == 0
    assert_encloses_simulation(result, VAN_DER_POL)
    points = starts_of(result)
    assert (
        bounds_at(result, points)[1].mean() < 1.02 * simulated(VAN_DER_POL, feedback(result), points).mean()
    )


def test_an_infinite_cost_gets_no_bound():
    result = ks.audit(ks.System([x], [0], [1]), -(x**3), cost="x^2 + u^2", box=1)
    assert ks.verify(result) and result.cost is None and "NO BOUNDS" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"cost": "x^2 - y^2 + u^2"}, "negative somewhere"),
        ({"cost": "x^2 + y^2 - x^4/1000000 + u^2"}, "negative somewhere"),
        ({"cost": "x + y^2 + u^2"}, "negative somewhere"),
        ({"cost": "x^2 + y^2"}, "not positive definite in the inputs"),
        ({"cost": "x^2 - u^2"}, "not positive definite in the inputs"),
        ({"cost": "x^2 + u^4"}, r"the term u\*\*4"),
        ({"cost": "(x + u)^2"}, r"the term u\*x"),
        ({"cost": "(x - 1)^2 + u^2"}, "integral is infinite"),
        ({"cost": "sin(x)^2 + u^2"}, "sin"),
        ({"cost": QUADRATIC, "scope": "global"}, "over a region"),
    ],
)
def test_a_bad_cost_is_refused_with_the_reason(options, reason):
    with pytest.raises(InputError, match=reason):
        ks.synthesize(VAN_DER_POL, **options)


def test_the_command_line_writes_the_bounds_their_theorem_and_their_figure(tmp_path, capsys):
    (path := tmp_path / "plant.toml").write_text('inputs = ["u"]\n[dynamics]\nx = "x + u"\n')
    assert main(["synthesize", str(path), "--cost", "3*x^2 + u^2", "--box", "1", "--out", str(tmp_path)]) == 0
    assert "A control that leaves the region may cost far less" in capsys.readouterr().out
    assert ks.Result.load(tmp_path / "result.json").controller[0] == -3 * x
    assert "to rest at the equilibrium, costs less" in " ".join(
        (tmp_path / "certificate.tex").read_text().split()
    )
    assert (tmp_path / "cost.png").exists() and ks.verify(tmp_path / "result.json")


@pytest.mark.parametrize("options", [{"input_limit": 1.5}, {"input_limit": 1.5, "saturate": True}])
def test_a_law_that_gives_way_keeps_the_default_region_and_costs_less(options):
    default = ks.synthesize(VAN_DER_POL, box=2, b_degree=2, scope="regional", **options)
    problem = Problem(
        VAN_DER_POL,
        checked_design(
            VAN_DER_POL,
            {
                "a": 1,
                "a_degree": 0,
                "seed": 0,
                "scope": "auto",
                "solver": "auto",
                "cost": QUADRATIC,
                **options,
            },
        ),
    )
    (law,) = next(Designer(problem, default, default.level / 2).guarded())
    candidate = Candidate(default.b, None, default.level / 2, every_start=True)
    result = prove_law(problem, problem.record(candidate, (law.ring.one, law)))
    points = starts_of(result)
    ours, theirs = (simulated(VAN_DER_POL, feedback(each), points).mean() for each in (result, default))
    assert result.verification and ours < 0.995 * theirs
