"""Regions in more than a few states: against closed forms, with more room, and when a search is stopped."""

import logging
import math
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.cli.main import main


def ellipsoid(result):
    """P of the region xᵀPx ≤ 1."""
    return np.array(sp.hessian(result.density.b, result.model.states) / (2 * result.level), dtype=float)


def volume(result):
    P = ellipsoid(result)
    return math.pi ** (len(P) / 2) / math.gamma(len(P) / 2 + 1) / math.sqrt(np.linalg.det(P))


def reach(result):
    return np.sqrt(np.diag(np.linalg.inv(ellipsoid(result))))


def cubics(gains):
    """Each state converges from |x| < 1/√k, so the largest ellipsoid has those semi-axes."""
    return {f"x{i}": f"-x{i} + {k}*x{i}^3" for i, k in enumerate(gains)}


def test_uncoupled_states_get_the_largest_ellipsoid_that_exists():
    gains = [1, 4, 0.25, 9, 2, 0.5, 3, 1.5]
    result = ks.synthesize(ks.System(cubics(gains)))
    assert ks.verify(result) and len(sp.Add.make_args(result.density.b)) == len(gains)
    shares = reach(result) * np.sqrt(gains)
    assert shares.max() < 1 and shares.prod() > 0.85


def test_b_leaves_the_blocks_where_nonlinear_terms_join_them():
    """The basin is the slab |x₀ + x₁| < 1, which holds a skew ellipsoid far better than an upright one."""
    rates = {f"x{i}": f"-x{i}" for i in range(5)} | {f"x{i}": f"x{i}*((x0 + x1)^2 - 1)" for i in (0, 1)}
    result = ks.synthesize(ks.System(rates), box=3)
    assert ks.verify(result) and reach(result)[:2].min() > 2.5


def test_no_weighting_of_lqr_gives_a_larger_ellipsoid_for_a_linear_plant():
    generator = np.random.default_rng(5)
    A, B = np.round(generator.standard_normal((5, 5)), 1), np.round(generator.standard_normal((5, 2)), 1)
    states = sp.symbols("x:5")
    plant = ks.System(states, sp.Matrix(A.tolist()) * sp.Matrix(states), B.tolist())
    result = ks.synthesize(plant, input_limit=1, box=[1, 2, 3, 2, 1])
    for weights in 10 ** generator.uniform(-3, 2, (300, 5)):
        P = scipy.linalg.solve_continuous_are(A, B, np.diag(weights), np.eye(2))
        walls = np.vstack([B.T @ P, np.diag(1 / np.array([1, 2, 3, 2, 1]))])
        level = 1 / np.diag(walls @ np.linalg.inv(P) @ walls.T).max()
        assert np.linalg.det(P / level) > np.linalg.det(ellipsoid(result))


def ball_on_a_slope(seed):
    gravity, drag = np.round(np.random.default_rng(seed).uniform([3, 0.1], [10, 0.5]), 1)
    rates = {"x": "v", "v": f"-{gravity}*sin(q) - {drag}*v", "q": "w", "w": "u"}
    return ks.System(rates, inputs=["u"])


@pytest.mark.parametrize("seed", [0, 1])
def test_more_room_keeps_the_volume(seed):
    plant, box = ball_on_a_slope(seed), {"x": 3, "v": 4, "q": 1.2, "w": 5}
    tight = ks.synthesize(plant, box=box, input_limit=6)
    more = {"box": box | {"q": 12}, "input_limit": 6} if seed else {"box": box, "input_limit": 20}
    roomy = ks.synthesize(plant, **more)
    assert ks.verify(tight) and ks.verify(roomy) and volume(roomy) > 0.8 * volume(tight)
    assert roomy.validate(starts=20).converged == 20


def test_a_default_end_gives_way_where_the_plant_holds_another_state():
    # A machine on a stiff line: the angle is held by a saddle, and the speed reaches far beyond its size.
    machine = ks.System({"d": "w", "w": "-w - 40*sin(d)"})
    free, boxed = (ks.synthesize(machine, b_degree=2, **box) for box in ({}, {"box": [3, 30]}))
    assert reach(free)[1] > 4 and volume(free) > 0.9 * volume(boxed)
    assert not any("default box" in line for line in (*free.advice, *boxed.advice))


def test_advice_names_a_default_end_that_still_holds_the_region():
    result = ks.synthesize(ks.System({"x": "-x + x^3", "y": "-y"}), b_degree=2)
    assert reach(result)[1] == pytest.approx(160, rel=0.02)
    assert "The region ends at the default box in y. A larger --box may give a larger one." in result.advice


def test_no_such_advice_where_a_limit_ends_a_cheaper_laws_region():
    result = ks.synthesize(
        ks.System(["x"], ["x"], [1]), cost="4*x^2 + u^2", input_limit=20, controller_degree=1
    )
    assert reach(result)[0] < 7 and not any("default box" in line for line in result.advice)


@contextmanager
def ctrl_c_at(words):
    """Interrupt at the first progress message that holds these words; gives the messages."""
    logger, messages = logging.getLogger("koopsym"), []

    class Stop(logging.Handler):
        def emit(self, record):
            messages.append(record.getMessage())
            if words in messages[-1]:
                raise KeyboardInterrupt

    level, handler = logger.level, Stop()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def test_ctrl_c_keeps_the_modest_region_once_there_is_one():
    plant = ks.System(cubics([1] * 6))
    with ctrl_c_at("comparing LQR designs"), pytest.raises(KeyboardInterrupt) as early:
        ks.synthesize(plant, scope="regional")
    assert not isinstance(early.value, ks.Interrupted)

    with ctrl_c_at("proving a b of degree") as messages, pytest.raises(ks.Interrupted) as late:
        ks.synthesize(plant, scope="regional", tolerance=1e-6)
    kept = late.value.result
    assert ks.verify(kept) and "interrupted" in kept.warnings[0] and 0.5 < reach(kept).min() < 1
    assert any(line.startswith("tolerance") and "interrupted" in line for line in kept.advice)
    shown = next(line for line in messages if line.startswith("proved a region"))
    assert float(shown.split("about ")[1].split(";")[0]) == pytest.approx(volume(kept), rel=0.05)


def test_ctrl_c_keeps_the_law_that_was_ranked_first():
    with ctrl_c_at("upper bound"), pytest.raises(ks.Interrupted) as stop:
        ks.synthesize(ks.System(["x"], ["x"], [1]), cost="4*x^2 + u^2", box=1, controller_degree=1)
    kept = stop.value.result
    assert kept.cost is None and "no bounds on the cost" in kept.warnings[0]
    assert float(kept.controller[0].diff()) == pytest.approx(-1 - 5**0.5, rel=0.01)  # LQR's gain


def test_the_command_saves_it_and_never_over_an_earlier_result(tmp_path, capsys):
    rates = "".join(f'{name} = "{rate}"\n' for name, rate in cubics([1] * 6).items())
    (plant := tmp_path / "plant.toml").write_text(f"[dynamics]\n{rates}")
    command = ["synthesize", str(plant), "--scope", "regional", "--out", str(tmp_path / "out")]
    for name in ("result.json", "interrupted-1.json", "interrupted-2.json"):
        with ctrl_c_at("proving a b of degree"):
            assert main(command) == 130
        assert ks.verify(tmp_path / "out" / name) and name in capsys.readouterr().out
