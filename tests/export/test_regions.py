"""Ranges and outlines of regions that are not ellipsoids, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from koopsym.certificate.estimates.extent import ranges
from koopsym.export.plots.outline import outline
from koopsym.polynomials import ring_of, to_poly

X, Y, Z = sp.symbols("x y z")


def poly(b):
    return to_poly(sp.expand(b), ring_of(sorted(b.free_symbols, key=str)))


def area(loop):
    return np.sum(loop[:-1, 0] * loop[1:, 1] - loop[1:, 0] * loop[:-1, 1]) / 2


@pytest.mark.parametrize(
    ("b", "level", "expected"),
    [
        (X**2 + X * Y + Y**2, 3, [[-2, 2], [-2, 2]]),
        (X**2 + (Y + X**2) ** 2, 100, [[-10, 10], [-100.25, 10]]),  # not star-shaped
        (X**4 + 10**8 * Y**4, 1, [[-1, 1], [-0.01, 0.01]]),
        (X**2 + X**3 + X**4, 1, [[-1, 0.68233]]),
        (X**2 + (Y + X**2) ** 2 + (Z - X) ** 2, 4, [[-2, 2], [-4.25, 2], [-(8**0.5), 8**0.5]]),
        (X**2 + Y**2 + (X + Y) ** 12 / 10**30, 1, [[-1, 1], [-1, 1]]),  # its leading form cancels
    ],
)
def test_each_range_is_the_true_one(b, level, expected):
    assert_allclose(ranges(poly(b), sp.S(level)), expected, rtol=2e-3)


@pytest.mark.parametrize("hidden", [0, (Z - X * Y) ** 2])
def test_a_bent_disc_and_its_shadow_keep_their_area(hidden):
    b, level = poly(X**2 + (Y + X**2) ** 2 + hidden), sp.S(4)
    loops = outline(b, level, ranges(b, level), [0, 1])
    assert 0.97 < abs(sum(map(area, loops))) / (4 * np.pi) < 1.002
    x, y = np.vstack(loops).T
    assert np.all(x**2 + (y + x**2) ** 2 < 4.02)
