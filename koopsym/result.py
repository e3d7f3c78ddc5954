"""A record with the means to save, inspect, simulate and export it."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from koopsym.certificate import Verdict
from koopsym.certificate.claims import claims_of
from koopsym.certificate.derivation import Derivation
from koopsym.certificate.record import Record
from koopsym.certificate.storage import decode, encode, filtered_rates
from koopsym.certificate.wording.summary import summary
from koopsym.errors import InputError
from koopsym.files import read_json
from koopsym.saving import stored_file, write_json
from koopsym.systems import System
from koopsym.systems.filtered import FilteredSystem, without_filter

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

    from koopsym.certificate.estimates.validation import Validation
    from koopsym.sos import Program


def read_model(content: dict[str, Any]) -> System:
    """The model in a model.json or a result.json, with the record of its fit if it has one."""
    whole = System.from_record(content)
    if content.get("identification") is None:
        return whole
    from koopsym.koopman import Model

    if rates := filtered_rates(content, whole):
        plant = without_filter(whole, len(rates))
        return FilteredSystem(whole, Model.from_record(content | plant.to_record()), rates)
    return Model.from_record(content)


class Result(Record):
    """What `synthesize` and `audit` return. The fields are those of `koopsym.certificate.Record`."""

    @classmethod
    def _of(cls, record: Record) -> "Result":
        return cls(**{name: getattr(record, name) for name in Record.__dataclass_fields__})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read the result.json at `path`, or in that folder. Reading does not verify it."""
        content = read_json(stored_file(path))
        return cls._of(decode(content, read_model(content)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, atomically, to `path`; into result.json if that is a folder.

        A result with no certificate first moves a stored one to `earlier-N` beside it.
        """
        is_folder = os.path.isdir(path) or not os.path.basename(path)
        target = Path(path, "result.json") if is_folder else Path(path)
        if self.verdict is Verdict.NONE and target.exists():
            from koopsym.export.folder import spare_certificate

            if moved := spare_certificate(self, target):
                logging.getLogger(__name__).warning(moved)
        write_json(target, encode(self))

    def save_all(self, directory: str | os.PathLike[str], *, plant: System | None = None) -> list[Path]:
        """Write result.json, the LaTeX, the figures and the report, as `--out` does; return their paths.

        Args:
            directory: the folder, which is created if need be. An earlier result in it is replaced; but
                edited files, or a certificate where this result has none, are moved to `earlier-N` in it.
            plant: the system to simulate for the figures, as in `validate`.
        """
        from koopsym.export.folder import make_room
        from koopsym.export.guard import plant_for
        from koopsym.export.outputs import write_outputs

        plant_for(self, plant)  # refuses a bad call before any file is touched
        if moved := make_room(self, Path(directory)):
            logging.getLogger(__name__).warning(moved)
        self.save(path := Path(directory, "result.json"))
        return [path, *write_outputs(self, directory, plant)]

    @cached_property
    def derivation(self) -> Derivation:
        """Every intermediate between the model and p, as sympy."""
        return Derivation(self)

    @cached_property
    def program(self) -> "Program":
        """The `sos.Program` behind the certificate. Its unknown `u[x]` is the coefficient of x in a·u.

        Changing or solving it leaves this result as it is; `audit` certifies another law.
        """
        from koopsym.synthesis.prove.reading import program_of

        return program_of(self)

    def conditions(self) -> SimpleNamespace:
        """What fixes the inequalities: `plant`, `b`, `alpha`, `level`, the limits, and `claims(weights)`."""
        names = ("b", "plant", "level", "input_limit", "decay_rate")
        values = {name: getattr(self, name) for name in names}
        alpha, held = self.density and self.density.alpha, self.model.equilibrium.input
        return SimpleNamespace(**values, alpha=alpha, holding_input=held, claims=partial(claims_of, self))

    def validate(
        self,
        plant: System | Callable[..., Any] | None = None,
        *,
        starts: int = 200,
        box: Sequence[tuple[Any, Any]] | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> "Validation":
        """Simulate the closed loop from random starts, and count those that converge.

        A result with a `loop` is simulated as it runs: sampled, delayed and with the exported filter.

        Args:
            plant: what to simulate; by default the result's own system. A `System` is in deviations from
                the same equilibrium. A right-hand side f(t, x, u) or a python-control system is in the
                measured coordinates, with the whole input.
            starts: how many trajectories.
            box: a (low, high) pair per state to draw starts from, in deviations. By default the certified
                region, or for a global result the data's range, or ±1.
            seed: for the starts.
            executor: runs chunks of starts in parallel, with the same outcome.
        """
        from koopsym.certificate.estimates.validation import validate

        return validate(self, self.system if plant is None else plant, starts, box, seed, executor)

    def latex(self, part: str | None = None, *, digits: int | None = None, label: str | None = None) -> str:
        """A short two-column document with the theorem and its proof, or one fragment for a paper.

        Args:
            part: None for that document, and "full" for one with every step and the Gram matrices; or the
                fragment "theorem", "model", "controller", "density", "cost", "derivation", "gram" or
                "squares".
            digits: round longer numbers in formulas to this many significant digits, and mark them by ≈.
            label: the LaTeX label of the theorem or, in a part that has none, of the first equation.
        """
        from koopsym.export.document.latex import latex

        return latex(self, part, digits, label)

    def html(self, *, plant: System | None = None) -> str:
        """A self-contained report with figures.

        Args:
            plant: the system to simulate for the figures, as in `validate`.
        """
        from koopsym.export.document.report import html_report
        from koopsym.export.plots import standard_figures

        return html_report(self, standard_figures(self, plant))

    def code(self, language: str, *, name: str = "controller") -> str:
        """The verified controller as source code, in the user's coordinates with the equilibrium included.

        Args:
            language: "python", "c" or "matlab".
            name: the function's name. MATLAB needs it to be that of the file.
        """
        from koopsym.export.code.source import c_code, matlab_code, python_code

        writers = {"python": python_code, "c": c_code, "matlab": matlab_code}
        if language not in writers:
            raise InputError(f"the language must be python, c or matlab, not {language!r}")
        return writers[language](self, name)

    def numpy_controller(self) -> Callable[..., "np.ndarray"]:
        """The verified controller as a function from states (..., n) to inputs (..., m), not deviations.

        Scheduled parameters are further arguments, as in `controller(x, m=0.3)`.
        """
        from koopsym.export.code.callables import numpy_controller

        return numpy_controller(self)

    def control_system(self) -> Any:
        """The verified controller as a python-control system, which needs the `control` extra.

        Scheduled parameters must be given in `params`.
        """
        from koopsym.export.code.callables import control_system

        return control_system(self)

    def control_plant(self, plant: System | None = None) -> Any:
        """A python-control plant with the signals of `control_system`, so that the two connect by name.

        Args:
            plant: the system, as in `validate`; by default the result's own. Its interval parameters come
                from `params`, and are at their middles by default.
        """
        from koopsym.export.code.callables import control_plant

        return control_plant(self, plant)

    def plot(
        self,
        kind: str = "phase",
        *,
        plant: System | None = None,
        states: Sequence[Any] | None = None,
        figsize: tuple[float, float] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """A matplotlib figure; keep it with `savefig`, which embeds TrueType fonts in a PDF.

        Args:
            kind: "phase" (open and closed loop), "response" (against time), "cost", "density" or "fit".
            plant: the system to simulate for "phase", "response" and "cost", as in `validate`.
            states: the states to draw for "phase" and "density"; the first ones by default.
            figsize: the figure's width and height, in inches.
            ax: your own matplotlib axes to draw on, or one for each panel. Their figure is returned.
        """
        from koopsym.export import plots
        from koopsym.systems.mechanics import in_symbols

        states, sheet = in_symbols(states, self.system), plots.Sheet(figsize, ax)
        if kind == "phase":
            return plots.plot_phase(plots.Scene(self, plant), sheet, states)
        if kind == "response" and states is None:
            return plots.plot_response(plots.Scene(self, plant), sheet)
        if kind == "cost" and states is None:
            return plots.plot_cost(plots.Scene(self, plant), sheet)
        if kind == "density" and plant is None:
            return plots.plot_density(plots.Scene(self), sheet, states)
        if kind == "fit" and plant is None and states is None:
            return plots.plot_fit(self, sheet)
        raise InputError(
            "the plots are 'phase' (which takes plant and states), 'response' and 'cost' (plant), "
            f"'density' (states) and 'fit'; {kind!r} with these arguments is not one of them"
        )

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from koopsym.export.document.report import html_summary

        return html_summary(self)
