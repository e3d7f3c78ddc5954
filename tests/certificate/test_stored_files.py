"""Files as a release wrote them: they open whole, and a change that breaks a proof is caught.

The files under tests/stored are never regenerated. A new format gets a folder of its own.
"""

import copy
import json
from pathlib import Path

import pytest

import koopsym as ks
from koopsym.certificate.storage import decode
from koopsym.certificate.wording.scope import counterexample_sentence
from koopsym.certificate.wording.summary import summary

STORED = Path(__file__).parents[1] / "stored"
NEWEST = {"format-1": {"format": 2}}
CERTIFIED = ["global", "robust", "equations", "rational"]


def content_of(name):
    return json.loads((STORED / "format-1" / f"result-{name}.json").read_text(encoding="utf-8"))


def changed(content, path, change):
    content = node = copy.deepcopy(content)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = change(node[path[-1]]) if callable(change) else change
    return content


def paths(node, path=()):
    """The path of every value, and of the first entry of each list."""
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:1] if isinstance(node, list) else [])
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


def keeps(new, old):
    """Whether `new` has all of `old`; it may have further fields."""
    if isinstance(old, dict):
        return all(key in new and keeps(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(keeps, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("path", sorted(STORED.glob("format-*/*.json")), ids=lambda path: path.name)
def test_a_stored_file_opens_and_is_saved_again_whole(path, tmp_path):
    opened = ks.Result.load(path) if path.name.startswith("result") else ks.load_model(path)
    opened.save(tmp_path / "again.json")
    assert keeps(
        json.loads((tmp_path / "again.json").read_bytes()),
        json.loads(path.read_bytes()) | NEWEST.get(path.parent.name, {}),
    )


@pytest.mark.parametrize("name", CERTIFIED)
def test_a_stored_certificate_is_accepted(name, recheck):
    assert ks.verify(STORED / "format-1" / f"result-{name}.json")
    recheck(STORED / "format-1" / f"result-{name}.json")


@pytest.mark.parametrize("name", CERTIFIED)
def test_every_proof_is_needed_and_every_term_is_checked(name):
    content = content_of(name)
    for key, terms in content["proofs"].items():
        fewer = {other: proof for other, proof in content["proofs"].items() if other != key}
        assert not decode({**content, "proofs": fewer}).verification, key
        for index, term in enumerate(terms):
            if "gram" in term:
                tampered = changed(content, ("proofs", key, index, "gram", 0, 0), "123456789")
            else:
                tampered = changed(content, ("proofs", key, index, "factor"), "{} + 1/10**20".format)
            assert not decode(tampered).verification, (key, index)


NUDGED = "({})*(1 + 1/10**20)".format


@pytest.mark.parametrize(
    ("name", "path", "change", "failed"),
    [
        ("global", ("controller", 0), NUDGED, "density"),
        ("global", ("model", "F", 1), NUDGED, "density"),
        ("global", ("model", "G", 1, 0), NUDGED, "density"),
        ("global", ("density", "alpha"), "7", "density"),
        ("global", ("density", "b"), NUDGED, "density"),
        ("global", ("density", "a"), "2", "density"),
        ("global", ("robust",), True, "statement"),
        ("global", ("decay_rate",), "100", "decay rate"),
        ("global", ("input_limit",), ["1000"], "input.1.upper"),
        ("rational", ("density", "a"), "1", "statement"),
        ("robust", ("region", "level"), "1000", "invariance"),
        ("robust", ("verdict",), "global", "statement"),
        ("robust", ("confidence_set",), None, "statement"),
        ("robust", ("confidence_set", "coefficients", 0, "radius"), "1/2", "density"),
        ("robust", ("input_limit", 0), "2", "input.1.lower"),
        ("robust", ("equilibrium", "input", 0), "1", "input.1.upper"),
        ("robust", ("decay_rate",), "51/100", "decay"),
        ("equations", ("equations", "F", 1), "{} + x1**2/1000".format, "approximation"),
        ("equations", ("model", "F", 1), NUDGED, "approximation"),
        ("equations", ("equations", "approximations"), [], "statement"),
        ("equations", ("equations", "approximations", 0, "bound"), "1/1000000", "remainder.1"),
        ("equations", ("equations", "approximations", 0, "reach"), "30", "remainder.1"),
        ("equations", ("equations", "approximations", 0, "reach"), "1/10", "reach.1"),
        ("equations", ("equations", "approximations", 0, "coefficients", 0), "1", "remainder.1"),
    ],
)
def test_a_changed_statement_is_rejected_and_never_called_certified(name, path, change, failed):
    record = decode(changed(content_of(name), path, change))
    assert failed in [check.name for check in record.verification.failures]
    assert "Certified" not in summary(record)


@pytest.mark.parametrize(
    ("path", "change"),
    [(("point", 0), "1"), (("value",), "-1"), (("controller", 0), "-5*x - 5*y"), (("density", "alpha"), "5")],
)
def test_a_changed_counterexample_is_not_repeated(path, change):
    content = content_of("counterexample")
    assert counterexample_sentence(decode(content)).startswith("Counterexample")
    assert "is wrong" in counterexample_sentence(decode(changed(content, ("counterexample", *path), change)))


@pytest.mark.parametrize("name", ["equations", "counterexample"])
def test_a_damaged_file_gives_an_input_error_or_a_verdict(name):
    content, refused = content_of(name), 0
    content["proofs"] = {key: terms for key, terms in content["proofs"].items() if key == "density"}
    for path in paths({key: value for key, value in content.items() if key not in ("settings", "versions")}):
        for damage in (None, 3, "?", "0", [], {}):
            try:
                assert "Verdict" in summary(decode(changed(content, path, damage)))
            except ks.InputError:
                refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 4}', "format 4"),
        ('{"format": 1, "format": 1}', "appears twice"),
        ('{"format": 1', "not valid JSON"),
        ("[]", "JSON object"),
    ],
)
def test_an_unreadable_file_is_refused_by_cause(tmp_path, text, cause):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(ks.InputError, match=cause):
        ks.verify(tmp_path / "result.json")
