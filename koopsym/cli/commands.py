"""What each command does. Each returns its exit status."""

import io
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import koopsym as ks
from koopsym.certificate import Verdict
from koopsym.certificate.storage import decode
from koopsym.certificate.wording.scope import headline
from koopsym.certificate.wording.summary import model_lines, sections
from koopsym.cli.arguments import DATA_FLAGS, FIT_FLAGS, PROGRAM_FILES
from koopsym.cli.terminal import complain, progress, show
from koopsym.errors import InputError
from koopsym.files import read_json
from koopsym.options import FLAGS
from koopsym.saving import stored_file, write_atomically, write_json
from koopsym.systems import System
from koopsym.systems.filtered import plant_in


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _demo(arguments: Namespace) -> int:
    from koopsym.systems.reference import DEMOS

    reference = DEMOS[arguments.name]
    plant, seed = reference.system, _given(arguments, ["seed"])
    options = {**reference.options, **_given(arguments, FLAGS)}
    _check_early(arguments)
    with progress():
        sampling = _given(arguments, ["noise", "seed"])
        data = ks.sample(plant, reference.box, dt=reference.dt, samples=reference.samples, **sampling)
        default: dict[str, Any] = {"method": "refined" if sampling.get("noise") else "edmd"}
        fitting = default | _given(arguments, FIT_FLAGS)
        model = ks.identify(data, **fitting, angles=options.get("angles"), **seed)
        result = ks.synthesize(model, **options)
        lines = []
        if result.verification:
            box = reference.box if result.verdict is Verdict.GLOBAL else None
            origin = "the sampling box" if box else "the certified region"
            outcome = result.validate(plant, box=box, **seed)
            simulation = {"plant": "true", "starts": outcome.starts, "converged": outcome.converged}
            simulation |= {"horizon": f"{outcome.horizon:g}", "from": origin}
            result = replace(result, provenance={**result.provenance, "simulation": simulation})
            share = f"{outcome.converged} of {outcome.starts}"
            lines = [f"{share} starts from {origin} converge within {outcome.horizon:g} s."]
    return _report(result, arguments, plant, lines)


def _identify(arguments: Namespace) -> int:
    _check_early(arguments)
    with progress():
        model = _model(arguments)
    path = Path(arguments.out) / "model.json"
    write_json(path, model.to_record())
    fit = [("Fit", _fit_lines(model)), ("WARNING", list(model.warnings))]
    show([("EDMD", _stage_lines(model)), ("Model", model_lines(model)), *fit, ("Files", [str(path)])])
    return 0


def _synthesize(arguments: Namespace) -> int:
    _check_early(arguments)
    return _searched(lambda: ks.synthesize(_model(arguments), **_given(arguments, FLAGS)), arguments)


def _audit(arguments: Namespace) -> int:
    _check_early(arguments)
    options = _given(arguments, FLAGS)
    return _searched(lambda: ks.audit(_model(arguments), arguments.controller, **options), arguments)


def _searched(search: Callable[[], "ks.Result"], arguments: Namespace) -> int:
    """Report the result; after Ctrl-C, save what is verified so far, beside any stored result."""
    try:
        with progress():
            result = search()
    except ks.Interrupted as stop:
        from koopsym.export.folder import make_room

        folder, names = Path(arguments.out), (f"interrupted-{number}.json" for number in count(1))
        path = next(folder / name for name in chain(["result.json"], names) if not (folder / name).exists())
        moved = make_room(stop.result, folder) if path.name == "result.json" else ""
        stop.result.save(path)
        show([*sections(stop.result), ("Files", [str(path), *filter(None, [moved])])])
        raise
    return _report(result, arguments)


def _verify(arguments: Namespace) -> int:
    # Without the record of a fit, which no proof rests on.
    result = decode(read_json(stored_file(arguments.file)))
    checks = [] if result.verdict is Verdict.NONE else str(result.verification).splitlines()
    show([("Exact checks", checks), *sections(result)])
    return 0 if result.verification else 1


def _export(arguments: Namespace) -> int:
    result = ks.Result.load(arguments.file)
    if not result.verification:
        complain(f"nothing to export. {headline(result)}")
        return 1
    target = vars(arguments).get("out")
    if target and os.path.exists(target) and os.path.samefile(target, stored_file(arguments.file)):
        raise InputError(f"--out would overwrite {arguments.file} itself")
    options = {name: value for name, value in vars(arguments).items() if name in ("part", "digits", "label")}
    if options and arguments.to != "latex":
        raise InputError(f"--{next(iter(options))} applies only to --to latex")
    if arguments.to in PROGRAM_FILES:
        return _export_program(result, arguments.to, target)
    if arguments.to == "latex":
        text = result.latex(**options)
    elif arguments.to == "html":
        text = result.html()
    else:
        # MATLAB finds a function by the name of its file.
        named = {"name": Path(target).stem} if target and arguments.to == "matlab" else {}
        text = result.code(arguments.to, **named)
    if target:
        write_atomically(target, text)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a file is UTF-8, whatever the console's code page
        sys.stdout.write(text)
    return 0


