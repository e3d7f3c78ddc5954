"""One result of each kind, made once and read back from its file."""

import functools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.systems.reference import REFERENCES

EXAMPLES = Path(__file__).parents[2] / "examples"
STORED = Path(__file__).parents[1] / "stored" / "format-1"
ODD_NAMES = ["lambda", "E", "I", "θ", "angle (rad)", "b"]
HOSTILE_NAMES = [
    r"\input{x}%$&#^^5c~_",
    "</style><script>alert(1)</script>",
    '*/ #error "\'\'\'""" ??/\n%{ 角度\\',
]


def sampled(name, noise=0.0):
    reference = REFERENCES[name]
    data = ks.sample(reference.system, reference.box, dt=reference.dt, samples=reference.samples, noise=noise)
    return ks.identify(data)


def logged(names, offset):
    """From a log of a linear chain about `offset`, whose last column is its input."""
    count, generator = len(names) - 1, np.random.default_rng(0)
    rates = np.eye(count + 1, k=1) - np.diag([*np.arange(count) * 0.5, 0])
    step, rows = scipy.linalg.expm(0.1 * rates), [np.zeros(count + 1)]
    for _ in range(200):
        rows[-1][-1] = generator.normal(scale=3) - rows[-1][0]
        rows.append(step @ rows[-1])
    frame = pd.DataFrame(np.array(rows) + offset, columns=names)
    data = ks.load(frame, states=names[:-1], inputs=names[-1:], dt=0.1)
    return ks.synthesize(ks.identify(data, equilibrium=dict.fromkeys(names, offset)))


def duffing_chain(masses):
    q, v = sp.symbols(f"q1:{masses + 1}"), sp.symbols(f"v1:{masses + 1}")
    ends = [0, *q, 0]
    forces = [x - x**3 + (ends[i] - 2 * x + ends[i + 2]) / 2 for i, x in enumerate(q)]
    system = ks.System([*q, *v], [*v, *forces], sp.zeros(masses).col_join(sp.eye(masses)))
    return ks.synthesize(
        system, b=sum((x + y) ** 2 + x**2 for x, y in zip(q, v, strict=True)), alpha=4 * masses
    )


def example(name):
    return ks.load_model(EXAMPLES / f"{name}.toml")


def clipped():
    """Two inputs about a holding input, one of them with a single limit."""
    plant = ks.System(
        ["x", "y"], ["x", "x^2/100 + y/20"], [[1, 0], [0, 1]], equilibrium=([20, 0], ["31.3", 0])
    )
    limits = {"u1": (29, 33), "u2": (-0.1, None)}
    return ks.synthesize(plant, input_limit=limits, saturate=True, box=1.5, b_degree=2)


def arm():
    """The two links of Slotine and Li, Applied Nonlinear Control, Example 9.1."""
    values = {
        "m_1": 1,
        "l_1": 1,
        "m_e": 2,
        "delta_e": "pi/6",
        "I1": 0.12,
        "l_c1": 0.5,
        "I_e": 0.25,
        "l_ce": 0.6,
    }
    names = {
        "a1": "I1 + m_1*l_c1^2 + I_e + m_e*l_ce^2 + m_e*l_1^2",
        "a2": "I_e + m_e*l_ce^2",
        "a3": "m_e*l_1*l_ce*cos(delta_e)",
        "a4": "m_e*l_1*l_ce*sin(delta_e)",
        "h": "a3*sin(q2) - a4*cos(q2)",
    }
    first, shared = "a1 + 2*a3*cos(q2) + 2*a4*sin(q2)", "a2 + a3*cos(q2) + a4*sin(q2)"
    plant = ks.System(
        ["q1", "q2", "q1_dot", "q2_dot"],
        ["q1_dot", "q2_dot", "tau1 + h*q2_dot*(2*q1_dot + q2_dot)", "tau2 - h*q1_dot^2"],
        inputs=["tau1", "tau2"],
        parameters=values | names,
        mass_matrix=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, first, shared], [0, 0, shared, "a2"]],
    )
    return ks.synthesize(plant, box=0.5)


def clipped_pendulum():
    """With letters of the method among its parameters, and floats that arithmetic made."""
    plant = ks.System(
        ["theta", "omega"],
        ["omega", "g/l*sin(theta) - b*omega - k*theta + T/(m*l^2)"],
        inputs=["T"],
        parameters={"m": 0.1 * 3, "g": 9.81, "l": 0.7, "b": 0.1, "k": 2.2988999999999997},
    )
    return ks.synthesize(plant, box=1, input_limit=0.1 * 12, saturate=True, b_degree=2)


