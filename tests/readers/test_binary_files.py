import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from koopsym.data.readers import read_columns
from koopsym.errors import InputError

X = np.arange(14.0).reshape(7, 2) + 0.125
FRAME = pd.DataFrame({"θ": X[:, 0], "lambda": X[:, 1], "run": list("aaabbbb")})


def cell(*runs):
    array = np.empty((1, len(runs)), dtype=object)
    for index, run in enumerate(runs):
        array[0, index] = run
    return array


def test_npy_in_either_orientation(tmp_path):
    for array in (X, X.T):
        np.save(tmp_path / "x.npy", array)
        assert_array_equal(read_columns(tmp_path / "x.npy", [2])[0][2], X[:, 1])
    np.save(tmp_path / "x.npy", np.stack([X, -X]))
    assert_array_equal(read_columns(tmp_path / "x.npy", [1])[1][1], -X[:, 0])
    np.save(tmp_path / "x.npy", np.rec.fromarrays(X.T, names="a,b"))
    assert_array_equal(read_columns(tmp_path / "x.npy", ["b"])[0]["b"], X[:, 1])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_variables_and_channels(tmp_path, suffix):
    path, content = (
        tmp_path / f"log{suffix}",
        {"X": X.T, "u": np.arange(7), "dt": 0.1, "z": 1j * X, "w": X[1:]},
    )
    np.savez(path, **content) if suffix == ".npz" else savemat(path, content)
    (run,) = read_columns(path, ["X", "X:2", "x[1]", "u"], rows=slice(2, None))
    assert_array_equal(run["X"], X[2:])
    assert_array_equal([run["X:2"], run["x[1]"], run["u"]], [X[2:, 1], X[2:, 0], range(2, 7)])
    refusals = {
        "y": "'X', 'u'",
        "X:3": "1 to 2",
        "X[0]": "1 to 2",
        "dt": "0.1",
        "z": "complex",
        "w": "length",
    }
    for selector, message in refusals.items():
        with pytest.raises(InputError, match=message):
            read_columns(path, ["u", selector])


def test_cells_and_structs_are_runs(tmp_path):
    path = tmp_path / "log.mat"
    savemat(path, {"Y": cell(X.T, X[:2].T), "trial": cell({"x": X}, {"x": -X}), "rig": {"t": X[:, 0]}})
    first, second = read_columns(path, ["Y"])
    assert_array_equal(first["Y"], X)
    assert_array_equal(second["Y"], X[:2])
    second = read_columns(path, ["trial.x:2", "t"])[1]
    assert_array_equal([second["trial.x:2"], second["t"]], [-X[:, 1], X[:, 0]])


def test_matlab_7_3(tmp_path):
    path = tmp_path / "log.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        runs = [file.create_dataset(f"#refs#/{i}", data=run) for i, run in enumerate([X, -X[:5]])]
        for run in runs:
            run.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("Y", data=[[run.ref] for run in runs], dtype=h5py.ref_dtype)
        file.create_dataset("note", data=np.array([[104], [105]], "u2")).attrs["MATLAB_class"] = np.bytes_(
            "char"
        )
    first, second = read_columns(path, ["Y:2"])
    assert_array_equal(first["Y:2"], X[:, 1])
    assert_array_equal(second["Y:2"], -X[:5, 1])
    with pytest.raises(InputError, match="text"):
        read_columns(path, ["note"])


def test_pickles_are_not_opened(tmp_path):
    np.savez(tmp_path / "log.npz", x=np.array([{}, {}]))
    with pytest.raises(InputError, match="pickle"):
        read_columns(tmp_path / "log.npz", ["x"])


def test_workbook_with_title_and_several_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"setting": ["gain"], "value": [3]}).to_excel(book, sheet_name="about")
        FRAME.to_excel(book, sheet_name="one", startrow=2, startcol=1, index=False)
        book.sheets["one"]["A1"] = "Trial of Tuesday"
        FRAME[2:].to_excel(book, sheet_name="two")
    first, second = read_columns(tmp_path / "log.xlsx", ["θ"], labels=["run"])
    assert_array_equal(first["θ"], X[:, 0])
    assert_array_equal(second["run"], [0, 1, 1, 1, 1])


