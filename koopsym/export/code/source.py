"""A verified controller as standalone Python, C99 or MATLAB, in the user's own coordinates."""

import keyword
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.code.stateful import stateful
from koopsym.export.guard import require_certificate, require_controller
from koopsym.export.notice import comment_text, notice
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.rings import constant_term

_LINE = 96


@dataclass(frozen=True)
class _Language:
    """The few things in which the languages' arithmetic differs."""

    element: str
    first_index: int
    power: str | None
    reserved: str
    assign_if: str
    declaration: str = ""
    end: str = ";"

    def at(self, array: str, index: int) -> str:
        return self.element.format(array, index + self.first_index)

    def check(self, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", str(name)) or name in self.reserved.split():
            raise InputError(
                f"{name!r} cannot name the function (in MATLAB the file gives the name); start with a "
                "letter, use only letters, digits and underscores, and avoid keywords"
            )


_C_WORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long main register restrict return short signed sizeof static struct switch typedef union unsigned "
    "void volatile while"
)
_MATLAB_WORDS = (
    "break case catch classdef continue do double else elseif end endfor endfunction endif endswitch "
    "endwhile error for function global if numel otherwise parfor persistent return spmd switch true try "
    "until while"
)
_PYTHON_WORDS = " ".join([*keyword.kwlist, "in_region", "len", "ValueError"])
_PYTHON = _Language("{}[{}]", 0, "**", _PYTHON_WORDS, "{name} = {value} if {test} else {name}", end="")
_C = _Language("{}[{}]", 0, None, _C_WORDS, "if ({test}) {name} = {value};", "double ")
_MATLAB = _Language("{}({})", 1, "^", _MATLAB_WORDS, "if {test}, {name} = {value}; end")


def python_code(record: Record, function_name: str = "controller") -> str:
    """A module with no imports that defines `controller(x)`, and `in_region(x)` for a region."""
    _PYTHON.check(function_name)
    law, outputs = _law(record, _PYTHON)
    count = len(record.model.states)
    check = [
        f"if len(x) != {count}:",
        f'    raise ValueError("x must hold {count} state{"s" * (count > 1)}")',
    ]
    running = stateful(record, function_name)
    padding, start = (running.python_padding(), running.python_start()) if running else ([], [])
    usage = running.comment(_PYTHON.at, "the method step(measured) of one Controller()") if running else []
    lines = _comment(record, _PYTHON, "#", usage)
    if outputs:
        lines += ["", "", f"def {function_name}(x):", '    """The list of inputs to apply at the state x."""']
        lines += _indented([*padding, *check, *law, f"return [{', '.join(outputs)}]"])
    if record.level is not None:
        steps, test = _region(record, _PYTHON)
        lines += ["", "", "def in_region(x):", '    """Whether the certificate covers the state x."""']
        lines += _indented([*start, *check, *steps, f"return {test}"])
    lines += running.python() if running else []
    return "\n".join(lines) + "\n"


def c_code(record: Record, function_name: str = "controller") -> str:
    """C99 that defines `void controller(const double x[], double u[])` and perhaps `controller_in_region`."""
    _C.check(function_name)
    law, outputs = _law(record, _C)
    state = f"const double x[{len(record.model.states)}]"
    unused = [] if any("x[" in line for line in law) else ["(void)x;"]
    running, call = stateful(record, function_name), f"{function_name}_reset once, then {function_name}_step"
    lines = ["/*", *_comment(record, _C, " *", running.comment(_C.at, call) if running else []), " */"]
    if outputs:
        body = [*unused, *law, *(f"u[{j}] = {value};" for j, value in enumerate(outputs))]
        lines += ["", f"void {function_name}({state}, double u[{len(outputs)}])", "{", *_indented(body), "}"]
    if record.level is not None:
        steps, test = _region(record, _C)
        lines += [
            "",
            "/* Whether the certificate covers the state x. */",
            f"int {function_name}_in_region({state})",
        ]
        lines += ["{", *_indented([*steps, f"return {test};"]), "}"]
    lines += running.c() if running else []
    return "\n".join(lines) + "\n"


def matlab_code(record: Record, function_name: str = "controller") -> str:
    """A MATLAB or Octave function `[u, in_region] = NAME(x)`; `u` is a column."""
    _MATLAB.check(function_name)
    law, outputs = _law(record, _MATLAB)
    count = len(record.model.states)
    steps, test = ([], "true") if record.level is None else _region(record, _MATLAB)
    body = [f"if numel(x) ~= {count}", f"    error('x must hold {count} state{'s' * (count > 1)}');", "end"]
    body += ["x = double(x);", *law, f"u = [{'; '.join(outputs)}];"]
    region = [*steps, f"in_region = {test};"]
    head, usage = f"[u, in_region] = {function_name}(x)", []
    if running := stateful(record, function_name):
        call = f"[u, memory] = {function_name}(measured, memory), at first with memory = [],"
        usage = [*running.comment(_MATLAB.at, call), "", f"With one argument it is the law alone: {head}."]
        head, body = f"[u, extra] = {function_name}(x, memory)", running.matlab(body, region)
    else:
        body += [step for step in region if not (step.startswith("d") and step in law)]
    lines = [f"function {head}", *_comment(record, _MATLAB, "%", usage)]
    return "\n".join([*lines, *_indented(body), "end"]) + "\n"


def _law(record: Record, language: _Language) -> tuple[list[str], list[str]]:
    """Statements that compute the controller, and an expression for each input."""
    density = require_certificate(record, "controller")
    if not record.model.inputs and record.level is not None:
        return [], []
    require_controller(record)
    a, *numerators = record.weights()
    polys = {f"c{j + 1}": c.quo_ground(a.LC) if density.a.is_number else c for j, c in enumerate(numerators)}
    outputs = [name if density.a.is_number else f"{name} / a" for name in polys]
    holding = record.model.equilibrium.input
    outputs = [f"{_float(u)!r} + {law}" if u != 0 else law for u, law in zip(holding, outputs, strict=True)]
    lines = _statements(record, polys if density.a.is_number else {"a": a, **polys}, language)
    for j, ends in enumerate(record.clip_bounds if record.saturate else ()):
        lines.append(f"{language.declaration}u{j + 1} = {outputs[j]}{language.end}")
        outputs[j] = name = f"u{j + 1}"
        for side, end in zip("<>", ends, strict=True):
            if end is not None:  # by comparison, because min and max may turn a NaN into the limit
                limit = _float(holding[j] + end)
                lines.append(language.assign_if.format(name=name, value=limit, test=f"{name} {side} {limit}"))
    return lines, outputs


def _region(record: Record, language: _Language) -> tuple[list[str], str]:
    b = to_poly(require_certificate(record, "region").b, ring_of(record.model.states))
    return _statements(record, {"b": b}, language), f"b <= {_float(record.level)!r}"


def _statements(record: Record, polys: dict[str, Poly], language: _Language) -> list[str]:
    lines = []
    for index, offset in enumerate(record.model.equilibrium.state):
        if any(monomial[index] for poly in polys.values() for monomial in poly):
            # Subtracting even zero turns an array of integers, whose powers would wrap, into floats.
            shift = f" {'+' if offset < 0 else '-'} {abs(_float(offset))!r}"
            lines.append(
                f"{language.declaration}d{index + 1} = {language.at('x', index)}{shift}{language.end}"
            )
    for name, poly in polys.items():
        # A long sum is built up in steps: no language then needs continuation lines or deep recursion.
        first, *terms = list(_terms(poly, language)) or ["+ 0.0"]
        line = f"{language.declaration}{name} = {first[0].strip('+')}{first[2:]}"
        for term in terms:
            if len(line) + len(term) >= _LINE:
                lines.append(line + language.end)
                line = f"{name} = {name}"
            line += f" {term}"
        lines.append(line + language.end)
    return lines


def _terms(poly: Poly, language: _Language) -> Iterator[str]:
    for monomial in sorted(poly, key=lambda powers: (sum(powers), [-power for power in powers])):
        value, factors = _float(sp.QQ.to_sympy(poly[monomial])), []
        for index, power in enumerate(monomial, 1):
            raised = language.power and power > 1
            factors += [f"d{index}{language.power}{power}"] if raised else [f"d{index}"] * power
        scale = [] if abs(value) == 1 and factors else [repr(abs(value))]
        yield f"{'-' if value < 0 else '+'} {'*'.join(scale + factors)}"


def _float(number: sp.Expr) -> float:
    value = float(number if number.is_Rational else number.evalf(30))
    if not math.isfinite(value) or (value == 0 and number.is_Rational and number != 0):
        raise InputError("a coefficient is beyond the range of floating point; rescale the states")
    return value


def _comment(record: Record, language: _Language, mark: str, usage: list[str]) -> list[str]:
    model = record.model
    # Two fixed lines come first, because Python reads a source encoding from them.
    what = "State feedback from x to u" if model.inputs else "A region of attraction"
    lines = [f"{what}, written by koopsym.", "", *notice(record), ""]
    proof = "exact, continuous feedback" if model.inputs else "exact arithmetic"
    subject = "The verdict" if record.loop else "The proof"
    lines += [f"{subject} is for {proof}; this code rounds to double precision."]
    lines += ["States and inputs are the measured quantities in their own units, not deviations:", ""]
    # An audited controller need not vanish at the equilibrium.
    a, *numerators = map(constant_term, record.weights())
    applied = [
        held + sp.QQ.to_sympy(c / a) for held, c in zip(model.equilibrium.input, numerators, strict=True)
    ]
    for array, symbols, point in (("x", model.states, model.equilibrium.state), ("u", model.inputs, applied)):
        for index, (symbol, value) in enumerate(zip(symbols, point, strict=True)):
            name = comment_text(symbol.name).replace('"', "'")
            lines.append(f'  {language.at(array, index)}: "{name}", {_float(value)!r} at the equilibrium')
    return [f"{mark} {line}".rstrip() for line in (*lines, *usage)]


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
