"""MOSEK, through a Fusion model that is built directly from the sparse data."""

import re
from dataclasses import replace

from koopsym.sos.solvers import licence
from koopsym.sos.solvers.conic import Answer, Breakdown, Conic, Options
from koopsym.sos.solvers.fusion import fusion_model, read_answer, set_parameters
from koopsym.sos.solvers.interrupt import interruptibly
from koopsym.sos.solvers.log import Log

_TOLERANCES = ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap", "intpntCoTolMuRed")
# By default a stalled MOSEK multiplies every tolerance by 1000 and still says Optimal. Without that factor,
# evidence of infeasibility needs a tolerance 1000 times its default to be accepted as before.
_LITERAL = {"intpntCoTolNearRel": 1.0, "intpntCoTolInfeas": 1e-9}


def memory_needed(problem: Conic) -> float:
    """Bytes, chiefly for the dense Schur complement and its factor."""
    largest = max(problem.sizes, default=0)
    return 16.0 * min(len(problem.target), largest**2) ** 2 + 200.0 * (problem.matrix.nnz + len(problem.cost))


def check_options(options: Options) -> None:
    from mosek import fusion

    with fusion.Model() as model:
        set_parameters(model, options)


def solve(
    problem: Conic, tolerance: float, options: Options, start: Answer | None = None, log: Log | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    import mosek
    from mosek import fusion

    model = None
    try:
        model = fusion_model(
            problem, {**dict.fromkeys(_TOLERANCES, min(tolerance, 1e-8)), **_LITERAL, **options}
        )
        if log:
            model.setLogHandler(log)
        # After an interrupt the model is still in use by the solver's thread, so it is left to the collector.
        interruptibly(model.solve, model.breakSolver)
    except (fusion.OptimizeError, mosek.Error) as error:
        if model is not None:
            model.dispose()
        raise _breakdown(str(error)) from None
    with model:
        limits = (mosek.rescode.trm_max_iterations, mosek.rescode.trm_max_time)
        cut_short = model.getSolverIntInfo("optimizeResponse") in limits
        return replace(read_answer(model, problem), cut_short=cut_short)


def _breakdown(message: str) -> Breakdown:
    """Fusion keeps only the text of MOSEK's error, as in "rescode.err_space(1051): Out of space."."""
    parts = re.match(r"[\w.]+\((\d+)\): *(.*)", message)
    if parts and licence.is_refusal(int(parts[1])):
        return Breakdown(licence.refused(int(parts[1])).reason)
    words = f"error {parts[1]}: {parts[2]}" if parts else message
    return Breakdown(f"MOSEK failed ({words.rstrip('.: ')})")
