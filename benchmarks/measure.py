"""Time and peak memory of a function, each measured in a process of its own.

    from measure import measure, print_table

    def fit(size): ...                      # at module level, so that a fresh process can import it
    result = measure(fit, 1000)
    result.seconds, result.megabytes, result.value

Scripts that use this need the usual `if __name__ == "__main__":` guard.
"""

import importlib.util
import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measurement:
    """Medians over the runs, and the last run's return value.

    `megabytes` is the process's peak resident memory, and `added_megabytes` the part that came after `setup`.
    """

    seconds: float
    megabytes: float
    added_megabytes: float
    value: Any


def measure(
    function: Callable[..., Any],
    *arguments: Any,
    setup: Callable[..., Any] | None = None,
    repeats: int = 3,
    timeout: float | None = None,
) -> Measurement:
    """Run `function(*arguments)` in `repeats` fresh processes, one after another.

    With `setup`, what is timed is `function(setup(*arguments))`: imports and inputs belong in `setup`.
    A run that takes more than `timeout` seconds raises `TimeoutError`, and one that fails `RuntimeError`.
    """
    runs = [_run_once(function, arguments, setup, timeout) for _ in range(repeats)]
    seconds, peak, added = (statistics.median(run[place] for run in runs) for place in range(3))
    return Measurement(seconds, peak, added, runs[-1][3])


def command_seconds(*arguments: str, repeats: int = 3, folder: str | None = None) -> float:
    """The least CPU time of `python *arguments`, run in `folder`."""
    times = []
    for _ in range(repeats):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def installed(module: str) -> bool:
    """Whether a peer can be imported; if not, say so."""
    found = importlib.util.find_spec(module) is not None
    if not found:
        print(f"{module} is not installed, and is left out.\n")
    return found


def _run_once(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    setup: Callable[..., Any] | None,
    timeout: float | None,
) -> tuple[float, float, float, Any]:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(sender, function, arguments, setup))
    process.start()
    sender.close()
    try:
        if not receiver.poll(timeout):
            raise TimeoutError(f"{function.__name__} took more than {timeout} s")
        outcome = receiver.recv()
        process.join(5)
    except EOFError:
        raise RuntimeError(f"the process that ran {function.__name__} died") from None
    finally:
        process.kill()
        process.join()
    if isinstance(outcome, str):
        raise RuntimeError(f"{function.__name__} failed:\n{outcome}")
    return outcome


def _child(
    sender: Connection,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    setup: Callable[..., Any] | None,
) -> None:
    try:
        if setup is not None:
            arguments = (setup(*arguments),)
        before, start = _peak_megabytes(), time.perf_counter()
        value = function(*arguments)
        seconds, peak = time.perf_counter() - start, _peak_megabytes()
        sender.send((seconds, peak, peak - before, value))
    except Exception:
        sender.send(traceback.format_exc())


def _peak_megabytes() -> float:
    # On Linux, getrusage starts from the parent's peak; VmHWM does not.
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )
