import ast

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import koopsym as ks
from koopsym.certificate.estimates.extent import ranges
from koopsym.polynomials import ring_of, to_poly
from koopsym.systems.reference import REFERENCES


def reach(result):
    if result.level is None:
        return np.full(len(result.model.states), 2.0)
    return np.abs(ranges(to_poly(result.density.b, ring_of(result.model.states)), result.level)).max(axis=1)


def truth(result):
    """States in the user's coordinates; for each, the inputs and then whether it is covered, by sympy."""
    model, generator = result.model, np.random.default_rng(0)
    scales = np.geomspace(0.02, 4, 10)[:, None] * reach(result)
    moves = scales * generator.uniform(-1, 1, scales.shape)
    points = np.array(model.equilibrium.state, float) + np.vstack([moves, -moves[-4:]])
    rows = []
    for point in points:
        triples = zip(model.states, point, model.equilibrium.state, strict=True)
        at = {x: sp.Rational(value) - rest for x, value, rest in triples}
        inputs = result.controller.xreplace(at) + sp.Matrix(len(model.inputs), 1, model.equilibrium.input)
        if result.saturate:
            limits = zip(inputs, result.input_intervals, strict=True)
            inputs = sp.Matrix([sp.Min(sp.Max(u, low or -sp.oo), high or sp.oo) for u, (low, high) in limits])
        covered = result.level is None or bool(result.density.b.xreplace(at) <= result.level)
        rows.append([*map(float, inputs.evalf(30)), covered])
    return points, np.array(rows)


def assert_agrees(found, expected):
    assert_allclose(np.array(found, float).reshape(expected.shape), expected, rtol=1e-12, atol=1e-12)


def test_python_and_numpy_agree_with_sympy(controlled):
    (points, expected), module = truth(controlled), {}
    source = controlled.code("python")
    assert {type(node) for node in ast.parse(source).body} == {ast.FunctionDef}
    exec(source, module)
    covered = module.get("in_region", lambda x: True)
    assert_agrees([[*module["controller"](x), covered(x)] for x in points.tolist()], expected)
    assert_agrees(controlled.numpy_controller()(points), expected[:, :-1])
    for function in (module["controller"], controlled.numpy_controller()):
        with pytest.raises(ValueError, match="must hold"):
            function([0.0] * 13)


def test_compiled_c_agrees_with_sympy(controlled, c_outputs):
    points, expected = truth(controlled)
    assert_agrees(c_outputs(controlled, points), expected)


def test_octave_agrees_with_sympy(controlled, tmp_path, run):
    points, expected = truth(controlled)
    (tmp_path / "law.m").write_text(controlled.code("matlab", name="law"), encoding="ascii")
    calls = (f"[u, covered] = law({point}); fprintf('%.17g ', u, covered);" for point in points.tolist())
    assert_agrees(run("octave", "--no-gui", "--norc", "--eval", " ".join(calls)).split(), expected)


def test_a_clipped_law_reaches_its_limits_exactly_and_keeps_a_nan(result_of):
    result, module = result_of("clipped"), {}
    exec(result.code("python"), module)
    assert {29, 33, -0.1} <= set(truth(result)[1][:, :-1].flat)
    for law in (module["controller"], result.numpy_controller()):
        assert (law([1e3, 0])[0], law([-1e3, 0])[0]) == (29, 33) and np.isnan(law([np.nan, 0])[0])


def test_integer_states_do_not_wrap(result_of):
    result, module = result_of("one state"), {}
    exec(result.code("python"), module)
    assert_allclose(module["controller"](np.array([2000], np.int16)), result.numpy_controller()([2000.0]))


@pytest.mark.parametrize("kind", [*REFERENCES, "qube", "equations", "clipped", "reactor", "hostile names"])
def test_the_python_control_loop_converges(result_of, kind):
    control, result = pytest.importorskip("control"), result_of(kind)
    plant = result.control_plant(REFERENCES[kind].system if kind in REFERENCES else None)
    loop = control.interconnect([plant, result.control_system()], inplist=[], outlist=plant.output_labels)
    rest, size = np.array(result.model.equilibrium.state, float), reach(result)
    start = size * np.cos(np.arange(len(size)))
    while (
        result.level is not None
        and result.density.b.subs(zip(result.model.states, start, strict=True)) > result.level
    ):
        start /= 2
    horizon = result.validate(starts=4).horizon
    response = control.input_output_response(loop, [0, horizon], 0, rest + start)
    assert np.all(np.abs(response.states[:, -1] - rest) < 0.02 * np.abs(start / size).max() * size)


@pytest.mark.parametrize(
    "names", ["plant controller u", "controller v plant", "plant plant_ controller", "x v u"]
)
def test_signals_may_be_called_plant_or_controller(names):
    control, (*states, force) = pytest.importorskip("control"), names.split()
    result = ks.synthesize(ks.System(states, states[::-1], [0, 1], inputs=[force]))
    plant, law = result.control_plant(), result.control_system()
    assert names != "x v u" or (plant.name, law.name) == ("plant", "controller")
    loop = control.interconnect([plant, law], inplist=[], outlist=[*states, force])
    (u,) = result.numpy_controller()([0.3, 0.1])
    assert_allclose(loop.output(0, [0.3, 0.1], []), [0.3, 0.1, u])
    assert_allclose(loop.dynamics(0, [0.3, 0.1], []), [0.1, 0.3 + u])


@pytest.mark.parametrize(("language", "name"), [("python", "def"), ("c", "f(){}"), ("matlab", "my-law")])
def test_bad_function_names_are_refused(result_of, language, name):
    with pytest.raises(ks.InputError, match="cannot name the function"):
        result_of("one state").code(language, name=name)


def test_a_system_without_input_exports_its_region(result_of, tmp_path, run):
    result, module = result_of("no input"), {}
    points, expected = truth(result)
    assert 0 < expected.sum() < len(points)
    exec(result.code("python"), module)
    assert_agrees([module["in_region"](x) for x in points], expected)
    calls = "".join(f'printf("%d ", law_in_region((double[]){{{x}, {y}}}));' for x, y in points.tolist())
    source = f"#include <stdio.h>\n{result.code('c', name='law')}int main(void) {{ {calls} }}\n"
    (tmp_path / "main.c").write_text(source, encoding="ascii")
    run("gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main")
    assert_agrees(run(tmp_path / "main").split(), expected)
    (tmp_path / "law.m").write_text(result.code("matlab", name="law"), encoding="ascii")
    calls = " ".join(f"[u, covered] = law({x}); fprintf('%d ', covered);" for x in points.tolist())
    assert_agrees(run("octave", "--no-gui", "--norc", "--eval", calls).split(), expected)


def test_without_an_input_or_a_region_there_is_no_code():
    with pytest.raises(ks.InputError, match="no input"):
        ks.synthesize(ks.System(["x"], ["-x"])).code("c")
