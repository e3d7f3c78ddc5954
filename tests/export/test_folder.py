"""A new result never destroys an edited file, nor a failure a certificate."""

import os
import shutil

import pytest

import koopsym as ks
from koopsym.cli.main import main


@pytest.fixture(scope="module")
def written(result_of, tmp_path_factory):
    result_of("one state").save_all(folder := tmp_path_factory.mktemp("written"))
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_untouched_files_are_replaced(result_of, folder):
    before = set(os.listdir(folder))
    result_of("one state").save_all(folder)
    assert set(os.listdir(folder)) == before


@pytest.mark.parametrize("name", ["controller.tex", "report.html", "result.json", "density.png"])
def test_an_edited_file_is_moved_aside_with_its_result(result_of, folder, name, caplog):
    (folder / name).write_bytes((folder / name).read_bytes() + b"\n")
    before = contents(folder)
    result_of("one state").save_all(folder)
    assert contents(folder / "earlier-1") == before and str(folder / "earlier-1") in caplog.text


def test_a_failure_keeps_the_certificate_and_says_where(folder, tmp_path, capsys):
    (plant := tmp_path / "plant.toml").write_text('inputs = []\n[dynamics]\nx = "x"\n')
    (folder / "earlier-1").mkdir()
    before = contents(shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("earlier*")))
    for _ in range(2):  # the second run replaces only a failure
        assert main(["synthesize", str(plant), "--out", str(folder)]) == 1
    assert set(os.listdir(folder)) == {"result.json", "report.html", "earlier-1", "earlier-2"}
    assert contents(folder / "earlier-2") == before and ks.verify(folder / "earlier-2")
    assert str(folder / "earlier-2") in capsys.readouterr().out


def test_a_folder_stands_for_its_result(folder, capsys):
    assert main(["verify", str(folder)]) == 0 == main(["export", str(folder), "--to", "c"])
    assert ks.load_model(folder).F == ks.Result.load(folder).model.F
    assert main(["export", str(folder), "--to", "c", "--out", str(folder / "result.json")]) == 2


@pytest.mark.parametrize("name", ["result.json", "mine.json"])
def test_saving_a_failure_keeps_the_certificate(result_of, folder, name):
    result_of("one state").save(folder / name)
    ks.synthesize(ks.System(["x"], ["x"])).save(folder / name)
    assert ks.verify(folder / "earlier-1" / name) and not ks.verify(folder / name)
    assert (folder / "controller.tex").exists() == (name == "mine.json")
