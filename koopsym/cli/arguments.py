"""The commands and their flags. Only the standard library is imported, so that --help is instant."""

import argparse
import csv
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import takewhile
from typing import Any

from koopsym.options import FLAGS, LATEX_PARTS, spelling
from koopsym.version import __version__

DEMOS = ("van-der-pol", "pendulum", "lorenz", "rigid-body", "swing-up", "navigation")
TARGETS = ("latex", "python", "c", "matlab", "html")
DATA_FLAGS = (
    *("states", "inputs", "time", "time_unit", "dt", "run", "rows"),
    *("velocities", "smoothing", "input_delay", "encoding", "decimal"),
)
FIT_FLAGS = ("degree", "method")
PROGRAM_FILES = {"ptf": ".ptf", "task": ".task", "sdpa": ".dat-s"}
_SIGNED = (
    "--controller",
    "--rows",
    "--input-delay",
    *(spelling(name) for name in FLAGS if FLAGS[name].metavar),
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The parsed command line. A flag that was not given is absent, so that the library's default applies."""
    joined: list[str] = []
    for word in argv:
        # argparse would take the value in `--controller -2*x` for another flag.
        if joined and joined[-1] in _SIGNED and word.startswith("-") and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    arguments = build_parser().parse_args(joined)
    if "solver_options" in arguments:
        arguments.solver_options = dict(arguments.solver_options)
    for name, value in vars(arguments).items():
        if name not in ("file", "files", "out"):
            setattr(arguments, name, _decoded(value))
    return arguments


def _decoded(value: Any) -> Any:
    """Under an ASCII locale, Python leaves the bytes of a name such as θ undecoded; they are UTF-8."""
    if isinstance(value, dict):
        return {_decoded(key): _decoded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_decoded, value))
    return (
        value.encode(errors="surrogateescape").decode(errors="replace") if isinstance(value, str) else value
    )


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest flag for a misspelt one, before any complaint that follows from it."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        flags = [flag for action in self._actions for flag in action.option_strings]
        for word in takewhile("--".__ne__, args or ()) if self._subparsers is None else ():
            name = word.partition("=")[0]
            if name.startswith("--") and name not in flags and (near := get_close_matches(name, flags, 1)):
                self.error(f"unrecognized arguments: {name}; did you mean {near[0]}?")
        return super().parse_known_args(args, namespace)


def build_parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    parser = _Parser(
        prog="koopsym",
        description="From sampled trajectories to a controller with an exactly checked certificate.",
        epilog="Exit status: 0 certified (or done), 1 no certificate or a failed verification, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"koopsym {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )

    sources = "logs, or one model.json, or known equations in a .toml file"
    outputs = "folder for result.json, LaTeX, figures and the report"

    demo = command("demo", "run one of the paper's case studies, from sampling to simulation")
    demo.add_argument("name", choices=DEMOS, help="the plant")
    demo.add_argument("--out", metavar="DIR", help=outputs)
    demo.add_argument("--noise", type=float, metavar="SIGMA", help="noise on both ends of each pair")
    _fit_flags(demo.add_argument_group("identification"))
    _design_flags(demo, for_audit=False)

    identify = command("identify", "fit a polynomial model to logged data")
    identify.add_argument("files", nargs="+", metavar="FILE", help=sources)
    identify.add_argument("--out", metavar="DIR", required=True, help="folder for model.json")
    _data_flags(identify)
    identify.add_argument("--angles", type=_names, metavar="A,B", help=FLAGS["angles"].help)

    synthesize = command("synthesize", "find a controller and its certificate")
    synthesize.add_argument("files", nargs="+", metavar="FILE", help=sources)
    synthesize.add_argument("--out", metavar="DIR", required=True, help=outputs)
    _data_flags(synthesize)
    _design_flags(synthesize, for_audit=False)

    audit = command("audit", "certify a given controller, or find where a given density fails")
    audit.add_argument("files", nargs="+", metavar="FILE", help=sources)
    audit.add_argument(
        "--controller",
        metavar="EXPR",
        type=lambda text: text.split(";"),
        action="extend",
        required=True,
        help="in deviations from the equilibrium; once per input",
    )
    audit.add_argument("--out", metavar="DIR", help=outputs)
    _data_flags(audit)
    _design_flags(audit, for_audit=True)

    verify = command("verify", "check a certificate in exact arithmetic, with no solver")
    verify.add_argument("file", metavar="result.json", help="the result to check, or its folder")

    export = command("export", "write a certified result as a document, as code or as a solver's input")
    export.add_argument("file", metavar="result.json", help="the result to export, or its folder")
    export.add_argument("--to", choices=(*TARGETS, *PROGRAM_FILES), required=True, help="what to write")
    export.add_argument("--out", metavar="FILE", help="where to write it (default: standard output)")
    group = export.add_argument_group("with --to latex")
    group.add_argument(
        "--part", choices=LATEX_PARTS, help="the full document or a fragment (default: in brief)"
    )
    group.add_argument("--digits", type=int, metavar="N", help="round longer numbers to N significant digits")
    group.add_argument("--label", metavar="NAME", help="the label of the theorem, or of the first equation")

    command("doctor", "list versions, and check each solver on problems with known answers")
    return parser


def _data_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "data", "A column is its header, its number from 1, a signal's label or NAME:K."
    )
    group.add_argument("--states", type=_names, metavar="A,B", help="the state columns")
    group.add_argument("--inputs", type=_names, metavar="U", help="the input columns")
    group.add_argument("--time", metavar="T", help="the column of times")
    group.add_argument(
        "--time-unit", metavar="UNIT", help="s, ms, us, ns, min, h or d (default: as the file shows)"
    )
    group.add_argument("--dt", type=float, metavar="SECONDS", help="the step, if there is no time column")
    group.add_argument("--run", metavar="COLUMN", help="a column that tells runs apart")
    group.add_argument("--rows", type=_rows, metavar="START:STOP", help="data rows, from 0, STOP excluded")
    group.add_argument("--velocities", action="store_true", help="add each state's rate as NAME_dot")
    group.add_argument("--smoothing", type=_smoothing, metavar="HZ", help="low-pass cut-off, auto or none")
    group.add_argument("--input-delay", type=float, metavar="SECONDS", help="how late a logged input acts")
    group.add_argument("--encoding", metavar="NAME", help="of a text file, where it is ambiguous")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', where it is ambiguous"
    )
    group.add_argument("--equilibrium", type=_point, metavar="auto|A=1.5,U=2", help="the operating point")
    _fit_flags(group)


