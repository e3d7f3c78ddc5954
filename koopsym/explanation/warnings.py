"""What a user must know before relying on a certificate."""

from collections.abc import Iterator

import numpy as np

from koopsym.certificate.estimates.bordered import inner_points
from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import boundary_points, sample_region
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.certificate.stability import jacobian
from koopsym.explanation import settings
from koopsym.koopman import Model
from koopsym.polynomials.numeric import evaluate, float_matrix
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import column_rates, half_widths, monomial_size
from koopsym.systems.filtered import plant_in

_NOT_ROBUST = (
    "NOT ROBUST: no density was found for the whole confidence set, so this one holds for the estimate alone "
    "and the controller may fail on the plant."
)


def warnings_of(nominal: Problem, record: Record) -> Iterator[str]:
    """The ways in which the plant may differ from what `record` covers, or the result be of little use."""
    model = nominal.model
    if any(models.coefficients for models in model.confidence_sets) and not record.robust:
        asked = "NOT ROBUST, as asked: the data are noisy, and the controller may fail on the plant."
        yield asked if not nominal.design.robust else _NOT_ROBUST if record.angles else _uncertainty(nominal)
    if record.level is None and not model.is_exact:
        yield "The model only approximates the data, so a global certificate says little outside their range."
    yield from model.warnings
    if record.is_sublevel_set:
        yield from _negligible(nominal, record)
    yield from _beyond_the_log(record)
    if isinstance(plant := plant_in(model), Model) and record.is_sublevel_set:
        offset = np.pad(plant.diagnostics.offset, (0, len(model.states) - len(plant.states)))
        yield from _displacement(nominal, record, offset)


def _negligible(problem: Problem, record: Record) -> Iterator[str]:
    if record.level is None:
        return
    reach = extent(record.b, record.level)
    if (shares := reach / half_widths(problem, 1)).min() < settings.NEGLIGIBLE_REGION:
        index = int(shares.argmin())
        given = "the data's range" if record.model.data_range else "the box"
        scale = given if record.model.data_range or any(problem.design.box[index]) else "its natural size"
        yield (
            f"The region is negligible: {readable_name(record.model.states[index])} reaches only about "
            f"{reach[index]:.2g} in it, {100 * shares[index]:.2g}% of {scale}."
        )


def _beyond_the_log(record: Record) -> Iterator[str]:
    model, generator = record.model, np.random.default_rng(0)
    if not (model.input_range and model.data_range):
        return
    if not record.is_sublevel_set:
        points, where = inner_points(record, settings.SAMPLES, generator)[0], "In the region"
    elif record.level is None:
        ends = np.array(model.data_range, dtype=float)
        points = generator.uniform(ends[:, 0], ends[:, 1], (2 * settings.SAMPLED_POINTS, len(ends)))
        where = "Over the data's range"
    else:
        region = record.b, record.level, settings.SAMPLED_POINTS, generator
        points = np.vstack([boundary_points(*region), sample_region(*region)])
        where = "In the region"
    inputs = feedback(record)(points).T
    for name, values, held, logged in zip(
        model.inputs, inputs, model.equilibrium.input, model.input_range, strict=True
    ):
        (low, high), shift = map(float, logged), float(held)
        if max(low - values.min(), values.max() - high) > settings.BEYOND_THE_LOG * (high - low):
            yield (
                f"{where} the law takes {readable_name(name)} from about {values.min() + shift:.3g} to "
                f"{values.max() + shift:.3g}, but the log holds only {low + shift:.3g} to "
                f"{high + shift:.3g}. "
                "If the actuator cannot do that, give its --input-limit."
            )


def _displacement(problem: Problem, record: Record, offset: np.ndarray) -> Iterator[str]:
    """Where the constant rate that the model leaves out would hold the linearised closed loop."""
    if not offset.any() or record.density is None:
        return
    weights, reach = record.weights(), half_widths(problem, 1)
    loop = float_matrix(jacobian(closed_loop(problem.plant.nominal, weights)) / constant_term(weights[0]))
    scaled = loop * reach / reach[:, None]
    shift = reach * np.linalg.lstsq(scaled, -offset / reach, rcond=None)[0]
    magnified = shift[None] / settings.NOTICEABLE_OFFSET
    in_region = record.level is None or evaluate(record.b, magnified)[0] <= record.level
    shares = np.abs(shift) / reach
    if shares.max() > settings.NOTICEABLE_OFFSET or not in_region:
        largest = np.argsort(-shares)[: settings.MOST_NAMED]
        worst = [index for index in largest if shares[index] > shares.max() / settings.MOST_NAMED]
        moved = " and ".join(
            f"{readable_name(record.model.states[i])} would settle about {shift[i]:.2g}" for i in worst
        )
        yield (
            "The data show an offset at the operating point, such as a sensor's bias, which the certificate "
            f"leaves out. With it, {moved} from that point. Use --equilibrium auto, or give only some of its "
            "values."
        )


def _uncertainty(problem: Problem) -> str:
    """Why a certificate is only nominal: the least certain coefficients, and the data that would help."""
    model, box = problem.model, problem.model.confidence_sets[-1]
    sizes, columns = half_widths(problem, 1), problem.plant.nominal
    rates, ranked = column_rates(columns, sizes), []
    for entry in box.coefficients:
        column = 0 if entry.input is None else entry.input + 1
        effect = float(entry.radius) * monomial_size(entry.monomial, sizes) / sizes[entry.row] / rates[column]
        ranked.append((effect, float(columns[column].components[entry.row].get(entry.monomial, 0)), entry))
    worst = sorted(ranked, key=lambda item: -item[0])[: settings.MOST_NAMED]
    named = "; ".join(
        f"{readable(entry.term(model.states, model.inputs, model.angles))} in d/dt "
        f"{readable_name(model.states[entry.row])} "
        f"({value:.3g} +/- {float(entry.radius):.2g})"
        for _, value, entry in worst
    )
    inputs = {readable_name(model.inputs[entry.input]) for *_, entry in worst if entry.input is not None}
    states = {
        readable_name(x) for *_, entry in worst for x in entry.factor(model.states, model.angles).free_symbols
    }
    remedies = [
        *([f"larger changes of {', '.join(sorted(inputs))} that do not follow the state"] if inputs else []),
        *([f"wider, independent motion of {', '.join(sorted(states))}"] if states else []),
        "more pairs (four times as many halve the error bars)",
    ]
    return (
        "NOT ROBUST: no region of useful size was found for the whole confidence set, so this one "
        "holds for the "
        "estimate alone and the controller may fail on the plant. "
        f"The most uncertain coefficients are those of {named}. "
        f"Data that would help: {'; '.join(remedies)}."
    )
