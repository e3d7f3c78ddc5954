import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def measured_data():
    folder = os.environ.get("KOOPSYM_DATA")
    if not folder:
        pytest.skip("KOOPSYM_DATA does not name the folder of measured data")
    return Path(folder)


def pytest_runtest_setup(item):
    if item.get_closest_marker("mosek"):
        from koopsym.errors import SolverUnavailableError
        from koopsym.sos.solvers import resolve_solver

        try:
            resolve_solver("mosek")
        except SolverUnavailableError:
            pytest.skip("needs a MOSEK licence")
