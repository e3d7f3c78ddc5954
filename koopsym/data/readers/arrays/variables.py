"""A file's tree of arrays as named variables: which elements are runs, and which are channels."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from koopsym.data.readers.arrays.axes import Order
from koopsym.data.readers.request import listing, matches, suggestion
from koopsym.errors import InputError

_SAMPLE_FIELDS = ("values", "data")
_NAME_FIELDS = ("label", "name", "title", "path", "blockname")
_MOST_INDEXED = 1000


@dataclass(frozen=True)
class Array:
    """An array that is read on demand. `step` is the seconds between its samples, if the file tells."""

    read: Callable[[], np.ndarray]
    order: Order = Order.NUMPY
    unit: str = ""
    step: float | None = None


@dataclass(frozen=True)
class Struct:
    """The elements of a struct array, each with the same fields; a group or a table is one element."""

    elements: Sequence[Mapping[str, "Node"]]


@dataclass(frozen=True)
class Cell:
    """The elements of a cell array."""

    elements: Sequence["Node"]


Node = Array | Struct | Cell


def unusable(reason: str) -> Array:
    """A variable that is refused, for `reason`, if it is selected."""

    def refuse() -> np.ndarray:
        raise InputError(reason)

    return Array(refuse)


class Catalogue:
    """Every name by which a file's arrays can be selected.

    Attributes:
        variables: the runs of each variable. A struct's field is NAME.FIELD, with a run for each element of
            a cell or struct array, and NAME(K).FIELD is that of element K alone.
        bundles: where the elements are signals, the variables NAME(K).FIELD that make up NAME.FIELD.
        labels: what each such signal is called in the file.
        doubtful: the bundles whose elements might as well be runs.
    """

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self.variables: dict[str, list[Array]] = {}
        self.bundles: dict[str, list[str]] = {}
        self.labels: dict[str, str] = {}
        self.doubtful: set[str] = set()
        self._aliases: dict[tuple[str, str], None] = {}
        self._indexed: set[str] = set()
        for name, node in nodes.items():
            self._add(name, node)

    @property
    def names(self) -> list[str]:
        """The variables and bundles, without single elements."""
        return [*self.bundles, *(name for name in self.variables if name not in self._indexed)]

    def find(self, name: str) -> list[str]:
        """What `name` may mean: a full name, or else a signal's label or the end of a name."""
        full = self.names + sorted(self._indexed) * bool(re.search(r"\([0-9]+\)\.", name))
        dotted = name.strip("/").replace("/", ".")
        if found := matches(name, full) or matches(dotted, full):
            return [full[index] for index in found]
        aliases = [*zip(full, full, strict=True), *self._aliases]
        ends = [
            (alias[start.end() :].replace("/", "."), target)
            for alias, target in aliases
            for start in re.finditer(r"^|[./]", alias)
        ]
        return list(dict.fromkeys(ends[index][1] for index in matches(dotted, [end for end, _ in ends])))

    def contents(self, wanted: str = "") -> str:
        """What there is to select, for a message; first the name nearest to `wanted`, if one is near."""
        labels = list(dict.fromkeys(filter(None, self.labels.values())))
        near = suggestion(wanted, self.names + labels)
        if not self.names:
            return "; the file has no variables"
        signals = f", and the signals are {listing(labels)}" if labels else ""
        return f"{near}; the variables are {listing(self.names)} (NAME:K is channel K of NAME){signals}"

    def _add(self, name: str, node: Node, indexed: bool = False) -> None:
        if isinstance(node, Array):
            self.variables.setdefault(name, []).append(node)
            self._indexed.update([name] * indexed)
        elif isinstance(node, Cell):
            for item in node.elements:
                self._add(name, item, indexed)
        else:
            samples = _samples_field(name, node)
            if samples:
                self._add_signals(name, node, samples, indexed)
            for number, element in enumerate(node.elements, 1):
                for field in (field for field in element if field != samples):
                    self._add(f"{name}.{field}", element[field], indexed)
                    if 1 < len(node.elements) <= _MOST_INDEXED and not indexed:
                        self._add(f"{name}({number}).{field}", element[field], True)

    def _add_signals(self, name: str, struct: Struct, samples: str, indexed: bool) -> None:
        members = [f"{name}({number}).{samples}" for number in range(1, len(struct.elements) + 1)]
        for member, element in zip(members, struct.elements, strict=True):
            texts = {field.lower(): _text(node) for field, node in element.items() if field != samples}
            node = element[samples]
            self._add(
                member, replace(node, unit=texts.get("unit", "")) if isinstance(node, Array) else node, True
            )
            labels = [texts[field] for field in _NAME_FIELDS if texts.get(field)]
            self.labels[member] = next(iter(labels), "")
            if texts.get("path") and texts.get("name"):  # dSPACE names a signal after its port, such as Out1
                labels.append(f"{texts['path']}/{texts['name']}")
            for alias in [*labels, member.removesuffix(f".{samples}")] * (not indexed):
                self._aliases[alias, member] = None
        if not indexed:
            self.bundles[f"{name}.{samples}"] = members
            self._aliases[name, f"{name}.{samples}"] = None
            if len(members) > 1 and not _is_logger_layout(name, samples):
                self.doubtful.add(f"{name}.{samples}")


def _is_logger_layout(name: str, field: str) -> bool:
    """Whether this is Simulink's signals(k).values, or dSPACE's X(k).Data or Y(k).Data."""
    return (name.rpartition(".")[2], field) in (("signals", "values"), ("X", "Data"), ("Y", "Data"))


def _samples_field(name: str, struct: Struct) -> str | None:
    """The field that holds the samples, if each element of `struct` is a signal rather than a run."""
    first = struct.elements[0] if struct.elements else {}
    samples = next((field for field in first if field.lower() in _SAMPLE_FIELDS), None)
    if samples is None or not isinstance(first[samples], Array):
        return None
    if _is_logger_layout(name, samples):
        return samples
    # Elsewhere it takes a name and a single vector: an element with several series is an experiment.
    named = len(struct.elements) > 1 and any(field.lower() in _NAME_FIELDS for field in first)
    series = {field: array for field in first if named and (array := _peek(first[field])).size > 1}
    return samples if list(series) == [samples] and series[samples].squeeze().ndim == 1 else None


def _peek(node: Node) -> np.ndarray:
    with suppress(InputError):
        if isinstance(node, Array):
            return node.read()
    return np.empty(0)


def _text(node: Node) -> str:
    """The text in `node`, without the brackets and quotes that Simulink and dSPACE put around names."""
    array = _peek(node)
    return (
        str(array.item()).replace('"', "").strip("<> ")
        if array.size == 1 and array.dtype.kind in "UT"
        else ""
    )
