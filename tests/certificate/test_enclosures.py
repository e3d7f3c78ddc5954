"""The enclosure of equations holds the true field, and no understated remainder is accepted."""

import json
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb

import koopsym as ks
from koopsym.approximation import admissible_box, approximate, exact_model
from koopsym.certificate.equations import Equations
from koopsym.certificate.equations.remainders import is_near, is_smooth
from koopsym.polynomials import parse_expression, ring_of, to_poly, to_rational
from koopsym.polynomials.balls import Evaluator
from koopsym.systems.operating_point import about_equilibrium

EXAMPLES = Path(__file__).parents[2] / "examples"
x, y = sp.symbols("x y")
UNIT = (-sp.S.One, sp.S.One)
SMOOTH = (
    sp.sin,
    sp.cos,
    sp.atan,
    sp.tanh,
    lambda s: sp.exp(sp.sin(s)),
    lambda s: sp.tan(sp.tanh(s)),
    lambda s: sp.log(2 + sp.cos(s)),
    lambda s: 1 / (1 + s**2),
    lambda s: (2 + s**2) ** sp.Rational(-2, 3),
)


def random_function(generator, symbols, depth=2):
    if not depth:
        weights = generator.choice([-5, -3, -2, 1, 2, 4], len(symbols) + 1)
        return sum(int(k) * z / 4 for k, z in zip(weights, (sp.S.One, *symbols), strict=True))
    inner = random_function(generator, symbols, depth - 1)
    other = symbols[generator.integers(len(symbols))]
    return SMOOTH[generator.integers(len(SMOOTH))](inner) * (1, other, 2 - other)[generator.integers(3)]


def on_points(expression, symbols, points):
    return np.broadcast_to(sp.lambdify(symbols, expression)(*points.T), len(points)).astype(float)


def failures(equations):
    return [name for name, passed, _ in equations.checks() if not passed]


def example(name, point=None):
    system = ks.load_model(EXAMPLES / f"{name}.toml")
    return about_equilibrium(system, point) if point else system


def symmetric(*half_widths):
    return np.outer(half_widths, [-1, 1])


@pytest.mark.parametrize("seed", range(12))
def test_a_jet_holds_the_value_and_both_derivatives_anywhere_in_its_cell(seed):
    generator = np.random.default_rng(seed)
    g = random_function(generator, (x, y))
    evaluator, function = Evaluator(g, (x, y)), sp.lambdify((x, y), g, "mpmath")
    for radius in (0.2, 1e-3):
        centre = generator.uniform(-1, 1, 2)
        jet = evaluator.jet([arb(value, radius) for value in centre])
        for point in (centre + radius * generator.choice([-0.999, 0.3, 0.999], (3, 2))).tolist():
            assert jet.value.contains(float(function(*point)))
            for axis, order in np.ndindex(2, 2):
                true = mpmath.diff(function, point, [(order + 1) * (j == axis) for j in range(2)])
                assert jet.axes[axis][order].contains(float(true))


@pytest.mark.parametrize("seed", range(24))
def test_no_understated_remainder_is_accepted(seed):
    generator = np.random.default_rng(seed)
    symbols, is_drift = (x, y)[: 1 + (seed % 4 == 3)], seed % 3 > 0
    g = random_function(generator, symbols)
    field = [g - g.subs({x: 0, y: 0}) if is_drift else 0, 0]
    box = generator.uniform(0.3, 1, (2, 2)).round(1) * [-1, 1]
    _, equations = approximate(ks.System([x, y], field, [0 if is_drift else g, 0]), box, 3 + 2 * (seed % 2))
    assert equations.approximations or not g.atoms(sp.Function)
    for entry in equations.approximations:
        states, function = entry.term.states, equations.function(entry)
        if not states:
            continue
        axes = [np.linspace(*box[j], 2000 if len(states) == 1 else 120) for j in states]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(states))
        points, used = points[np.abs(points).sum(axis=1) > 1e-6], [(x, y)[j] for j in states]
        remainder = (
            function - int(entry.term.is_drift) * function.subs({x: 0, y: 0}) - entry.polynomial.as_expr()
        )
        bounds = np.array(entry.bounds, dtype=float)
        allowed = np.abs(points) @ bounds if entry.term.is_drift else bounds[0]
        share = (np.abs(on_points(remainder, used, points)) / allowed).max()
        assert equations.holds(entry) and share <= 1
        understated = tuple(bound * to_rational(0.999 * share) for bound in entry.bounds)
        assert not equations.holds(replace(entry, bounds=understated))


