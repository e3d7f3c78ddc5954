import json
import os
import runpy
from pathlib import Path

import pytest
import sympy as sp


@pytest.fixture(scope="session")
def measured_data():
    folder = os.environ.get("KOOPSYM_DATA")
    if not folder:
        pytest.skip("KOOPSYM_DATA does not name the folder of measured data")
    return Path(folder)


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # the workers fill the cores, and would fight over them
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--mosek-double", action="store_true", help="solve through a stand-in for MOSEK")


def _install_mosek_double(monkeypatch):
    pytest.importorskip("mosek")
    return runpy.run_path(str(Path(__file__).with_name("mosek_double.py")))["MosekDouble"](monkeypatch)


@pytest.fixture
def mosek_double(monkeypatch):
    """MOSEK as if it were licensed, with Clarabel in the place of its optimizer."""
    return _install_mosek_double(monkeypatch)


@pytest.fixture(scope="session", autouse=True)
def _mosek_double_throughout(request):
    with pytest.MonkeyPatch.context() as monkeypatch:
        if request.config.getoption("--mosek-double"):
            _install_mosek_double(monkeypatch)
        yield


@pytest.fixture
def without_mosek(monkeypatch):
    """Makes "auto" choose among the open solvers, as where MOSEK is not installed."""
    from koopsym.sos.solvers import licence

    monkeypatch.setattr(licence, "obstacle", lambda afresh=False: licence.NOT_INSTALLED)


def pytest_runtest_setup(item):
    if item.get_closest_marker("mosek") and not item.config.getoption("--mosek-double"):
        from koopsym.errors import SolverUnavailableError
        from koopsym.sos.solvers import resolve_solver

        try:
            resolve_solver("mosek")
        except SolverUnavailableError:
            pytest.skip("needs a MOSEK licence")


@pytest.fixture(scope="session")
def recheck():
    """Checks the density proof of a result.json with plain sympy, sharing no code with the verifier."""

    def check(path):
        content = json.loads(Path(path).read_text(encoding="utf-8"))
        states = [sp.Symbol(name) for name in content["states"]]
        a, b, alpha = (sp.S(content["density"][key]) for key in ("a", "b", "alpha"))
        c = [sp.cancel(a * sp.S(law)) for law in content["controller"]]
        rows = zip(content["model"]["F"], content["model"]["G"], strict=True)
        v = [a * sp.S(f) + sum(sp.S(g) * law for g, law in zip(row, c, strict=True)) for f, row in rows]
        flux = [(1 + alpha) * b * f.diff(x) - alpha * (b * f).diff(x) for f, x in zip(v, states, strict=True)]
        p = sp.Poly(sum(flux), *states)
        allowed = [1] + ([sp.S(content["region"]["level"]) - b] if content["region"] else [])
        remainder = p
        for term in content["proofs"]["density"]:
            basis, gram = sp.Matrix(sp.S(term["basis"])), sp.Matrix(sp.S(term["gram"]))
            assert sp.S(term["multiplier"]) in allowed and gram.is_symmetric()
            assert all(value >= 0 for value in (-gram).to_DM().charpoly())
            remainder -= sp.Poly(sp.S(term["multiplier"]) * (basis.T * gram * basis)[0], *states)
        assert remainder.is_zero and not p.is_zero

    return check
