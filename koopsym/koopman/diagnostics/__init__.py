"""Stage 5: how well the model predicts, and its warnings."""

from koopsym.koopman.diagnostics.summary import WARNING as WARNING
