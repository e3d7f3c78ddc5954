import io
import json
import os
import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import koopsym as ks
from koopsym.cli.main import main
from koopsym.options import LATEX_PARTS
from koopsym.systems.reference import REFERENCES

FIGURES = {"phase-portrait.png", "time-response.png", "density.png", "fit.png"}
PHONE = """<iframe id=f src=report.html style="width:390px;border:0" scrolling=no></iframe><script>
onload = () => { const page = f.contentDocument; document.title = JSON.stringify({
  right: Math.max(...[...page.querySelectorAll("math, img")].map(x => x.getBoundingClientRect().right)),
  images: [...page.images].map(image => image.naturalWidth) }); }</script>"""


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.text, self.formulas, self.depth = set(), [], "", "", 0
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self.depth += tag == "math"

    def handle_endtag(self, tag):
        self.depth -= tag == "math"

    def handle_data(self, data):
        self.text += data
        self.formulas += data * self.depth

    def is_inert(self):
        links = [value for name, value in self.attributes if name in ("src", "href") or name.startswith("on")]
        active = self.tags & {"script", "link", "iframe", "object", "a"}
        return not active and all(link.startswith("data:image/png") for link in links)


@pytest.mark.parametrize(
    "kind",
    [
        "lorenz",
        "qube",
        "robust",
        "equations",
        "one state",
        "no input",
        "clipped",
        "odd names",
        "hostile names",
    ],
)
def test_every_file_is_written_and_the_report_stands_alone(result_of, kind, tmp_path):
    result = result_of(kind)
    expected = {"result.json", "report.html", "certificate.tex", "controller.tex"} | FIGURES
    expected -= {"fit.png"} if result.model.data_range is None else set()
    expected -= {"density.png"} if result.saturate else set()
    expected -= set() if result.model.inputs else {"controller.tex"}
    assert {path.name for path in result.save_all(tmp_path)} == expected == set(os.listdir(tmp_path))
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.is_inert() and "Theorem" in page.text
    assert kind == "hostile names" or "\\" not in page.formulas


def test_hostile_names_stay_text(result_of):
    result = result_of("hostile names")
    page = Page(result._repr_html_())
    assert page.is_inert() and all(state.name in page.text for state in result.model.states)


@pytest.mark.parametrize("name", ["<b>&lt;", "<a>", "$x$", "a\\$", "}{", "&#60;i>"])
def test_short_hostile_names_stay_text_inside_formulas_and_labels(name):
    result = ks.synthesize(ks.System([name], [0], [1]))
    page = Page(result._repr_html_())
    assert not page.tags & {"a", "b", "i"} and name in page.text.replace("⁠", "")
    with matplotlib.rc_context({"text.usetex": True}):
        assert not result.plot("density").axes[0].xaxis.label.get_usetex()
    assert result.plot("density")._repr_png_()[0].startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "figures"), [("pendulum", 4), ("cart-pole", 3)])
