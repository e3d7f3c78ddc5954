import numpy as np
import pytest

import koopsym as ks

ROWS = np.arange(8.0).reshape(4, 2)
DECAY = ks.System(["x"], ["-2*x"], [[1, 3]])


def test_a_pair_with_a_nan_is_dropped_with_its_step():
    data = ks.Snapshots(ROWS, ROWS + 1, [0, np.nan, 2, 3], [1, 2, 3, 4])
    assert (data.steps.tolist(), data.preparation.dropped) == ([1, 3, 4], (("missing values", 1),))


def test_the_hash_depends_on_every_part():
    parts = [ROWS, ROWS + 1, ROWS[:, 0], 0.5]
    changed = [[part + 1e-9 * (i == j) for j, part in enumerate(parts)] for i in range(5)]
    assert len({ks.Snapshots(*each).digest() for each in [parts, *changed]}) == 5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((ROWS, ROWS[:3], None, 1), "must be equal"),
        ((ROWS, ROWS, [1, 2], 1), "u has 2"),
        ((ROWS, ROWS, None, [1, 2]), "one per pair"),
        ((ROWS, ROWS, None, -1), "positive"),
        ((ROWS, ROWS + np.inf, None, 1), "infinite in row 0"),
        ((ROWS * 1j, ROWS, None, 1), "real numbers"),
        (([], [], None, 1), "no snapshot pairs"),
    ],
)
def test_bad_arrays_are_named(arguments, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.Snapshots(*arguments)


def closed_form(x, u, dt):
    return x * np.exp(-2 * dt) + (u @ [1, 3] / 2 * (1 - np.exp(-2 * dt)))[..., None]


@pytest.mark.parametrize(
    ("simulator", "keywords"), [(DECAY, {}), (closed_form, {}), (closed_form, {"vectorized": True})]
)
def test_the_experiment_is_zero_input_then_a_step_on_each(simulator, keywords):
    data = ks.sample(simulator, [(1, 2)], dt=0.3, samples=5, inputs=2, **keywords)
    assert data.u.tolist() == [[0, 0]] * 5 + [[1, 0]] * 5 + [[0, 1]] * 5
    assert ((data.x >= 1) & (data.x <= 2)).all()
    assert data.y == pytest.approx(closed_form(data.x, data.u, 0.3), rel=1e-10)


def test_noise_falls_on_both_ends_and_follows_the_seed():
    clean, noisy, again = (ks.sample(DECAY, [(-1, 1)], dt=0.1, noise=level) for level in (0, 0.1, 0.1))
    assert np.std([noisy.x - clean.x, noisy.y - clean.y], axis=(1, 2)) == pytest.approx(0.1, rel=0.03)
    assert noisy.digest() == again.digest()


def test_too_many_samples_are_refused_before_they_are_drawn():
    with pytest.raises(ks.LimitError, match="GB"):
        ks.sample(DECAY, [(-1, 1)], dt=0.1, samples=10**12)
