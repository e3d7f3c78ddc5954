import gzip
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from koopsym.data.readers import read_columns
from koopsym.errors import InputError

CLEAN = "t,x,u\n0,1.5,-2\n0.25,1234.5,3\n0.5,-0.125,4\n"
VALUES = {"t": [0, 0.25, 0.5], "x": [1.5, 1234.5, -0.125], "u": [-2, 3, 4]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "t\tx\t\tu\n0\t1.5\t\t-2\n0.25\t1234.5\t3\n0.5\t-0.125\t4\n",
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared separator": "sep=;\n" + GERMAN,
    "titles": "Rig 4, pendulum\nSample rate,4\nGains,1,2\n\n" + CLEAN,
    "numeric settings": "1,2,3\n" + CLEAN,
    "units row": CLEAN.replace("u\n", "u\ns,rad,V\n"),
    "no units": CLEAN.replace("u\n", "u\n-,-,-\n"),
    "units in names": CLEAN.replace("t,x,u", "t (s),x [rad],u (V)").replace(",", " "),
    "capitals": CLEAN.upper(),
    "commented header": "# a log\n# " + CLEAN,
    "comments": CLEAN.replace("-2\n", "-2 # start\n% pause\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "Total,1235.875,5\nEnd of log\n",
    "cut short": CLEAN + "0.75,1",
    "fortran": CLEAN.replace("1.5", "0.15D+01"),
    "spaced thousands": GERMAN.replace("1234,5", "1\xa0234,500"),
    "exponents with commas": GERMAN.replace("1,5", "1,500E+00").replace("-0,125", "-1,250E-01"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "typographic minus": CLEAN.replace("-", "−"),
    "multi-line note": 't,x,u,note\n0,1.5,-2,"a\nb, c"\n0.25,1234.5,3,\n0.5,-0.125,4,ok\n',
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("t", "x", "u"), **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        runs = read_columns(path, columns, **options)
        return [{key: values.tolist() for key, values in run.items()} for run in runs]

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_values(read, form):
    assert read(SAME[form]) == [VALUES]


@pytest.mark.parametrize("form", sorted(set(SAME) - {"numeric settings"}))
def test_every_form_gives_the_clean_values_by_number(read, form):
    assert read(SAME[form], [1, "2", 3]) == [{1: VALUES["t"], "2": VALUES["x"], 3: VALUES["u"]}]


def test_random_tables_round_trip(read):
    generator = np.random.default_rng(0)
    for separator, mark, header, style in itertools.product(",;\t |", ".,", (0, 1), ("{!r}", "{:.17e}")):
        if separator != mark:
            table = generator.normal(size=(int(generator.integers(2, 30)), 3)) * [1, 1e4, 1e-4]
            rows = [["a", "b", "c"]] * header + [[style.format(v) for v in row] for row in table.tolist()]
            text = "\n".join(separator.join(row).replace(".", mark) for row in rows)
            assert read(text, [1, 3]) == [{1: table[:, 0].tolist(), 3: table[:, 2].tolist()}]


def test_no_way_of_writing_numbers_is_misread(read):
    generator, accepted = np.random.default_rng(2), 0
    styles = [f"{{:{form}}}" for form in (",.0f", ",.2f", ",.3f", ".3f", ".3E", ".6e")]
    marks = [".,", ",.", ", ", ". ", ".'", ",\u202f"]
    cases = list(itertools.product(styles, marks, ";\t", (1, 1e3, 1e6)))
    for style, (mark, group), separator, size in cases:
        texts = [style.format(value) for value in generator.uniform(-9, 9, 6) * size]
        cells = [text.translate(str.maketrans(".,", mark + group)) for text in texts]
        if separator == "\t" and group == "." and style == "{:,.0f}" and size == 1e3:
            continue  # 1.234 between tabs, with no sign of a decimal comma, is read as it is everywhere
        try:
            runs = read(f"k{separator}x\n" + "".join(f"1{separator}{cell}\n" for cell in cells), ["x"])
        except InputError as error:
            assert "--decimal" in str(error)
            continue
        assert runs == [{"x": [float(text.replace(",", "")) for text in texts]}], cells
        accepted += 1
    assert accepted > 0.85 * len(cases)


@pytest.mark.parametrize(
    ("name", "encoding"), [("angle (°)", "cp1252"), ("угол", "cp1251"), ("角度", "cp932")]
)
def test_the_requested_name_confirms_a_code_page(read, name, encoding):
    assert read(CLEAN.replace("x", name).encode(encoding), [name]) == [{name: VALUES["x"]}]


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#N/A", "-", "inf", "-1.#IND", "null"])
def test_missing_values_keep_their_rows(read, mark):
    (run,) = read(CLEAN.replace("0,1.5", f"{mark},1.5").replace("1234.5", mark))
    assert_array_equal([run["t"], run["x"]], [[np.nan, 0.25, 0.5], [1.5, np.nan, -0.125]])


def test_labels_rows_and_repeated_headers(read):
    text = "run,x\nb,1\nb,2\na,3\nb,4\n"
    assert read(text, ["x"], labels=["run"], rows=slice(1, None)) == [{"x": [2, 3, 4], "run": [0, 1, 0]}]
    assert read(CLEAN + "Second trial\n" + CLEAN) == [VALUES, VALUES]


def test_exact_case_wins(read):
    assert read("x,X\n1.0,2.0\n", ["X", "x"]) == [{"X": [2], "x": [1]}]


@pytest.mark.parametrize(
    "stamps",
    [
        ["2024-02-28 23:59:59.500001", "2024-02-29 00:00:00.000001"],
        ["2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00"],
        ["01.03.2024 23:59:59,5", "02.03.2024 00:00:00,0"],
        ["3/12/2024 11:59:59.5 PM", "3/13/2024 12:00:00.0 AM"],
        ["01/02/2024 10:00:00.0", "01/02/2024 10:00:00.5"],
        ["23:59:59.75", "00:00:00.25"],
        ["59:59.5", "60:00.0"],
    ],
)
def test_time_stamps_become_seconds(read, stamps):
    (run,) = read("t;x\n" + "".join(f"{stamp};1\n" for stamp in stamps), ["t"])
    assert_allclose(run["t"], [0, 0.5], atol=1e-12)


def test_the_decimal_option_settles_an_ambiguous_file(read):
    assert read("x;u\n1,500;1\n2,250;2\n", ["x"], decimal=",") == [{"x": [1.5, 2.25]}]
    assert read("x;u\n1,500;1\n2,250;2\n", ["x"], decimal=".") == [{"x": [1500, 2250]}]
    assert read("1,5\n2,25\n", [1], decimal=",") == [{1: [1.5, 2.25]}]
    assert read("x\n1,5\n2,25\n", ["x"]) == [{"x": [1.5, 2.25]}]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CLEAN, ["y"], "no column 'y'.*'t', 'x', 'u'"),
        (CLEAN, [0], "1 to 3"),
        (CLEAN.replace("t", "t [ms]"), ["t"], "not in seconds"),
        ("%o v\n1 2 3\n4 5 6\n", ["v"], "no header names every column"),
        ("Ab,aB\n1,2\n", ["ab"], "matches columns 1"),
        ("x,x\n1,2\n", ["x"], "matches columns 1"),
        ("x;u\n1,500;1\n2,250;2\n", ["x"], "line 2.*--decimal"),
        ("x;u\n950;1\n1.050;2\n", ["x"], "line 3.*--decimal"),
        ("1,5\n2,25\n", [1], "two columns or one number"),
        ("t,x\n0,5,1,25\n1,5,2,75\n", ["x"], "4 cells|no header"),
        (CLEAN.replace("1234.5", "1,234.5"), ["x"], "line 3 has 4 cells"),
        (CLEAN.replace("1234.5", "1_234"), ["x"], "line 3, column 'x'"),
        (CLEAN.replace("-2\n", "-2\nsensor reset\n"), ["x"], "line 3 .'sensor reset'"),
        ("t x u\n0 1 2\n1 3\n2 4 5\n", ["x"], "line 3"),
        ("t,x\n01/02/2024,1\n02/02/2024,2\n", ["t"], "day or the month"),
        ("t,x\n2024-02-01,1\n2024-02-31,2\n", ["t"], "line 3.*not a valid date"),
        ("x\tu\n" + "7\t1\n" * 500 + "1,500\t1\n", ["x"], "line 502.*--decimal"),
        (CLEAN.replace("0.25", "\0\0"), ["x"], "line 3 holds a NUL"),
        ("t,x\n1,\n2,\n", ["x"], "no values"),
        ("t,x\n", ["x"], "no rows of numbers"),
        ("", ["x"], "empty"),
        ('{"x": [1, 2]}', ["x"], "JSON"),
        (bytes(range(256)), ["x"], "not a text table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], ["x"], "damaged"),
    ],
)
def test_refusals_name_the_cause(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns)


@pytest.mark.parametrize(
    "options", [{"rows": slice(9, None)}, {"rows": (1, 2)}, {"encoding": "klingon"}, {"decimal": ";"}]
)
def test_bad_options(read, options):
    with pytest.raises(InputError):
        read(CLEAN, **options)


def test_mutilated_files_never_crash(read):
    generator, refused = np.random.default_rng(1), 0
    for content in [text.encode() for text in SAME.values() if isinstance(text, str)] * 12:
        broken = bytearray(content)
        for position in generator.integers(len(broken), size=3):
            broken[position] = generator.choice(list(b',;"\n\t #:.-e0\xe9'))
        try:
            (run, *_) = read(bytes(broken), [1, 2])
            assert len(run[1]) == len(run[2])
        except InputError:
            refused += 1
    assert refused
