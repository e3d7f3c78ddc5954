"""What a user must know before relying on a certificate for an identified model."""

from collections.abc import Iterator

import numpy as np

from koopsym.certificate import Record
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.region import evaluate, float_matrix
from koopsym.certificate.stability import jacobian
from koopsym.koopman import Model
from koopsym.koopman.diagnostics import WARNING
from koopsym.polynomials import to_poly
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.units import column_rates, half_widths, monomial_size

_NOTICEABLE = 0.03  # of the data's reach, or of the region's


def cautions(nominal: Problem, record: Record, robust_was_tried: bool) -> Iterator[str]:
    """The ways in which the plant may differ from what `record` covers, as far as the data show them."""
    model = nominal.model
    if not isinstance(model, Model):
        return
    if any(box.coefficients for box in model.confidence_sets) and not record.robust:
        if not nominal.design.robust:
            yield "NOT ROBUST, as asked: the data are noisy, and the controller may fail on the plant."
        else:
            yield _uncertainty(nominal)
            if not robust_was_tried:
                yield "The robust program was beyond the size limit and was not tried; lower --degree."
    if record.level is None and model.fit != "exact":
        yield "The model only approximates the data, so a global certificate says little outside their range."
    for note in model.diagnostics.notes:
        if note.startswith(WARNING):
            yield note[len(WARNING)].upper() + note[len(WARNING) + 1 :]
    yield from _displacement(nominal, record, np.array(model.diagnostics.offset))


def _displacement(problem: Problem, record: Record, offset: np.ndarray) -> Iterator[str]:
    """Where the constant rate that the model leaves out would hold the linearised closed loop."""
    if not offset.any() or record.density is None:
        return
    weights, reach = record.weights(), half_widths(problem, 1)
    loop = float_matrix(jacobian(closed_loop(problem.plant.nominal, weights)) / constant_term(weights[0]))
    scaled = loop * reach / reach[:, None]
    shift = reach * np.linalg.lstsq(scaled, -offset / reach, rcond=None)[0]
    b = to_poly(record.density.b, problem.plant.ring)
    in_region = record.level is None or evaluate(b, shift[None] / _NOTICEABLE)[0] <= record.level
    shares = np.abs(shift) / reach
    if shares.max() > _NOTICEABLE or not in_region:
        index = shares.argmax()
        yield (
            "The data show an offset at the operating point, such as a sensor's bias, which the certificate "
            f"leaves out. With it, {record.model.states[index]} would settle about {shift[index]:.2g} from "
            "that point. Use --equilibrium auto, or give only some of its values."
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
    worst = sorted(ranked, key=lambda item: -item[0])[:3]
    named = "; ".join(
        f"{entry.term(model.states, model.inputs)} in d/dt {model.states[entry.row]} "
        f"({value:.3g} +/- {float(entry.radius):.2g})"
        for _, value, entry in worst
    )
    inputs = {str(model.inputs[entry.input]) for *_, entry in worst if entry.input is not None}
    states = {
        str(x) for *_, entry in worst for x, power in zip(model.states, entry.monomial, strict=True) if power
    }
    remedies = [
        *([f"larger changes of {', '.join(sorted(inputs))} that do not follow the state"] if inputs else []),
        *([f"wider, independent motion of {', '.join(sorted(states))}"] if states else []),
        "more pairs (four times as many halve the error bars)",
    ]
    return (
        "NOT ROBUST: no certificate was found for the whole confidence set, so this one holds for the "
        "estimate alone and the controller may fail on the plant. "
        f"The most uncertain coefficients are those of {named}. "
        f"Data that would help: {'; '.join(remedies)}."
    )
