"""Each kind of claim words its theorem and its argument in one file, and is listed here."""

from koopsym.export.document.claims import decay_rate, density, equations, input_limit, uncertainty

KINDS = (
    equations.Equations,
    density.Density,
    input_limit.InputLimit,
    decay_rate.DecayRate,
    uncertainty.Uncertainty,
)
