"""Textbook plants, from their equations to a certificate that simulation of the true plant confirms."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import sympy as sp

import koopsym as ks

EXAMPLES = Path(__file__).parents[2] / "examples"


def cart_pole(x, theta, v, omega, u):
    masses = [[1.1, 0.1 * math.cos(theta)], [math.cos(theta), 1]]
    return v, omega, *np.linalg.solve(masses, [u + 0.1 * omega**2 * math.sin(theta), 9.81 * math.sin(theta)])


def path(d, theta, u):
    return 6 * math.sin(theta), 6 * u - math.cos(theta) / (1 - d)


def maglev(y, v, i, u):
    return v, 9.81 - 0.01 * v - 0.0025 * (i / (0.05 + y)) ** 2, 40 * u - 50 * i


def reactor(c, T, u):
    rate = 7.2e10 * math.exp(-8750 / T) * c
    return 1 - c - rate, 350 - T + 209.2 * rate + 2.092 * (u - T)


def tanks(h1, h2, u):
    return u - math.sqrt(h1) / 2, (math.sqrt(h1) - math.sqrt(h2)) / 2


def sampled_region(result, half_widths):
    """The region's volume within the box, and the points of it that lie nearest to its boundary."""
    points = np.random.default_rng(0).uniform(-1, 1, (40_000, len(half_widths))) * half_widths
    values = sp.lambdify(result.model.states, result.density.b)(*points.T) / float(result.level)
    inside = values <= 1
    return inside.mean() * np.prod(2 * np.array(half_widths)), points[inside][np.argsort(-values[inside])[:4]]


@pytest.mark.parametrize(
    ("plant", "equilibrium", "box", "least"),
    [
        (cart_pole, None, [2, 0.6, 3, 3], 15),
        (path, {"d": 0, "theta": 0}, [0.8, 0.8], 1.6),
        (maglev, {"y": 0.05}, [0.02, 0.3, 2], 0.019),
        (reactor, {"T": 350}, [0.2, 10], 5),
        (reactor, {"u": 300}, [0.1, 10], 3),
        (tanks, {"h2": 1}, [0.7, 0.7], 1.25),
    ],
)
def test_a_textbook_plant_gets_a_large_region_that_its_true_equations_confirm(
    plant, equilibrium, box, least, tmp_path, recheck
):
    system = ks.load_model(EXAMPLES / f"{plant.__name__}.toml")
    ks.synthesize(system, equilibrium=equilibrium, box=box, b_degree=2).save(tmp_path / "result.json")
    result = ks.Result.load(tmp_path / "result.json")
    assert ks.verify(result) and result.every_start and "for the given equations" in str(result)
    recheck(tmp_path / "result.json")
    volume, starts = sampled_region(result, box)
    assert volume >= least
    centre, held = (np.array(part, dtype=float) for part in result.model.equilibrium)
    law, b = (sp.lambdify(result.model.states, e) for e in (result.controller[0], result.density.b))
    for start in starts:
        states = scipy.integrate.solve_ivp(
            lambda _, x: plant(*(centre + x), held[0] + law(*x)),
            (0, 150),
            start,
            "LSODA",
            rtol=1e-8,
            atol=1e-11,
        ).y
        assert np.diff(b(*states)).max() < 1e-9 * result.level and (np.abs(states[:, -1] / box) < 1e-3).all()


def test_a_rational_field_with_a_slow_mode_is_certified_globally_without_a_density(tmp_path):
    result = ks.synthesize(ks.load_model(EXAMPLES / "rational.toml"))
    assert result.verdict == "global" and result.every_start and result.density.alpha is None
    rate = sp.Matrix([result.density.b]).jacobian(result.model.states) * result.system.F
    points = np.random.default_rng(0).standard_cauchy((3, 2000))
    assert (sp.lambdify(result.model.states, rate[0])(*points) < 0).all()
    assert "Lyapunov function b" in str(result) and r"\rho" not in result.latex()
    result.save(tmp_path / "result.json")
    content = json.loads((tmp_path / "result.json").read_text())
    for change in ({"every_start": False}, {"proofs": {"decrease": content["proofs"]["decrease"]}}):
        (tmp_path / "changed.json").write_text(json.dumps(content | change))
        assert not ks.verify(tmp_path / "changed.json")


