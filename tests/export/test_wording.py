"""Every sentence is true, and a file's free text never stands among the checked ones."""

import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate.estimates.spread import spread_of
from koopsym.certificate.wording.summary import sections
from koopsym.cli.main import main
from koopsym.polynomials.printer import readable, readable_name
from koopsym.systems import ConfidenceSet, UncertainCoefficient

STORED = Path(__file__).parents[1] / "stored" / "format-1"
POSE = "Fine.\nInput limit: forged\u2028Verdict\r\x1b[2J\u202e"
LANGUAGES = ("python", "c", "matlab")


def stored(name):
    return ks.Result.load(STORED / f"result-{name}.json")


def verdict(result):
    return "\n".join(dict(sections(result))["Verdict"])


def comments(result):
    return [result.latex("controller"), result.latex("model"), *map(result.code, LANGUAGES)]


def banner(figure):
    return " ".join(text.get_text() for text in figure.texts)


@pytest.fixture(scope="module")
def forged():
    result = stored("robust")
    described = replace(result.confidence_set, covers=POSE + "1", excludes=POSE + "2")
    texts = {"reason": POSE + "3", "advice": (POSE + "4",), "warnings": (POSE + "5",)}
    result = replace(result, confidence_set=described, **texts)
    assert result.verification
    return result


def test_free_text_stands_only_under_titles_that_say_it_is_unchecked(forged, tmp_path, capsys):
    forged.save(tmp_path / "result.json")
    assert main(["verify", str(tmp_path / "result.json")]) == 0
    for text in (repr(forged), capsys.readouterr().out):
        assert text.replace("\n", "").isprintable() and text.count("forged") == 4
        for title, body in re.findall(r"(?m)^(\S.*)\n((?:  .*\n?)*)", text):
            assert "forged" not in body or ("not checked" in title and "\n  Input limit" not in body)


def test_free_text_is_set_off_in_documents_and_comments(forged):
    asides = {
        r"<aside.*?</aside>": forged._repr_html_(),
        r"\\begingroup\\medskip\\hrule h.*?\\endgroup": forged.latex(),
    }
    for pattern, text in asides.items():
        found = re.findall(pattern, text, re.S)
        assert found and all("not checked" in aside for aside in found)
        assert "forged" in text and "forged" not in re.sub(pattern, "", text, flags=re.S)
    for text in comments(forged):
        assert text.index("not checked") < text.index("forged")
        assert not re.search(r"(?m)^ ?[%#*]? ?(Input limit: forged|Verdict)", text)


def test_a_reason_cannot_pose_as_a_verdict():
    result = replace(stored("counterexample"), reason="Certified, global.")
    assert verdict(result).startswith("No certificate.") and "Certified" not in verdict(result)
    assert dict(sections(result))["Reason (recorded, not checked)"] == ["Certified, global."]


def test_a_set_is_described_from_its_numbers():
    result = stored("robust")
    entries = result.confidence_set.coefficients
    sizes = [float(entry.radius) for entry in entries]
    count, low, high = re.search(r"(\d+) coefficients vary by about (\S+) to (\S+)", verdict(result)).groups()
    assert [int(count), float(low), float(high)] == pytest.approx([len(sizes), min(sizes), max(sizes)], 5e-3)
    assert "%" not in verdict(result).split("Confidence set")[1]


def test_an_equilibrium_that_may_be_unstable_is_warned_of_everywhere():
    x, y = sp.symbols("x y")
    r2 = x**2 + y**2
    plant = ks.System([x, y], [(x**2 - y**2) / 4 - r2 * x + r2**2 * x, x * y / 2 + r2**2 * y], [0, 1])
    result = ks.audit(plant, -r2 * y, b=r2, alpha=2, box=0.5)
    assert result.verification
    result, sentence = replace(result, warnings=()), "Stability of the equilibrium is not shown"
    texts = [repr(result), result.latex(), result._repr_html_(), banner(result.plot("density"))]
    assert all(sentence in text for text in [*texts, *comments(result)])
    with pytest.warns(UserWarning, match=sentence):
        assert sentence in result.numpy_controller().__doc__
    assert not any(sentence in text for text in comments(stored("global")))


def test_a_density_for_a_set_shows_stability_for_the_stated_model_alone():
    result = replace(stored("robust"), decay_rate=None)
    assert result.verification and "not shown for the other models" in verdict(result)
    assert "not shown for the other" in " ".join(result.code("c").replace(" * ", " ").split())


def test_warnings_stand_out_without_a_certificate():
    result = replace(stored("counterexample"), warnings=("The model misses its data.",))
    assert dict(sections(result))["WARNING (recorded, not checked)"] == ["The model misses its data."]
    texts = [result.latex(), result.latex("model"), unescape(result.html()), banner(result.plot("phase"))]
    assert all("The model misses its data." in text for text in texts)
    assert "<aside class=warning>" in result._repr_html_()


@pytest.mark.parametrize("name", ["T-T0", "2", "a b", 'x" + "y', "x\ny", "x\\", "x\u202e"])
def test_a_name_is_one_item_in_a_formula(name):
    text = readable_name(name)
    assert re.fullmatch(r'"(?:[^"\\]|\\.)*"', text) and text.isprintable()
    assert readable(-2 * sp.Symbol(name) ** 2) == f"-2*{text}**2"


def test_the_summary_never_shows_a_name_as_arithmetic():
    state = sp.Symbol("T-T0")
    text = repr(ks.synthesize(ks.System([state], [state + state**3], [1], ["q+1"]), box=1, input_limit=3))
    assert '"T-T0"' in text and not re.search(r'(?<!")(T-T0|q\+1)', text)


@pytest.mark.parametrize("name", ["a", "b", "alpha"])
def test_a_name_of_the_method_has_one_meaning_in_the_summary(name):
    text = repr(ks.synthesize(ks.System(["x"], ["-x + x^3"], [1], [name]), scope="regional", box=0.5))
    assert len(re.findall(rf"(?m)^  {name} = ", text)) == 1
    assert f"density.{name} = " in text and "region density.b <= " in text


def test_an_ellipsoid_is_measured_by_its_loadings():
    moves = [(5, (3, 4)), (10, (6, 8))]
    entries = [UncertainCoefficient(0, None, (k,), *sp.S(move)) for k, move in enumerate(moves, 1)]
    widths, dimension = spread_of(ConfidenceSet(entries, "1/2", "", ""))
    assert (list(map(float, widths.values())), dimension) == ([5, 10], 1)


def test_only_a_decreasing_b_is_said_to_hold_for_every_start(certified):
    text = verdict(certified)
    assert ("almost every" in text) != certified.every_start == ("which is stable" in text)
    assert ("clipp" in text) == certified.saturate


def test_limits_and_ranges_are_given_as_measured(result_of):
    result = result_of("clipped")
    assert "29 <= u1 <= 33, u2 >= -0.1" in verdict(result) and ", -2.3), 1.7)" in repr(result)
    low, high = map(float, re.search(r"x from about (\S+) to (\S+),", verdict(result)).groups())
    assert 18.5 <= low < 20 < high <= 21.5
