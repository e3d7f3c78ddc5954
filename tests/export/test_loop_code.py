"""The controller with its rate filter, in each language, against the filter's closed form."""

import ctypes
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import koopsym as ks
from koopsym.certificate.estimates import validation
from koopsym.polynomials.numeric import evaluate

STEP, DELAY = 0.01, 0.035
# A position, a measured lag and a rate, about a point where none of them is zero.
PLANT = ks.System(["x", "f", "v"], ["v", "-20*f", "4*x + f"], [0, 20, 0], equilibrium=([2, 3, 5], [7]))
MEASURED = np.array([2.3, 3.1]) + 0.1 * np.random.default_rng(0).standard_normal((12, 2))


@pytest.fixture(scope="module")
def result():
    loop = {"rate_filter": 40, "sample_time": STEP, "loop_delay": DELAY}
    return ks.audit(PLANT, "-10*x - 3*v - f/10", scope="regional", box=1, b_degree=2, **loop)


def expected():
    top, bottom = scipy.signal.bilinear([40, 0], [1, 40], 1 / STEP)
    estimates = scipy.signal.lfilter(top, bottom, MEASURED[:, 0] - MEASURED[0, 0])
    return 7 - 10 * (MEASURED[:, 0] - 2) - 3 * estimates - (MEASURED[:, 1] - 3) / 10


def compiled(result, folder, run):
    (folder / "law.c").write_text(result.code("c"))
    run(
        "gcc",
        "-std=c99",
        "-pedantic",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-shared",
        "-fPIC",
        "law.c",
        "-o",
        "law.so",
    )
    library, state, u = (
        ctypes.CDLL(str(folder / "law.so")),
        (ctypes.c_double * 16)(*[9] * 16),
        ctypes.c_double(),
    )
    library.controller_reset(state)

    def step(measured):
        library.controller_step(state, (ctypes.c_double * 2)(*measured), ctypes.byref(u))
        return u.value

    return step


def test_python_follows_tustins_filter_from_rest(result):
    exec(result.code("python"), module := {})
    controller = module["Controller"]()
    assert [controller.step(row)[0] for row in MEASURED] == pytest.approx(expected())
    controller.reset()
    assert [controller.step([*row, np.nan])[0] for row in MEASURED] == pytest.approx(expected())
    with pytest.raises(ValueError, match="2 states"):
        controller.step([1])


def test_the_static_law_takes_the_results_states_or_the_plants(result):
    exec(result.code("python"), module := {})
    assert [state.name for state in result.model.states] == ["x", "f", "v", "v_est"]
    for law in (module["controller"], result.numpy_controller()):
        assert list(law([2, 3, 99, 6])) == list(law([2, 3, 6])) == [4]
    assert module["in_region"]([2, 3, 5.01]) and not module["in_region"]([2, 3, 5.01, 7])


@pytest.fixture(scope="module")
def fast_start(result):
    """A plant state that is in the region if its estimate has caught up, and not if that is at rest."""
    exec(result.code("python"), module := {})
    starts = np.random.default_rng(0).uniform([1, 2, 4], [3, 4, 6], (5000, 3)).tolist()
    return next(x for x in starts if module["in_region"]([*x, x[2]]) and not module["in_region"]([*x, 5]))


def test_a_start_is_tested_with_its_estimates_at_rest(result, fast_start):
    exec(result.code("python"), module := {})
    assert not module["in_region"](fast_start)
    assert "With the estimates at rest" in repr(result)


def test_matlab_tests_a_start_with_its_estimates_at_rest(result, fast_start, tmp_path, run):
    (tmp_path / "controller.m").write_text(result.code("matlab"))
    script = (
        f"x = {fast_start}; [u, a] = controller(x); [v, b] = controller([x x(3)]); assert(u == v && ~a && b)"
    )
    run("octave", "--no-gui", "--eval", script)


def test_validate_starts_in_the_region_with_the_estimates_at_rest(result, monkeypatch):
    seen = []
    monkeypatch.setattr(validation, "_run_sampled", lambda *given: seen.append(given[-1]) or (0, 0, [0], 0))
    result.validate(starts=50)
    assert seen[0][:, :3].all() and not seen[0][:, 3].any()
    assert (evaluate(result.b, seen[0]) <= float(result.level)).all()


