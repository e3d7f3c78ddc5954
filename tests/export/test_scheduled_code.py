"""Exports and figures of scheduled laws and of laws with functions, against formulas written out by hand."""

import ctypes
import inspect
import math
from functools import cache

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import koopsym as ks
from koopsym.cli.main import main
from koopsym.export.code.schedule import _keywords

STEP, CUTOFF = 0.01, 40
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]


def pendulum():
    rates = {"x": "v", "v": "(m*sin(x) - c*v + u)/m"}
    return ks.System(rates, inputs=["u"], parameters={"m": (0.8, 1.2), "c": (0.1, 0.2)})


def true_rates(x, u, m, c):
    return [x[1], (m * math.sin(x[0]) - c * x[1] + u) / m]


def tilted(**options):
    law = "-m*(3*x + 2*v)"
    return ks.audit(pendulum(), law, schedule=["m"], equilibrium={"x": 0.5}, box=0.6, b_degree=2, **options)


def clipped():
    plant = ks.System({"x": "m*x + u"}, inputs=["u"], parameters={"m": (0.8, 1.2)})
    limits = {"input_limit": 3, "saturate": True, "box": 1, "b_degree": 2}
    return ks.audit(plant, "-3*x", schedule=["m"], equilibrium={"x": 1}, **limits)


def tank():
    plant = ks.System({"h": "q - sqrt(h) + u"}, inputs=["u"], parameters={"q": (1.9, 2.1)})
    return ks.audit(plant, "-h", schedule=["q"], equilibrium={"u": 0}, box=0.5, b_degree=2)


def functions():
    law = "-3*tanh(x) - atan(x)^2 - tan(x)/cos(x)^2 - log(1 + x)"
    law += " + 1 - exp(x) + x/sqrt(2 + x) - x*(1 + x)^0.4567"
    return ks.audit(ks.System({"x": "x + u"}, inputs=["u"]), law, box=0.2, b_degree=2)


def by_functions(x):
    first = -3 * math.tanh(x) - math.atan(x) ** 2 - math.tan(x) / math.cos(x) ** 2 - math.log(1 + x)
    return first + 1 - math.exp(x) + x / math.sqrt(2 + x) - x * (1 + x) ** 0.4567


def by_tilted(x, v, m):
    return -m * math.sin(0.5) - m * (3 * (x - 0.5) + 2 * v)


def by_clipped(x, m):
    """The holding input is from -1.2 to -0.8, and the deviation leaves room for all of that."""
    low, high = map(float, result_for("clipped").clip_bounds[0])
    assert_allclose([low, high], [-3 + 1.2, 3 + 0.8], atol=0.02)
    return -m + min(max(-3 * (x - 1), low), high)


SWINGS = [([x, v], [m]) for x, v in ((0.5, 0), (0.55, -0.1), (3, 1), (-3, 0)) for m in (0.8, 0.93, 1.2)]
# How each result is made, its law, and (state, parameters) pairs.
KINDS = {
    "tilted": (tilted, by_tilted, SWINGS),
    "clipped": (clipped, by_clipped, [([x], [m]) for x in (-5, 1.1, 5) for m in (0.8, 1.2)]),
    "tank": (tank, lambda h, q: q * q - h, [([h], [q]) for h in (3.6, 4.4) for q in (1.9, 2.1)]),
    "functions": (functions, by_functions, [([x], []) for x in (-0.5, -0.1, 0.1, 0.7)]),
    "filtered": (lambda: tilted(rate_filter=CUTOFF, sample_time=STEP), None, None),
}
STATIC = [kind for kind, (_, law, _) in KINDS.items() if law]


@cache
def result_for(kind):
    return KINDS[kind][0]()


def module_of(result):
    exec(result.code("python"), module := {})
    return module


def library_of(result, folder, run):
    (folder / "law.c").write_text(result.code("c"), encoding="ascii")
    run("gcc", *STRICT, "law.c", "-o", "law.so", "-lm")
    return ctypes.CDLL(str(folder / "law.so"))


def doubles(values):
    return (ctypes.c_double * len(values))(*values)


def octave(result, folder, run, script):
    (folder / "law.m").write_text(result.code("matlab", name="law"), encoding="ascii")
    return np.array(run("octave", "--no-gui", "--norc", "--eval", script).split(), float)


def truth(kind):
    """For each point, the input and whether it is covered."""
    result, (_, law, points), rows = result_for(kind), KINDS[kind], []
    for x, told in points:
        rest = [told[0] ** 2] if kind == "tank" else {"tilted": [0.5, 0], "clipped": [1]}.get(kind, [0])
        b = result.density.b.subs(zip(result.model.states, np.subtract(x, rest), strict=True))
        rows.append([law(*x, *told), bool(b <= result.level)])
    assert {covered for _, covered in rows} == {True, False}
    return points, np.array(rows, float)