@pytest.mark.parametrize("place", ["0.3123", "1e-3", "-0.99999"])
@pytest.mark.parametrize("from_origin", [False, True])
def test_a_spike_between_any_samples_is_not_overlooked(place, from_origin):
    spike, zero = parse_expression(f"x/(1 + 1e16*(x - {place})^2)", [x]), ring_of([x]).zero
    height = sp.S.One if from_origin else abs(to_rational(place))
    assert is_near(spike, (x,), (UNIT,), zero, (height * 11 / 10,), from_origin)
    assert not is_near(spike, (x,), (UNIT,), zero, (height * 9 / 10,), from_origin)


@pytest.mark.parametrize(
    ("g", "p", "bounds", "true"),
    [
        ("sin(x) + sin(y)", "x + y", ("0.16", "0.16"), True),
        ("sin(x) + sin(y)", "x + y", ("0.158", "9"), False),
        ("sin(x) + sin(y)", "x + y + 1e-30", ("9", "9"), False),
        ("tanh(1e6*x)/1e6 + sin(y)", "y", ("1.01", "0.16"), True),
        ("tanh(1e6*x)/1e6 + sin(y)", "y", ("0.99", "0.16"), False),
    ],
)
def test_a_drift_bound_holds_along_each_axis_and_down_to_the_origin(g, p, bounds, true):
    g, p = (parse_expression(text, [x, y]) for text in (g, p))
    poly, bounds = to_poly(p, ring_of([x, y])), tuple(map(to_rational, bounds))
    assert is_near(g, (x, y), (UNIT, UNIT), poly, bounds, True) is true


@pytest.mark.parametrize(
    ("text", "smooth"),
    [
        ("1/(1 + 1e6*x^2*y^4)", True),
        ("sqrt(2.001 + x - y)", True),
        ("tan(1.57*x)", True),
        ("tan(1.571*x)", False),
        ("tan(7*x + 1)", False),
        ("sqrt(2 + x - y)", False),
        ("sqrt(x^2 + y^2)", False),
        ("(1 + x)^(7/2)", False),
        ("log(1 - y)", False),
        ("sin(1/(x - 1/3))", False),
        ("atan(1/((x - 0.3)^2 + (y + 0.7)^2))", False),
        ("tanh(log(x + 1/2))", False),
    ],
)
def test_poles_and_branch_points_are_found_even_under_a_bounded_function(text, smooth):
    assert is_smooth(parse_expression(text, [x, y]), (x, y), (UNIT, UNIT)) is smooth


@pytest.mark.parametrize(
    ("name", "point", "half_widths", "degree", "accuracy"),
    [
        ("cart_pole", None, (2, 0.6, 3, 3), 3, 0.01),
        ("path", {"d": 0, "theta": 0}, (0.8, 0.8), 9, 0.01),
        ("maglev", {"y": 0.05}, (0.02, 0.3, 2), 5, 0.001),
        ("reactor", {"u": 300}, (0.1, 10), 5, 0.001),
        ("tanks", {"h2": 2}, (1, 1), 5, 0.001),
        ("quadrotor", "auto", (5, 5, 0.5, 5, 5, 5), 3, 0.1),
    ],
)
def test_the_true_field_lies_in_a_tight_enclosure_read_from_a_file(
    name, point, half_widths, degree, accuracy
):
    system, box = example(name, point), symmetric(*half_widths)
    model, written = approximate(system, box, degree)
    record = json.loads(json.dumps(written.to_record()))
    record["approximations"].reverse()
    equations = Equations.from_record(record, ks.System.from_record(system.to_record()))
    assert failures(equations) == [] and equations.enclose() == written.enclose()
    assert max(sp.total_degree(rate) for rate in model.dynamics) <= degree
    generator, balls = np.random.default_rng(0), equations.enclose().errors
    states = np.clip(generator.uniform(*(1.3 * box.T), (500, len(box))), *box.T)
    inputs = generator.normal(size=(500, len(system.inputs)))
    weights, radii = np.column_stack([np.ones(500), inputs]).T, []
    for ball in balls:
        (columns,) = ball.generators
        radii.append(
            np.abs((weights * [on_points(g.as_expr(), system.states, states) for g in columns]).sum(0))
        )
    directions = np.array([[float(entry.as_expr()) for entry in ball.direction] for ball in balls])
    true = system.rhs(states, inputs)
    # The errors fill a zonotope, whose width along any normal has this closed form.
    normals = np.vstack([np.eye(len(box)), generator.normal(size=(20, len(box)))])
    if name == "reactor":
        normals[-1] = [209.2, 1]
    widths = np.transpose(radii) @ np.abs(directions @ normals.T)
    assert (np.abs((true - model.rhs(states, inputs)) @ normals.T) <= widths + 1e-10).all()
    assert (widths[:, : len(box)].max(axis=0) <= accuracy * np.abs(true).max(axis=0)).all()
    assert name != "reactor" or widths[:, -1].max() < 1e-12