def test_c_follows_it(result, tmp_path, run):
    assert list(map(compiled(result, tmp_path, run), MEASURED)) == pytest.approx(expected())


def test_matlab_follows_it(result, tmp_path, run):
    (tmp_path / "controller.m").write_text(result.code("matlab"))
    np.savetxt(tmp_path / "rows.txt", MEASURED)
    script = (
        "rows = load('rows.txt'); memory = []; "
        "for k = 1:12, [u(k), memory] = controller(rows(k, :), memory); end; "
        "[u(13), inside] = controller([2 3 5.01]); u(14) = inside; "
        "save('-ascii', '-double', 'u.txt', 'u')"
    )
    run("octave", "--no-gui", "--eval", script)
    assert np.loadtxt(tmp_path / "u.txt") == pytest.approx([*expected(), 6.97, 1])


def test_python_control_follows_it_and_closes_the_delayed_loop(result):
    control = pytest.importorskip("control")
    law, plant = result.control_system(), result.control_plant(PLANT)
    outputs = control.input_output_response(law, STEP * np.arange(12), MEASURED.T).outputs
    assert outputs.ravel() == pytest.approx(expected())
    loop = control.interconnect([plant, law], inplist=[], outlist=["x", "f"], ignore_outputs=["v"])
    start = np.r_[2.1, 3, 5, np.zeros(loop.nstates - 3)]
    x, f = control.input_output_response(loop, STEP * np.arange(500), 0, start).outputs
    assert x[-1] == pytest.approx(2, abs=1e-3)
    # The first input, 1 below the holding one, arrives half a step before the fourth sample.
    assert f[:5] == pytest.approx([3, 3, 3, 3, 2 + np.exp(-20 * STEP / 2)])


def test_a_name_that_the_filter_uses_is_refused(result):
    with pytest.raises(ks.InputError, match="cannot name"):
        result.code("c", name="state")


def test_the_write_up_says_that_the_sampled_claim_is_local(result, tmp_path, run):
    theorem = re.search(r"\\begin\{theorem\}(.*)\\end\{theorem\}", latex := result.latex(), re.S)[1]
    assert "every 10 ms with a delay of 35 ms" in " ".join(theorem.split())
    assert "no region is claimed for that loop" in " ".join(theorem.split())
    assert "Delay margin" in latex and "Sampled loop." in result.html(plant=PLANT)
    (tmp_path / "paper.tex").write_text(latex, encoding="ascii")
    run("pdflatex", "-halt-on-error", "-draftmode", "paper")
    assert "Overfull" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_the_qubes_compiled_law_balances_it_through_encoders_and_a_delay(measured_data, tmp_path, run):
    columns = {"states": ["theta", "alpha"], "inputs": ["plant_input"], "time": "t", "velocities": True}
    model = ks.identify(ks.load(measured_data / "qube_raw.csv", rows=(500, 10000), **columns))
    loop = {"rate_filter": 50, "sample_time": 0.002, "loop_delay": 0.01}
    assert ks.audit(model, "6*theta + 30*alpha + 1.8*theta_dot + 2.5*alpha_dot", **loop).robust
    ks.synthesize(model, **loop).save(tmp_path)
    result = ks.Result.load(tmp_path / "result.json")
    assert result.verification and result.robust and max(map(abs, result.input_limit[0])) <= 10
    assert ks.load_model(tmp_path / "result.json").diagnostics == model.diagnostics
    slopes = np.array(model.dynamics.jacobian(model.states + model.inputs), dtype=float)
    move, count = scipy.linalg.expm(0.002 * np.vstack([slopes, np.zeros(5)]))[:4], 2 * np.pi / 2048
    step, states, inputs = compiled(result, tmp_path, run), [np.array([0, 0.02, 0, 0])], [0.0] * 5
    for _ in range(5000):
        inputs.append(step(np.round(states[-1][:2] / count) * count))
        states.append(move @ [*states[-1], inputs[-6]])
    assert np.abs(inputs).max() < 3 and (np.abs(states[2500:]).max(axis=0)[:2] < [0.04, 0.01]).all()
