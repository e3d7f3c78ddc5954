"""Signals and stacks in MATLAB, NumPy, HDF5 and Parquet files: channels stay channels, and runs stay runs."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject

import koopsym as ks
from koopsym.data.readers import read_columns

T = 0.02 * np.arange(40)
SPEED, DUTY = np.sin(3 * T), np.cos(5 * T)
STACK = np.sin(T[:, None, None] * np.arange(1, 7).reshape(2, 3))  # (samples, channels, runs)
FRAME = pd.DataFrame({"time_ms": 1000 * T, "speed": SPEED, "duty": DUTY})


def struct(*elements):
    array = np.empty((1, len(elements)), [(field, object) for field in elements[0]])
    for index, element in enumerate(elements):
        for field, value in element.items():
            array[0, index][field] = np.array([value]) if isinstance(value, str) else value
    return array


def scope(*signals):
    elements = [
        {"values": values, "dimensions": np.ones((1, 1)), "label": label} for label, values in signals
    ]
    return {"ScopeData": struct({"time": T[:, None], "signals": struct(*elements), "blockName": "rig/Scope"})}


def dspace(*signals):
    axes = struct(*({"Name": "", "Data": 1000 * T[None, ::k], "Unit": "ms"} for k in (1, 2)))
    elements = [
        {"Name": "Out1", "Data": data[None], "Path": f"Model Root/{block}"} for block, data in signals
    ]
    return {"rec": struct({"X": axes, "Y": struct(*elements)})}


SCOPE = scope(("<speed>", SPEED[:, None]), ("duty", DUTY[:, None]))


@pytest.fixture(params=["v7", "v7.3"])
def mat(request, tmp_path):
    def save(content):
        if request.param == "v7":
            savemat(tmp_path / "log.mat", content)
        else:
            pytest.importorskip("matio").save_to_mat(tmp_path / "log.mat", content, version="v7.3")
        return tmp_path / "log.mat"

    return save


def assert_motor(data, step=0.02):
    assert_array_equal([data.x[:, 0], data.u[:, 0]], [SPEED[:-1], DUTY[:-1]])
    assert data.dt == pytest.approx(step) and data.x.shape[1] == data.u.shape[1] == 1


@pytest.mark.parametrize(
    "selectors", ["speed duty", "ScopeData.signals.values:1 values[2]", "signals(1).values signals:2"]
)
def test_simulink_signals_are_channels(mat, selectors):
    state, control = selectors.split()
    data = ks.load(mat(SCOPE), states=[state], inputs=[control], time="time")
    assert_motor(data)
    assert data.states + data.inputs == ("speed", "duty")


def test_the_bare_name_selects_every_signal(mat):
    data = ks.load(mat(SCOPE), states=["signals.values"], time="time")
    assert data.states == ("speed", "duty") and len(data) == 39
    for selector, message in {"sped": "did you mean 'speed'.*'duty'", "values:3": "1 to 2"}.items():
        with pytest.raises(ks.InputError, match=message):
            read_columns(mat(SCOPE), [selector])


def test_a_wide_signal_is_named_rather_than_counted(mat):
    path = mat(scope(("state", STACK[:, :, 0].T[:, None, :]), ("", DUTY[:, None])))
    (run,) = read_columns(path, ["state:2", "signals(2).values", "values"])
    assert_array_equal([run["state:2"], run["signals(2).values"]], [STACK[:, 1, 0], DUTY])
    assert_array_equal(run["values"], np.column_stack([STACK[:, :, 0], DUTY]))
    with pytest.raises(ks.InputError, match="may count signals or their channels"):
        read_columns(path, ["values:2"])


def test_a_cell_of_scopes_is_runs_of_channels(mat):
    cell = np.empty((1, 2), object)
    cell[0, 0], cell[0, 1] = SCOPE["ScopeData"], scope(("speed", -SPEED), ("duty", -DUTY))["ScopeData"]
    runs = read_columns(mat({"trials": cell}), ["duty", "values:1"])
    assert_array_equal([[run["values:1"], run["duty"]] for run in runs], [[SPEED, DUTY], [-SPEED, -DUTY]])


def test_dspace_signals_at_two_rates(mat):
    path = mat(dspace(("speed", SPEED), ("duty", DUTY), ("slow", SPEED[::2])))
    for state, control in [("speed", "duty/Out1"), ("rec.Y.Data:1", "Y(2).Data")]:
        assert_motor(ks.load(path, states=[state], inputs=[control], time="X:1"))
    assert ks.load(path, states=["slow"], time="X.Data:2").dt == pytest.approx(0.04)
    for states, message in [(["Out1"], "matches"), (["speed", "slow"], "differ in length")]:
        with pytest.raises(ks.InputError, match=message):
            ks.load(path, states=states, dt=1)


def test_other_struct_arrays_are_runs_unless_that_is_in_doubt(mat):
    trials = struct(
        *({"name": name, "data": data, "u": DUTY} for name, data in [("a", SPEED), ("b", -SPEED)])
    )
    named = struct({"name": "speed", "data": SPEED}, {"name": "duty", "data": DUTY})
    path = mat({"trial": trials, "log": named, "row": struct(*({"v": np.full((1, 1), v)} for v in SPEED))})
    assert_array_equal([run["trial.data"] for run in read_columns(path, ["trial.data"])], [SPEED, -SPEED])
    assert_array_equal(read_columns(path, ["trial(2).data"])[0]["trial(2).data"], -SPEED)
    assert_array_equal(read_columns(path, ["v"])[0]["v"], SPEED)
    assert_motor(ks.load(path, states=["speed"], inputs=["log.data:2"], dt=0.02))
    with pytest.raises(ks.InputError, match="may be channels or runs"):
        read_columns(path, ["log.data"])


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("times", [T, np.tile(T[:, None], 3), None])
def test_a_matlab_stack_is_samples_channels_runs(mat, channels, times):
    path = mat({"x": STACK[:, :channels], "u": -STACK[:, :1], "t": T if times is None else times})
    data = ks.load(path, states=["x"], inputs=["u"], **({"dt": 0.02} if times is None else {"time": "t"}))
    assert_array_equal(data.x, np.vstack([STACK[:-1, :channels, run] for run in range(3)]))
    assert_array_equal(data.u, -data.x[:, :1])
    assert data.dt == pytest.approx(0.02)


def test_many_short_runs_are_told_by_their_time_axis(mat):
    stack = np.random.default_rng(0).normal(size=(5, 1, 30))
    runs = read_columns(mat({"x": stack, "t": T[:5]}), ["x", "t"])
    assert_array_equal([run["x"] for run in runs], stack[:, 0].T)


@pytest.mark.parametrize(
    ("x", "u", "message"),
    [
        (STACK.transpose(1, 0, 2), T, "store it as .samples, channels, runs"),
        (STACK[:, :1].transpose(1, 0, 2), T, "leaves open"),
        (STACK, STACK[:, 0], "channels or one for each run"),
    ],
)
def test_an_ambiguous_matlab_layout_is_refused(mat, x, u, message):
    with pytest.raises(ks.InputError, match=message):
        read_columns(mat({"x": x, "u": u}), ["x", "u"])


def test_a_numpy_stack_in_matlabs_order_is_refused(tmp_path):
    np.savez(tmp_path / "log.npz", t=T, one=STACK[:, :1], three=STACK.transpose(0, 2, 1))
    for name in ("one", "three"):
        with pytest.raises(ks.InputError, match="store it as .runs, samples, channels"):
            read_columns(tmp_path / "log.npz", ["t", name])
    assert_array_equal(read_columns(tmp_path / "log.npz", ["one:2"])[0]["one:2"], STACK[:, 0, 1])


def test_a_plain_hdf5_stack_is_read_only_where_it_is_clear(tmp_path):
    path, runs = tmp_path / "log.h5", STACK.transpose(2, 0, 1)
    with h5py.File(path, "w") as file:
        file.update({"clear": runs, "thin": runs[:, :, :1], "turned": STACK.transpose(0, 2, 1)})
    assert_array_equal([run["clear"] for run in read_columns(path, ["clear"])], runs)
    for name in ("thin", "turned"):
        with pytest.raises(ks.InputError, match="leaves open"):
            read_columns(path, [name])


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_a_scope_as_octave_saves_it(tmp_path):
    script = (
        "s.time = (0:39)' * 0.02; s.signals(1).values = sin(3 * s.time); s.signals(1).label = 'speed';"
        "s.signals(2).values = cos(5 * s.time); s.signals(2).label = ''; save -v7 log.mat s"
    )
    subprocess.run(
        ["octave", "--no-init-file", "--eval", script], cwd=tmp_path, check=True, capture_output=True
    )
    (run,) = read_columns(tmp_path / "log.mat", ["speed", "values:2"])
    assert run["speed"] == pytest.approx(SPEED) and run["values:2"] == pytest.approx(DUTY)


@pytest.mark.parametrize("block", [512, 1024, 65536])
def test_hdf5_after_a_user_block(tmp_path, block):
    with h5py.File(tmp_path / "log.dat", "w", userblock_size=block) as file:
        file.update({"rig/t": 1000 * T, "rig/speed": SPEED, "rig/duty": DUTY})
        file["rig/t"].attrs["units"] = "ms"
    with (tmp_path / "log.dat").open("r+b") as file:
        file.write(b"Rig 4\nt,speed,duty\n")
    assert_motor(ks.load(tmp_path / "log.dat", states=["/rig/speed"], inputs=["duty"], time="t"))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.filterwarnings("ignore:duration_to_mat")
def test_matlab_tables_and_timetables(tmp_path, monkeypatch, version):
    path, times = tmp_path / "log.mat", pd.to_timedelta(20 * np.arange(40), "ms").as_unit("ns").rename("Time")
    content = {"log": FRAME.assign(trial="a"), "rig": struct({"timed": FRAME.set_index(times)}), "plain": T}
    pytest.importorskip("matio").save_to_mat(path, content, version=version)
    assert_motor(ks.load(path, states=["log.speed"], inputs=["log.duty"], time="log.time_ms", run="trial"))
    assert_motor(ks.load(path, states=["timed.speed"], inputs=["timed.duty"], time="Time"))
    monkeypatch.setitem(sys.modules, "matio", None)
    assert_array_equal(read_columns(path, ["plain"])[0]["plain"], T)
    with pytest.raises(ks.InputError, match=r"koopsym\[matlab\]"):
        read_columns(path, ["log.speed"])


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = np.array([item]) if isinstance(item, str) else np.atleast_2d(item)
    return array


@pytest.fixture(params=["v7", "v7.3"])
def iddata(request, tmp_path):
    """Saves two experiments of two outputs and one input, at steps of 20 and 50 ms."""

    def save(**changes):
        fields = {
            "Domain": "Time",
            "OutputData": cell(STACK[:, :, 0], STACK[:30, :, 1]),
            "OutputName": cell("shaft angle", "speed").T,
            "InputData": cell(DUTY[:, None], -DUTY[:30, None]),
            "InputName": cell("duty"),
            "Ts": cell(20.0, 50.0),
            "Tstart": cell(0.0, np.empty((0, 0))),
            "SamplingInstants": cell(np.empty((40, 0)), np.empty((30, 0))),
            "TimeUnit": "milliseconds",
        }
        path, stored = tmp_path / "log.mat", struct(fields | changes)
        if request.param == "v7":
            savemat(path, {"z": MatlabObject(stored, "iddata")})
        else:
            matio = pytest.importorskip("matio")
            matio.save_to_mat(
                path, {"z": matio.utils.matclass.MatlabObject(stored, "iddata")}, version="v7.3"
            )
        return path

    return save


@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize("names", ["shaft_angle speed duty", "y u", "z.y:1 OutputData:2 InputData"])
def test_iddata_experiments_keep_their_own_steps(iddata, names, time):
    *states, control = names.split()
    data = ks.load(iddata(), states=states, inputs=[control], time=time)
    assert_array_equal(data.x, np.vstack([STACK[:-1, :, 0], STACK[:29, :, 1]]))
    assert_array_equal(data.u[:, 0], np.r_[DUTY[:-1], -DUTY[:29]])
    assert data.dt == pytest.approx([0.02] * 39 + [0.05] * 29)


def test_iddata_that_is_uneven_or_cannot_be_used(iddata):
    times, empty = np.cumsum(20 + np.arange(40.0) % 3)[:, None], np.empty((0, 0))
    uneven = {"Ts": cell(empty, empty), "SamplingInstants": cell(times, times[:30])}
    assert read_columns(iddata(**uneven), ["SamplingInstants"])[0]["SamplingInstants"] == pytest.approx(
        times[:, 0] / 1000
    )
    for changes, message in [
        (uneven, "time column"),
        ({"TimeUnit": "months"}, "step"),
        ({"Domain": "Frequency"}, "frequency"),
        ({"Ts": cell(1.0)}, "layout"),
    ]:
        with pytest.raises(ks.InputError, match=message):
            ks.load(iddata(**changes), states=["z" if message == "layout" else "speed"])
    with pytest.raises(ks.InputError, match="no variable 'torque'.*shaft angle.*speed.*duty"):
        ks.load(iddata(), states=["torque"])


def test_a_measured_iddata_object(measured_data):
    path = measured_data / "dc_motor_iddata.mat"
    stored = loadmat(path)["data"][0, 0]
    state, control = (stored[f"{side}Name"].item().item() for side in ("Output", "Input"))
    data = ks.load(path, states=[state], inputs=[control])
    assert data.dt == pytest.approx(stored["Ts"].item().item())
    assert_array_equal([data.x, data.u], [stored[f"{side}Data"].item()[:-1] for side in ("Output", "Input")])


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path, dates = (
        tmp_path / "log.bin",
        pd.date_range("2024-03-31", periods=40, freq="20ms", tz="CET", name="at"),
    )
    FRAME.assign(motor=[{"duty": duty} for duty in DUTY]).set_index(dates).to_parquet(path)
    for time in ("time_ms", "at"):
        assert_motor(ks.load(path, states=["speed"], inputs=["motor.duty"], time=time))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ks.InputError, match="not a readable Parquet"):
        read_columns(path, ["speed"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ks.InputError, match=r"koopsym\[parquet\]"):
        read_columns(path, ["speed"])
