import gc
import html
import io
import re

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from dace.teaching import explore, figures, listing, listings, show, table
from dace.teaching.frames import DPI, FrameRenderer, render


@pytest.fixture
def shown(monkeypatch):
    """The bundles that a notebook would receive."""
    bundles = []
    for module in (figures, listings):
        monkeypatch.setattr(module, "display", lambda bundle, **_: bundles.append(bundle))
    yield bundles
    plt.close("all")


@pytest.fixture
def static(monkeypatch):
    monkeypatch.setenv("DACE_STATIC", "1")


def box(width, height=1):
    """A figure whose size tells which values it was drawn with."""
    if width < 0:
        raise ValueError("too narrow")
    return Figure(figsize=(width, height))


@pytest.fixture
def made(monkeypatch):
    """The parts of a live widget."""
    parts, vbox = [], ipywidgets.VBox
    monkeypatch.setattr(ipywidgets, "VBox", lambda given: parts.extend(given) or vbox(given))
    return parts


def test_a_live_slider_redraws_and_reports_a_failure(shown, made):
    explore(box, "A box.", width=[-1, 1, 2])
    slider, image, message = made

    def inches():
        return Image.open(io.BytesIO(image.value)).width / DPI

    assert inches() == 1
    slider.index = 2
    assert inches() == 2
    slider.index = 0
    assert message.value == "ValueError: too narrow"
    slider.index = 1
    assert (inches(), message.value) == (1, "")
    assert [bundle["text/plain"] for bundle in shown] == ["[sliders: width]", "A box."]


def test_a_slider_is_named_as_in_the_text(shown, made):
    explore(lambda **_: box(1), "A box.", theta_2=[1, 2], median_length=[1, 2])
    assert [slider.description for slider in made[:2]] == ["θ₂", "median length"]


def test_a_live_frame_is_drawn_once(shown, made):
    drawn = []
    explore(lambda width: drawn.append(width) or box(width), "A box.", width=[1, 2])
    slider, image, _ = made
    widths = []
    for slider.index in (1, 0, 1, 0):
        widths.append(Image.open(io.BytesIO(image.value)).width / DPI)
    assert (drawn, widths) == ([1, 2], [2, 1, 2, 1])


def test_a_failed_frame_leaves_nothing_behind(shown, made):
    mine = plt.figure()
    explore(lambda width: plt.figure() and box(width), "A box.", width=[1, -1])
    made[0].index = 1
    assert plt.get_fignums() == [mine.number]
    assert gc.isenabled()


