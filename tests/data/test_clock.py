"""Times as instruments and loggers write them: the step comes out in seconds, or the doubt is voiced."""

import numpy as np
import pandas as pd
import pytest

import koopsym as ks
from koopsym.cli.main import main

STEP, COUNT = 0.02, 60
ROWS = [(k, STEP * k, f"{np.sin(k / 5):.6f}", f"{np.cos(k / 7):.6f}") for k in range(COUNT)]
X, U = ([float(row[column]) for row in ROWS[:-1]] for column in (2, 3))
EPOCH = 1_700_000_000


def lines(row):
    return "".join(row(*values) + "\n" for values in ROWS)


def tektronix_sidebar(k, t, x, u):
    settings = ["Record Length,6.0e+01", "Sample Interval,2.0e-02", "Trigger Point,30", ",", ",", ","]
    settings += ["Source,CH1", "Vertical Units,V", "Vertical Scale,1.0", "Model Number,TDS2024C"]
    return f"{settings[k] if k < len(settings) else ','},,  {t - 0.6:.9f},  {x},{u},"


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nTime_Pref\tRelative\n"
    "Date\t2024/03/01\nTime\t10:15:00,25\n***End_of_Header***\t\n\t\n"
)
SEGMENT = (
    "Channels\t2\t\t\nSamples\t60\t60\t\nDate\t2024/03/01\t2024/03/01\t\nTime\t10:15:00,25\t10:15:00,25\t\n"
    "X_Dimension\tTime\tTime\t\nX0\t0,0000E+0\t0,0000E+0\t\nDelta_X\t0,020000\t0,020000\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tx\tu\tComment\n"
)
LABVIEW_ROWS = lines(lambda k, t, x, u: f"{t:.6f}\t{x}\t{u}".replace(".", ","))
RIGOL = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-01,2.000000e-02\n"
RIGOL += lines(lambda k, t, x, u: f"{k},{x},{u},")
ROS = "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.x,field.u\n"
KEYSIGHT = "x-axis,1,2\nsecond,Volt,Volt\n" + lines(lambda k, t, x, u: f"{t - 0.6:+.6E},{x},{u}")

# The text of a file, and its state, input and time columns.
FILES = {
    "rigol": (RIGOL, "CH1", "CH2", "X"),
    "rigol, by number": (RIGOL, 2, 3, 1),
    "rigol, padded, with a further column": (
        RIGOL.replace("Increment,", "Increment,note").replace(",", ", "),
        "CH1",
        "CH2",
        "X",
    ),
    "serial monitor": (
        "10:15:00.001 -> millis,x,u\n" + lines(lambda k, t, x, u: f"10:15:{t:06.3f} -> {20 * k},{x},{u}"),
        *("x", "u", "millis"),
    ),
    "rigol, no time column": (RIGOL, "CH1", "CH2", None),
    "rigol, step in the header": (
        "CH1(V),CH2(V),t0 = -6.000000e-01, tInc = 2.000000e-02,\n" + lines(lambda k, t, x, u: f"{x},{u},,"),
        *("CH1", "CH2", None),
    ),
    "tektronix": (
        "Model,MDO3024\nFirmware Version,1.26\n\nWaveform Type,ANALOG,\nHorizontal Units,s,\n"
        "Sample Interval,0.02,\nRecord Length,60,\nProbe Attenuation,10,10\nYzero,1,0.5\n,,\nLabel,,\n"
        "TIME,CH1,CH2\n" + lines(lambda k, t, x, u: f"{t - 0.6:.4e},{x},{u}"),
        *("CH1", "CH2", "TIME"),
    ),
    "tektronix, settings beside the data": (lines(tektronix_sidebar), 5, 6, 4),
    "keysight": (KEYSIGHT, "col2", "col3", "x-axis"),
    "yokogawa": (
        '"Model","DLM2000"\n"TraceName","CH1","CH2"\n"BlockSize",60,60\n"VUnit","V","V"\n"SampleRate",50,50\n'
        '"HUnit","s","s"\n"Time","10:15:00.25","10:15:00.25"\n\n' + lines(lambda k, t, x, u: f",{x},{u}"),
        *("CH1", "CH2", None),
    ),
    "picoscope": (
        "Time,Channel A,Channel B\n(ms),(V),(V)\n\n"
        + lines(lambda k, t, x, u: f"{20 * k - 600:.8f},{x},{u}"),
        *("Channel A", "Channel B", "Time"),
    ),
    "picoscope, by number": (
        "Time,Channel A,Channel B\n(ms),(V),(V)\n\n"
        + lines(lambda k, t, x, u: f"{20 * k - 600:.8f},{x},{u}"),
        *(2, 3, 1),
    ),
    "a stated rate": (
        "#Sample rate: 0.05kHz\n\nx,u\n" + lines(lambda k, t, x, u: f"{x},{u}"),
        "x",
        "u",
        None,
    ),
    "a stated interval": (
        "Sample interval;20;ms\nn;x;u\n" + lines(lambda k, t, x, u: f"{k};{x};{u}"),
        *("x", "u", "n"),
    ),
    "labview": (LABVIEW + SEGMENT + LABVIEW_ROWS, "x", "u", "X_Value"),
    "labview, no x column": (
        LABVIEW + SEGMENT + lines(lambda k, t, x, u: f"\t{x}\t{u}".replace(".", ",")),
        *("x", "u", None),
    ),
    "ros": (
        ROS + lines(lambda k, t, x, u: f"{EPOCH * 10**9 + k * 20_000_000},{k},0,base,{x},{u}"),
        *("field.x", "field.u", "%time"),
    ),
    "ros, simulated time": (
        ROS + lines(lambda k, t, x, u: f"{k * 20_000_000},{k},0,,{x},{u}"),
        *("field.x", "field.u", "%time"),
    ),
    "px4": (
        "timestamp,timestamp_sample,xyz[0],xyz[1]\n"
        + lines(lambda k, t, x, u: f"{EPOCH + k * 20_000},{EPOCH - 90 + k * 20_000},{x},{u}"),
        *("xyz[0]", "xyz[1]", "timestamp"),
    ),
    "micros that overflow": (
        "micros,x,u\n" + lines(lambda k, t, x, u: f"{(k - 30) * 20_000 % 2**32},{x},{u}"),
        *("x", "u", "micros"),
    ),
    "millis in a signed 16-bit integer": (
        "millis(),x,u\n" + lines(lambda k, t, x, u: f"{(k * 20 - 500) % 2**16 - 2**15},{x},{u}"),
        *("x", "u", 1),
    ),
    "clock times under a unit": (
        "Time (min),x,u\n" + lines(lambda k, t, x, u: f"10:15:{t:05.2f},{x},{u}"),
        *("x", "u", "Time"),
    ),
}