def test_the_report_fits_a_phone(result_of, kind, figures, tmp_path, run):
    limits = pytest.importorskip("resource")
    if limits.getrlimit(limits.RLIMIT_AS)[0] != limits.RLIM_INFINITY:
        pytest.skip("Chromium does not start under a limit on address space")
    (tmp_path / "report.html").write_text(result_of(kind).html(), encoding="utf-8")
    (tmp_path / "phone.html").write_text(PHONE, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=700,900 --user-data-dir=profile"
    flags += " --allow-file-access-from-files"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = run("chromium", *flags.split(), "--dump-dom", (tmp_path / "phone.html").as_uri())
    seen = json.loads(re.search("<title>(.*?)</title>", page)[1])
    assert seen["right"] <= 390 and len(seen["images"]) == figures and min(seen["images"]) > 500


def test_figures_are_in_the_users_coordinates(result_of):
    result = result_of("equations")
    _, _, _, _, torque = axes = result.plot("response").axes
    curves = [[line.get_ydata() for line in panel.lines if len(line.get_ydata()) > 2] for panel in axes]
    angles, rates, inputs = (np.array(curves[index]) for index in (1, 3, 4))
    assert_allclose(angles[:, -1], 0.5, atol=0.02)
    assert_allclose(inputs, result.numpy_controller()(np.stack([angles, rates], axis=-1))[..., 0], atol=1e-9)
    assert {line.get_ydata()[0] for line in torque.lines if line.get_linestyle() == "--"} == {-3, 3}
    edge = result.plot("phase").axes[1].patches[0].get_xy() - [0.5, 0]
    values = [float(result.density.b.subs(zip(result.model.states, at, strict=True))) for at in edge[::20]]
    assert_allclose(values, float(result.level), rtol=5e-3)


def test_figures_show_the_clipped_law(result_of):
    result = result_of("clipped")
    for panel, limits in zip(result.plot("response").axes[2:], ([29, 33], [-0.1]), strict=True):
        assert [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == "--"] == limits
        assert min(min(line.get_ydata()) for line in panel.lines) >= limits[0] - 1e-12
    with pytest.raises(ks.InputError, match="no density"):
        result.plot("density")


def test_figures_say_what_was_simulated(result_of):
    result = result_of("van-der-pol")
    assert result.plot().axes[1].get_title() == "Closed loop, model"
    assert (
        result.plot(plant=REFERENCES["van-der-pol"].system).axes[1].get_title() == "Closed loop, true plant"
    )


def test_chosen_states_are_drawn(result_of, tmp_path):
    figure = result_of("twelve states").plot("density", states=["v2", "q6"])
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("$v_{2}$", "$q_{6}$")
    figure.savefig(tmp_path / "density.pdf")
    assert (tmp_path / "density.pdf").read_bytes().startswith(b"%PDF")


def fonts(figure):
    figure.savefig(file := io.BytesIO(), format="pdf")
    return set(re.findall(rb"/Subtype /(Type3|CIDFontType2)", file.getvalue()))


@pytest.mark.parametrize("kind", ["phase", "response", "density", "fit"])
def test_a_figure_takes_a_size_or_axes_and_embeds_true_type(result_of, kind):
    result = replace(result_of("van-der-pol"), warnings=("Mind the gap.",))
    settings, own = dict(matplotlib.rcParams), Figure()
    sized, axes = result.plot(kind, figsize=(3.5, 3)), own.add_subplot()
    assert list(sized.get_size_inches()) == [3.5, 3] and "Mind the gap" in sized.texts[0].get_text()
    assert result.plot(kind, ax=axes) is own and axes.has_data() and "Mind" in axes.texts[0].get_text()
    assert fonts(sized) == fonts(own) == {b"CIDFontType2"} and dict(matplotlib.rcParams) == settings


def test_a_huge_exponent_gives_a_plot_of_b(result_of):
    for kind, label in (("arm", "$b$"), ("van-der-pol", r"$\log_{10}\rho$")):
        assert result_of(kind).plot("density").axes[1].get_ylabel() == label


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("phase", {"figsize": (3, -1)}),
        ("phase", {"ax": 3}),
        ("density", {"ax": Figure().subplots(2)}),
        ("phase", {"ax": Figure().subplots(), "figsize": (3, 3)}),
        ("bode", {}),
        ("phase", {"states": ["x1", "y"]}),
        ("fit", {"states": ["x1"]}),
        ("phase", {"plant": 3}),
    ],
)
def test_bad_plot_requests(result_of, kind, options):
    with pytest.raises(ks.InputError):
        result_of("van-der-pol").plot(kind, **options)


def test_no_certificate_leaves_no_earlier_controller(result_of, uncertified, tmp_path):
    for name in ("controller.tex", "certificate.tex", "notes.txt", *FIGURES):
        (tmp_path / name).write_text("earlier")
    uncertified.save_all(tmp_path)
    assert set(os.listdir(tmp_path)) == {"result.json", "report.html", "notes.txt", "earlier-1"}
    assert (tmp_path / "earlier-1" / "controller.tex").read_text() == "earlier"
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "No certificate" in text and "Certified" not in text and "Theorem" not in text
    assert ("Counterexample" in text) == (uncertified.counterexample is not None)
    for export in (
        lambda: uncertified.code("c"),
        lambda: uncertified.latex("controller"),
        uncertified.numpy_controller,
    ):
        with pytest.raises(ks.InputError, match="No certificate"):
            export()


def test_nothing_is_exported_from_a_tampered_file(tampered, tmp_path):
    result, folder = ks.Result.load(tampered), tmp_path / "out"
    calls = [(result.latex, part) for part in (None, *LATEX_PARTS)]
    calls += [(result.code, language) for language in ("python", "c", "matlab")]
    calls += [(result.plot, kind) for kind in ("phase", "response", "density", "fit")]
    calls += [(result.html,), (result.numpy_controller,), (result.control_system,), (result.save_all, folder)]
    for function, *arguments in calls:
        with pytest.raises(ks.InputError, match="Rejected by the exact verifier"):
            function(*arguments)
    for target in ("latex", "python", "c", "matlab", "html"):
        assert main(["export", str(tampered), "--to", target, "--out", str(folder / "law")]) == 1
    assert not folder.exists()
    for text in (repr(result), result._repr_html_()):
        assert "Rejected" in text and "Certified" not in text


@pytest.mark.parametrize("completed", [0, 2, 3])
def test_an_interrupt_leaves_only_whole_files(result_of, tmp_path, monkeypatch, completed):
    result, calls = result_of("one state"), iter(range(completed))

    def interrupt_eventually(descriptor):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt_eventually)
    with pytest.raises(KeyboardInterrupt):
        result.save_all(tmp_path)
    assert set(os.listdir(tmp_path)) == {*["result.json", "controller.tex", "certificate.tex"][:completed]}
