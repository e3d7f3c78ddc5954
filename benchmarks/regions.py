"""Certified regions beside published ones, the simulated basin, and Drake's RegionOfAttraction.

    python benchmarks/regions.py [NAME ...] [--picture docs/images/van-der-pol-region.png]

Each plant is run by the command at the head of its example file. Sizes are areas or volumes. The basin is
the part of a box 1.3 times the region's, cut to any --box, from which the true equations converge under the
same law; it is simulated for two states only. Times are CPU seconds of the whole command without its report,
against `koopsym demo van-der-pol`.
"""

import argparse
import shlex
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from measure import command_seconds, installed, measure, print_table
from scipy.stats import qmc

import koopsym as ks
from koopsym.certificate.estimates.extent import edge, ranges
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import ball_volume
from koopsym.cli.arguments import parse
from koopsym.options import FLAGS
from koopsym.polynomials import degree, ring_of, to_poly
from koopsym.polynomials.numeric import evaluate
from koopsym.systems.simulation import simulate

EXAMPLES = Path(__file__).parents[1] / "examples"
# The example, any further options, and the figure to compare with.
CASES = [
    ("reversed_van_der_pol", "", "13.10, LyZNet"),
    ("two_machine", "", "8.20, LyZNet"),
    ("star", "", "0.157, the largest disc"),
    ("aircraft", "", ""),
    ("aircraft", "--b-degree 4", ""),
    ("van_der_pol", "", "56.7, arXiv 2506.01356"),
    ("weak_pendulum", "", ""),
    ("cart_pole", "", ""),
    ("path", "", "0.628, Chang, Roohi and Gao"),
    ("maglev", "", ""),
    ("reactor", "", ""),
    ("tanks", "", ""),
    ("rational", "", "global"),
    ("quadrotor", "", ""),
]


def options_of(name, further):
    lines = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    command = next(line for line in lines if "koopsym synthesize" in line)
    given = vars(parse(shlex.split(command)[2:] + shlex.split(further)))
    return {key: value for key, value in given.items() if key in FLAGS or key == "equilibrium"}


def converges(result, points, size):
    """Which of the `points` come to rest under the true equations."""
    law, settled, left = feedback(result), np.zeros(len(points), dtype=bool), np.arange(len(points))
    for horizon in 10.0 ** np.arange(5):
        points = simulate(result.system, law, points, [0, horizon], tolerance=1e-5)[-1]
        settled[left] = (np.abs(points) < 0.02 * size).all(axis=1)
        going = ~settled[left] & (np.abs(points) < 30 * size).all(axis=1)
        if not going.any() or (horizon > 100 and not settled[left].any()):
            break
        points, left = points[going], left[going]
    return settled


def even_points(box, count):
    return qmc.scale(qmc.Halton(len(box), seed=0).random(count), *box.T)


def sizes(result):
    """The volumes of the region and of the basin about it, and whether all of its boundary converges."""
    spans = ranges(result.b, result.level)
    points = even_points(spans, 200_000)
    region = np.mean(evaluate(result.b, points) <= float(result.level)) * np.prod(np.diff(spans))
    ends = result.provenance["settings"]["box"]
    given = np.array([[float(Fraction(end)) if end else np.nan for end in pair] for pair in ends])
    box = np.column_stack([np.fmax(1.3 * spans[:, 0], given[:, 0]), np.fmin(1.3 * spans[:, 1], given[:, 1])])
    size = np.abs(spans).max(axis=1)
    basin = ""  # in more states, the starts that escape are many and slow to follow
    if len(box) <= 2:
        # The region is proved to converge, so only what lies beyond it is simulated.
        points = even_points(box, 4000)
        beyond = converges(result, points[evaluate(result.b, points) > float(result.level)], size).sum()
        basin = f"{region + beyond / len(points) * np.prod(np.diff(box)):.3g}"
    return region, basin, converges(result, edge(result.b, result.level, 40), size)