@pytest.fixture
def load(tmp_path):
    def load(text, state, control, time):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return ks.load(tmp_path / "log.csv", states=[state], inputs=[control], time=time)

    return load


def timed(title, times, **options):
    frame = pd.DataFrame({title: times, "y": np.arange(len(times), dtype=float)})
    return ks.load(frame, states=["y"], time=1, **options)


@pytest.mark.parametrize("form", FILES)
def test_each_instrument_gives_the_true_pairs(load, form):
    data = load(*FILES[form])
    assert (data.x[:, 0].tolist(), data.u[:, 0].tolist()) == (X, U)
    assert data.steps == pytest.approx(STEP, rel=1e-9) and not data.preparation.warnings


@pytest.mark.parametrize("time", ["X_Value", None])
def test_labview_segments_are_runs(load, time):
    data = load(LABVIEW + (SEGMENT + LABVIEW_ROWS + "\t\n") * 2, "x", "u", time)
    assert data.x[:, 0].tolist() == X + X and data.steps == pytest.approx(STEP)


def test_a_header_that_is_a_number_says_how_to_choose(load):
    with pytest.raises(ks.InputError, match="col2 or col3"):
        load(KEYSIGHT, "2", "3", "x-axis")


@pytest.mark.parametrize("settings", ["dt,0.02\nSample rate,10\n", "dt,2 ticks\n", "Sample rate;1,000\n"])
def test_an_unclear_setting_gives_no_step(load, settings):
    separator = ";" if ";" in settings else ","
    with pytest.raises(ks.InputError, match="time column or the step"):
        load(settings + f"x{separator}u\n" + lines(lambda k, t, x, u: x + separator + u), "x", "u", None)


@pytest.mark.parametrize(
    ("unit", "titles"),
    [
        (
            1e-3,
            "time (ms)|t [msec]|t/ms|time_ms|Time in ms|timeMs|millis|ms|time_boot_ms|Zeit [mS]|t_mS",
        ),
        (1e-3, "Elapsed milliseconds|ms_since_start|Time (milli seconds)|timems|time (ms since boot)"),
        (1e-3, "時間（ms）"),
        (1e-6, "t (µs)|t (μs)|TimeUS|time_usec|micros|t_us|t_µs|tUs"),
        (1e-9, "#timestamp [ns]|nanoseconds|stamp_ns"),
        (1e-2, "t [10 ms]|t (0.01 s)"),
        (60, "Time (min)|minutes|t_min|Time (in minutes)"),
        (3600, "t [h]|hours|time_h"),
        (86400, "t (d)|days"),
        (1, "t|time|Times|ts|t (s)|Time (sec)|time_s|status|t_d|Time (US Eastern)|US time|day_time|items"),
    ],
)
def test_a_header_names_its_unit(unit, titles):
    for title in titles.split("|"):
        data = timed(title, 2 * np.arange(30))
        assert data.dt == pytest.approx(2 * unit), title
        assert ("converted" in data.preparation.clock) == (unit != 1)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_times_since_1970_show_their_unit(per_second):
    times = (
        EPOCH + STEP * np.arange(200)
        if per_second == 1
        else EPOCH * per_second + per_second // 50 * np.arange(200)
    )
    data = timed("stamp", times)
    assert data.dt == pytest.approx(STEP, rel=1e-12) and not data.preparation.warnings


def test_a_row_from_before_the_clock_was_set_is_a_gap():
    data = timed("stamp", [0, *(EPOCH * 1000 + 20 * np.arange(99))])
    assert len(data) == 98 and data.steps == pytest.approx(STEP)


