"""How coarsely numbers were rounded when they were written down."""

import numpy as np

_SAMPLE = 256
_MAX_DIGITS = 12


def rounding_step(values: np.ndarray) -> float:
    """The typical spacing of the decimal grid that `values` lie on, or that of their floating-point type.

    Both a fixed number of decimals and a fixed number of significant digits are recognised.
    """
    spacing = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    picked = np.abs(values[:: len(values) // _SAMPLE + 1].astype(float))
    picked = picked[picked > 1e-280]
    if not picked.size:
        return 0.0
    if np.array_equal(picked, picked.astype(np.float32)):
        spacing = np.finfo(np.float32).eps
    decades = 10.0 ** np.floor(np.log10(picked))
    steps = spacing * picked
    for leading in (decades, np.full_like(decades, decades.max())):
        grids = leading * 10.0 ** -np.arange(_MAX_DIGITS)[:, None]
        multiples = picked / grids
        fits = (np.abs(multiples - np.rint(multiples)) <= 2e-15 * multiples).all(axis=1)
        if fits.any():
            steps = np.maximum(steps, grids[fits.argmax()])
    return float(np.sqrt(np.mean(steps**2)))
