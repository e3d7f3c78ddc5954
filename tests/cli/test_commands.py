import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from koopsym.cli.main import main
from koopsym.systems import reference

STORED = Path(__file__).parents[1] / "stored" / "format-1"
PRAJNA = 'inputs = ["u"]\n[dynamics]\nx = "y - x^3 + x^2"\ny = "u"\n'


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds only plant.toml, and returns its status and its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KOOPSYM_DEBUG", "1")
    Path("plant.toml").write_text(PRAJNA)

    def run(command, *more):
        status = main([*command.split(), *map(str, more)])
        return status, "".join(capsys.readouterr())

    return run


def saved(path="out/result.json"):
    return json.loads(Path(path).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "verdict"),
    [("van-der-pol", "global"), ("pendulum", "regional"), ("lorenz", "global"), ("rigid-body", "global")],
)
def test_a_demo_is_certified_and_works_on_the_true_plant(run, recheck, name, verdict):
    status, text = run(f"demo {name} --out out")
    assert status == 0 and f"Certified, {verdict}" in text and "200 of 200" in text
    assert saved()["verdict"] == verdict and saved()["data_hash"] and saved()["versions"]["sympy"]
    stages = ("Dictionary: Psi", "Koopman matrices", "L = log(K)/dt", "Lifted field", "Program:", "\nProof")
    assert sorted(stages, key=text.index) == list(stages)
    assert saved()["route"] == {"model": "edmd", "program": "density" if verdict == "global" else "lyapunov"}
    assert run("verify out/result.json")[0] == 0
    recheck("out/result.json")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("van-der-pol --b x1^2+x2^2", "zero polynomial"),
        ("rigid-body --alpha 4 --scope global", "Integrability"),
    ],
)
def test_the_papers_unsound_settings_end_in_none(run, command, cause):
    status, text = run(f"demo {command} --out out")
    assert status == 1 and cause in text and "Certified" not in text and "Try next" in text
    assert saved()["verdict"] == "none" and run("verify out/result.json")[0] == 1
    assert run("export out/result.json --to c")[0] == 1


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("qube_states.csv", "--states theta,alpha,theta_dot,alpha_dot --inputs u"),
        ("qube_raw.csv", "--states theta,alpha --inputs plant_input --velocities --rows 500:"),
    ],
)
def test_real_hardware_gets_a_regional_certificate(run, recheck, measured_data, file, options):
    assert run(f"identify {options} --time t --out out", measured_data / file)[0] == 0
    status, text = run("synthesize out/model.json --out out")
    assert status == 0 and "Certified, regional" in text and "(1 unstable)" in text
    assert saved()["model"] == saved("out/model.json")["model"]
    recheck("out/result.json")


def test_known_equations_to_code(run):
    assert run("synthesize plant.toml --out out")[0] == 0
    assert run("export out/result.json --to python --out law.py")[0] == 0
    namespace = {}
    exec(Path("law.py").read_text(encoding="utf-8"), namespace)
    assert namespace["controller"]([0, 0])[0] == 0 and namespace["controller"]([0, 1])[0] < 0


@pytest.mark.parametrize("box", ["1,pi/8", "x=1,y=pi/8"])
def test_a_box_may_be_a_list_and_hold_constants(run, box):
    assert (
        run(f"audit plant.toml --controller -x-y --b-degree 2 --scope regional --box {box} --out out")[0] == 0
    )
    assert saved()["settings"]["box"] == [["-1", "1"], ["-392699081/1000000000", "392699081/1000000000"]]


def test_an_audit_prints_its_counterexample(run):
    law = "-1.22*x-0.57*y-0.129*y^3"
    status, text = run(f"audit plant.toml --controller {law} --b 3*x^2+2*x*y+2*y^2 --alpha 4 --scope global")
    assert status == 1 and "at x = 0, y = 1/10, p = -71/1000000 exactly" in text


def test_a_tampered_file_fails_and_is_not_exported(run):
    Path("result.json").write_text(json.dumps({**saved(STORED / "result-global.json"), "controller": ["0"]}))
    status, text = run("verify result.json")
    assert status == 1 and "FAILED  density" in text and "Certified" not in text
    assert run("export result.json --to latex --out paper.tex")[0] == 1 and not Path("paper.tex").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("demo unicycle", "invalid choice"),
        ("demo lorenz --alpha -1", "alpha must be positive"),
        ("demo lorenz --noise -1", "noise"),
        ("demo lorenz --seed -1", "seed"),
        ("synthesize plant.toml --input-limt 2", "did you mean --input-limit?"),
        ("synthesize plant.toml --box 1,2,3 --out out", "one for each of x, y"),
        ("verify missing.json", "cannot read missing.json"),
        ("verify plant.toml", "not valid JSON"),
        ("verify .", "cannot read"),
        ("synthesize log.csv --out out", "--states"),
        ("synthesize log.csv --states a --dt 1 --out out", "log.csv"),
        ("synthesize plant.toml --out plant.toml/out", "not a writable folder"),
        ("synthesize plant.toml --velocities --out out", "applies to logged data"),
        ("synthesize plant.toml plant.toml --out out", "only file"),
        ("synthesize plant.toml --b __import__('os') --out out", "unknown function"),
        ("synthesize plant.toml --equilibrium x=2,y=0 --out out", "not an equilibrium"),
        ("synthesize plant.toml --equilibrium x --out out", "NAME=VALUE"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(run, command, cause):
    status, text = run(command)
    assert status == 2 and cause in text and os.listdir() == ["plant.toml"]


def test_text_from_a_file_cannot_rewrite_the_screen(run):
    Path("result.json").write_text(
        json.dumps({**saved(STORED / "result-counterexample.json"), "reason": "\x1b[2J"})
    )
    text = run("verify result.json")[1]
    assert "\x1b" not in text and r"\x1b[2J" in text


@pytest.mark.parametrize(
    "arguments", [["--help"], *(["verify", str(p)] for p in sorted(STORED.glob("result-*")))]
)
def test_help_and_verify_import_no_solver_and_no_plotting(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "koopsym", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "koopsym.cli.main" in imported
    assert not imported & {"mosek", "clarabel", "scs", "matplotlib", "koopsym.sos", "koopsym.synthesis"}


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_long_work_and_leaves_no_file(tmp_path):
    chain = reference.duffing_chain(6)
    rates = "\n".join(f'{state} = "{rate}"' for state, rate in zip(chain.states, chain.dynamics, strict=True))
    (tmp_path / "chain.toml").write_text(f"inputs = {list(map(str, chain.inputs))}\n[dynamics]\n{rates}")
    command = [
        sys.executable,
        "-m",
        "koopsym",
        "synthesize",
        "chain.toml",
        "--scope",
        "regional",
        "--out",
        "out",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        assert process.stderr.readline().startswith("[")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith("koopsym: interrupted\n") and process.wait() == 130
    assert os.listdir(tmp_path) == ["chain.toml"]
