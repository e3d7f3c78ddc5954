"""A verified controller as standalone Python, C99 or MATLAB, in the user's own coordinates."""

import re
from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.cases import moves, operating_point
from koopsym.export.code.language import MATLAB, PYTHON, C, Language, double, indented
from koopsym.export.code.schedule import Schedule
from koopsym.export.code.stateful import stateful
from koopsym.export.guard import require_certificate, require_controller
from koopsym.export.notice import notice, quoted
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.rewriting import substituted
from koopsym.polynomials.rings import constant_term


def python_code(record: Record, function_name: str = "controller") -> str:
    """A module that defines `controller(x)`, and `in_region(x)` for a region. It imports at most `math`."""
    PYTHON.check(function_name)
    law, outputs = _law(record, PYTHON)
    count, told = len(record.model.states), Schedule(record)
    check = [
        f"if len(x) != {count}:",
        f'    raise ValueError("x must hold {count} state{"s" * (count > 1)}")',
    ]
    running = stateful(record, function_name)
    padding, start = (running.python_padding(), running.python_start()) if running else ([], [])
    lines = told.python_check()
    if outputs:
        lines += ["", "", f"def {function_name}(x{told.signature()}):"]
        body = [*told.python_values(), *padding, *check, *law, f"return [{', '.join(outputs)}]"]
        lines += indented(['"""The list of inputs to apply at the state x."""', *body])
    if record.level is not None or record.schedule:
        (steps, tests), is_needed = _region(record, PYTHON), moves(operating_point(record).state)
        lines += ["", "", f"def in_region(x{told.signature('' if is_needed else '=None')}):"]
        body = [
            *start,
            *check,
            *told.python_guard(is_needed),
            *steps,
            f"return {PYTHON.both.join(tests) or True}",
        ]
        lines += indented(['"""Whether the certificate covers the state x."""', *body])
    imports = ["math"] * bool(PYTHON.calls(lines))
    _refuse_clash(function_name, imports + ["float"] * bool(record.schedule))
    lines = [*["", "import math"] * bool(imports), *lines, *(running.python() if running else [])]
    call = f"the method step(measured) of one Controller({', '.join(told.keywords)})"
    usage = running.comment(PYTHON.at, call) if running else []
    outside = "There the law raises ValueError, and in_region is False."
    return "\n".join([*_comment(record, PYTHON, "#", usage, told.keywords, outside), *lines]) + "\n"


def c_code(record: Record, function_name: str = "controller") -> str:
    """C99 that defines `void controller(const double x[], double u[])` and perhaps `controller_in_region`."""
    C.check(function_name)
    (law, outputs), told = _law(record, C), Schedule(record)
    state, more = f"const double x[{len(record.model.states)}]", told.arguments("double {}")
    running, call = stateful(record, function_name), f"{function_name}_reset once, then {function_name}_step"
    (steps, tests), lines = _region(record, C), []
    if C.calls(law + outputs + steps):
        _refuse_clash(function_name, C.library.values())
        lines += ["", "#include <math.h> /* link with -lm */"]
    _refuse_clash(function_name, told.names.values())
    if outputs:
        body = [*law, *(f"u[{j}] = {value};" for j, value in enumerate(outputs))]
        head = f"void {function_name}({state}, double u[{len(outputs)}]{more})"
        lines += ["", head, *_c_block(body, told)]
    if tests := [*told.tests(C), *tests]:
        lines += ["", "/* Whether the certificate covers the state x. */"]
        lines += [f"int {function_name}_in_region({state}{more})"]
        lines += _c_block([*steps, f"return {C.both.join(tests)};"], told)
    usage = running.comment(C.at, call) if running else []
    outside = f"There the law is computed all the same, with no error; {function_name}_in_region returns 0."
    comment = _comment(record, C, " *", usage, list(told.names.values()), outside)
    return "\n".join(["/*", *comment, " */", *lines, *(running.c() if running else [])]) + "\n"


def _words(lines: list[str]) -> set[str]:
    return set(re.findall(r"\w+", " ".join(lines)))