@pytest.mark.parametrize("kind", STATIC)
def test_python_and_numpy(kind):
    (points, expected), module = truth(kind), module_of(result_for(kind))
    found = [[*module["controller"](x, *told), module["in_region"](x, *told)] for x, told in points]
    assert_allclose(found, expected, atol=1e-12)
    states, told = map(np.array, zip(*points, strict=True))
    assert_allclose(result_for(kind).numpy_controller()(states, *told.T), expected[:, :1], atol=1e-12)


@pytest.mark.parametrize("kind", STATIC)
def test_c(kind, tmp_path, run):
    (points, expected), library = truth(kind), library_of(result_for(kind), tmp_path, run)
    for (x, told), row in zip(points, expected, strict=True):
        u, told = doubles([0]), list(map(ctypes.c_double, told))
        library.controller(doubles(x), u, *told)
        assert_allclose([u[0], library.controller_in_region(doubles(x), *told)], row, atol=1e-12)


@pytest.mark.parametrize("kind", STATIC)
def test_octave(kind, tmp_path, run):
    points, expected = truth(kind)
    calls = (f"[u, c] = law({', '.join(map(str, [x, *p]))}); fprintf('%.17g ', u, c);" for x, p in points)
    assert_allclose(octave(result_for(kind), tmp_path, run, " ".join(calls)), expected.ravel(), atol=1e-12)


def test_a_value_is_required_and_must_be_in_its_interval(tmp_path, run):
    result, rest = result_for("tilted"), [0.5, 0]
    module = module_of(result)
    for law in (module["controller"], result.numpy_controller()):
        assert_allclose(law(rest, m=1.2), [-1.2 * math.sin(0.5)])
        with pytest.raises(TypeError, match="'m'"):
            law(rest)
        for value in (0.79, 1.21, math.nan):
            with pytest.raises(ValueError, match=r"m must be from 0\.8 to 1\.2"):
                law(rest, m=value)
    assert module["in_region"](rest) and not module["in_region"](rest, m=1.21)
    with pytest.raises(TypeError, match="'q'"):
        module_of(result_for("tank"))["in_region"]([4])
    assert not library_of(result, tmp_path, run).controller_in_region(doubles(rest), ctypes.c_double(1.21))
    script = (
        "[u, c] = law([0.5 0], 1.21); [~, id] = lastwarn; fprintf('%d ', c, strcmp(id, 'koopsym:interval'))"
    )
    assert octave(result, tmp_path, run, script).tolist() == [0, 1]


def test_the_command_line_writes_the_intervals_and_the_moving_point(tmp_path, capsys):
    result_for("tank").save(tmp_path / "result.json")
    assert main(["export", str(tmp_path / "result.json"), "--to", "c"]) == 0
    text = capsys.readouterr().out
    assert 'p1: "q", from 1.9 to 2.1' in text and '"h", p1*p1 at the equilibrium' in text
    assert '"c", from 0.1 to 0.2' in result_for("tilted").code("python")


def test_any_name_can_be_scheduled(tmp_path, run):
    names = ["lambda", "x", "math", "d1", "a b */", "μ"]
    y, u, *told = map(sp.Symbol, ["y", "u", *names])
    plant = ks.System([y], [told[0] * y + u], inputs=[u], parameters=dict.fromkeys(told, (1, 2)))
    result = ks.audit(plant, [-(told[0] + told[3]) * y - sp.sin(y) / 2], schedule=names)
    law, values = module_of(result)["controller"], [1.1, 1.2, 1.3, 1.4, 1.5, 1.6]
    named = dict(zip(["lambda_", "x_", "math_", "d1", "a_b", "μ"], values, strict=True))
    assert list(inspect.signature(law).parameters) == ["x", *named]
    expected, applied = [-2.5 * 0.3 - math.sin(0.3) / 2], doubles([0])
    library_of(result, tmp_path, run).controller(doubles([0.3]), applied, *map(ctypes.c_double, values))
    assert_allclose([law([0.3], **named), result.numpy_controller()([0.3], **named), applied], [expected] * 3)
    for language, name in (("python", "math"), ("c", "sin"), ("c", "p1"), ("matlab", "sin")):
        with pytest.raises(ks.InputError, match="cannot name the function"):
            result.code(language, name=name)


