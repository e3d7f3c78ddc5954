"""Confidence sets: their level, their shape and their record."""

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.uncertainty.ellipsoid import error_ellipsoid, in_decimals, recentred
from koopsym.systems import ConfidenceSet, UncertainCoefficient


def square(rows):
    return np.array([[*row, *[0] * (len(rows) - len(row))] for row in rows], dtype=float)


@pytest.mark.parametrize(("size", "blocks"), [(1, 8), (4, 8), (4, 48), (40, 8), (40, 24)])
def test_an_ellipsoid_keeps_its_level_under_uneven_correlated_noise(size, blocks):
    random, distances = np.random.default_rng(size + blocks), []
    terms = tuple((power + 1,) for power in range(size))
    for _ in range(200):
        design = random.standard_normal((blocks, 60, size))
        design[:, :, ::2] = design[:, :, ::2].cumsum(axis=1)
        noise = np.diff(random.standard_normal((blocks, 61, 1)), axis=1) * random.uniform(
            1, 2, (blocks, 1, 1)
        )
        fit = Regression(terms, np.concatenate([design, noise], axis=2), 60 * blocks, {})
        distances.append(np.linalg.norm(np.linalg.solve(error_ellipsoid(fit, 0.05), fit.coefficients)))
    assert np.mean(np.array(distances) > 1) <= 0.075
    assert np.quantile(distances, 0.95) > 0.6


@pytest.mark.parametrize("size", [1, 3, 30])
def test_moving_and_rounding_a_thin_ellipsoid_loses_no_point_and_adds_little(size):
    random = np.random.default_rng(size)
    factor = np.linalg.qr(random.standard_normal((size, size)))[0] * np.logspace(0, -5, size)
    shift, edge = factor @ random.standard_normal(size) / size, random.standard_normal((size, 500))
    moved = recentred(factor, shift)
    rounded = square(in_decimals(moved))
    points = factor @ (edge / np.linalg.norm(edge, axis=0)) + shift[:, None]
    assert np.linalg.norm(np.linalg.solve(rounded, points), axis=0).max() <= 1
    assert np.linalg.norm(np.linalg.solve(moved, rounded), 2) < 1.07


def test_a_log_under_feedback_gives_a_thin_set_that_holds_the_plant(record, steps, tmp_path):
    dither = steps(25)
    log = record(
        lambda x, force: [x[1], 4 * x[0] - x[1] + force],
        [0, 0],
        0.02 * np.arange(3000),
        lambda index, x: dither(index, x) - 8 * x[0] - 3 * x[1],
        noise=0.002,
    )
    model = ks.identify(ks.load(log, states=["q", "v"], inputs=["u"], time="t"))
    (q, v), (u,) = model.states, model.inputs
    miss = sp.Poly(4 * q - v + u - model.dynamics[1], q, v, u)
    for models in model.confidence_sets:
        entries = [entry for entry in models.coefficients if entry.row == 1]
        factor = square([entry.loadings for entry in entries])
        errors = [float(miss.coeff_monomial(entry.term([q, v], [u]))) for entry in entries]
        assert np.linalg.norm(np.linalg.solve(factor, errors)) < 1
        assert np.linalg.det(factor) < 0.5 * np.prod([float(entry.radius) for entry in entries])
    model.save(tmp_path / "model.json")
    assert ks.load_model(tmp_path / "model.json").confidence_sets == model.confidence_sets


def entry(power, radius, *loadings):
    return {"state": "x", "monomial": f"x^{power}", "radius": radius, "loadings": list(loadings)}


@pytest.mark.parametrize(
    ("level", "entries", "cause"),
    [
        ("5", [entry(1, "1")], "between 0 and 1"),
        ("1", [entry(1, "1")], "between 0 and 1"),
        ("0", [entry(1, "1")], "between 0 and 1"),
        ("0.99", [entry(1, "1"), entry(1, "2")], "twice"),
        ("0.99", [entry(1, "1"), entry(2, "1", "1")], "every coefficient"),
        ("0.99", [entry(1, "4.999", "3", "4")], "length of its loadings"),
        ("0.99", [entry(1, "5.051", "3", "4")], "length of its loadings"),
        ("0.99", [entry(1, "-5", "3", "4")], "negative"),
    ],
)
def test_a_set_that_contradicts_itself_is_refused(level, entries, cause):
    content = {"confidence": level, "covers": "", "excludes": "", "coefficients": entries}
    with pytest.raises(ks.InputError, match=cause):
        ConfidenceSet.from_record(content, [sp.Symbol("x")], [])


def test_loadings_that_are_not_decimals_are_stored_exactly():
    models, x = (
        ConfidenceSet((UncertainCoefficient(0, None, (1,), "5/7", ("3/7", "4/7")),), 0.9, "", ""),
        sp.Symbol("x"),
    )
    assert ConfidenceSet.from_record(models.to_record([x], []), [x], []) == models