def _fit_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--degree", type=int, metavar="Q", help="of the model or EDMD's dictionary (default: from the data)"
    )
    group.add_argument(
        "--method",
        choices=("refined", "edmd", "paper"),
        help="how to identify (default: edmd for a demo without noise, otherwise refined)",
    )


def _design_flags(parser: argparse.ArgumentParser, for_audit: bool) -> None:
    group = parser.add_argument_group("design", "The density is a/b^alpha. What is not given is searched.")
    forms: dict[str, dict[str, Any]] = {
        "text": {},
        "whole": {"type": int},
        "ranges": {"type": _sizes},
        "texts": {"action": "append"},
        "names": {"type": _names},
        "pairs": {"type": _setting, "action": "append"},
    }
    for name, flag in FLAGS.items():
        if flag.form == "switch":
            action = "store_false" if flag.spelling else "store_true"
            group.add_argument(spelling(name), dest=name, action=action, help=flag.help)
        elif flag.in_audit or not for_audit:
            shown: dict[str, Any] = {"metavar": flag.metavar, "choices": flag.choices, "help": flag.help}
            group.add_argument(spelling(name), dest=name, **shown | forms[flag.form])


def _names(text: str) -> list[str]:
    """Comma-separated names; one that holds a comma goes in double quotes."""
    try:
        return [name.strip() for name in next(csv.reader([text], skipinitialspace=True)) if name.strip()]
    except csv.Error as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _assignments(text: str) -> dict[str, str]:
    pairs = [item.rpartition("=") for item in _names(text)]
    values = {name.strip(): value.strip() for name, _, value in pairs}
    if not values or "" in values or len(values) != len(pairs):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE,... with each name once, not {text!r}")
    return values


def _point(text: str) -> str | dict[str, str]:
    return text if text == "auto" else _assignments(text)


def _sizes(text: str) -> str | list[str] | dict[str, str]:
    return _assignments(text) if "=" in text else _names(text) if "," in text else text


def _setting(text: str) -> tuple[str, object]:
    """NAME=VALUE, where a value that reads as a number, true or false is one."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    for read in (int, float, lambda word: {"true": True, "false": False}[word.lower()]):
        with suppress(ValueError, KeyError):
            return name, read(value)
    return name, value


def _rows(text: str) -> tuple[int | None, int | None]:
    try:
        start, stop = (int(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected START:STOP, such as 500: or 100:900, not {text!r}"
        ) from None
    return start, stop


def _smoothing(text: str) -> float | str | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a frequency in Hz, auto or none, not {text!r}") from None