def test_a_name_that_is_an_identifier_keeps_itself():
    assert _keywords(["a b", "a_b", "x", "x_", "2", "__k", "sin"]) == [
        "a_b_",
        "a_b",
        "x__",
        "x_",
        "p5",
        "k",
        "sin",
    ]


def test_every_filtered_step_is_told_the_value(tmp_path, run):
    result, angles, expected, estimate = result_for("filtered"), [0.6, 0.58, 0.61, 0.5], [], 0
    for before, angle in zip([angles[0], *angles], angles, strict=False):
        estimate = ((2 - CUTOFF * STEP) * estimate + 2 * CUTOFF * (angle - before)) / (2 + CUTOFF * STEP)
        expected.append(by_tilted(angle, estimate, 1.2))
    controller = module_of(result)["Controller"](m=1.2)
    assert_allclose([controller.step([angle])[0] for angle in angles], expected)
    library, state, u = library_of(result, tmp_path, run), doubles([0] * 8), doubles([0])
    for angle, value in zip(angles, expected, strict=True):
        library.controller_step(state, doubles([angle]), u, ctypes.c_double(1.2))
        assert_allclose(u[0], value)
    script = f"s = []; for x = {angles}, [u, s] = law(x, 1.2, s); fprintf('%.17g ', u); end;"
    script += "[u, c] = law([0.6 0], 1.2); fprintf('%.17g ', u, c)"
    assert_allclose(octave(result, tmp_path, run, script), [*expected, expected[0], 1])


@pytest.mark.parametrize("kind", ["tilted", "filtered"])
@pytest.mark.parametrize(("m", "c"), [(0.8, 0.1), (1.2, 0.2)])
def test_python_control_takes_params(kind, m, c):
    control, result = pytest.importorskip("control"), result_for(kind)
    plant, law, times = result.control_plant(), result.control_system(), STEP * np.arange(60)
    assert plant.params == {"m": 1, "c": 0.15}
    loop = control.interconnect([plant, law], inplist=[], outlist=["x", "v"])
    start = np.pad([0.6, 0], (0, loop.nstates - 2))
    found = control.input_output_response(loop, times, 0, start, params={"m": m, "c": c}).outputs[:, -1]
    state, exported = [0.6, 0], module_of(result)
    if kind == "filtered":
        controller = exported["Controller"](m)
        for _ in times[1:]:
            (u,) = controller.step(state)
            state = solve_ivp(lambda t, x, u=u: true_rates(x, u, m, c), [0, STEP], state).y[:, -1]
    else:
        state = solve_ivp(lambda t, x: true_rates(x, by_tilted(*x, m), m, c), times[[0, -1]], state).y[:, -1]
    assert_allclose(found, state, atol=1e-4)
    with pytest.raises(ks.InputError, match="scheduled on m"):
        law.output(0, np.zeros(law.nstates), np.zeros(law.ninputs))


def test_the_response_is_that_of_the_corners_in_its_title():
    axes = Figure(figsize=(30, 3)).subplots(1, 3)
    result_for("tilted").plot("response", ax=axes)
    corners = [(0.8, 0.1), (1.2, 0.2), (0.8, 0.2), (1.2, 0.1)]
    assert f"(m, c) = {str(corners)[1:-1]} in turn" in " ".join(axes[0].get_title().split())
    drawn = [[line for line in panel.lines if len(line.get_xdata()) > 2] for panel in axes]
    for (m, c), lines in zip(corners, zip(*drawn, strict=True), strict=True):
        times, (x, v, u) = lines[0].get_xdata(), (line.get_ydata() for line in lines)
        rates = lambda t, x, m=m, c=c: true_rates(x, by_tilted(*x, m), m, c)  # noqa: E731
        assert_allclose(
            [x, v], solve_ivp(rates, times[[0, -1]], [x[0], v[0]], t_eval=times, rtol=1e-8).y, atol=1e-4
        )
        assert_allclose(u, by_tilted(x, v, m), atol=1e-12)


def test_a_chosen_plant_moves_the_equilibrium():
    result = result_for("tank")
    for plant, q in ((None, 2), (result.system.at({"q": 2.1}), 2.1)):
        axes = Figure().subplots(2)
        result.plot("response", plant=plant, ax=axes)
        assert axes[0].get_title().endswith(f"q = {q}")
        assert_allclose(axes[0].lines[-1].get_ydata()[-1], q * q, atol=0.01)
        assert_allclose(result.control_plant(plant).dynamics(0, [4], [0.3]), [q - 2 + 0.3])
    assert result.plot(plant=result.system.at()).axes[1].get_title().endswith("the law is told q = 2")
