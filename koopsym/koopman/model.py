"""An identified system, with its operators and the record of its fit."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.angles import angle_names, whole_turns
from koopsym.errors import InputError
from koopsym.koopman import storage
from koopsym.koopman.diagnostics.stages import stage_lines
from koopsym.koopman.diagnostics.summary import Diagnostics, ErrorBar
from koopsym.koopman.equations.frame import Frame, Hold
from koopsym.koopman.equations.runs import free_run
from koopsym.koopman.equations.terms import from_ring
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.operators import Edmd, edmd, paper_degree, require_snapshots
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rings import multiply
from koopsym.saving import write_json
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.entries import exact_expression
from koopsym.systems.fields import field, optional_field, strings

if TYPE_CHECKING:
    from koopsym.systems.operators import Operators

METHODS = ("refined", "edmd", "paper")


def _poly(expression: sp.Expr, symbols: tuple[sp.Symbol, ...], angles: tuple[sp.Symbol, ...]) -> Poly:
    """`expression` in the ring of the `symbols` and the sines and cosines of the `angles`, with no sin²."""
    circles = circles_of(symbols, angles)
    if not angles:
        return to_poly(expression, circles.ring)
    return circles.reduced(to_poly(circles.lift(exact_expression(expression, symbols)), circles.ring))


class Model(System):
    """A `System` identified from data, as `identify` returns it: F(0) = 0, with rational coefficients.

    Args:
        system: the states, inputs, F, G and equilibrium.
        method: "refined", "edmd" or "paper".
        fit: whether the data are explained exactly, only approximated, or noisy.
        data_range: (low, high) of each state in the data, in deviations.
        input_range: the same for each input of a log; None for independent pairs.
        data_hash: SHA-256 of the pairs.
        diagnostics: the record of the fit.
        confidence_sets: sets about the coefficients, widest first; only for a refined fit to noisy data.
        source: the EDMD matrices, or the data to compute them from when they are first asked for.
        angles: the states that F and G hold only by their sines and cosines.
    """

    def __init__(
        self,
        system: System,
        *,
        method: str,
        fit: Fit,
        data_range: storage.Ranges,
        input_range: storage.Ranges | None = None,
        data_hash: str,
        diagnostics: Diagnostics,
        confidence_sets: tuple[ConfidenceSet, ...] = (),
        source: Edmd | Snapshots | None = None,
        angles: Sequence[sp.Symbol] = (),
    ) -> None:
        self.states, self.inputs, self.equilibrium = system.states, system.inputs, system.equilibrium
        self.F, self.G, self.angles = system.F, system.G, tuple(angles)
        self.method, self.fit, self.diagnostics = method, fit, diagnostics
        self.data_range, self.data_hash, self.confidence_sets = data_range, data_hash, confidence_sets
        self.input_range, self.is_exact = input_range, fit is Fit.EXACT
        self.warnings = diagnostics.warnings
        self._source = source

    @property
    def step(self) -> float:
        """The typical step of the data, in seconds."""
        return self.diagnostics.step

    @property
    def input_delay(self) -> float:
        """The seconds by which the inputs act late, as given or detected. F and G leave it out."""
        return self.diagnostics.input_delay + self.diagnostics.detected_delay

    @property
    def rates(self) -> tuple[tuple[int, int], ...]:
        """(position, rate) indices into `states` of each rate that was derived, not measured."""
        return self.diagnostics.rates

    @property
    def error_bars(self) -> tuple[ErrorBar, ...]:
        """Each fitted coefficient with its standard error."""
        return self.diagnostics.error_bars

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of the linearisation, the most unstable first."""
        return np.array([complex(*pole) for pole in self.diagnostics.poles])

    @property
    def edmd(self) -> Edmd:
        """The data-driven matrices. A refined model computes them on first use, and does not store them."""
        if isinstance(self._source, Snapshots):
            about = [*self.equilibrium.state, *self.equilibrium.input]
            self._source = edmd(self._source, paper_degree(self._source), about=about)
        if self._source is None:
            raise InputError("a stored refined model has no EDMD matrices; identify it again from its data")
        return self._source

    @property
    def Psi(self) -> sp.ImmutableMatrix:
        """The dictionary of `edmd`, as a column of monomials."""
        return self.edmd.basis.expressions

    @property
    def K(self) -> list[np.ndarray]:
        """The Koopman matrices of `edmd`: with no input, then with a unit step on each."""
        return self.edmd.K

    @property
    def L(self) -> list[np.ndarray]:
        """The numerical generators of `edmd`: of F, then of each column of G.

        They are log(K)/δt for the method "edmd", and otherwise (K − I)/δt, which is off by O(δt). They are
        floats, from before terms were selected. They act on coefficient vectors, so the field is
        `C_x.T * L[0].T * Psi`, with a transpose. `operators(degree).L` is the model's exact generator in the
        paper's notation, where `C_x.T * L[0] * Psi` is F.
        """
        return self.edmd.L

    def koopman_generator(self, polynomial: sp.Expr, index: int = 0) -> sp.Expr:
        """f·∇φ, exactly.

        Args:
            polynomial: φ, a sympy polynomial in the states, or in an angle's sine and cosine.
            index: 0 for f = F, or j for the j-th column of G, counted from 1 as in `L`.
        """
        circles, column = circles_of(self.states, self.angles), self._column(index)
        function = _poly(polynomial, self.states, self.angles)
        return self._expression([multiply(circles.partial(function, k), f) for k, f in enumerate(column)])

    def perron_frobenius_generator(self, polynomial: sp.Expr, index: int = 0) -> sp.Expr:
        """−∇·(fφ), exactly. The paper's P_j is the negative of this.

        Args:
            polynomial: φ, a sympy polynomial in the states, or in an angle's sine and cosine.
            index: 0 for f = F, or j for the j-th column of G, counted from 1 as in `L`.
        """
        circles, density = circles_of(self.states, self.angles), _poly(polynomial, self.states, self.angles)
        return self._expression([-circles.partial(f * density, k) for k, f in enumerate(self._column(index))])

    def _expression(self, parts: Sequence[Poly]) -> sp.Expr:
        """The sum of `parts`, in the states."""
        circles = circles_of(self.states, self.angles)
        total = sum(parts, circles.ring.zero)
        return sp.expand(circles.lower(circles.reduced(total).as_expr())) if self.angles else total.as_expr()

    def operators(self, degree: int) -> "Operators":
        """As for a `System`, on the monomials up to `degree`. A model with angles has none."""
        if self.angles:
            raise InputError(
                "operators act on monomials, and this model has angles; use koopman_generator and "
                "perron_frobenius_generator, or Psi, K and L"
            )
        return super().operators(degree)

    def _column(self, index: int) -> list[Poly]:
        if isinstance(index, bool) or index not in range(len(self.inputs) + 1):
            raise InputError(
                f"index must be 0 for F or 1 to {len(self.inputs)} for a column of G, not {index!r}"
            )
        return [_poly(f, self.states, self.angles) for f in (self.G[:, index - 1] if index else self.F)]

    def predict(self, data: Snapshots) -> np.ndarray:
        """A free run along each trajectory, from its first state alone, to compare with `data.y`.

        The result is in the user's units, and not finite from where a run diverges. An angle is given in the
        turn nearest to that in `data.y`.

        Args:
            data: pairs with the model's states and inputs, prepared as the fitted data were.
        """
        require_snapshots(data)
        n, names = len(self.states), tuple(map(str, self.states + self.inputs))
        given = data.states + data.inputs
        if (len(data.states), len(given)) != (n, len(names)) or (given != names and set(given) == set(names)):
            raise InputError(f"the data have {', '.join(given)}, but the model needs {', '.join(names)}")
        places = [self.states.index(angle) for angle in self.angles]
        data = data.with_angles([data.states[k] for k in places]) if places or data.angles else data
        frame = Frame.about(np.array([*self.equilibrium.state, *self.equilibrium.input], dtype=float), data)
        polys = (_poly(rate, self.states + self.inputs, self.angles) for rate in self.dynamics)
        rows = [{from_ring(monomial, places): value for monomial, value in poly.items()} for poly in polys]
        terms = tuple(sorted({(0,) * len(names)}.union(*rows)))
        coefficients = np.array([[float(row.get(term, 0)) for row in rows] for term in terms])
        batch = frame.batch(data, slice(None), Hold(self.diagnostics.hold))
        accuracy = 0.25 if self.fit is Fit.NOISY else 0.05
        ends = free_run(frame.field(terms, coefficients), batch, accuracy)
        ends = ends.T * frame.scale[:n] + frame.origin[:n]
        ends[:, places] -= whole_turns(ends[:, places] - data.y[:, places])
        return ends

    def to_record(self) -> dict[str, Any]:
        """The model as JSON values: the system's five fields, and "identification"."""
        identification = {
            "method": self.method,
            "fit": self.fit.value,
            "data_hash": self.data_hash,
            "data_range": storage.encode(self.data_range),
            "confidence_sets": [
                box.to_record(self.states, self.inputs, self.angles) for box in self.confidence_sets
            ],
            "diagnostics": storage.encode(self.diagnostics),
            "edmd": None if self.method == "refined" else storage.write_edmd(self.edmd),
        }
        if self.input_range is not None:
            identification["input_range"] = storage.encode(self.input_range)
        if self.angles:  # in a result, the outer entry is that of the design
            identification["angles"] = [angle.name for angle in self.angles]
        return super().to_record() | {"identification": identification}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Model":
        """The inverse of `to_record`.

        Args:
            record: the content of a model.json.
        """
        system, entry = System.from_record(record), field(record, "identification", dict)
        states, inputs = system.states, system.inputs
        names = angle_names(strings(entry.get("angles", []), '"angles"'), [x.name for x in states])
        angles = tuple(map(sp.Symbol, names))
        for rate in system.dynamics if angles else ():
            _poly(rate, states + inputs, angles)  # refuses any other function
        if not (angles or system.is_polynomial):
            raise InputError("an identified model must be polynomial")
        if (method := field(entry, "method", str)) not in METHODS:
            raise InputError(f'"method" cannot be {method[:40]!r}')
        stored = (optional_field if method == "refined" else field)(entry, "edmd", dict)
        return cls(
            system,
            method=method,
            fit=storage.decode(field(entry, "fit", str), Fit, '"fit"'),
            data_range=storage.read_ranges(entry, "data_range", len(states)),
            input_range=None
            if entry.get("input_range") is None
            else storage.read_ranges(entry, "input_range", len(inputs)),
            data_hash=field(entry, "data_hash", str),
            diagnostics=storage.read_diagnostics(field(entry, "diagnostics", dict), states, len(inputs)),
            confidence_sets=tuple(
                ConfidenceSet.from_record(box, states, inputs, angles)
                for box in field(entry, "confidence_sets", list)
            ),
            source=None
            if stored is None
            else storage.read_edmd(
                stored, states, len(inputs), method == "edmd", list(map(states.index, angles))
            ),
            angles=angles,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON.

        Args:
            path: the file, which is replaced atomically.
        """
        write_json(path, self.to_record())

    def __getstate__(self) -> dict[str, Any]:
        # The data may be huge, and an executor's workers have no use for them.
        return super().__getstate__() | ({"_source": None} if isinstance(self._source, Snapshots) else {})

    def __str__(self) -> str:
        point = zip(
            self.states + self.inputs, (*self.equilibrium.state, *self.equilibrium.input), strict=True
        )
        shifted = ", ".join(f"{readable_name(name)} = {float(value):.10g}" for name, value in point if value)
        heading = f"Model ({self.method} method, {self.fit} fit)" + f", in deviations from {shifted}" * bool(
            shifted
        )
        stages = stage_lines(self.edmd, self) if self.method == "edmd" else []
        return "\n".join([heading, *stages, repr(self), str(self.diagnostics)])