@pytest.mark.parametrize("options", [{}, {"a": "1 + x^2"}, {"a_degree": 2}])
def test_a_rational_plant_gets_a_global_law(options):
    plant = ks.System(["x", "y"], ["y", "x^3/(1 + x^2)"], [0, 1])
    result = ks.synthesize(plant, **options)
    assert result.verdict == "global" and result.system.F == plant.F
    assert sp.denom(sp.together(result.controller[0])).has(*plant.states) or "a" not in options
    law = sp.lambdify(plant.states, result.controller[0])
    end = scipy.integrate.solve_ivp(lambda _, x: plant.rhs(x, law(*x)), (0, 300), [20, -9], "LSODA").y[:, -1]
    assert np.abs(end).max() < 1e-3


def test_a_region_stops_short_of_a_pole():
    result = ks.synthesize(ks.System(["x"], ["-x/(1 - x)"]), box=5)
    assert result.verdict == "regional"
    ends = sp.Poly(result.density.b - result.level).real_roots()
    assert 0.8 < max(ends) < 1


@pytest.mark.parametrize(
    ("rate", "basin"), [("-x^2*sin(x)", math.pi), ("sin(x) - x - sqrt(2)*x^3", math.inf)]
)
def test_a_field_with_no_linear_part_is_certified(rate, basin):
    result = ks.synthesize(ks.System(["x"], [rate]), box=4)
    assert result.every_start and 2.5 < max(sp.Poly(result.density.b - result.level).real_roots()) < basin


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("equations") / "result.json"
    plant = ks.System(["x"], ["cos(x) + x^2 - 3*x"], ["2 + tanh(x)"])
    ks.synthesize(plant, equilibrium={"u": 0}, box=0.5, b_degree=2).save(path)
    return path.read_text()


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"tanh\(", "atan("),
        (r'"order": 1', '"order": 2'),
        (r'"order": 1', '"order": 0'),
        (r'"flat": false', '"flat": 0'),
        (r'"input": "u"', '"input": null'),
        (r'"bounds": \[\s*"', '"bounds": ["-'),
        (r'("bounds": \[\s*"\d+/\d+)', r"\g<1>0"),
        (r'("box": \[\s*\[\s*)"-1/2"', r'\1"-5"'),
        (r'("box": \[\s*\[\s*)"-1/2"', r'\1"-1/4"'),
        (r'"box": \[\s*\[[^]]*\]', '"box": [null'),
        (r"(\], \[0\.\d{12})\d", r"\g<1>00"),
        (r"cos\(z1\)", "cos(z1) + 1/10**40"),
    ],
)
def test_a_changed_enclosure_or_operating_point_is_not_certified(stored, pattern, replacement, tmp_path):
    changed, count = re.subn(pattern, replacement, stored)
    assert count
    (tmp_path / "result.json").write_text(changed)
    try:
        accepted = ks.verify(tmp_path / "result.json")
    except ks.InputError:
        accepted = False
    assert not accepted


def test_the_unchanged_file_is_certified(stored, tmp_path):
    (tmp_path / "result.json").write_text(stored)
    assert "nsolve" in stored and ks.verify(tmp_path / "result.json")


@pytest.mark.parametrize("equilibrium", [None, "auto"])
@pytest.mark.parametrize("factor", ["1", "sin(x)"])
def test_a_plant_beyond_reach_is_refused_with_what_to_reduce(equilibrium, factor):
    plant = ks.System(["x", "y"], [f"(x + y)^190*(x - y + 1)^9*{factor}", 0], [0, 1])
    with pytest.raises(ks.LimitError, match="d/dt x has degree 199.*lower its powers"):
        ks.synthesize(plant, equilibrium=equilibrium)
