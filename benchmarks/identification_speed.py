"""Identification against pykoop and PySINDy on the paper's data, and its growth with the number of pairs.

    python benchmarks/identification_speed.py [--plants van-der-pol lorenz] [--pairs 100000 1000000]

Every tool gets the same pairs, in a fresh process that has fitted them once, so imports are not timed.
Peers come from the `benchmark` extra; one that is missing is left out.
"""

import argparse
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from measure import installed, measure, print_table

import koopsym as ks
from koopsym.koopman import edmd
from koopsym.systems.reference import REFERENCES

DEGREES = {"van-der-pol": 6, "pendulum": 7, "lorenz": 4, "rigid-body": 3}
_PIECE = 50_000


def cases(data):
    """The rows of the zero input, then those of each unit step."""
    return np.split(np.arange(len(data)), len(data.inputs) + 1)


# Each tool returns a function to time. That returns a function, which gives the fitted F at states.


def plain(data, degree):
    def fit():
        found, n = edmd(ks.Snapshots(data.x, data.y, data.u, data.dt), degree), len(data.states)
        powers = np.array(found.basis.exponents)
        return lambda x: (x[:, None] ** powers).prod(axis=2) @ found.L[0][:, 1 : n + 1]

    return fit


def refined(data, degree):
    return lambda: ks.identify(ks.Snapshots(data.x, data.y, data.u, data.dt)).rhs


def logarithm(data, degree):
    return lambda: ks.identify(ks.Snapshots(data.x, data.y, data.u, data.dt), method="edmd").rhs


def pykoop_edmd(data, degree, pipeline):
    """With `pipeline`, each pair is an episode of two rows; without, the regressor gets lifted pairs."""
    import pykoop

    n = len(data.states)

    def fit_case(rows):
        lifting = pykoop.PolynomialLiftingFn(order=degree)
        if pipeline:
            episodes = np.repeat(np.arange(len(rows)), 2)[:, None]
            table = np.hstack([episodes, np.hstack([data.x[rows], data.y[rows]]).reshape(-1, n)])
            steps = [("monomials", lifting), ("constant", pykoop.ConstantLiftingFn())]
            fitted = pykoop.KoopmanPipeline(steps, pykoop.Edmd()).fit(table, episode_feature=True)
            regressor, lifting = fitted.regressor_, lifting.fit(data.x[:2])
        else:
            lifting.fit(data.x[:2])
            regressor = pykoop.Edmd().fit(lift(lifting, data.x[rows]), lift(lifting, data.y[rows]))
        return lambda x: (lift(lifting, x) @ regressor.coef_[:, :n] - x) / data.dt

    def lift(lifting, x):
        return np.hstack([lifting.transform(x), np.ones((len(x), 1))])

    return lambda: [fit_case(rows) for rows in cases(data)][0]


def pykoop_pipeline(data, degree):
    return pykoop_edmd(data, degree, True)


def pykoop_regressor(data, degree):
    return pykoop_edmd(data, degree, False)


def sindy(data, degree):
    """One sparse regression for each input setting, on midpoint differences."""
    import pysindy

    def fit_case(rows):
        x, y = data.x[rows], data.y[rows]
        model = pysindy.SINDy(pysindy.STLSQ(threshold=0.005), pysindy.PolynomialLibrary(degree))
        return model.fit((x + y) / 2, t=data.dt, x_dot=(y - x) / data.dt).predict

    return lambda: [fit_case(rows) for rows in cases(data)][0]


def prepare(tool, name):
    case = REFERENCES[name]
    data = ks.sample(case.system, case.box, dt=case.dt)
    fit, points = tool(data, DEGREES[name]), data.x[:2000]
    true = case.system.rhs(points)
    return fit, np.linalg.norm(np.asarray(fit()(points)) - true) / np.linalg.norm(true)


def fit_again(prepared):
    fit, error = prepared
    fit()
    return error


def comparison(names, repeats):
    tools = {"koopsym, plain EDMD": plain, "koopsym, edmd": logarithm, "koopsym, refined": refined}
    if installed("pykoop"):
        tools |= {"pykoop": pykoop_pipeline, "pykoop's regressor alone": pykoop_regressor}
    if installed("pysindy"):
        tools["PySINDy"] = sindy
    for name in names:
        runs = {
            tool: measure(fit_again, tool, name, setup=prepare, repeats=repeats) for tool in tools.values()
        }
        for tool in runs.keys() & {pykoop_pipeline, pykoop_regressor}:
            if abs(runs[tool].value / runs[plain].value - 1) > 0.01:
                raise SystemExit(f"the EDMD fields of {name} do not agree")
        for label, tool in tools.items():
            run = runs[tool]
            figures = f"{run.seconds:.4f}", f"{run.seconds / runs[plain].seconds:.1f}", f"{run.megabytes:.0f}"
            yield [name, label, *figures, f"{run.value:.1e}"]


def write_pairs(path, count):
    """Van der Pol pairs in a file, a piece at a time."""
    case, table = REFERENCES["van-der-pol"], np.lib.format.open_memmap(path, "w+", float, (count, 5))
    for start in range(0, count, _PIECE):
        data = ks.sample(case.system, case.box, dt=case.dt, samples=_PIECE // 2, seed=start)
        table[start : start + _PIECE] = np.hstack([data.x, data.y, data.u])[: count - start]
    table.flush()


def mapped(path, count):
    table = np.load(path, mmap_mode="r")
    stream(table[:_PIECE])
    return table[:count]


def stream(table):
    model = ks.identify(ks.Snapshots(table[:, :2], table[:, 2:4], table[:, 4:], 0.01))
    assert model.dynamics == REFERENCES["van-der-pol"].system.dynamics


def working_megabytes(table):
    """Resident memory would count the file's pages, which the system can drop at any time."""
    tracemalloc.start()
    stream(table)
    return tracemalloc.get_traced_memory()[1] / 1e6


def growth(counts):
    with tempfile.TemporaryDirectory() as folder:
        write_pairs(path := Path(folder, "pairs.npy"), max(_PIECE, *counts))
        for count in counts:
            seconds = measure(stream, path, count, setup=mapped).seconds
            memory = measure(working_megabytes, path, count, setup=mapped, repeats=1).value
            yield [f"{count:,}", f"{seconds:.2f}", f"{1e6 * seconds / count:.2f}", f"{memory:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", nargs="*", choices=DEGREES, default=list(DEGREES))
    parser.add_argument("--pairs", type=int, nargs="+", default=[10**5, 10**6, 10**7])
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    header = ["plant", "tool", "seconds", "÷ plain EDMD", "peak MB", "field error"]
    print_table(header, comparison(options.plants, options.repeats))
    print_table(["pairs", "seconds", "µs per pair", "working memory, MB"], growth(options.pairs))
