"""Certified regions beside LQR's, published ones, the simulated basin, and Drake's RegionOfAttraction.

    python benchmarks/regions.py [NAME ...] [--timeout SECONDS] [--picture docs/images/van-der-pol-region.png]

Each plant is run by the command at the head of its example file, in a process of its own. Sizes are areas or
volumes. LQR's ellipsoid is sampled, not proved: see `lqr_ellipsoid.py`. The basin is the part of a box 1.3
times the region's, cut to any --box, from which the true equations converge under the same law; it is
simulated for two states only. Times are CPU seconds of the whole command without its report, against
`koopsym demo van-der-pol`, and memory is that process's peak.
"""

import argparse
import shlex
import time
from pathlib import Path

import numpy as np
from lqr_ellipsoid import FAR, Ellipsoid, lqr_ellipsoid
from measure import command_seconds, installed, measure, print_table

import koopsym as ks
from koopsym.certificate.estimates.extent import edge, furthest, ranges
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import uniform_points
from koopsym.certificate.stability import quadratic_form
from koopsym.cli.arguments import parse
from koopsym.options import FLAGS
from koopsym.polynomials import degree, ring_of, to_poly
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.synthesis.pose.options import checked_option
from koopsym.systems.moving_point import at_operating_point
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
    ("acrobot", "", "0.295, DFKI's double_pendulum"),
    ("pvtol", "", ""),
    ("ducted_fan", "", ""),
    ("papachristodoulou6", "", "global, Papachristodoulou and Prajna"),
    ("vdp_network10", "", ""),
    ("quadrotor3d", "", ""),
    ("vdp_network20", "", ""),
]
# The least volume that is aimed at; infinite for a global certificate.
TARGETS = {
    "acrobot": 0.4,
    "pvtol": 4000,
    "ducted_fan": 1000,
    "papachristodoulou6": np.inf,
    "vdp_network10": 60,
    "quadrotor3d": 1e4,
    "vdp_network20": 2,
}
COLUMNS = [
    "plant",
    "degree of b",
    "region",
    "target",
    "LQR, not proved",
    "largest xᵀx inside",
    "published",
    "basin",
    "boundary converges",
    "time ÷ demo",
    "MB",
    "Drake",
]
FEW_STATES = (
    3  # up to these, a region fills enough of its box, and rays enough of its boundary, to be sampled
)


def path_of(name):
    return next(EXAMPLES.rglob(f"{name}.toml"))


def options_of(name, further):
    lines = path_of(name).read_text(encoding="utf-8").splitlines()
    command = next(line for line in lines if "koopsym synthesize" in line)
    given = vars(parse(shlex.split(command)[2:] + shlex.split(further)))
    return {key: value for key, value in given.items() if key in FLAGS or key == "equilibrium"}


def posed(plant, options):
    """The equations about the operating point, with the box and the input limits in deviations from it."""
    system = at_operating_point(plant, options.get("equilibrium"), ())

    def ends(name, count):
        given = checked_option(name, options.get(name), system) or [None] * count
        pairs = [x if isinstance(x, tuple) else (x and -x, x) for x in given]
        rows = np.array(pairs, dtype=float).reshape(count, 2)
        return np.where(np.isnan(rows), [-np.inf, np.inf], rows)

    held = np.array(system.equilibrium.input, dtype=float)[:, None]
    return system, ends("box", len(system.states)), ends("input_limit", len(held)) - held


def lqr_volume(system, box, limits, saturate):
    if (found := lqr_ellipsoid(system, box, limits, saturate)) is None:
        return "none"
    return "unbounded" if found.reach(np.eye(len(box))).max() > 0.99 * FAR else f"{found.volume:.3g}"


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
    from scipy.stats import qmc  # here, so that it is no part of a row's time and memory

    return qmc.scale(qmc.Halton(len(box), seed=0).random(count), *box.T)


def volume(b, level):
    if degree(b) == 2:
        return Ellipsoid(float_matrix(quadratic_form(b)) / float(level), None).volume
    if b.ring.ngens > FEW_STATES:
        return np.exp(uniform_points(b, level, 200_000)[1])
    spans = ranges(b, level)
    return np.mean(evaluate(b, even_points(spans, 200_000)) <= float(level)) * np.prod(np.diff(spans))