def saved(figure):
    """The pixels that matplotlib itself gives."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=DPI)
    return Image.open(file).convert("RGB")


def difference(one, other):
    return np.abs(np.asarray(one, dtype=int) - np.asarray(other, dtype=int)).max()


def panel(change=None, layout="constrained"):
    figure = Figure(figsize=(2.5, 2), layout=layout)
    ax = figure.subplots(gridspec_kw={"bottom": 0.25, "top": 0.7} if layout == "none" else {})
    ax.plot([1, 2, 3], [1, 3, 2])
    ax.set(xlabel="x", title="a title", xticks=[1, 2, 3], yticks=[1, 2, 3])
    if change:
        change(ax)
    return figure


RESTYLINGS = {
    "the curve": lambda ax: ax.lines[0].set_ydata([3, 1, 2]),
    "the limits": lambda ax: ax.set_xlim(0, 3),
    "the scale": lambda ax: ax.set_xscale("log"),
    "the label": lambda ax: ax.set_xlabel("z"),
    "the label's colour": lambda ax: ax.xaxis.label.set_color("red"),
    "the ticks' words": lambda ax: ax.set_xticks([1, 2, 3], "abc"),
    "one tick's colour": lambda ax: ax.get_xticklabels()[1].set_color("red"),
    "the ticks' length": lambda ax: ax.tick_params(length=8),
    "minor ticks": lambda ax: ax.minorticks_on(),
    "a grid": lambda ax: ax.grid(),
    "a moved spine": lambda ax: ax.spines["bottom"].set_position(("data", 2)),
    "ticks under the title": lambda ax: ax.xaxis.tick_top(),
    "no axes": lambda ax: ax.set_axis_off(),
    "equal scales": lambda ax: ax.set_aspect(0.5),
}
GROWTHS = {
    "wider numbers": lambda ax: ax.set_yticks([1, 2, 3], ["1", "2", "3,000,000"]),
    "a new label": lambda ax: ax.set_ylabel("y"),
    "a second line of title": lambda ax: ax.set_title("a\ntitle"),
    "a legend outside": lambda ax: ax.legend(["y"], loc="upper left", bbox_to_anchor=(1, 1)),
    "a colour bar": lambda ax: ax.figure.colorbar(ax.scatter([1, 2], [1, 2], c=[0, 1])),
    "a heading": lambda ax: ax.figure.suptitle("a heading"),
}


@pytest.mark.parametrize("change", RESTYLINGS)
def test_no_frame_inherits_the_axes_of_an_earlier_one(change):
    renderer = FrameRenderer()
    before = renderer.render(panel(layout="none"))
    after = renderer.render(panel(RESTYLINGS[change], layout="none"))
    assert difference(after, saved(panel(RESTYLINGS[change], layout="none"))) <= 2
    assert difference(after, before) > 50


@pytest.mark.parametrize("change", GROWTHS)
def test_a_frame_that_needs_more_room_is_laid_out_again(change):
    renderer = FrameRenderer()
    renderer.render(panel())
    expected = saved(panel(GROWTHS[change]))
    for _ in range(2):  # the second time, the new layout is the remembered one
        assert difference(renderer.render(panel(GROWTHS[change])), expected) <= 2


def test_a_margin_that_is_no_longer_needed_is_given_back():
    renderer = FrameRenderer()
    renderer.render(panel(GROWTHS["wider numbers"]))
    assert difference(renderer.render(panel()), saved(panel())) <= 2


def test_an_empty_line_takes_no_room():
    figure = panel(lambda ax: ax.plot([], [], "o", clip_on=False))
    assert difference(render(figure), saved(panel())) <= 2


def test_a_later_frame_needs_no_layout_and_no_axis_drawn():
    renderer, figure = FrameRenderer(), panel(RESTYLINGS["the curve"])
    renderer.render(panel())
    figure.get_layout_engine().execute = figure.axes[0].xaxis.get_major_ticks = None
    assert difference(renderer.render(figure), saved(panel(RESTYLINGS["the curve"]))) <= 2


def test_rendering_leaves_the_figure_fit_for_use():
    figure, expected = panel(), saved(panel())
    assert difference(FrameRenderer().render(figure), expected) <= 2
    assert difference(render(figure), expected) <= 2
    assert difference(saved(figure), expected) <= 2
    assert (figure.dpi, len(figure.axes[0].artists)) == (Figure().dpi, 0)
    assert figure.get_constrained_layout()


def test_the_site_gets_every_frame_and_needs_no_network(shown, static):
    explore(box, 'A "box" <b>', width=[1, 2, 3], height=[1, 2], start={"width": 3})
    page = shown[0]["text/html"]
    frames = re.findall(
        r'<img src="data:[^"]+" alt="([^"]+)" width="(\d+)" [^ >]+( hidden)?>', page
    )
    assert [int(width) for _, width, _ in frames] == [100, 100, 200, 200, 300, 300]
    assert [k for k, (_, _, hidden) in enumerate(frames) if not hidden] == [4]
    assert {html.unescape(alt) for alt, _, _ in frames} == {'A "box" <b>'}
    assert page.count('type="range"') == 2
    assert "<b>" not in page and "://" not in page


@pytest.mark.parametrize(
    "draw", [lambda: explore(box, "A box.", width=[1, 2]), lambda: plt.figure() and show("A box.")]
)
def test_one_run_gives_both_the_live_outputs_and_the_sites(draw, monkeypatch):
    def outputs(mode):
        found = []
        monkeypatch.setenv("DACE_STATIC", mode)
        monkeypatch.setattr(figures, "display", lambda data, **rest: found.append((data, rest)))
        draw()
        return found

    live, both, ((site, _),) = outputs("0"), outputs("both"), outputs("1")
    assert [rest["metadata"].pop("site") for _, rest in both] == ["", site["text/html"]]
    for data, _ in live + both:
        data.get("application/vnd.jupyter.widget-view+json", {}).pop("model_id", None)
    assert both == live


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "at least one slider"),
        ({"width": [1]}, "two or more values"),
        ({"width": [1, 2], "start": {"width": 3}}, "no slider offers"),
        ({"width": [1, 2], "start": {"depth": 1}}, "no slider offers"),
        ({"width": range(1, 21), "height": range(1, 21)}, "400 frames"),
    ],
)
def test_bad_sliders_are_refused(shown, static, keywords, message):
    with pytest.raises(ValueError, match=message):
        explore(box, "A box.", **keywords)


def test_forgetting_to_return_the_figure_is_explained(shown):
    with pytest.raises(TypeError, match="Return it from `draw`"):
        explore(lambda width: None, "Nothing.", width=[1, 2])


def test_show_captions_and_closes_the_current_figure(shown, static):
    plt.plot([0, 1])
    show("A line.")
    assert 'alt="A line."' in shown[0]["text/html"]
    assert "<figcaption>A line.</figcaption>" in shown[0]["text/html"]
    with pytest.raises(ValueError, match="no figure"):
        show("The same again.")


def test_a_listing_is_the_real_source(shown):
    listing(box)
    assert shown[0]["text/plain"].startswith("def box(width, height=1):")


def test_a_table_shows_names_as_text_and_zero_without_a_minus():
    made = table(["<b>x</b>", "cost $a_$"], [(-1e-17, -1e-17)], [".2f", "+.1f"])
    assert made.rows == (("0.00", "+0.0"),)
    assert "&lt;b&gt;x&lt;/b&gt;" in made._repr_html_()
    assert "$a_$" not in made._repr_html_()
    assert "cost $a_$" in repr(made)
