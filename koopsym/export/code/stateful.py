"""The controller with its rate filter, as source code to go with the static law.

The first sample only sets the filter's memory, so the estimates start at rest and the input has no bump.
"""

from collections.abc import Callable

from koopsym.certificate.record import Record
from koopsym.certificate.wording.loop import duration
from koopsym.errors import InputError
from koopsym.export.code.schedule import Schedule
from koopsym.export.notice import quoted

_LOCALS = (
    "Controller",
    "self",
    "measured",
    "memory",
    "state",
    "extra",
    "x",
    "u",
    "list",
    "float",
    "nargin",
    "is_start",
)


class Stateful:
    """The lines for a record that has a rate filter, around the static law's function `name`."""

    def __init__(self, record: Record, name: str) -> None:
        assert record.loop is not None
        if name in _LOCALS:
            raise InputError(f"{name!r} cannot name the function, because the filter's code uses that word")
        self._name, self._model, self._loop = name, record.model, record.loop
        count, self._told = len(record.model.states), Schedule(record)
        self._measured, self._triples = record.loop.measured(count), record.loop.estimates(count)
        self._own, self._has_region = count - len(self._triples), record.level is not None
        self._at_rest = [repr(float(value)) for value in record.model.equilibrium.state[self._own :]]

    def comment(self, element: Callable[[str, int], str], call: str) -> list[str]:
        """How to run it, and what is measured."""
        names = (quoted(self._model.states[index]) for index in self._measured)
        return [
            "",
            "The last states above are the filter's estimates. To run the law with its filter, call",
            call,
            f"every {duration(self._loop.sample_time)}. The estimates start at rest. It reads only:",
            "",
            *(f"  {element('measured', place)}: {name}" for place, name in enumerate(names)),
            *["", "To test a start for the region, give the estimates their equilibrium values."]
            * self._has_region,
        ]

    def _updates(self, measured: str, position: str, estimate: str, first: int = 0) -> list[list[str]]:
        """Assignments that set the memory's positions, those that move its estimates, and the whole state."""
        (pole, gain), rest = self._loop.recurrence, self._model.equilibrium.state
        values = {index: measured.format(place + first) for place, index in enumerate(self._measured)}
        kept, moved = [], []
        for slot, (source, rate, target) in enumerate(self._triples, first):
            old, value = position.format(slot), estimate.format(slot)
            kept.append(f"{old} = {values[source]}")
            moved.append(f"{value} = {pole!r}*{value} + {gain!r}*({values[source]} - {old})")
            # The law does not read the rate itself, so its estimate may stand there too.
            values[rate] = values[target] = f"{float(rest[rate])!r} + {value}" if rest[rate] else value
        return [kept, moved, [values[index] for index in sorted(values)]]

    def python_padding(self) -> list[str]:
        """Lets the law take the plant's states alone."""
        rates = ", ".join(f"x[{rate}]" for _, rate, _ in self._triples)
        return [f"if len(x) == {self._own}:  # each estimate equals its rate", f"    x = [*x, {rates}]"]

    def python_start(self) -> list[str]:
        """Lets the region's test take the plant's states alone, as the start of a run."""
        return [
            f"if len(x) == {self._own}:  # a start: the estimates are at rest, as in a new Controller",
            f"    x = [*x, {', '.join(self._at_rest)}]",
        ]

    def python(self) -> list[str]:
        """The class `Controller`."""
        kept, moved, whole = self._updates("measured[{}]", "self._positions[{}]", "self._estimates[{}]")
        count, zeros = len(self._measured), [0.0] * len(self._triples)
        keywords = ", ".join(self._told.keywords)
        step = [
            '"""The list of inputs for one sample of the measured states."""',
            f"if len(measured) == {self._own}:  # all the plant's states, whose rates are not read",
            f"    measured = [measured[index] for index in {self._measured}]",
            f"if len(measured) != {count}:",
            f'    raise ValueError("measured must hold {count} state{"s" * (count > 1)}")',
            "measured = [float(value) for value in measured]",
            "if self._started:",
            *(f"    {line}" for line in moved),
            "self._started = True",
            *kept,
            "x = [",
            *(f"    {value}," for value in whole),
            "]",
            f"return {self._name}(x{', *self._parameters' * bool(keywords)})",
        ]
        return [
            "",
            "",
            "class Controller:",
            '    """The law with its rate filter. Call `step` once every `sample_time` seconds."""',
            "",
            f"    sample_time = {float(self._loop.sample_time)!r}",
            "",
            f"    def __init__(self{self._told.signature()}):",
            *[f"        self._parameters = _checked({keywords})"] * bool(keywords),
            "        self.reset()",
            "",
            "    def reset(self):",
            '        """Forget every earlier sample."""',
            "        self._started = False",
            f"        self._positions = {zeros}",
            f"        self._estimates = {zeros}",
            "",
            "    def step(self, measured):",
            *(f"        {line}" for line in step),
        ]

    def c(self) -> list[str]:
        """The type `NAME_state`, with `NAME_reset` and `NAME_step`."""
        kept, moved, whole = self._updates("measured[{}]", "state->position[{}]", "state->estimate[{}]")
        name, slots, inputs = self._name, len(self._triples), len(self._model.inputs)
        return [
            "",
            "/* The rate filter's memory. All zeros is the same as reset. */",
            "typedef struct {",
            "    int started;",
            f"    double position[{slots}];",
            f"    double estimate[{slots}];",
            f"}} {name}_state;",
            "",
            "/* Forget every earlier sample. */",
            f"void {name}_reset({name}_state *state)",
            "{",
            "    state->started = 0;",
            *(f"    state->position[{slot}] = state->estimate[{slot}] = 0.0;" for slot in range(slots)),
            "}",
            "",
            "/* The inputs u for one sample of the measured states. */",
            f"void {name}_step({name}_state *state, const double measured[{len(self._measured)}], "
            f"double u[{inputs}]{self._told.arguments('double {}')})",
            "{",
            f"    double x[{len(whole)}];",
            "    if (state->started) {",
            *(f"        {line};" for line in moved),
            "    }",
            "    state->started = 1;",
            *(f"    {line};" for line in kept),
            *(f"    x[{index}] = {value};" for index, value in enumerate(whole)),
            f"    {name}(x, u{self._told.arguments()});",
            "}",
        ]

    def matlab(self, law: list[str], region: list[str]) -> list[str]:
        """The `law` and the `region`'s test, made to take the measured states and a memory as well."""
        kept, moved, whole = self._updates("measured({})", "memory.position({})", "memory.estimate({})", 1)
        count, zeros = len(self._measured), f"zeros({len(self._triples)}, 1)"
        step = [
            f"if numel(x) ~= {count}",
            f"    error('measured must hold {count} state{'s' * (count > 1)}');",
            "end",
            "measured = double(x);",
            "if isempty(memory)",
            f"    memory = struct('position', {zeros}, 'estimate', {zeros});",
            "else",
            *(f"    {line};" for line in moved),
            "end",
            *(f"{line};" for line in kept),
            f"x = zeros({len(whole)}, 1);",
            *(f"x({index}) = {value};" for index, value in enumerate(whole, 1)),
        ]
        rates = "; ".join(f"x({rate + 1})" for _, rate, _ in self._triples)
        given = 1 + len(self._told.names)  # the arguments before the memory
        return [
            f"is_start = nargin < {given + 1} && numel(x) == {self._own};",
            f"if nargin > {given}",
            *(f"    {line}" for line in step),
            "elseif is_start  % for the law, each estimate equals its rate",
            f"    x = [x(:); {rates}];",
            "end",
            *law,
            "if is_start  % for the region, the estimates are at rest, as with memory = []",
            f"    x({self._own + 1}:end) = [{'; '.join(self._at_rest)}];",
            "end",
            *region,
            f"if nargin > {given}, extra = memory; else, extra = in_region; end",
        ]


def stateful(record: Record, name: str) -> Stateful | None:
    """The filter's code, if the record has a filter."""
    return Stateful(record, name) if record.loop and record.loop.rates else None
