"""MATLAB's `iddata` object as a struct of named signals, with a run for each experiment."""

import numpy as np

from koopsym.data.readers.arrays.axes import Order
from koopsym.data.readers.arrays.variables import Array, Cell, Node, Struct, unusable

# Months and years are left out: they have no fixed length.
_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0}
_SECONDS |= {"hours": 3600.0, "days": 86400.0, "weeks": 604800.0, "": 1.0, "s": 1.0, "sec": 1.0}
_SPECTRUM = unusable("this iddata object is in the frequency domain; save the time-domain data")


def iddata_node(stored: Node) -> Node:
    """The signals of the object whose fields are `stored`, by their own names and by MATLAB's for them."""
    try:
        (fields,) = stored.elements if isinstance(stored, Struct) else ()
        signals, is_in_time = _signals(dict(fields)), _texts(fields["Domain"])[0].lower() == "time"
    except (KeyError, IndexError, TypeError, ValueError):
        return unusable("this iddata object has an unknown layout; save its y, u and Ts as arrays")
    return Struct([signals if is_in_time else dict.fromkeys(signals, _SPECTRUM)])


def _signals(fields: dict[str, Node]) -> dict[str, Node]:
    unit = "".join(_texts(fields["TimeUnit"])[:1])
    seconds = _SECONDS.get(unit.lower())
    periods = [float(each.item()) if each.size else 0.0 for each in _items(fields["Ts"])]
    steps = [period * seconds if seconds and 0 < period < np.inf else None for period in periods]

    def runs(arrays: list[np.ndarray], unit: str = "") -> Cell:
        return Cell([Array(a.view, Order.MATLAB, unit, step) for a, step in zip(arrays, steps, strict=True)])

    named: dict[str, Node] = {}
    usual: dict[str, Node] = {}
    lengths = [0] * len(steps)
    for side, letter in (("Output", "y"), ("Input", "u")):
        data = _items(fields[f"{side}Data"])
        if not (data and data[0].size):
            continue
        names, lengths = _texts(fields[f"{side}Name"]), [len(each) for each in data]
        for index in range(data[0].shape[1]):
            name = "".join(names[index : index + 1])
            named[name if name and name not in named else f"{letter}{index + 1}"] = runs(
                [each[:, index] for each in data]
            )
        usual[letter] = usual[f"{side}Data"] = runs(data)
    clocks = zip(_items(fields["SamplingInstants"]), _items(fields["Tstart"]), periods, lengths, strict=True)
    times = [
        given.ravel() if given.size else (start.item() if start.size else period) + period * np.arange(length)
        for given, start, period, length in clocks
    ]
    time = (
        runs([each * seconds for each in times], "s")
        if seconds
        else unusable(f"its times are in {unit!r}; give the step dt in seconds")
    )
    usual |= dict.fromkeys(("SamplingInstants", "Time", "t"), time)
    return named | {name: node for name, node in usual.items() if name not in named}


def _items(node: Node) -> list[np.ndarray]:
    """The elements of a cell, which may have been joined into one array if each is a number or a text."""
    if isinstance(node, Array):
        return list(node.read().reshape(-1, 1))
    return [item.read() if isinstance(item, Array) else np.empty(0) for item in node.elements]


def _texts(node: Node) -> list[str]:
    return [str(item.item()).strip() if item.size else "" for item in _items(node)]
