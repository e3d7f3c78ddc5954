"""Stage 2: from a statement to its Gram form, its scaled form, and a conic problem for a solver."""

from koopsym.sos.compile.form import gram_form
from koopsym.sos.compile.pruning import prune
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.scaling import element_scales
from koopsym.sos.compile.statement import Statement


def compile_statement(statement: Statement) -> ScaledForm:
    """Everything up to the solver's input. Raises `Contradiction` if that alone shows infeasibility."""
    form = prune(gram_form(statement))
    return ScaledForm(form, element_scales(form))