def test_data_frame():
    frame = FRAME.set_index(pd.date_range("2024-01-01", periods=7, freq="1ms", tz="CET", name="t"))
    frame["n"] = pd.array([1, None, 3, 4, 5, 6, 7], dtype="Int64")
    frame["text"] = ["0,5", None, *["1"] * 5]
    (run,) = read_columns(frame, ["t", 2, "n", "text"], labels=["run"], rows=slice(4))
    assert_allclose(run["t"], [0, 0.001, 0.002, 0.003], rtol=1e-15)
    assert_array_equal([run[2], run["n"], run["text"]], [X[:4, 1], [1, np.nan, 3, 4], [0.5, np.nan, 1, 1]])
    assert run["run"].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".xlsx", ".h5"])
def test_a_truncated_file_is_bad_input(tmp_path, suffix):
    path = tmp_path / f"x{suffix}"
    writers = {
        ".npy": lambda: np.save(path, X),
        ".npz": lambda: np.savez(path, x=X),
        ".mat": lambda: savemat(path, {"x": X}),
        ".xlsx": lambda: FRAME.to_excel(path),
        ".h5": lambda: h5py.File(path, "w").close(),
    }
    writers[suffix]()
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged|not a readable"):
        read_columns(path, ["x"])


@pytest.mark.parametrize(
    ("name", "column", "lengths", "first"),
    [
        ("qube_raw.csv", "plant_input", [10000], -10),
        ("qube_states.csv", "alpha", [9400], 0.0119713225),
        ("silverbox.csv", "V2", [131072], 0.0093978),
        ("lipson_pendulum.txt", 3, [556], 1.1383885512243586),
        ("unbalanced_disk.npz", "th", [35000], 0),
        ("free_pendulum.mat", "Y_id:1", [9167] * 4, 1.52),
    ],
)
def test_measured_files(measured_data, name, column, lengths, first):
    runs = read_columns(measured_data / name, [column])
    assert [len(run[column]) for run in runs] == lengths
    assert runs[0][column][0] == pytest.approx(first, rel=5e-3)


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (np.arange(3).astype("m8[Y]"), [0, 365.2425, 730.485]),
        (np.array(["2023", "2024", "2025"], "M8[Y]"), [0, 365, 731]),
        (np.array(["2024-01", "2024-02", "2024-03"], "M8[M]"), [0, 31, 60]),
        (np.arange(3).astype("m8[W]"), [0, 7, 14]),
    ],
)
def test_calendar_units(tmp_path, times, days):
    np.savez(tmp_path / "log.npz", t=times, months=np.arange(3).astype("m8[M]"))
    assert_allclose(read_columns(tmp_path / "log.npz", ["t"])[0]["t"] / 86400, days)
    with pytest.raises(InputError, match="no fixed length"):
        read_columns(tmp_path / "log.npz", ["months"])


def test_periods_and_centuries_in_a_data_frame():
    frame = pd.DataFrame({"month": pd.period_range("2024-01", periods=3, freq="M")})
    frame["long"] = (10**10 * np.arange(3)).astype("m8[s]")
    (run,) = read_columns(frame, ["month", "long"])
    assert_allclose([run["month"] / 86400, run["long"]], [[0, 31, 60], [0, 1e10, 2e10]])


def test_matlab_years_and_calendar_durations(tmp_path):
    path, counts = tmp_path / "log.mat", np.arange(3)[:, None]
    days, months = np.zeros((2, 3, 1), [("months", "m8[M]"), ("days", "m8[D]"), ("millis", "m8[ms]")])
    days["days"], days["millis"], months["months"] = counts, 500 * counts, counts
    content = {"years": counts.astype("m8[Y]"), "days": days, "months": months}
    pytest.importorskip("matio").save_to_mat(path, content, version="v7")
    (run,) = read_columns(path, ["years", "days"])
    assert_allclose([run["years"], run["days"]], [[365.2425 * 86400], [86400.5]] * counts.T)
    with pytest.raises(InputError, match="no fixed length"):
        read_columns(path, ["months"])