def largest_ball(b, level):
    if degree(b) == 2:
        return f"{float(level) / np.linalg.eigvalsh(float_matrix(quadratic_form(b)))[-1]:.3g}"
    return f"{(edge(b, level, 20_000) ** 2).sum(axis=1).min():.3g}" if b.ring.ngens <= FEW_STATES + 1 else ""


def simulated(result, region, given):
    """The volume of the basin within the box `given`, and how many starts on the boundary converge."""
    b, level, spans = result.b, result.level, ranges(result.b, result.level)
    size, axes = np.abs(spans).max(axis=1), np.eye(len(spans))
    # In many states random rays stay far from each state's extremes, so those are added.
    starts = np.vstack([edge(b, level, 20 * len(axes)), furthest(b, level, np.vstack([axes, -axes]))])
    cells = {"boundary converges": f"{converges(result, starts, size).sum()} of {len(starts)}"}
    if len(axes) <= 2:  # in more states, the starts that escape are many and slow to follow
        box = np.clip(1.3 * spans, given[:, :1], given[:, 1:])
        # The region is proved to converge, so only what lies beyond it is simulated.
        points = even_points(box, 4000)
        beyond = converges(result, points[evaluate(b, points) > float(level)], size).sum()
        cells["basin"] = f"{region + beyond / len(points) * np.prod(np.diff(box)):.3g}"
    return cells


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
    return f"{Ellipsoid(form, None).volume:.3g} in {seconds:.1f} s"


def drake_within_a_minute(system):
    try:
        return measure(drake, system, repeats=1, timeout=60).value
    except TimeoutError:
        return "over 60 s"


def synthesized(name, further):
    """The result, and the CPU seconds of its process so far."""
    return ks.synthesize(ks.load_model(path_of(name)), **options_of(name, further)), time.process_time()


def certified(name, further, box, demo, timeout):
    """The volume that is proved, and the cells about it."""
    try:
        run = measure(synthesized, name, further, repeats=1, timeout=timeout)
    except TimeoutError:
        return 0, {"region": f"no answer in {timeout:g} s"}
    result, seconds = run.value
    cells = {"time ÷ demo": f"{seconds / demo:.1f}", "MB": f"{run.megabytes:.0f}"}
    if result.verdict == "none":
        return 0, cells | {"region": "none"}
    assert ks.verify(result), result.reason
    cells["degree of b"] = degree(result.b)
    if result.level is None:
        return np.inf, cells | {"region": "global"}
    region = volume(result.b, result.level)
    cells |= {"region": f"{region:.4g}", "largest xᵀx inside": largest_ball(result.b, result.level)}
    return region, cells | simulated(result, region, box)


def rows(names, with_drake, demo, timeout):
    for name, further, published in CASES:
        if names and name not in names:
            continue
        plant, options = ks.load_model(path_of(name)), options_of(name, further)
        system, box, limits = posed(plant, options)
        region, cells = certified(name, further, box, demo, timeout)
        cells |= {"plant": f"`{name}` {further}".strip(), "published": published}
        cells["LQR, not proved"] = lqr_volume(system, box, limits, options.get("saturate"))
        if target := TARGETS.get(name):
            aim = "global" if target == np.inf else f"{target:g}"
            cells["target"] = f"{aim}, {'met' if region >= target else 'missed'}"
        if with_drake and plant.is_polynomial and not (plant.inputs or further or region == np.inf):
            cells["Drake"] = drake_within_a_minute(plant)
        yield [cells.get(column, "") for column in COLUMNS]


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
    parser.add_argument("--timeout", type=float, default=600, metavar="SECONDS", help="for each search")
    parser.add_argument("--picture", metavar="FILE", help="only draw the reversed Van der Pol region")
    arguments = parser.parse_args()
    if arguments.picture:
        raise SystemExit(picture(arguments.picture))
    demo = command_seconds("-m", "koopsym", "demo", "van-der-pol")
    print(f"The demo takes {demo:.1f} s.\n")
    print_table(COLUMNS, rows(arguments.names, installed("pydrake"), demo, arguments.timeout))
