"""Names, expressions and plain text as LaTeX that both pdflatex (with amsmath) and MathJax accept.

No character of a user's name reaches TeX unless it is on a list of harmless ones.
"""

import re
import string
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from itertools import groupby

import sympy as sp
from sympy.printing.latex import LatexPrinter

from koopsym.polynomials.shown import shown

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega vartheta varphi varepsilon"
)
_GREEK = {
    letter: "\\" + name
    for letter, name in zip("αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩϑφε", _GREEK_NAMES.split(), strict=True)
}
_LETTERS = _GREEK | {macro[1:]: macro for macro in _GREEK.values()}
_PLAIN = frozenset(
    string.ascii_letters + string.digits + " .,:;!?()[]/+-=*@'"
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĆćČčĚěŁłŃńŇňŐőŒœŘřŚśŠšŰűŹźŻżŽž"
)
_SYMBOLS = (
    _GREEK
    | {character: "\\" + character for character in "_%$#&{}"}
    | {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "<": "<", ">": ">", "|": "|", '"': "{}''"}
    | {"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "±": r"\pm", "×": r"\times", "·": r"\cdot"}
    | {"−": "-", "→": r"\to", "∇": r"\nabla", "∞": r"\infty", "∈": r"\in", "…": r"\ldots", "ẋ": r"\dot{x}"}
    | {"°": r"{}^{\circ}", "²": "{}^{2}", "³": "{}^{3}", "ᵀ": "{}^{T}", "µ": r"\mu", "‖": r"\|"}
)
_TYPOGRAPHY = str.maketrans({"’": "'", "‘": "'", "“": '"', "”": '"'})
_DASHES = {"–": "--", "—": "---"}
_SUBSCRIPT_DIGITS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_WORD = f"[A-Za-z]+|[{''.join(_GREEK)}]"
_NAME = re.compile(rf"(?P<stem>{_WORD})(?P<index>[0-9]*)(?P<more>(?:_(?:(?:{_WORD})[0-9]*|[0-9]+))*)")
_RATE = re.compile(r"(.+?)(_dot_dot|_ddot|_dot)(_.+)?", re.DOTALL)

Names = Mapping[sp.Symbol, str]


def latex_name(name: str | sp.Symbol, unicode: bool = False) -> str:
    """A name in math mode: `omega_2`, `θ` and `x1_dot` as mathematics, anything else as bracketed text.

    Letters that pdflatex has no font for appear as code points, unless `unicode` is set (for a browser).
    Two spellings of one symbol, such as `x1` and `x_1`, look alike here; `latex_names` tells them apart.
    """
    return _typeset(_name_of(name), unicode)


def latex_names(symbols: Iterable[sp.Symbol], unicode: bool = False) -> dict[sp.Symbol, str]:
    """A different typeset name for each of `symbols`; those that would look alike are spelled out."""
    names = {symbol: latex_name(symbol, unicode) for symbol in symbols}
    uses = Counter(names.values())
    return {
        symbol: tex if uses[tex] == 1 else _spelled(symbol.name, unicode) for symbol, tex in names.items()
    }


def latex_text(text: str) -> str:
    """`text` for LaTeX's text mode, where it can do nothing but be printed."""
    runs = groupby(re.sub(r"\s+", " ", text.translate(_TYPOGRAPHY)), _PLAIN.__contains__)
    return "".join(
        re.sub("-(?=-)", "-{}", "".join(run))
        if plain
        else "".join(map(_text_symbol, run))  # --flag is no dash
        for plain, run in runs
    )


def latex_number(number: sp.Rational) -> str:
    """A rational, exactly: as a decimal where that is no harder to read than the fraction."""
    sign, top, bottom = "-" * (number.p < 0), abs(number.p), number.q
    if bottom == 1:
        return f"{sign}{top}"
    if 10 ** (places := bottom.bit_length()) % bottom == 0:
        digits = str(top * 10**places // bottom)
        decimal = Decimal(f"{digits.rstrip('0')}e{len(digits) - len(digits.rstrip('0')) - places}")
        if len(digits.rstrip("0")) <= max(len(f"{top}/{bottom}"), 6):
            return sign + latex_decimal(decimal)
    return rf"{sign}\frac{{{top}}}{{{bottom}}}"


def latex_decimal(number: Decimal) -> str:
    """All the digits of `number`, with a power of ten if it is very small or has been rounded to one."""
    if number.adjusted() >= -4 and int(number.as_tuple().exponent) <= 0:
        return f"{number:f}"
    mantissa, power = f"{number:e}".split("e")
    return rf"{mantissa}{{\times}}10^{{{int(power)}}}"


def latex_expression(expression: sp.Expr, names: Names | None = None) -> str:
    """`expression` in math mode, exactly. `names` comes from `latex_names`, to agree with other formulas."""
    if isinstance(expression, str):
        raise TypeError("latex_expression takes a sympy expression; use latex_name or latex_text for text")
    symbols = getattr(expression, "free_symbols", ())
    return str(_Printer({**latex_names(symbols), **(names or {})}).doprint(expression))


def latex_side(expression: sp.Expr, names: Names | None = None) -> str:
    """`= expression`, or `≈` and what `shown` makes of it."""
    short = shown(expression)
    return ("= " if short == expression else r"\approx ") + latex_expression(short, names)


def latex_matrix(matrix: sp.MatrixBase, names: Names | None = None) -> str:
    """`matrix` in math mode, with any number of columns. `names` is as for `latex_expression`."""
    printer = _Printer({**latex_names(matrix.free_symbols), **(names or {})})
    if 0 in matrix.shape:
        return r"[\;]"
    rows = r" \\ ".join(" & ".join(map(printer.doprint, row)) for row in matrix.tolist())
    return rf"\left[\begin{{array}}{{{'c' * matrix.cols}}}{rows}\end{{array}}\right]"


class _Printer(LatexPrinter):
    def __init__(self, names: Names) -> None:
        super().__init__({"order": "grlex", "mul_symbol": r"\,"})
        self._names = names

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self._names.get(symbol) or latex_name(symbol)

    def _print_Rational(self, number: sp.Rational) -> str:
        return latex_number(number)

    def _print_Mul(self, product: sp.Expr) -> str:
        coefficient, rest = product.as_coeff_Mul(rational=True)
        if abs(coefficient) == 1 or sp.denom(rest) != 1 or rest.is_number:
            return str(super()._print_Mul(product))
        factors = rf"\left({self._print(rest)}\right)" if rest.is_Add else self._print(rest)
        times = r" \cdot " if factors[0].isdigit() else r"\,"
        return f"{latex_number(coefficient)}{times}{factors}"

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.base.is_Symbol and power.exp.is_Integer and power.exp > 0:
            return f"{self._print(power.base)}^{{{power.exp}}}"
        return str(super()._print_Pow(power))

    def _print_ExpBase(self, call: sp.Expr, exp: str | None = None) -> str:
        # Not a power of e, which is a common name for an error state.
        return rf"\exp\left({self._print(call.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print(self, expression: object, **settings: object) -> str:
        # The constant prints itself as e, whatever a printer says.
        return r"\exp(1)" if expression is sp.E else str(super()._print(expression, **settings))


def _name_of(name: str | sp.Symbol) -> str:
    return name if isinstance(name, str) else name.name


@lru_cache(maxsize=1024)
def _typeset(name: str, unicode: bool) -> str:
    rate = _RATE.fullmatch(name)
    base, accent = (
        (rate[1] + (rate[3] or ""), r"\dot" if rate[2] == "_dot" else r"\ddot") if rate else (name, "")
    )
    parts = _NAME.fullmatch(base.translate(_SUBSCRIPT_DIGITS))
    if parts is None:
        return _spelled(name, unicode)
    stem = rf"{accent}{{{_word(parts['stem'])}}}" if accent else _word(parts["stem"])
    indices = [_word(index) for index in [parts["index"], *parts["more"].split("_")] if index]
    return f"{stem}_{{{','.join(indices)}}}" if indices else stem


def _word(word: str) -> str:
    letters = word.rstrip(string.digits)
    stem = _LETTERS.get(letters) or (letters if len(letters) <= 1 else rf"\mathrm{{{letters}}}")
    return stem + word[len(letters) :]


def _spelled(name: str, unicode: bool) -> str:
    """The name character by character. The brackets keep `a+b` or `2` from reading as arithmetic."""
    pieces: list[tuple[bool, str]] = []
    for position, character in enumerate(name):
        # TeX would merge or drop these, and two names could then look the same.
        merges = character in " -'" and name[position - 1 : position] == character
        merges |= character == " " and position in (0, len(name) - 1)
        merges |= name.startswith("(U+", position) or character in 'µ−"'
        if not merges and (
            character in _PLAIN or (unicode and character.isalpha() and character not in _GREEK)
        ):
            pieces.append((True, character))
        elif not merges and character in _SYMBOLS:
            pieces.append((False, f"{{{_SYMBOLS[character]}}}"))
        else:
            pieces.append((True, _code_point(character)))
    runs = (
        (text, "".join(piece for _, piece in run)) for text, run in groupby(pieces, lambda piece: piece[0])
    )
    return "{[" + "".join(rf"\text{{{run}}}" if text else run for text, run in runs) + "]}"


def _text_symbol(character: str) -> str:
    if character in _SYMBOLS:
        return rf"\({_SYMBOLS[character]}\)"
    return _DASHES.get(character) or _code_point(character)


def _code_point(character: str) -> str:
    return f"(U+{ord(character):04X})"