def _export_program(result: "ks.Result", kind: str, target: str | None) -> int:
    if not target:
        raise InputError(f"--to {kind} writes a file; name it with --out")
    with tempfile.TemporaryDirectory() as folder:  # the suffix chooses the format, and the user's may differ
        result.program.write(written := Path(folder, f"program{PROGRAM_FILES[kind]}"))
        write_atomically(target, written.read_bytes())
    return 0


def _doctor(arguments: Namespace) -> int:
    from koopsym.cli.doctor import examine

    return 0 if examine() else 1


def _check_early(arguments: Namespace) -> None:
    """Refuse an unusable folder or solver before the long work, not after it."""
    if "out" in arguments:
        folder = Path(arguments.out).absolute()
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"cannot write to {arguments.out}: {existing} is not a writable folder")
    if "solver" in arguments:
        from koopsym.sos.solvers import Engine

        Engine.create(arguments.solver, vars(arguments).get("solver_options"))


def _model(arguments: Namespace) -> System:
    """The model in the given file, or the one identified from the given logs."""
    from koopsym.systems.operating_point import about_equilibrium

    if not any(
        Path(name).suffix.lower() in (".json", ".toml") or os.path.isdir(name) for name in arguments.files
    ):
        if "states" not in arguments:
            raise InputError("name the state columns with --states A,B")
        data = ks.load(arguments.files, **_given(arguments, [*DATA_FLAGS, "angles"]))
        return ks.identify(data, **_given(arguments, [*FIT_FLAGS, "equilibrium", "seed"]))
    if len(arguments.files) > 1:
        raise InputError("a model.json or a .toml model must be the only file")
    model = ks.load_model(arguments.files[0])
    unused = [*DATA_FLAGS, *FIT_FLAGS, *(["equilibrium"] if model.data_range else [])]
    unused += ["angles"] * (arguments.command == "identify")  # the other commands design with them
    for name in _given(arguments, unused):
        raise InputError(
            f"--{name.replace('_', '-')} applies to logged data, but {arguments.files[0]} is a model"
        )
    return about_equilibrium(model, arguments.equilibrium) if "equilibrium" in arguments else model


def _stage_lines(model: System) -> list[str]:
    from koopsym.koopman.diagnostics.stages import stage_lines

    plant = plant_in(model)
    return stage_lines(plant.edmd, plant) if isinstance(plant, ks.Model) and plant.method == "edmd" else []


def _fit_lines(model: System) -> list[str]:
    return list(plant.diagnostics.lines()) if isinstance(plant := plant_in(model), ks.Model) else []


def _report(
    result: "ks.Result", arguments: Namespace, plant: System | None = None, simulation: Iterable[str] = ()
) -> int:
    folder = Path(arguments.out) if "out" in arguments else None
    moved = ""
    if folder:
        from koopsym.export.folder import make_room

        moved = make_room(result, folder)
        result.save(folder / "result.json")
    model, route, *rest = sections(result)
    solver = [("Solver", _solver_lines(result))]
    try:
        show(
            [
                ("EDMD", _stage_lines(result.model)),
                model,
                ("Fit", _fit_lines(result.model)),
                route,
                *solver,
                *rest,
                ("Simulation of the true plant", list(simulation)),
            ]
        )
    finally:  # a closed pipe must not cost the files
        if folder:
            from koopsym.export.outputs import write_outputs

            with progress():
                names = [
                    "result.json",
                    *(str(path.relative_to(folder)) for path in write_outputs(result, folder, plant)),
                ]
    note = (
        f"In {folder}: {', '.join(names)}"
        if folder
        else "None written; --out DIR saves the result, LaTeX and a report."
    )
    show([("Files", [note, *filter(None, [moved])])])
    return 0 if result.verification else 1


def _solver_lines(result: "ks.Result") -> list[str]:
    settings = result.provenance["settings"]
    used, notes = settings.get("solver_used"), list(settings.get("solver_notes", ()))
    if used is None:
        return notes
    if settings["solver"] == "auto" and "mosek" not in used and not notes:
        from koopsym.sos.solvers import licence

        if obstacle := licence.obstacle():
            used += f" (open, because {obstacle.reason})"
    return [f"{used}; its answer was rounded, then checked in exact arithmetic.", *notes]


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "demo": _demo,
    "identify": _identify,
    "synthesize": _synthesize,
    "audit": _audit,
    "verify": _verify,
    "export": _export,
    "doctor": _doctor,
}