@pytest.mark.parametrize(
    ("rate", "order"), [("-x^2*sin(x)", 3), ("sin(x) - x", 3), ("-tanh(x)^5", 5), ("1 - exp(x^3)", 3)]
)
def test_the_error_of_a_flat_field_vanishes_as_fast_as_the_field(rate, order):
    system = ks.System([x], [rate])
    model, equations = approximate(system, symmetric(0.7), 9)
    (entry,), (ball,) = equations.approximations, equations.enclose().errors
    assert entry.order == order and failures(equations) == []
    points = np.linspace(-0.7, 0.7, 40)[:, None]
    bound = np.abs(on_points((ball.direction[0] * ball.generators[0][0]).as_expr(), [x], points))
    share = (np.abs(system.rhs(points) - model.rhs(points))[:, 0] / bound).max()
    assert share <= 1 and (bound <= 0.25 * np.abs(system.rhs(points))[:, 0]).all()
    assert not equations.holds(replace(entry, bounds=(entry.bounds[0] * to_rational(0.99 * share),)))
    for power in range(order):
        nudge = to_poly(x**power / 10**30, entry.polynomial.ring)
        assert not equations.holds(replace(entry, polynomial=entry.polynomial + nudge))


def test_each_condition_of_an_enclosure_fails_alone():
    _, good = approximate(ks.System([x], ["-sin(x)"]), symmetric(1), 3)
    (entry,) = good.approximations
    assert failures(good) == []
    assert failures(replace(good, box=((-sp.S.One, sp.S(2)),))) == ["remainder.1"]
    assert failures(replace(good, system=ks.System([x], ["exp(-900) - sin(x)"]))) == ["rest"]
    hidden = "(1 + log(x + 1/2))^2 - 1 - 2*log(x + 1/2) - log(x + 1/2)^2"
    assert failures(replace(good, system=ks.System([x], [f"{hidden} - sin(x)"]))) == ["smoothness"]
    for listed in ((), (entry, entry), (replace(entry, term=entry.term._replace(direction=(sp.S(2),))),)):
        with pytest.raises(ks.InputError, match="not one for each"):
            replace(good, approximations=listed).enclose()
    with pytest.raises(ks.InputError, match="not shown to solve"):
        absent = "nsolve([log(z1)], [z1], [-1], prec=30)[0]"
        failures(replace(good, system=ks.System([x], [f"{absent} - sin(x)"])))
    with pytest.raises(ks.InputError, match="leaves out a state"):
        failures(replace(good, box=(None,)))
    with pytest.raises(ks.InputError, match="must hold the equilibrium"):
        replace(good, box=((sp.S.Half, sp.S.One),))


def test_a_polynomial_may_not_use_a_state_that_its_bound_does_not_cover():
    (entry,) = approximate(ks.System([x, y], ["-sin(x)", "-y"]), symmetric(1, 1), 3)[1].approximations
    with pytest.raises(ks.InputError, match="holds a state"):
        replace(entry, polynomial=entry.polynomial + entry.polynomial.ring.gens[1])


def test_denominators_are_cleared_exactly_and_none_is_lost():
    system = ks.System([x, y], ["y/(2 + x^2) - x/(4 + 2*x^2)", "-y/(1 + 1/(3 - y))"], [0, "1/(3 - y)"])
    model, equations = exact_model(system)
    denominator = equations.enclose().denominator.as_expr()
    assert (model.dynamics - denominator * system.dynamics).applyfunc(sp.cancel).is_zero_matrix
    assert [denominator.subs({x: 0, y: value}) for value in (0, 3, 4)] == [1, 0, 0]
    assert equations.box == (None, None) and not equations.enclose().errors and failures(equations) == []
    assert exact_model(ks.System([x], ["-sqrt(2)*x/(1 + x^2)"])) is None


def test_the_admissible_box_gives_way_only_on_the_side_of_a_singularity():
    np.testing.assert_allclose(
        admissible_box(example("tanks", {"h2": 1}), symmetric(1e6, 0.7)),
        [[-0.9, 1e6], [-0.7, 0.7]],
        rtol=0.04,
    )
    box = admissible_box(ks.System([x, y], ["1 - sqrt(1 + x - y)", "-y"]), symmetric(5, 5))
    assert box[0, 1] == -box[1, 0] == 5 and 0.85 < box[1, 1] - box[0, 0] <= 0.9


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        ("-x/(1 - x)", r"pole or branch point of 1/\(1 - x\)"),
        ("1 - exp(400*x)", "too large on the box"),
        ("-sqrt(x)", r"sqrt\(x\) is not smooth at the operating point; give another with --equilibrium"),
        ("cos(x)", "not an equilibrium: d/dt x"),
    ],
)
def test_what_cannot_be_enclosed_is_refused_by_name(rate, cause):
    with pytest.raises(ks.InputError, match=cause):
        approximate(ks.System([x], [rate]), symmetric(2), 5)
