"""States on a circle: the dictionary holds sines and cosines, and a wrap is no jump."""

import json
import math

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate import Verdict
from koopsym.certificate.cylinder import plant_on
from koopsym.certificate.record import Record
from koopsym.certificate.storage import decode, encode
from koopsym.cli.main import main
from koopsym.data.angles import arc, wrapped
from koopsym.errors import InputError
from koopsym.polynomials import to_poly
from koopsym.polynomials.circles import circles_of
from koopsym.systems.reference import REFERENCES

q, v, a, b = sp.symbols("q v a b")
PENDULUM = ks.System([q, v], [v, sp.sin(q) - v / 10], [0, 1])
CIRCLE = (-math.pi, math.pi)
COLUMNS = {"inputs": ["u"], "time": "t", "angles": ["q"]}


def is_same(model, plant):
    return sp.expand(sp.expand_trig(model.dynamics - plant.dynamics)).is_zero_matrix


@pytest.fixture(scope="module")
def pairs():
    data = ks.sample(PENDULUM, [CIRCLE, (-4, 4)], dt=0.02, samples=600)
    y = np.column_stack([wrapped(data.y[:, 0]), data.y[:, 1]])
    assert (y != data.y).any()
    return ks.Snapshots(data.x, y, data.u, data.dt, states=["q", "v"], angles=["q"])


@pytest.fixture(scope="module")
def spinning(record, steps):
    """A pendulum that hangs at zero and goes over the top both ways, logged within ±π."""

    def log(noise=0.0):
        def rates(x, u):
            return x[1], -4 * np.sin(x[0]) - x[1] / 2 + u

        frame = record(rates, [0.5, 0], np.arange(2001) * 0.04, steps(40, 6), noise)
        assert np.ptp(frame.q) > 4 * math.pi
        return frame.assign(q=wrapped(frame.q.to_numpy()))

    return log


@pytest.fixture(scope="module")
def noisy(spinning):
    return ks.identify(ks.load(spinning(0.01), states=["q", "v"], **COLUMNS))


@pytest.mark.parametrize("method", ["refined", "edmd"])
def test_the_papers_pendulum_comes_back_as_a_sine(method):
    case = REFERENCES["pendulum"]
    data = ks.sample(case.system, case.box, dt=case.dt, samples=1000)
    model = ks.identify(data, angles=["x1"], method=method)
    assert model.is_exact and (model.F, model.G) == (case.system.F, case.system.G)
    assert model.angles == model.states[:1] and not data.angles


@pytest.mark.parametrize("method", ["refined", "edmd"])
def test_wrapped_pairs_come_back_exactly_and_survive_a_file(pairs, method, tmp_path):
    model = ks.identify(pairs, method=method)
    assert model.is_exact and model.F == PENDULUM.F and not model.warnings
    assert [float(end) for end in model.data_range[0]] == pytest.approx(CIRCLE, abs=1e-4)
    assert model.predict(pairs) == pytest.approx(pairs.y, abs=1e-6)
    assert list(model.Psi[:4]) == [1, sp.sin(q), v, 1 - sp.cos(q)]
    model.save(tmp_path / "model.json")
    content, stored = json.loads((tmp_path / "model.json").read_text()), ks.load_model(tmp_path)
    assert (content["format"], content["angles"]) == (3, ["q"])
    assert stored.angles == (q,) and stored.to_record() == content and str(stored) == str(model)


def test_the_papers_difference_is_close(pairs):
    model = ks.identify(pairs, method="paper", degree=2)
    assert model.rhs(pairs.x, pairs.u) == pytest.approx(PENDULUM.rhs(pairs.x, pairs.u), abs=0.06)


def test_the_generators_differentiate_in_the_angle(pairs):
    model = ks.identify(pairs)
    assert model.koopman_generator(sp.cos(q)) == -v * sp.sin(q)
    assert model.perron_frobenius_generator(sp.sin(q), 0) == sp.sin(q) / 10 - v * sp.cos(q)
    with pytest.raises(InputError, match="has angles"):
        model.operators(3)


@pytest.mark.parametrize("method", ["refined", "edmd"])
def test_sums_and_multiples_of_angles_come_back(method):
    rates = [v, sp.sin(a - b) - sp.sin(2 * b) / 2, -2 * sp.sin(a - b) - sp.sin(a) - v]
    plant = ks.System([a, b, v], rates, [0, 0, sp.cos(a)])
    data = ks.sample(plant, [CIRCLE, CIRCLE, (-2, 2)], dt=0.002, samples=1000)
    model = ks.identify(data, angles=["b", "a"], method=method)
    assert model.is_exact and model.angles == (a, b) and is_same(model, plant)


def test_a_wrapped_log_loses_no_pair_and_runs_freely_across_the_wraps(spinning):
    data = ks.load(spinning(), states=["q", "v"], **COLUMNS)
    model = ks.identify(data)
    assert not data.preparation.dropped and model.is_exact and model.F[1] == -4 * sp.sin(q) - v / 2
    assert model.predict(data)[:500] == pytest.approx(data.y[:500], abs=1e-2)


