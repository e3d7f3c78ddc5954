"""What substituting sines and cosines could hide or blow up."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate.cylinder import plant_on
from koopsym.certificate.sets import at_least
from koopsym.errors import LimitError
from koopsym.polynomials.circles import Circles
from koopsym.polynomials.rings import ring_of

ONE = "((tan(t)**2*cos(t)**2 + cos(t)**2 - 1)/(sin(t)**2 + cos(t)**2 - 1))"  # but 0/0 at every t


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("circle") / "result.json"
    ks.audit(ks.System({"t": "sin(t) + u"}, inputs=["u"]), "-2*sin(t)", angles=["t"]).save(path)
    assert ks.verify(path)
    return path.read_text(encoding="utf-8")


def refusal(content, path):
    path.write_text(json.dumps(content), encoding="utf-8")
    try:
        verdict = ks.verify(path)
    except ks.InputError as error:
        return str(error)
    assert not verdict
    return str(verdict)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (f"-2*sin(t)*{ONE}", "does not divide a"),
        ("-2*tan(t)*cos(t)", "does not divide a"),
        ("-2*sin(t) + sqrt(tan(t)*cos(t)) - sqrt(sin(t))", "is not a polynomial"),
    ],
)
def test_a_law_that_is_undefined_somewhere_is_rejected_though_it_cancels(stored, tmp_path, law, cause):
    assert cause in refusal(json.loads(stored) | {"controller": [law]}, tmp_path / "edited.json")


def test_a_density_that_divides_is_rejected(stored, tmp_path):
    content = json.loads(stored)
    content["density"]["b"] = f"({content['density']['b']})*{ONE}"
    assert "no tangent or divisor" in refusal(content, tmp_path / "edited.json")


def test_a_divisor_of_the_plant_that_cancels_is_still_in_its_denominator():
    plant = ks.System({"t": "tan(t)*cos(t) + u"}, inputs=["u"])
    circles = Circles(plant.states, plant.states)
    assert circles.expression(plant_on(circles, plant, None).denominator) == sp.cos(plant.states[0])


def test_reducing_keeps_the_function_and_leaves_no_square_of_a_sine():
    angles, random = sp.symbols("a b"), np.random.default_rng(0)
    circles = Circles(angles, angles)
    poly = circles.ring.from_dict({tuple(map(int, random.integers(0, 6, 4))): k + 1 for k in range(20)})
    assert circles.reduced(poly) == poly.rem(list(circles.equations))


def test_large_expansions_are_refused_beforehand():
    angles = sp.symbols("t:6")
    circles, (x, y) = Circles(angles, angles), sp.symbols("x y")
    with pytest.raises(LimitError, match="different angles"):
        circles.lift(sp.sin(sum(angles)))
    with pytest.raises(LimitError, match="terms"):
        circles.reduced(circles.ring.from_dict({(32,) * 6 + (0,) * 6: 1}))
    with pytest.raises(LimitError, match="degree"):
        at_least(sp.sqrt(2) * (x**200 + y) ** 40, ring_of([x, y]))


def test_an_empty_border_is_none(tmp_path):
    content = json.loads((Path(__file__).parents[1] / "stored/format-2/result-robust.json").read_bytes())
    content["region"]["holes"] = []
    (tmp_path / "result.json").write_text(json.dumps(content), encoding="utf-8")
    assert ks.Result.load(tmp_path / "result.json").border is None


def test_a_second_sink_is_named_as_one():
    reason = ks.synthesize(ks.System({"t": "-sin(2*t)"}), angles=["t"]).reason
    assert "t = 3.14, which attracts" in reason and "Almost every" not in reason
