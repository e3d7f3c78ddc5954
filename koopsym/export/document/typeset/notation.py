"""The symbols of one write-up: the user's names, and letters of the method that do not collide with them."""

import re
from collections.abc import Iterator
from itertools import count

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.export.document.typeset.formulas import Formulas
from koopsym.export.document.typeset.widths import math_width
from koopsym.polynomials.latex import latex_names

STATE, INPUT, FIELD = r"\mathbf{x}", r"\mathbf{u}", r"\mathbf{v}"

_WIDEST_NAME = 52.0
_CIRCLE_LETTERS = (("s", r"\xi"), ("h", r"\chi"))
_SUBSCRIPT = re.compile(r"_\{(?:[^{}]|\{[^{}]*\})*\}$")
_SIMPLE = re.compile(r"[A-Za-z]|\\[A-Za-z]+")
_LETTER = re.compile(rf"{_SIMPLE.pattern}|\\d?dot\{{(?:{_SIMPLE.pattern})\}}")


class Notation:
    """Vectors and matrices are bold, so only the method's scalars can collide with a user's names.

    Attributes:
        names: each state, input, parameter and definition, as a quantity in the user's own coordinates.
        aliases: the symbols whose names are too wide for a formula, and which stand as xᵢ, uⱼ and so on.
        offsets: the equilibrium's value of each symbol for which it is not zero.
        deviations: each symbol as it stands in formulas: with a tilde if it has an offset.
        formulas: typesets expressions in the deviations, and `measured` those in the user's own coordinates.
        circles: for each angle, the letters of its sine and of 1 − its cosine, which `formulas` knows too.
        height, holes: the region is `height` ≤ `level`, with each of `holes` positive.
        free: the letter of a factor in an identity that may have any sign.
        brief: whether long polynomials are left to result.json.
    """

    def __init__(
        self, record: Record, unicode: bool = False, digits: int | None = None, brief: bool = False
    ) -> None:
        system, written, self.brief = record.system, record.written, brief
        parameters = tuple(written.parameters) if written else ()
        definitions = tuple(written.definitions) if written else ()
        groups = {"x": system.states, "u": system.inputs, "p": parameters, "h": definitions}
        self.names = latex_names([symbol for group in groups.values() for symbol in group], unicode)
        self.aliases = [symbol for symbol, name in self.names.items() if math_width(name) > _WIDEST_NAME]
        for symbol in self.aliases:
            letter = next(letter for letter, group in groups.items() if symbol in group)
            choices = _indexed(letter, groups[letter].index(symbol) + 1)
            self.names[symbol] = next(name for name in choices if name not in self.names.values())
        point = zip(self.names, system.equilibrium.state + system.equilibrium.input, strict=False)
        self.offsets = {symbol: value for symbol, value in point if value != 0}
        self.deviations = {
            symbol: _tilded(name) if symbol in self.offsets else name for symbol, name in self.names.items()
        }
        ahead = {symbol: self.names[symbol] for symbol in parameters + definitions}  # in a product
        self._taken = set(map(_stem, self.names.values()))
        sines, versines = (numbered(self._free(*pair), len(record.angles)) for pair in _CIRCLE_LETTERS)
        self.circles = dict(zip(record.angles, zip(sines, versines, strict=True), strict=True))
        self.circle_equations = [f"{s}^{{2}} + {h}^{{2}} - 2{h}" for s, h in self.circles.values()]
        self.formulas = Formulas(ahead | self._variables(record), digits, parameters)
        self.measured = Formulas(ahead | self.names, digits, parameters)
        self._rates = {
            rate: position
            for position, rate in zip(system.states, system.dynamics, strict=True)
            if self.names.get(rate) == _accented(r"\dot", self.names[position]) and rate in system.states
        }
        self.a, self.b, self.c = self._free("a", "A"), self._free("b", "B"), self._free("c", "C")
        self.p, self.v, self.s = self._free("p", "P"), self._free("v", "f"), self._free("s", "S")
        self.alpha, self.rho = self._free(r"\alpha", r"\kappa"), self._free(r"\rho", r"\varrho")
        self.level, self.delta = self._free(r"\gamma", r"\ell"), self._free(r"\delta", r"\eta")
        self.decay, self.error = self._free(r"\lambda", r"\mu"), self._free(r"\varepsilon", r"\zeta")
        self.region, self.sigma = self._free(r"\Omega", r"\Gamma"), self._free(r"\sigma", r"\tau")
        self.law, self.denominator = self._free("w", "W"), self._free("d", "q")
        self.balance, self.change = self._free(r"\beta", r"\nu"), self._free(r"\Delta", r"\Xi")
        self.mass, self.force, self.divisor = self._free("M", "H"), self._free("r", "R"), self._free("D", "N")
        self.j, self.k = self._free("j", "n"), self._free("k", "i")
        border = record.border
        self.height = self._free("E", r"\Phi") if border and border.function is not None else self.b
        self.hole = self._free("g", r"\psi")
        self.holes = numbered(self.hole, len(border.holes) if border else 0)
        self.free = r"\mathsf{m}" if record.angles else r"\mathsf{h}"

    def _variables(self, record: Record) -> dict[sp.Symbol, str]:
        """The deviations, each angle followed by the variables that stand for it."""
        circles, names = record.circles, {}
        places = dict(zip(record.angles, circles.places, strict=True)) if circles else {}
        for symbol, name in self.deviations.items():
            names[symbol] = name
            for place, letter in zip(places.get(symbol, ()), self.circles.get(symbol, ()), strict=True):
                names[record.ring.symbols[place]] = letter
        return names

    def rate(self, state: sp.Symbol, measured: bool = False) -> str:
        """The time derivative of a state. That of θ_dot has two dots, if θ_dot is indeed the rate of θ."""
        if state in self._rates and _SIMPLE.fullmatch(_stem(position := self.names[self._rates[state]])):
            dotted, name = _accented(r"\ddot", position), self.names[state]
        else:
            name = (self.names if measured else self.deviations)[state]
            dotted = _accented(r"\dot", name) if _SIMPLE.fullmatch(_stem(name)) else ""
        is_clear = dotted and dotted not in self.names.values()
        return dotted if is_clear else rf"\tfrac{{\mathrm{{d}}}}{{\mathrm{{d}}t}}{name}"

    def symbol(self, text: str) -> str:
        """A claim's symbol, such as "-U_{1}^{+}". Its letter is in sans serif unless it is the method's."""
        own = {"a": self.a, "b": self.b, "d": self.denominator, "p": self.p}
        return re.sub(r"[A-Za-z]", lambda found: own.get(found[0], rf"\mathsf{{{found[0]}}}"), text, count=1)

    def _free(self, usual: str, other: str) -> str:
        return next((letter for letter in (usual, other) if letter not in self._taken), rf"\bar{{{usual}}}")


def numbered(letter: str, total: int) -> list[str]:
    """A name for each of `total` things; one alone has no index."""
    return [letter + f"_{{{k}}}" * (total > 1) for k in range(1, total + 1)]


def _indexed(letter: str, index: int) -> Iterator[str]:
    yield f"{letter}_{{{index}}}"
    yield from (f"{letter}_{{{index},{extra}}}" for extra in count(1))


def _stem(name: str) -> str:
    return _SUBSCRIPT.sub("", name)


def _tilded(name: str) -> str:
    return _accented(r"\tilde" if _LETTER.fullmatch(_stem(name)) else r"\widetilde", name)


def _accented(accent: str, name: str) -> str:
    stem = _stem(name)
    return f"{accent}{{{stem}}}{name[len(stem) :]}"