def test_rates_are_derived_across_wraps_but_not_across_a_glitch(spinning):
    log = spinning()
    log.loc[np.argmin(log.v.abs().rolling(13, center=True).max()), "q"] += 3
    data = ks.load(log, states=["q"], velocities=True, **COLUMNS)
    assert [count for why, count in data.preparation.dropped if "jumps" in why] == [2]
    assert float(ks.identify(data).F[1].diff(q).subs({q: 0, "q_dot": 0})) == pytest.approx(-4, rel=0.01)
    with pytest.raises(InputError, match="give the angles to load"):
        ks.identify(ks.load(log, states=["q"], inputs=["u"], time="t", velocities=True), angles=["q"])


def test_the_confidence_sets_of_a_noisy_log_hold_the_truth(noisy):
    circles = circles_of(noisy.states, noisy.angles)
    misses = sp.Matrix([[v, 0], [-4 * sp.sin(q) - v / 2, 1]]) - noisy.F.row_join(noisy.G)
    assert noisy.fit == "noisy" and not noisy.warnings and len(noisy.confidence_sets) == 2
    for models in noisy.confidence_sets:
        assert plant_on(circles, noisy, models).errors
        for row in range(2):
            entries = [entry for entry in models.coefficients if entry.row == row]
            polys = [to_poly(circles.lift(miss), circles.ring) for miss in misses[row, :]]
            off = [float(polys[entry.input is not None].get(entry.monomial, 0)) for entry in entries]
            assert np.count_nonzero(off) == sum(map(len, polys))
            loadings = [[*entry.loadings, *[0] * len(entries)][: len(entries)] for entry in entries]
            assert np.linalg.norm(np.linalg.solve(np.array(loadings, dtype=float), off)) <= 1


def test_a_confidence_set_survives_both_files(noisy):
    wide = noisy.confidence_sets[0]
    assert 1 - sp.cos(q) in [
        entry.term(noisy.states, noisy.inputs, noisy.angles) for entry in wide.coefficients
    ]
    assert ks.Model.from_record(noisy.to_record()).confidence_sets == noisy.confidence_sets
    content = encode(Record(noisy, Verdict.NONE, confidence_set=wide, angles=noisy.angles))
    assert decode(content).confidence_set == wide


def test_an_operating_point_off_the_arc_must_be_named_and_is_warned_of():
    data = ks.sample(PENDULUM, [(2.5, 3.8), (-1, 1)], dt=0.01, samples=500).with_angles(["q"])
    with pytest.raises(InputError, match="outside the data"):
        ks.identify(data)
    upright, hanging = (ks.identify(data, equilibrium={"q": angle}) for angle in (0, "-pi"))
    assert upright.F == PENDULUM.F and "OUTSIDE THE DATA" in upright.warnings[0]
    assert hanging.F[1] == -sp.sin(q) - v / 10 and not hanging.warnings
    assert [float(end) for end in hanging.data_range[0]] == pytest.approx([-0.64, 0.66], abs=0.02)


def test_an_arc_may_cross_the_wrap():
    starts = wrapped(np.linspace(2, 4, 50))
    assert arc(starts, wrapped(starts + 0.1)) == pytest.approx((2, 4.1))


def test_angles_in_degrees_are_warned_of(pairs):
    data = ks.Snapshots(pairs.x * [57.3, 1], pairs.y * [57.3, 1], pairs.u, pairs.dt, angles=["x1"])
    assert any("radians" in text for text in ks.identify(data, degree=1).warnings)


def test_the_flag_reaches_the_log(spinning, tmp_path, capsys):
    spinning().to_csv(log := tmp_path / "log.csv")
    command = [
        "identify",
        str(log),
        "--states",
        "q,v",
        "--inputs",
        "u",
        "--time",
        "t",
        "--out",
        str(tmp_path),
    ]
    assert main([*command, "--angles", "q"]) == 0 and ks.load_model(tmp_path).angles == (q,)
    assert main([*command, "--angles", "w"]) == 2 and "not among q, v" in capsys.readouterr().err
    assert main(["identify", str(tmp_path), "--angles", "q", "--out", str(tmp_path)]) == 2


def test_the_disk_upright_has_the_published_sine(measured_data):
    columns = {"states": ["th"], "inputs": ["u"], "dt": 0.025, "angles": ["th"], "velocities": True}
    model = ks.identify(ks.load(measured_data / "unbalanced_disk.npz", **columns), equilibrium={"th": "pi"})
    th, rate = model.states
    assert float(model.F[1].subs(rate, 0).coeff(sp.sin(th))) == pytest.approx(128.6, rel=0.05)
    assert "OUTSIDE THE DATA" in model.warnings[0]
