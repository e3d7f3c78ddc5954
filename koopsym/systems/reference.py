"""Published plants, for the demos, tests and benchmarks. Nothing in the method depends on them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from koopsym.systems.system import System


def van_der_pol() -> System:
    """The Van der Pol oscillator, forced in its second state."""
    x1, x2 = sp.symbols("x1 x2")
    return System([x1, x2], [x2, x2 - x1**2 * x2 - x1], [0, 1])


def pendulum() -> System:
    """The damped pendulum, with its angle measured from upright."""
    x1, x2 = sp.symbols("x1 x2")
    return System([x1, x2], [x2, sp.sin(x1) - x2 / 2], [0, 1])


def lorenz() -> System:
    """The Lorenz system at its chaotic parameters, forced in its second state."""
    x1, x2, x3 = sp.symbols("x1 x2 x3")
    F = [10 * (x2 - x1), 28 * x1 - x1 * x3 - x2, x1 * x2 - sp.Rational(8, 3) * x3]
    return System([x1, x2, x3], F, [0, 1, 0])


def rigid_body() -> System:
    """A rigid body with inertia diag(4, 2, 1): angular velocity, then Rodrigues parameters."""
    omega, psi = sp.Matrix(sp.symbols("omega1:4")), sp.Matrix(sp.symbols("psi1:4"))
    inertia = sp.diag(4, 2, 1)
    spin = inertia.inv() * (inertia * omega).cross(omega)
    attitude = (omega + psi.cross(omega) + psi * psi.dot(omega)) / 2
    return System([*omega, *psi], spin.col_join(attitude).expand(), inertia.inv().col_join(sp.zeros(3)))


def prajna_1() -> System:
    """The first example of Prajna, Parrilo and Rantzer (2004)."""
    x, y = sp.symbols("x y")
    return System([x, y], [y - x**3 + x**2, 0], [0, 1])


def prajna_2() -> System:
    """Their homogeneous example, whose linearisation cannot be stabilised."""
    x, y = sp.symbols("x y")
    return System([x, y], [2 * x**3 + x**2 * y - 6 * x * y**2 + 5 * y**3, 0], [0, 1])


def duffing_chain(masses: int) -> System:
    """Double-well oscillators coupled in a line, each with its own force: positions, then velocities."""
    q, v = sp.symbols(f"q1:{masses + 1}"), sp.symbols(f"v1:{masses + 1}")
    line = [sp.S.Zero, *q, sp.S.Zero]
    forces = [x - x**3 + (line[i] - 2 * x + line[i + 2]) / 2 for i, x in enumerate(q)]
    return System([*q, *v], [*v, *forces], sp.zeros(masses).col_join(sp.eye(masses)))


def weak_pendulum() -> System:
    """A lightly damped pendulum, measured from upright, in units where gravity's largest torque is 1."""
    theta, omega = sp.symbols("theta omega")
    return System([theta, omega], [omega, sp.sin(theta) - omega / 10], [0, 1])


def point_robot() -> System:
    """A point in the plane, whose velocity is its input."""
    return System(sp.symbols("x y"), [0, 0], sp.eye(2))


@dataclass(frozen=True)
class Reference:
    """A plant, how it is sampled, and any `options` of its design."""

    build: Callable[[], System]
    half_width: float | tuple[float, ...]
    dt: float
    samples: int = 10_000
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def system(self) -> System:
        """The true plant."""
        return self.build()

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        """The (low, high) range that each state is sampled from."""
        sizes = (
            self.half_width
            if isinstance(self.half_width, tuple)
            else (self.half_width,) * len(self.system.states)
        )
        return tuple((-size, size) for size in sizes)


# The paper's case studies, sampled as it samples them.
REFERENCES: Mapping[str, Reference] = {
    "van-der-pol": Reference(van_der_pol, 5.0, 0.01),
    "pendulum": Reference(pendulum, math.pi, 0.001),
    "lorenz": Reference(lorenz, 5.0, 0.001),
    "rigid-body": Reference(rigid_body, 3.0, 0.001),
}
DISCS = ("(x - 2)^2 + y^2 <= 0.25", "(x + 1)^2 + (y - 2)^2 <= 0.36", "(x + 1.5)^2 + (y + 1.5)^2 <= 0.25")
DEMOS: Mapping[str, Reference] = {
    **REFERENCES,
    "swing-up": Reference(
        weak_pendulum,
        (math.pi, 4.1),
        0.01,
        options={"angles": ["theta"], "input_limit": 0.5, "box": {"omega": 4}},
    ),
    "navigation": Reference(point_robot, 4.1, 0.01, options={"avoid": DISCS, "box": 4}),
}
