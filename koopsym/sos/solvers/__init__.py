"""The semidefinite solvers behind one interface. Each solver's package is imported only when it is used."""

from koopsym.sos.solvers.engine import SOLVERS, Engine, resolve_solver

__all__ = ["SOLVERS", "Engine", "resolve_solver"]
