"""What does not go with states on a circle, refused by name."""

from koopsym.errors import InputError
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.pose.problem import Problem

_NO_LYAPUNOV = "it needs a Lyapunov function, and on a circle none can exist"
_REFUSED = {
    "saturate": "a clipped law has no density. Give input_limit alone: the law then keeps it by itself",
    "cost": _NO_LYAPUNOV,
    "decay_rate": "it is proved only for a region about the equilibrium",
    "rate_filter": "a loop is designed only for a region about the equilibrium",
    "sample_time": "a loop is designed only for a region about the equilibrium",
    "loop_delay": "a loop is designed only for a region about the equilibrium",
}


def require_on_circles(problem: Problem) -> None:
    """Refuse options, and a plant, that a density on circles cannot honour."""
    design, remedy = problem.design, "or leave out angles for a region about the equilibrium"
    for name, why in _REFUSED.items():
        if getattr(design, name) is not None and getattr(design, name) is not False:
            raise InputError(f"{name} does not go with angles, since {why}; drop it, {remedy}")
    if problem.written and problem.written.intervals:
        raise InputError(
            f"interval parameters do not go with angles, since {_NO_LYAPUNOV}; give values, {remedy}"
        )
    for state in problem.model.states:
        if design.scope == "global" and state not in design.angles:
            raise InputError(
                f"with angles the scope cannot be global: a region must bound {readable_name(state)}"
            )
    if design.scope == "global" and (design.avoid or design.keep):
        raise InputError("the scope cannot be global where a set is to be avoided")
    try:
        problem.plant  # noqa: B018 (it is built, or refused)
    except InputError as error:
        raise type(error)(f"{error}; change the equations, {remedy}") from None
