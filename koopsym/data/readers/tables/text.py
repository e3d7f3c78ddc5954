"""Text tables: their encoding, separator and comments."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from koopsym.data.readers.request import Request, Table, label_codes
from koopsym.data.readers.tables.cells import decimal_marks, finite, is_missing, is_value
from koopsym.data.readers.tables.grid import SAMPLE_ROWS, Layout, Row, find_layout, locate, read_rows
from koopsym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp949 cp950 mac-roman cp850 cp437 koi8-r"
_SPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", _SPACE)
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|\w+[!?]|DIV/0|\s*[,;])|%|//)[#%/]*\s*")
_TRAILING_COMMENT = re.compile(r"(?<=[0-9])\s+(?:#|%|//)\s.*")
_MONITOR_PREFIX = re.compile(r"^[0-9:]{8}\.[0-9]{3} -> (?=.*[,;])")  # from Arduino's serial monitor
# A date keeps its time, and a name keeps the unit that follows it in brackets.
_WORD = re.compile(r'"([^"]*)"|([0-9]+[-/.][0-9]+[-/.][0-9]+ [0-9]+:\S+|\S+(?: [(\[][^()\[\]]*[)\]])?)')


def read_text(content: bytes, request: Request) -> list[Table]:
    """The selected columns of a delimited or whitespace-separated table."""
    text, guessed = _decode(content, request)
    if (null := text.rstrip("\0").find("\0")) >= 0:
        if "\n" in (before := text[:null]) and re.sub(r"\s", "", before[:2000]).isprintable():
            line = before.count("\n") + 1
            raise InputError(f"line {line} holds a NUL byte, as a log does that lost power; remove that line")
        raise InputError("this is not a text table, .xlsx, .npy, .npz, .mat, HDF5 or Parquet file")
    if re.match(r"\s*(\{|\[\s*[\[{]|<[?!a-zA-Z]+[^>,;\t]*>\s*<)", text):
        raise InputError("this looks like JSON, XML or HTML, not a table; save the data as CSV")
    lines = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    del text
    if any(map(_MONITOR_PREFIX.match, lines[:SAMPLE_ROWS])):
        lines = [_MONITOR_PREFIX.sub("", line) for line in lines]
    separators: Sequence[str] = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        separators, lines[0] = [declared[1]], ""
    separator, layout = _choose_separator(lines, separators, request)
    hint = "; the file is not UTF-8, so name its encoding with --encoding" if guessed else ""
    indices = locate(layout, request, hint)
    if lines[-1].strip() and _is_cut_short(lines[-1], separator, layout):
        lines.pop()
    if clean := _read_clean(lines, separator, layout, request, indices):
        return clean
    # Where semicolons separate the cells, a point may well separate thousands.
    marks = set() if separator == ";" or _has_comma_in_number(lines, separator, layout) else {"."}
    return read_rows(_rows(lines, separator), layout, request, marks, padded=separator != _SPACE)


def _decode(content: bytes, request: Request) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. Only names depend on it, never digits."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), request.encoding)
    start = content[:2000]
    if encoding is None and 3 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the file is not {encoding} text ({error})") from None
    wanted = [name.casefold() for name in request.names if not name.isascii()]
    for page in ["utf-8", *_CODE_PAGES.split()] if wanted else ():
        # The caller's own spelling of a header confirms the code page.
        if all(name in content[: 2**16].decode(page, "replace").casefold() for name in wanted):
            return content.decode(page, "backslashreplace"), False
    return content.decode("cp1252", "backslashreplace"), True


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACE:
        if '"' in line or ":" in line or "(" in line or "[" in line:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return re.split(r"[ \t]+", line.strip()) if not line.isascii() else line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    blank, resume = f' \t\xa0\f"{separator}', 0
    for number, line in enumerate(lines, 1):
        if number <= resume or not line.strip(blank):
            continue
        if "#" in line or "%" in line or "//" in line:
            if mark := _COMMENT.match(line):
                yield Row(number, _split(line[mark.end() :], separator), comment=True)
                continue
            line = line if '"' in line else _TRAILING_COMMENT.sub("", line)
        if line.count('"') % 2 and separator != _SPACE:  # a quoted cell may hold line breaks
            following = (part + "\n" for part in [line, *lines[number : number + 20]])
            reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
            with suppress(csv.Error):
                cells = next(reader)
                resume = number + reader.line_num - 1
                yield Row(number, cells)
                continue
        yield Row(number, _split(line, separator))


def _choose_separator(
    lines: Sequence[str], separators: Sequence[str], request: Request
) -> tuple[str, Layout]:
    """The separator under which the table is the most regular; earlier ones win ties."""
    candidates = []
    for separator in separators:
        sample = list(islice(_rows(lines, separator), SAMPLE_ROWS))
        if separator == _SPACE:
            sample = _with_spaced_names(sample, lines)
        layout = find_layout(sample, request.names)
        body = layout.body[-40:]
        if not body or (layout.width == 1 and separator not in (_SPACE, separators[0])):
            continue
        cells = [cell for row in body for cell in row.cells[: layout.width]]
        readable = sum(is_value(cell) or is_missing(cell) for cell in cells) / max(len(cells), 1)
        regular = len({len(row.cells) for row in body[:-1]}) <= 1
        # Cells such as "1,5" are whole numbers' neighbours or one number; only a header can tell.
        splits_numbers = separator == "," and request.decimal == "," and '"' not in lines[body[0].line - 1]
        fits = bool(layout.headers) and all(not any(row.cells[layout.width :]) for row in body[:1])
        if not splits_numbers:
            named = bool(request.names) and layout.holds(request.names)
            score = (named, fits and layout.width > 1, readable, regular, layout.width > 1)
            candidates.append((score, separator, layout))
    if not candidates:
        raise InputError("there are no rows of numbers")
    _, separator, layout = max(candidates, key=lambda candidate: candidate[0])
    if separator == "," and not layout.headers and request.decimal is None:
        texts = [lines[row.line - 1].strip() for row in layout.body]
        if all(re.fullmatch(r"[+-]?[0-9]+,[0-9]+", text) for text in texts):
            raise InputError(
                f"{texts[0]!r} may be two columns or one number with a decimal comma; "
                "say which mark is decimal with --decimal . or --decimal , (decimal= in Python)"
            )
    return separator, layout


def _with_spaced_names(sample: list[Row], lines: Sequence[str]) -> list[Row]:
    """In an aligned table, names may hold single spaces if wider gaps separate them."""
    width = len(sample[len(sample) * 3 // 4].cells) if sample else 0
    for position, row in enumerate(sample):
        if len(row.cells) > width > 1 and not any(map(is_value, row.cells[:1])):
            names = re.split(r"\s{2,}|\t", lines[row.line - 1].lstrip("#%/ \t").rstrip())
            if len(names) == width:
                sample[position] = row._replace(cells=names)
    return sample


def _has_comma_in_number(lines: Sequence[str], separator: str, layout: Layout) -> bool:
    pattern = re.compile(r'"[^",]*[0-9],[0-9]' if separator == "," else "[0-9],[0-9]")
    return any(map(pattern.search, islice(lines, layout.body[0].line - 1, None)))


def _is_cut_short(line: str, separator: str, layout: Layout) -> bool:
    """Whether a last line without a line break was still being written, so that its last cell is suspect."""
    shortest = min((len(row.cells) for row in layout.body[:-1]), default=0)
    return len(_split(line, separator)) < min(shortest, layout.width)


def _read_clean(
    lines: Sequence[str], separator: str, layout: Layout, request: Request, indices: Sequence[int]
) -> list[Table] | None:
    """The same result as `read_rows` for a table of plain numbers, at the speed of NumPy's parser."""
    if request.decimal == "," or decimal_marks(layout.body[-1].cells) != {"."}:
        return None
    body = islice(lines, layout.body[0].line - 1, None)
    try:
        table = np.loadtxt(
            (line.removesuffix(separator) for line in body),
            delimiter=None if separator == _SPACE else separator,
            comments=None,
            ndmin=2,
        )
    except ValueError:
        return None
    if table.shape[1] != layout.width:
        return None
    request.kept_rows(len(table))
    columns = {key: table[request.rows, i].copy() for key, i in zip(request.selectors, indices, strict=True)}
    columns = {key: (label_codes if key in request.labels else finite)(columns[key]) for key in columns}
    return [layout.table(columns, request)]
