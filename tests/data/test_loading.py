"""From a log to pairs: what may form a pair, and that whatever is left out is counted."""

import numpy as np
import pandas as pd
import pytest

import koopsym as ks


def ramp(times, **columns):
    """A log whose state is its row number, so that a pair shows which rows it joins."""
    return pd.DataFrame({"t": times, "x": np.arange(len(times), dtype=float), **columns})


def starts(data):
    assert (data.y - data.x == 1).all()
    return data.x[:, 0].tolist()


def lost(data, cause):
    ((reason, count),) = data.preparation.dropped
    assert cause in reason
    return count


def test_a_pair_takes_the_input_at_its_start():
    data = ks.load(ramp([0, 0.5, 1], u=[7, 8, 9]), states=["x"], inputs=["u"], time="t")
    assert (starts(data), data.u[:, 0].tolist(), data.dt) == ([0, 1], [7, 8], 0.5)


def test_pairs_never_cross_runs():
    log = ramp(range(7), trial=list("aaabbbb"))
    assert starts(ks.load(log, states=["x"], time="t", run="trial")) == [0, 1, 3, 4, 5]
    assert starts(ks.load([log[:2], log[2:5]], states=["x"], dt=1)) == [0, 2, 3]


def test_interleaved_runs_are_taken_apart():
    data = ks.load(ramp([0, 0, 1, 1, 2, 2], trial=[1, 2] * 3), states=["x"], time="t", run="trial")
    assert (len(data), set((data.y - data.x).flat)) == (4, {2})


@pytest.mark.parametrize(
    ("times", "cause"),
    [([0, 1, 2, 0, 1, 2], "restarts"), ([0, 1, 2, 2, 3, 4], "repeats"), ([0, 1, 2, 9, 10, 11], "gaps")],
)
def test_a_break_in_time_is_dropped_and_counted(times, cause):
    data = ks.load(ramp(times), states=["x"], time="t")
    assert (starts(data), lost(data, cause)) == ([0, 1, 3, 4], 1)


@pytest.mark.parametrize(("column", "kept"), [("x", [0, 3, 4]), ("t", [0, 3, 4]), ("u", [0, 1, 3, 4])])
def test_a_missing_value_is_dropped_and_counted(column, kept):
    log = ramp(np.arange(6.0), u=np.arange(6.0))
    log.loc[2, column] = np.nan
    data = ks.load(log, states=["x"], inputs=["u"], time="t")
    assert (starts(data), lost(data, "missing")) == (kept, 5 - len(kept))


def test_uneven_steps_are_kept_as_they_are():
    steps = np.random.default_rng(0).uniform(0.5, 1.5, 200)
    data = ks.load(ramp(np.cumsum([0, *steps])), states=["x"], time="t")
    assert not data.preparation.dropped and data.steps == pytest.approx(steps)


@pytest.mark.parametrize("step", [0.0012, 0.0004, 0.0016384])
def test_times_rounded_to_milliseconds_are_an_even_clock(step):
    data = ks.load(ramp(np.round(step * np.arange(2000), 3)), states=["x"], time="t")
    assert len(data) == 1999 and data.steps == pytest.approx(step, rel=1e-4)


def test_a_wrapped_angle_is_cut_at_each_wrap():
    angle = (0.01 * np.arange(2000) + np.pi) % (2 * np.pi) - np.pi
    data = ks.load(pd.DataFrame({"angle": angle}), states=["angle"], dt=0.01)
    assert lost(data, "jumps") == 3 and data.y - data.x == pytest.approx(0.01)


def test_rows_are_counted_from_zero_without_the_stop():
    assert starts(ks.load(ramp(range(9)), states=["x"], dt=1, rows=(2, 6))) == [2, 3, 4]


def sine(per_period, noise=0.0, count=4000):
    phase = 2 * np.pi * np.arange(count) / per_period
    scatter = noise * np.random.default_rng(0).standard_normal(count)
    return pd.DataFrame({"q": np.sin(phase) + scatter, "u": np.sin(phase)})


@pytest.mark.parametrize(
    ("per_period", "noise", "tolerance"), [(10, 0, 1e-3), (200, 0, 1e-8), (200, 0.01, 0.03)]
)
def test_rates_lie_on_the_true_circle(per_period, noise, tolerance):
    data = ks.load(sine(per_period, noise), states=["q"], dt=2 * np.pi / per_period, velocities=True)
    assert data.states == ("q", "q_dot") and (data.preparation.cutoff is None) == (not noise)
    assert np.sqrt(np.mean((np.hypot(*data.x.T) - 1) ** 2)) < tolerance
    assert len(data) + sum(count for _, count in data.preparation.dropped) == 3999


def test_smoothing_can_be_set_and_treats_inputs_as_it_does_states():
    log = sine(200, 0.1).assign(u=lambda frame: frame.q)
    data = ks.load(log, states=["q"], inputs=["u"], dt=0.01, smoothing=2)
    assert data.preparation.cutoff == 2 and data.u == pytest.approx(data.x)
    assert np.std(data.y - data.x) < 0.03
    assert ks.load(log, states=["q"], dt=0.01, velocities=True, smoothing=None).preparation.cutoff is None


def test_a_delay_shifts_the_inputs():
    data = ks.load(ramp(range(50), u=np.arange(50.0)), states=["x"], inputs=["u"], dt=0.5, input_delay=1)
    assert data.u == pytest.approx(data.x - 2)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "time column or the step"),
        ({"time": "t", "dt": 1}, "not both"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": float("nan")}, "dt must be a finite"),
        ({"dt": 1, "rows": (3, 4)}, "too few samples"),
        ({"dt": 1, "rows": "1:4"}, "rows must be"),
        ({"dt": 1, "smoothing": 0.6}, "below 0.5 Hz"),
        ({"dt": 1, "inputs": ["volts"]}, "volts"),
        ({"dt": 1, "inputs": ["x"]}, "twice"),
    ],
)
def test_bad_requests_are_named(keywords, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.load(ramp(range(20)), states=["x"], **keywords)
