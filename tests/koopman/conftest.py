import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def record():
    """Logs one trajectory of `rates(x, u)` by Runge-Kutta steps that share no code with koopsym."""

    def log(rates, start, times, control, noise=0.0):
        generator, x, rows = np.random.default_rng(1), np.array(start, dtype=float), []
        for index, (time, step) in enumerate(zip(times, np.diff(times), strict=False)):
            seen = x + noise * generator.standard_normal(len(x))
            u, h = control(index, seen), step / 8
            rows.append([time, u, *seen])
            for _ in range(8):
                a = np.array(rates(x, u))
                b = np.array(rates(x + h / 2 * a, u))
                c = np.array(rates(x + h / 2 * b, u))
                x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c, u))
        return pd.DataFrame(rows, columns=["t", "u", *"qv"[: len(x)]])

    return log


@pytest.fixture(scope="session")
def steps():
    """An input that takes a new random level every `length` samples."""
    levels = np.random.default_rng(2).uniform(-1, 1, 10_000)
    return lambda length, size=1.0, middle=0.0: lambda index, _: middle + size * levels[index // length]