def _c_block(body: list[str], told: Schedule) -> list[str]:
    """A function's body, which draws no warning for an argument that it does not read."""
    words = _words(body)
    unused = [f"(void){name};" for name in ("x", *told.names.values()) if name not in words]
    return ["{", *indented([*unused, *body]), "}"]


def matlab_code(record: Record, function_name: str = "controller") -> str:
    """A MATLAB or Octave function `[u, in_region] = NAME(x)`; `u` is a column."""
    MATLAB.check(function_name)
    (law, outputs), told = _law(record, MATLAB), Schedule(record)
    count, (steps, tests), more = len(record.model.states), _region(record, MATLAB), told.arguments()
    _refuse_clash(function_name, MATLAB.calls(law + outputs + steps))
    body = [f"if numel(x) ~= {count}", f"    error('x must hold {count} state{'s' * (count > 1)}');", "end"]
    body += ["x = double(x);", *law, f"u = [{'; '.join(outputs)}];"]
    opening = [f"{name} = double({name});" for name in told.names.values()]
    if record.schedule:
        _refuse_clash(function_name, ["warning", "is_proved", *told.names.values()])
        opening += [
            f"is_proved = {MATLAB.both.join(told.tests(MATLAB))};",
            "if ~is_proved",
            "    warning('koopsym:interval', 'a parameter is outside its proved interval');",
            "end",
        ]
        tests = ["is_proved", *tests]
    region = [*steps, f"in_region = {MATLAB.both.join(tests) or 'true'};"]
    head, usage = f"[u, in_region] = {function_name}(x{more})", []
    if running := stateful(record, function_name):
        call = f"[u, memory] = {function_name}(measured{more}, memory), at first with memory = [],"
        alone = "Without the memory" if record.schedule else "With one argument"
        usage = [*running.comment(MATLAB.at, call), "", f"{alone} it is the law alone: {head}."]
        head, body = f"[u, extra] = {function_name}(x{more}, memory)", running.matlab(body, region)
    else:
        body += [step for step in region if not (step.startswith(("d", "s", "h")) and step in law)]
    outside = "There the law is computed with a warning, and in_region is false."
    lines = [f"function {head}", *_comment(record, MATLAB, "%", usage, list(told.names.values()), outside)]
    return "\n".join([*lines, *indented([*opening, *body]), "end"]) + "\n"


def _refuse_clash(function_name: str, words: Collection[str]) -> None:
    if function_name in words:
        raise InputError(f"{function_name!r} cannot name the function, because its code uses that word")


def _law(record: Record, language: Language) -> tuple[list[str], list[str]]:
    """Statements that compute the controller, and an expression for each input."""
    density = require_certificate(record, "controller")
    if not record.model.inputs and record.level is not None:
        return [], []
    require_controller(record)
    assert record.controller is not None
    outputs = [f"c{j + 1}" for j in range(len(record.model.inputs))]
    a, *numerators = record.weights()
    if record.is_closed:  # its weights do not hold the law
        values = dict(zip(outputs, record.controller, strict=True))
    elif density.a.is_number:
        values = {name: c.quo_ground(a.LC) for name, c in zip(outputs, numerators, strict=True)}
    else:
        values = {"a": a, **dict(zip(outputs, numerators, strict=True))}
        outputs = [f"{name} / a" for name in outputs]
    lines, names = _statements(record, values, language), Schedule(record).names
    for j, held in enumerate(operating_point(record).input):
        name, ends = f"u{j + 1}", record.clip_bounds[j] if record.saturate else ()
        plus = "" if held == 0 else f"{language.formula(held, names)} + "
        if not ends:
            outputs[j] = plus + outputs[j]
            continue
        if held.free_symbols:  # the deviation is what is clipped; the sum is so too only against rounding
            lines += [
                f"{language.declaration}{name} = {outputs[j]}{language.end}",
                *_clip(name, ends, language),
            ]
            lines += [
                f"{name} = {plus}{name}{language.end}",
                *_clip(name, record.input_intervals[j], language),
            ]
        else:
            lines += [f"{language.declaration}{name} = {plus}{outputs[j]}{language.end}"]
            lines += _clip(name, [None if end is None else held + end for end in ends], language)
        outputs[j] = name
    return lines, outputs