def test_a_given_unit_overrules_the_file_and_ends_all_doubt():
    assert timed("t (ms)", 20 * np.arange(30), time_unit="us").dt == pytest.approx(2e-5)
    data = timed("t", 2e7 * np.arange(30), time_unit="s")
    assert data.dt == 2e7 and not data.preparation.warnings


@pytest.mark.parametrize(
    ("title", "start", "step"),
    [
        ("timestamp", 5e7, 4000),
        ("t", EPOCH, 20_000),
        ("t (s)", 0, 2e7),
        ("t (ms)", EPOCH * 1e9, 2e7),
        ("sample", 0, 1),
        ("t", 45_000, 1 / 86400),
        ("t", 739_000, 1 / 1440),
    ],
)
def test_an_unlikely_step_is_never_silent(title, start, step, caplog):
    (warning,) = timed(title, start + step * np.arange(30)).preparation.warnings
    assert "--time-unit" in warning and warning in caplog.text


@pytest.mark.parametrize(
    ("start", "step"), [(0, 1), (0, 4), (0, 20), (45_000, 0.02), (EPOCH, 300), (0.5, 60)]
)
def test_a_likely_step_passes(start, step):
    data = timed("t", start + step * np.arange(30))
    assert data.steps == pytest.approx(step) and not data.preparation.warnings
    assert ("--time-unit" in data.preparation.clock) == (step in (20, 60))


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (2e7 * np.arange(30), {}, "2e\\+07 s.*--time-unit"),
        (np.arange(30), {"time_unit": "weeks"}, "one of s, ms"),
        (pd.date_range("2024-01-01", periods=30, freq="s"), {"time_unit": "ms"}, "dates"),
    ],
)
def test_refusals_name_the_cause(times, options, message):
    with pytest.raises(ks.InputError, match=message):
        timed("t", times, **options)


def test_a_unit_needs_a_time_column():
    with pytest.raises(ks.InputError, match="dt is in seconds"):
        ks.load(pd.DataFrame({"x": X}), states=["x"], dt=20, time_unit="ms")


@pytest.mark.parametrize(("flags", "pole"), [(["--time-unit", "us"], -4), ([], -4e-6)])
def test_the_command_line_takes_a_unit_or_shows_the_doubt(tmp_path, capsys, flags, pole):
    duty, speed = np.random.default_rng(0).uniform(-1, 1, 100), [0.0]
    for held in duty[:-1]:
        speed.append(5 * held + (speed[-1] - 5 * held) * np.exp(-4 * STEP))
    pd.DataFrame({"t": 20_000 * np.arange(100), "w": speed, "u": duty}).to_csv(tmp_path / "log.csv")
    columns = ["--states", "w", "--inputs", "u", "--time", "t"]
    assert main(["identify", str(tmp_path / "log.csv"), *columns, *flags, "--out", str(tmp_path)]) == 0
    model = ks.load_model(tmp_path / "model.json")
    assert float(model.F[0].diff(model.states[0])) == pytest.approx(pole)
    assert ("--time-unit" in capsys.readouterr().err) == (not flags)


def test_a_reset_is_no_overflow():
    data = timed("millis", [*range(60_000, 60_400, 20), *range(0, 400, 20)])
    assert len(data) == 38 and "restarts" in data.preparation.dropped[0][0]


@pytest.mark.parametrize("start", [0, EPOCH * 1000])
@pytest.mark.parametrize("drifts", [False, True])
def test_jitter_is_kept_in_any_unit(start, drifts):
    late = np.random.default_rng(0).integers(0, 4, 300)
    millis = start + 20 * np.arange(300) + (np.cumsum(late) if drifts else late)
    for data in (timed("millis", millis), timed("t", millis / 1000)):
        assert data.steps == pytest.approx(np.diff(millis) / 1000, rel=1e-9)


@pytest.mark.parametrize("form", ["%.3f", "%.5g", "%.4e"])
@pytest.mark.parametrize("start", [0, 3.3])
def test_rounding_is_no_jitter(form, start):
    data = timed("t", [float(form % (start + k / 60)) for k in range(700)])
    assert data.dt == pytest.approx(1 / 60, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "state", "control", "time"),
    [
        ("rostopic.csv", "field.velocity0", "field.effort0", "%time"),
        ("millis.csv", "w", "u", "time"),
        ("rigol.csv", "CH2", "CH1", "X"),
        ("scope.mat", "speed", "duty", "time"),
        ("dspace.mat", "Y.Data:1", "Y.Data:2", "X.Data"),
        ("runs3d.mat", "x", "u", "t"),
    ],
)
def test_simulated_logs_give_the_true_motor(measured_data, name, state, control, time):
    data = ks.load(measured_data / "simulated" / name, states=[state], inputs=[control], time=time)
    decay, gain = np.linalg.lstsq(np.hstack([data.x, data.u]), data.y[:, 0], rcond=None)[0]
    pole = np.log(decay) / data.step
    assert (pole, gain * pole / (decay - 1)) == pytest.approx((-4, 20), rel=0.02)
