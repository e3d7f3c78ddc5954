"""The scheduled parameters, as arguments of an exported controller."""

import keyword
import re
import unicodedata

from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.cases import intervals_of, moves, operating_point
from koopsym.export.code.language import Language, double, indented
from koopsym.export.notice import quoted

_PYTHON_WORDS = (*keyword.kwlist, "x", "self", "math", "len", "float", "ValueError")


class Schedule:
    """What a record's law is told. With no schedule, every list of lines is empty.

    Attributes:
        names: by symbol, its variable in the code: p1, p2, ... So no name of the user's meets one of ours.
        keywords: the arguments' names in Python, which are the user's wherever they can be.
        ends: each proved interval.
    """

    def __init__(self, record: Record) -> None:
        self._intervals = {p: tuple(map(double, ends)) for p, ends in intervals_of(record).items()}
        self.names = {p: f"p{place}" for place, p in enumerate(record.schedule, 1)}
        self.ends = [self._intervals[p] for p in record.schedule]
        self.keywords = _keywords([p.name for p in record.schedule])
        rest = operating_point(record).state
        if record.loop and moves(tuple(rest[rate] for _, rate in record.loop.rates)):
            raise InputError("a filtered rate whose equilibrium value is scheduled cannot be exported")

    def arguments(self, form: str = "{}") -> str:
        """What follows the other arguments in C or MATLAB."""
        return "".join(f", {form.format(name)}" for name in self.names.values())

    def signature(self, default: str = "") -> str:
        """What follows the other arguments in Python."""
        return "".join(f", {name}{default}" for name in self.keywords)

    def tests(self, language: Language) -> list[str]:
        """That each value is in its interval. A NaN is not."""
        pairs = zip(self.names.values(), self.ends, strict=True)
        return [f"{low!r} <= {name}{language.both}{name} <= {high!r}" for name, (low, high) in pairs]

    def comment(self, arguments: list[str], outside: str) -> list[str]:
        """The intervals, with the name of each argument and what happens `outside` them."""
        spans = {p: f"{quoted(p)}, from {low!r} to {high!r}" for p, (low, high) in self._intervals.items()}
        told = [f"  {name}: {spans.pop(p)}" for p, name in zip(self.names, arguments, strict=True)]
        others = [f"  {span}" for span in spans.values()]
        head = "The further arguments are the plant's true parameters, which must stay constant:"
        return [
            *["", head, "", *told, "", "Nothing is proved outside these intervals.", outside] * bool(told),
            *["", "The law is not told these, and is proved for every value:", "", *others] * bool(others),
        ]

    def python_values(self) -> list[str]:
        """Sets the variables all at once, since a keyword may be spelled like any local variable."""
        line = f"[{', '.join(self.names.values())}] = _checked({', '.join(self.keywords)})"
        return [line] * bool(self.names)

    def python_check(self) -> list[str]:
        """The function `_checked`."""
        body = ['"""The parameters as floats, if the certificate covers them."""']
        for name, (low, high) in zip(self.keywords, self.ends, strict=True):
            body += [
                f"if not {low!r} <= {name} <= {high!r}:",
                f'    raise ValueError("{name} must be from {low!r} to {high!r}, where the law is proved")',
            ]
        body.append(f"return [{', '.join(f'float({name})' for name in self.keywords)}]")
        return ["", "", f"def _checked({', '.join(self.keywords)}):", *indented(body)] * bool(self.names)

    def python_guard(self, is_needed: bool) -> list[str]:
        """Opens `in_region`, which is false outside the intervals."""
        lines = []
        for name, (low, high) in zip(self.keywords, self.ends, strict=True):
            given = "" if is_needed else f"{name} is not None and "
            lines += [f"if {given}not {low!r} <= {name} <= {high!r}:", "    return False"]
        return lines + self.python_values() * is_needed


def _keywords(names: list[str]) -> list[str]:
    """An identifier for each name. One that can be its own comes first, so that no other takes it."""
    words = {}
    for place, name in enumerate(names, 1):
        # Python reads identifiers in this normal form, and mangles leading underscores in a class.
        word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).lstrip("_")
        word = word if word == name else word.rstrip("_")
        words[name] = word if word.isidentifier() else f"p{place}"
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: words[name] != name or name in _PYTHON_WORDS):
        word = words[name]
        while word in _PYTHON_WORDS or word in found.values():
            word += "_"
        found[name] = word
    return [found[name] for name in names]