CERTIFIED = {
    **{name: lambda name=name: ks.synthesize(sampled(name)) for name in REFERENCES},
    "robust": lambda: ks.synthesize(sampled("van-der-pol", noise=0.001)),
    "equations": lambda: ks.synthesize(
        example("pendulum"), equilibrium={"theta": "1/2"}, box=1, input_limit=3, decay_rate="1/2"
    ),
    "rational": lambda: ks.synthesize(example("cubic"), a="1 + x^2"),
    "one state": lambda: ks.synthesize(ks.System(["x"], ["x + x^3"], [1])),
    "no input": lambda: ks.synthesize(ks.System(["x", "y"], ["y", "x^3 - x - y"])),
    "clipped": clipped,
    "bent": lambda: ks.audit(
        ks.System(["x", "y"], ["x^2 + y", 0], [0, 1]),
        "-2*(x^3 + x^2 + x*y + x + y)",
        b="x^2 + (y + x + x^2)^2",
        scope="regional",
        box={"x": 3, "y": (-13, 4)},
    ),
    "reactor": lambda: ks.synthesize(example("reactor"), equilibrium={"T": 350}, box={"c": 0.2, "T": 10}),
    "quotient": lambda: ks.synthesize(ks.System(["x", "y"], ["y", "x/(1 + x^2)"], [0, 1]), box=1, b_degree=2),
    "cost": lambda: ks.synthesize(
        ks.System(["x"], ["sin(x)"], ["cos(x/2)"]), cost="x^2 + u^2", box=1, input_limit=1.3, saturate=True
    ),
    "twelve states": lambda: duffing_chain(6),
    **{
        f"format 1, {name}": lambda name=name: ks.Result.load(STORED / f"result-{name}.json")
        for name in ("equations", "robust")
    },
    "odd names": lambda: logged(ODD_NAMES, 0),
    "hostile names": lambda: logged(HOSTILE_NAMES, 2.5),
}
TYPED = {
    "arm": arm,
    "cart-pole": lambda: ks.synthesize(example("cart_pole"), box={"x": 2, "v": 3, "theta": 0.6, "omega": 3}),
    "clipped pendulum": clipped_pendulum,
}
UNCERTIFIED = {
    "none": lambda: ks.synthesize(sampled("van-der-pol"), b="x1^2 + x2^2", scope="global"),
    "counterexample": lambda: ks.audit(
        example("cubic"), "-1.22*x - 0.57*y - 0.129*y^3", b="3*x^2 + 2*x*y + 2*y^2", alpha=4, scope="global"
    ),
}


@pytest.fixture(scope="session")
def result_of(tmp_path_factory):
    def qube():
        # Not the fixture measured_data: older pytest refuses a request from a fixture that has returned.
        folder = os.environ.get("KOOPSYM_DATA") or pytest.skip("KOOPSYM_DATA is not set")
        path = Path(folder, "qube_states.csv")
        data = ks.load(path, states=["theta", "alpha", "theta_dot", "alpha_dot"], inputs=["u"], time="t")
        return ks.synthesize(ks.identify(data))

    @functools.cache
    def result_of(kind):
        path = tmp_path_factory.mktemp("result") / "result.json"
        {**CERTIFIED, **TYPED, **UNCERTIFIED, "qube": qube}[kind]().save(path)
        result = ks.Result.load(path)
        assert bool(result.verification) == (kind not in UNCERTIFIED), result
        return result

    return result_of


@pytest.fixture(params=[*CERTIFIED, "qube"])
def certified(request, result_of):
    return result_of(request.param)


@pytest.fixture(params=[*(kind for kind in CERTIFIED if kind != "no input"), "qube"])
def controlled(request, result_of):
    return result_of(request.param)


@pytest.fixture(params=UNCERTIFIED)
def uncertified(request, result_of):
    return result_of(request.param)


@pytest.fixture
def tampered(result_of, tmp_path):
    """The path of a result whose controller has been switched off."""
    result_of("van-der-pol").save(path := tmp_path / "tampered.json")
    path.write_text(json.dumps({**json.loads(path.read_text(encoding="utf-8")), "controller": ["0"]}))
    return path


@pytest.fixture
def typeset(tmp_path, run):
    """Compile a document, in which no line may stick out, and return how many pages it has."""

    def typeset(document):
        (tmp_path / "paper.tex").write_text(document, encoding="ascii")
        counted = r"\AtEndDocument{\clearpage\typeout{next page \arabic{page}}}\input{paper}"
        run("pdflatex", "-halt-on-error", "-draftmode", "-jobname=paper", counted)
        log = (tmp_path / "paper.log").read_text(errors="replace")
        assert not re.findall(r"Overfull.*\n.*|Missing character.*|.*multiply defined", log)
        return int(re.search(r"next page (\d+)", log)[1]) - 1

    return typeset


@pytest.fixture
def run(tmp_path):
    """Run a program in the test's folder and return what it prints, or skip if it is not installed."""

    def run(program, *arguments):
        if not shutil.which(program):
            pytest.skip(f"needs {program}")
        done = subprocess.run(
            [program, *map(str, arguments)], cwd=tmp_path, input=b"", capture_output=True, timeout=300
        )
        assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-1500:]
        return done.stdout.decode(errors="replace")

    return run


@pytest.fixture
def c_outputs(tmp_path, run):
    """At each point, the compiled law's inputs and then whether the point is covered."""

    def outputs(result, points, *libraries):
        (count, states), inputs = points.shape, len(result.model.inputs)
        covered = "1" if result.level is None else "law_in_region(x[k])"
        (tmp_path / "law.c").write_text(result.code("c", name="law"), encoding="ascii")
        (tmp_path / "main.c").write_text(f"""
            #include <stdio.h>
            #include "law.c"
            int main(void) {{
                const double x[][{states}] = {str(points.tolist()).replace("[", "{").replace("]", "}")};
                double u[{inputs}];
                for (int k = 0; k < {count}; k++) {{
                    law(x[k], u);
                    for (int j = 0; j < {inputs}; j++) printf("%.17g ", u[j]);
                    printf("%d ", {covered});
                }}
            }}
        """)
        run("gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main", *libraries)
        return run(tmp_path / "main").split()

    return outputs
