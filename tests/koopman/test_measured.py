"""The measured files meet the targets that their benchmark states."""

import runpy
from pathlib import Path

import pytest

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
