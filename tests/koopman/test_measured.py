"""The measured files meet the targets that their benchmark states."""

import runpy
from pathlib import Path

import pytest

import koopsym as ks

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


# The QUBE files, which go on to synthesis, are in the tests of the command line.
@pytest.mark.parametrize(
    "name",
    [
        "unbalanced_disk.npz",
        "free_pendulum.mat",
        "silverbox.csv",
        "lipson_pendulum.txt",
        "tclab_step.csv",
        "tclab_two_heaters.txt",
        "cascaded_tanks.csv",
    ],
)
def test_a_measured_file_gives_the_published_values(name, measured_data, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    rows = list(runpy.run_path(BENCHMARKS / "measured_data.py")["CASES"][name](measured_data / name))
    assert rows and [row for row in rows if not row[-1]] == []


@pytest.mark.parametrize(("inputs", "rows"), [(3, 170), (3, 100), (3, 80), (2, 100)])
def test_a_house_that_comes_out_unstable_is_warned_of(measured_data, inputs, rows):
    columns = {"states": ["T_int"], "inputs": ["P_hea", "T_ext", "I_sol"][:inputs], "time": "Time"}
    data = ks.load(measured_data / "armadillo_house.csv", **columns, rows=(0, rows), velocities=True)
    model = ks.identify(data, equilibrium="auto")
    assert model.poles.real.max() < 0 or any("instability" in text for text in model.warnings)
    assert model.input_range[0][0] + model.equilibrium.input[0] == 0


def test_a_good_fit_is_compared_with_the_linear_one_and_not_said_to_miss(measured_data):
    data = ks.load(measured_data / "tclab_two_heaters.txt", states=[4, 5], inputs=[2, 3], time=1)
    text = str(ks.identify(data, equilibrium="auto"))
    assert "MISSES" not in text and "linear fit with lags" in text


def test_the_bias_of_edmd_is_not_blamed_on_the_plant(measured_data):
    data = ks.load(measured_data / "simulated" / "heater_nolag.csv", states=["T"], inputs=["q"], time="t")
    text = str(ks.identify(data, method="edmd", equilibrium="auto"))
    assert "noisy" in text and "--velocities" not in text and "averaged" not in text