def drake(system):
    """The volume of Drake's region and its seconds. It takes polynomial plants with no input."""
    from pydrake.symbolic import Polynomial, Variable
    from pydrake.systems.analysis import RegionOfAttraction
    from pydrake.systems.primitives import SymbolicVectorSystem

    variables, ring = np.array([Variable(x.name) for x in system.states]), ring_of(system.states)
    rates = [
        sum(
            float(value) * np.prod(variables ** np.array(term)) for term, value in to_poly(rate, ring).items()
        )
        for rate in system.F
    ]
    plant, start = SymbolicVectorSystem(state=variables, dynamics=rates), time.process_time()
    try:
        found = Polynomial(RegionOfAttraction(plant, plant.CreateDefaultContext()))
    except RuntimeError:
        return "fails"
    seconds, states = time.process_time() - start, sorted(found.indeterminates(), key=Variable.get_id)
    form = np.array(
        [[found.Differentiate(x).Differentiate(y).Evaluate({}) / 2 for x in states] for y in states]
    )
    count = len(states)
    return f"{ball_volume(count) / np.sqrt(np.linalg.det(form)):.3g} in {seconds:.1f} s"


def drake_within_a_minute(system):
    try:
        return measure(drake, system, repeats=1, timeout=60).value
    except TimeoutError:
        return "over 60 s"


def rows(names, with_drake, start_up, demo):
    for name, further, published in CASES:
        if names and name not in names:
            continue
        plant, start = ks.load_model(EXAMPLES / f"{name}.toml"), time.process_time()
        result = ks.synthesize(plant, **options_of(name, further))
        ratio = f"{(start_up + time.process_time() - start) / demo:.1f}"
        assert ks.verify(result), result.reason
        label = f"`{name}` {further}".strip()
        if result.level is None:
            yield [label, degree(result.b), "global", "", published, "", "", ratio, ""]
            continue
        region, basin, boundary = sizes(result)
        ball = (edge(result.b, result.level, 20_000) ** 2).sum(axis=1).min()
        peer = (
            drake_within_a_minute(plant)
            if with_drake and plant.is_polynomial and not plant.inputs and not further
            else ""
        )
        found = (
            f"{region:.4g}",
            f"{ball:.3g}",
            published,
            basin,
            f"{boundary.sum()} of {len(boundary)}",
        )
        yield [label, degree(result.b), *found, ratio, peer]


def picture(path):
    """The reversed Van der Pol region, inside the limit cycle that bounds its basin."""
    from matplotlib.figure import Figure

    plant = ks.load_model(EXAMPLES / "reversed_van_der_pol.toml")
    cycle = simulate(ks.System(plant.states, -plant.F), None, [[2, 0]], np.linspace(0, 40, 3000))[2400:, 0]
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 400)] * 2), axis=-1)
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.streamplot(
        *grid.transpose(2, 0, 1), *plant.rhs(grid).transpose(2, 0, 1), color="0.85", linewidth=0.6, zorder=0
    )
    axes.plot(*cycle.T, "k", linewidth=1.2, label="true basin")
    for options, colour in (({}, "#0072B2"), ({"b_degree": 2}, "#D55E00")):
        result = ks.synthesize(plant, **options)
        values, level = evaluate(result.b, grid), float(result.level)
        axes.contourf(*grid.transpose(2, 0, 1), values, [0, level], colors=colour, alpha=0.25)
        axes.fill([], [], colour, alpha=0.4, label=f"certified, b of degree {degree(result.b)}")
    axes.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(-2.6, 2.6), ylim=(-3, 3))
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--picture", metavar="FILE", help="only draw the reversed Van der Pol region")
    arguments = parser.parse_args()
    if arguments.picture:
        raise SystemExit(picture(arguments.picture))
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    start_up = command_seconds("-c", "import koopsym.synthesis.driver")
    print(f"The demo takes {demo:.1f} s.\n")
    header = [
        "plant",
        "degree of b",
        "region",
        "largest xᵀx inside",
        "published",
        "basin",
        "boundary converges",
    ]
    print_table(
        [*header, "time ÷ demo", "Drake"], rows(arguments.names, installed("pydrake"), start_up, demo)
    )
