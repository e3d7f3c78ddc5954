"""A generous estimate of how wide a formula is in 10-point type, so that lines can be broken without TeX."""

import re
from functools import lru_cache

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S| ")
_MATRIX = re.compile(r"\\begin\{bmatrix\}(.*?)\\end\{bmatrix\}")
_SCRIPT_SCALE = 0.82
_COLUMN_GAP = 10.0
_BRACKETS = 16.0
_WIDTHS = {
    **dict.fromkeys("0123456789/", 5.0),
    **dict.fromkeys([".", "|", "'"], 2.8),
    **dict.fromkeys("()[]ijlt", 4.6),
    **dict.fromkeys("+-", 12.3),
    **dict.fromkeys(["=", "<", ">", r"\le", r"\ge", r"\approx"], 13.4),
    **dict.fromkeys("mw", 8.8),
    **dict.fromkeys([r"\sin", r"\cos", r"\tan", r"\exp", r"\log", r"\deg", r"\dots"], 18.0),
    **dict.fromkeys([r"\min", r"\max"], 21.0),
    **dict.fromkeys([r"\alpha", r"\beta", r"\theta", r"\omega", r"\psi", r"\phi", r"\rho", r"\sigma"], 6.9),
    **dict.fromkeys(
        [r"\mathrm", r"\mathbf", r"\dot", r"\ddot", r"\tilde", r"\widetilde", r"\textstyle", " "], 0.0
    ),
    **dict.fromkeys([r"\left", r"\right"], 2.0),
    ",": 4.5,
    r"\,": 1.7,
    r"\tanh": 24.0,
    r"\arctan": 32.0,
    r"\sqrt": 11.0,
}


@lru_cache(maxsize=2**14)
def math_width(formula: str) -> float:
    """The width of `formula` in points, erring on the wide side."""
    if found := _MATRIX.search(formula):
        columns = list(zip(*(row.split(" & ") for row in found[1].split(r" \\ ")), strict=True))
        inside = sum(max(map(math_width, column)) + _COLUMN_GAP for column in columns) - _COLUMN_GAP
        return inside + _BRACKETS + math_width(formula[: found.start()] + formula[found.end() :])
    tokens = _TOKEN.findall(formula)[::-1]

    def item(text: bool = False) -> float:
        token = tokens.pop() if tokens else "}"
        if token == "{":
            total = 0.0
            while tokens and tokens[-1] != "}":
                total += item(text)
            del tokens[-1:]
            return total
        if token in (r"\frac", r"\tfrac"):
            return max(item(), item()) + 2.5
        if token in ("_", "^"):
            script = item()
            if tokens and tokens[-1] in ("_", "^"):  # a subscript and a superscript share their space
                tokens.pop()
                script = max(script, item())
            return _SCRIPT_SCALE * script + 0.5
        if token == r"\text":
            return item(text=True)
        if token == " " and text:
            return 4.5
        return _WIDTHS.get(token, 5.9 if token.isascii() and token.islower() and len(token) == 1 else 9.5)

    width = 0.0
    while tokens:
        width += item()
    return width
