"""Whole processes, against one that only imports sympy, scipy and matplotlib.

python benchmarks/startup.py
"""

import statistics
import subprocess
import sys
import tempfile
import time

from measure import print_table

REPEATS = 5
COMMANDS = (
    ("-c", "import sympy, scipy.linalg, matplotlib.pyplot"),
    ("-m", "koopsym", "demo", "van-der-pol"),
    ("-m", "koopsym", "demo", "van-der-pol", "--out", "out"),
    ("-m", "koopsym", "verify", "out/result.json"),
    ("-m", "koopsym", "--help"),
)


def seconds(command, folder):
    start = time.perf_counter()
    subprocess.run([sys.executable, *command], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # The commands take turns, so that a change in the machine's load falls on all of them alike.
        rounds = [[seconds(command, folder) for command in COMMANDS] for _ in range(1 + REPEATS)]
    medians = [statistics.median(column) for column in zip(*rounds[1:], strict=True)]
    print_table(
        ["command", "s", "÷ imports"],
        (
            [f"`{' '.join(command[1:])}`", f"{median:.2f}", f"{median / medians[0]:.2f}"]
            for command, median in zip(COMMANDS, medians, strict=True)
        ),
    )
