"""Plants from sympy.physics.mechanics, against equations from the textbooks."""

import numpy as np
import pytest
import sympy as sp
from sympy import cos, sin
from sympy.physics import mechanics as me

import koopsym as ks
from koopsym.systems.trigonometry import Tidier

t = me.dynamicsymbols._t
q1, q2, w1, w2, T1, T2 = me.dynamicsymbols("q1 q2 w1 w2 T1 T2")
m1, m2, l1, l2, g = sp.symbols("m1 m2 l1 l2 g")
VALUES = {m1: 0.3, m2: 0.7, l1: 0.1, l2: 0.35, g: 9.81}
N = me.ReferenceFrame("N")


def formed(kind, coordinates, masses, loads):
    """The method for point `masses`, at Cartesian positions (mass, x, y), under gravity and `loads`."""
    origin, bodies = me.Point("O"), []
    for mass, x, y in masses:
        point = origin.locatenew("P", x * N.x + y * N.y)
        point.set_vel(N, point.pos_from(origin).dt(N))
        bodies.append(me.Particle("p", point, mass))
    forces = [(body.point, -body.mass * g * N.y) for body in bodies] + loads(bodies)
    if kind == "lagrange":
        return me.LagrangesMethod(me.Lagrangian(N, *bodies), coordinates, forcelist=forces, frame=N)
    speeds = [w1, w2][: len(coordinates)]
    kinematics = [q.diff(t) - w for q, w in zip(coordinates, speeds, strict=True)]
    return me.KanesMethod(N, coordinates, speeds, kinematics, bodies=bodies, forcelist=forces)


def torque(angle, size):
    return N.orientnew("A", "Axis", [angle, N.z]), size * N.z


def pendulum(kind):
    return formed(kind, [q1], [(m1, -l1 * sin(q1), l1 * cos(q1))], lambda _: [torque(q1, T1)])


def cart_pole(kind):
    masses = [(m1, q1, 0), (m2, q1 + l2 * sin(q2), l2 * cos(q2))]
    return formed(kind, [q1, q2], masses, lambda bodies: [(bodies[0].point, T1 * N.x)])


def arm(kind):
    x, y = l1 * cos(q1), l1 * sin(q1)
    tip = sp.expand_trig(x + l2 * cos(q1 + q2)), sp.expand_trig(y + l2 * sin(q1 + q2))
    loads = [torque(q1, T1 - T2), torque(q1 + q2, T2)]
    return formed(kind, [q1, q2], [(m1, x, y), (m2, *tip)], lambda _: loads)


def textbook(plant, x, u):
    m1, m2, l1, l2, g = VALUES.values()
    if plant is pendulum:
        return [x[1], g / l1 * np.sin(x[0]) + u[0] / (m1 * l1**2)]
    s, c = np.sin(x[1]), np.cos(x[1])
    if plant is cart_pole:
        M = [[m1 + m2, m2 * l2 * c], [m2 * l2 * c, m2 * l2**2]]
        forcing = [u[0] + m2 * l2 * s * x[3] ** 2, m2 * g * l2 * s]
    else:
        h, own, weight = m2 * l1 * l2, m2 * l2**2, m2 * g * l2 * np.cos(x[0] + x[1])
        M = [[(m1 + m2) * l1**2 + own + 2 * h * c, own + h * c], [own + h * c, own]]
        first = h * s * x[3] * (2 * x[2] + x[3]) - (m1 + m2) * g * l1 * np.cos(x[0])
        forcing = u + np.array([first, -h * s * x[2] ** 2]) - weight
    return [*x[2:], *np.linalg.solve(M, forcing)]


def system_of(*arguments, plant=pendulum, **keywords):
    used = {pendulum: (m1, l1, g), cart_pole: (m1, m2, l2, g), arm: VALUES}[plant]
    return ks.System(*arguments, parameters={name: VALUES[name] for name in used}, **keywords)


def assert_is(plant, system):
    generator = np.random.default_rng(0)
    x, u = generator.normal(size=len(system.states)), generator.normal(size=len(system.inputs))
    assert system.rhs(x, u) == pytest.approx(textbook(plant, x, u), rel=1e-10)


@pytest.mark.parametrize("kind", ["lagrange", "kane"])
@pytest.mark.parametrize(("plant", "waves"), [(pendulum, 1), (cart_pole, 2), (arm, 4)])
def test_a_method_gives_the_textbook_equations_in_as_few_terms(plant, waves, kind):
    system = system_of(method := plant(kind), plant=plant)
    assert_is(plant, system)
    assert len(system.dynamics.atoms(sin, cos)) == waves
    states = method.q.col_join(method.u)
    assert_is(plant, system_of(states, method.forcing_full, mass_matrix=method.mass_matrix_full, plant=plant))
    assert_is(plant, system_of(states, method.rhs(), inputs=[T1, T2][: len(system.inputs)], plant=plant))


def test_a_mechanics_system_is_formed():
    base, link = me.RigidBody("base"), me.RigidBody("link", mass=m1)
    link.central_inertia = me.inertia(link.frame, 0, 0, 0)
    whole = me.System.from_newtonian(base)
    whole.add_joints(me.PinJoint("pin", base, link, q1, w1, child_point=-l1 * link.y, joint_axis=base.z))
    whole.apply_uniform_gravity(-g * base.y)
    whole.add_loads((link.frame, T1 * base.z))
    assert_is(pendulum, system_of(whole))


def test_dynamic_symbols_serve_in_typed_equations():
    fall, gain = g / l1 * sin(q1), 1 / (m1 * l1**2)
    for system, names in [
        (system_of([q1, w1], [w1, fall], [0, gain], [T1]), "(q1, w1, T1)"),
        (system_of([q1, q1.diff(t)], [q1.diff(t), fall + gain * T1], inputs=[T1]), "(q1, q1_dot, T1)"),
        (system_of({q1: q1.diff(t), q1.diff(t): fall + gain * T1}), "(q1, q1_dot, T1)"),
    ]:
        assert_is(pendulum, system)
        assert str(system.states + system.inputs) == names


def test_the_rounding_of_floats_leaves_no_terms():
    system = ks.System([q1], [0.1 * 3 * sin(q1) ** 2 + 0.3 * cos(q1) ** 2 + 0.1234567890123456 * q1])
    assert system.F[0] == sp.Rational("0.3") + sp.Rational("0.1234567890123456") * system.states[0]


@pytest.mark.parametrize("kind", ["lagrange", "kane"])
def test_dynamic_symbols_serve_in_every_option(kind):
    system, rate = system_of(pendulum(kind), inputs=[T1]), q1.diff(t)
    angle, speed, u = system.states + system.inputs

    def audited(angle, speed, u):
        options = {"box": {angle: 0.5, speed: 2}, "input_limit": {u: 1}, "equilibrium": {angle: sp.pi}}
        b, cost = 200 * angle**2 + angle * speed + speed**2, angle**2 + speed**2 + u**2
        return ks.audit(system, -angle / 4 - speed / 20, b=b, cost=cost, **options)

    result, plain = audited(q1, rate, T1), audited(angle, speed, u)
    assert ks.verify(result) and result.provenance["settings"] == plain.provenance["settings"]
    assert (result.controller, result.level) == (plain.controller, plain.level)
    assert "q" in result.plot(states=[rate, q1]).axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda: [me.LagrangesMethod(q1.diff(t) ** 2, [q1, q2], hol_coneqs=[q1 - q2])], "constraints"),
        (lambda: [me.KanesMethod(N, [q1], [w1], [q1.diff(t) - w1])], "cannot form"),
        (lambda: [pendulum("kane"), [w1, 0]], "its own equations"),
        (lambda: [[q1], [sin(t) - q1]], "the time t"),
        (lambda: [[q1], [T1.diff(t)]], "Derivative.T1.*not a state"),
        (lambda: [[q1], [T1 + T2], None, [T1]], r"T2\(t\) is not a state, an input or a parameter"),
        (lambda: [{q1.diff(t): w1, w1.diff(t): -q1}], "each has its own rate"),
        (lambda: [[q1, q1.diff(t)], [q1.diff(t), me.dynamicsymbols("q1_dot")]], "both be named q1_dot"),
        (lambda: [[q1], [sp.Symbol("q1")]], "both be named q1"),
        (lambda: [[q1, q1.diff(t), q2, q2.diff(t)], [q1.diff(t), q2.diff(t), -q1, -q2]], "order"),
    ],
)
def test_what_is_no_plain_state_equation_is_refused_by_name(arguments, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.System(*arguments())


def test_tidying_keeps_every_value():
    a, b, k = sp.symbols("a b k")
    parts = [sin(a), cos(a), sin(b), cos(b), cos(a - b), sin(2 * a + 1), k, 1 / (2 + cos(a) ** 2), sp.S(3)]
    generator, point = np.random.default_rng(0), {a: 0.3, b: 1.1, k: 0.7}
    for _ in range(30):
        first, second = (sum(sp.Mul(*generator.choice(parts, 3)) for _ in range(3)) for _ in range(2))
        expression = sp.expand_trig(first * second + first) + k * cos(a) ** 2 * (1 + sin(b)) + k * sin(a) ** 2
        assert float(Tidier()(expression).subs(point)) == pytest.approx(float(expression.subs(point)))
    huge = (sin(a) + cos(b) + k) ** 100 + 1
    assert Tidier()(huge) == huge