def _clip(name: str, ends: Sequence[sp.Expr | None], language: Language) -> list[str]:
    """By comparison, because min and max may turn a NaN into the limit."""
    limits = [(side, double(end)) for side, end in zip("<>", ends, strict=True) if end is not None]
    return [
        language.assign_if.format(name=name, value=end, test=f"{name} {side} {end}") for side, end in limits
    ]


def _region(record: Record, language: Language) -> tuple[list[str], list[str]]:
    """Statements that compute the region's functions, and their tests; neither for a global certificate."""
    if record.level is None:
        return [], []
    outer, *others = record.sides
    name = "r" if record.border and record.border.function is not None else "b"
    holes = {f"g{index}": side for index, side in enumerate(others, 1)}
    values = {name: to_poly(record.level, record.ring) - outer, **holes}
    tests = [f"{name} <= {double(record.level)!r}", *(f"{hole} > 0.0" for hole in holes)]
    return _statements(record, values, language), tests


def _statements(record: Record, values: Mapping[str, Poly | sp.Expr], language: Language) -> list[str]:
    names = {x: f"d{index}" for index, x in enumerate(record.model.states, 1)} | Schedule(record).names
    periodic, variables = dict[str, sp.Expr](), record.ring.symbols
    for s, h in record.circles.places if record.circles else ():
        names |= {variables[s]: f"s{s + 1}", variables[h]: f"h{s + 1}"}
        angle = record.model.states[s]
        periodic |= {f"s{s + 1}": sp.sin(angle), f"h{s + 1}": 1 - sp.cos(angle)}

    def assigned(table: Mapping[str, Poly | sp.Expr]) -> list[str]:
        return [
            line for name in table for line in language.assigned(name, language.terms(table[name], names))
        ]

    sums = assigned(values)
    sums = assigned({name: value for name, value in periodic.items() if name in _words(sums)}) + sums
    lines, words = [], _words(sums)
    for index, offset in enumerate(operating_point(record).state):
        if f"d{index + 1}" not in words:
            continue
        if offset.free_symbols:
            shift = f"- ({language.formula(offset, names)})"
        else:  # Subtracting even zero turns an array of integers, whose powers would wrap, into floats.
            shift = f"{'+' if offset < 0 else '-'} {abs(double(offset))!r}"
        lines.append(f"{language.declaration}d{index + 1} = {language.at('x', index)} {shift}{language.end}")
    return lines + sums


def _comment(
    record: Record, language: Language, mark: str, usage: list[str], arguments: list[str], outside: str
) -> list[str]:
    model, told, (rest, holding) = record.model, Schedule(record), operating_point(record)
    # Two fixed lines come first, because Python reads a source encoding from them.
    what = "State feedback from x to u" if model.inputs else "A region of attraction"
    lines = [f"{what}, written by koopsym.", "", *notice(record), ""]
    proof = "exact, continuous feedback" if model.inputs else "exact arithmetic"
    subject = "The verdict" if record.loop else "The proof"
    lines += [f"{subject} is for {proof}; this code rounds to double precision."]
    lines += ["States and inputs are the measured quantities in their own units, not deviations:", ""]
    applied = [held + more for held, more in zip(holding, _at_rest(record), strict=True)]
    names = dict(zip(record.schedule, arguments, strict=True))
    for array, symbols, point in (("x", model.states, rest), ("u", model.inputs, applied)):
        for index, (symbol, value) in enumerate(zip(symbols, point, strict=True)):
            shown = language.formula(value, names)
            lines.append(f"  {language.at(array, index)}: {quoted(symbol)}, {shown} at the equilibrium")
    lines += told.comment(arguments, outside) if record.family else []
    return [f"{mark} {line}".rstrip() for line in (*lines, *usage)]


def _at_rest(record: Record) -> list[sp.Expr]:
    """The law at the equilibrium, where an audited one need not vanish."""
    if record.is_closed and record.controller is not None:
        return [substituted(u, dict.fromkeys(record.model.states, sp.S.Zero)) for u in record.controller]
    a, *numerators = map(constant_term, record.weights())
    return [sp.QQ.to_sympy(c / a) for c in numerators]
