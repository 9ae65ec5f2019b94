"""Sliders that redraw a figure: live in Jupyter, and from ready-made frames on the site."""

import gc
import html
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL.Image import Image

from dace._base.messages import listed
from dace.teaching.figures import display_figure, encode, image_tag, screen_size, site_figure
from dace.teaching.frames import FrameRenderer

MOST_FRAMES = 100  # each adds about 35 kB to a page of the site
FRAMES_REMEMBERED = 200  # by a live slider
GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "mu": "μ", "nu": "ν",
    "rho": "ρ", "sigma": "σ", "tau": "τ", "theta": "θ",
}  # fmt: skip
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

# Frames are in the order of itertools.product, so the sliders are the digits of a frame's number.
_ON_INPUT = (
    "let k=0,f=this.closest('figure');"
    "for(const s of f.querySelectorAll('[type=range]')){k=k*(+s.max+1)+ +s.value;"
    "const t=s.dataset.labels.split('\\n')[s.value];"
    "s.nextElementSibling.textContent=t;s.setAttribute('aria-valuetext',t)}"
    "f.querySelectorAll('img').forEach((frame,i)=>frame.hidden=i!=k)"
)


def explore(
    draw: Callable[..., Figure],
    caption: str,
    *,
    start: Mapping[str, Any] | None = None,
    **sliders: Iterable[Any],
) -> None:
    """Show the figure that `draw` returns, with a slider for each further keyword.

    For example, `explore(draw, "Longer scales are smoother.", scale=[0.1, 0.3, 1])` calls
    `draw(scale=...)`. A slider starts at its middle value, or at the one given in `start`.
    Frames are remembered, so `draw` should give the same figure for the same values.
    """
    options = {name: list(values) for name, values in sliders.items()}
    if not options or min(map(len, options.values())) < 2:
        raise ValueError("Give at least one slider, with two or more values, as in n=[5, 10].")
    first = {name: (len(values) - 1) // 2 for name, values in options.items()}
    for name, value in (start or {}).items():
        if value not in options.get(name, ()):
            raise ValueError(f"start has {name}={value!r}, which no slider offers.")
        first[name] = options[name].index(value)

    renderer = FrameRenderer()

    def frame(positions: tuple[int, ...]) -> Image:
        values = {name: options[name][k] for name, k in zip(options, positions, strict=True)}
        with _drawing():
            return renderer.render(draw(**values))

    labels = {name: [_label(value) for value in values] for name, values in options.items()}

    def live() -> dict[str, Any]:
        view = {"model_id": _widget(frame, labels, first).model_id, "version_major": 2}
        text = f"[sliders: {listed(options)}]"
        return {"application/vnd.jupyter.widget-view+json": view, "text/plain": text}

    display_figure(caption, live, lambda: _site_html(frame, labels, first, caption), {})


Frame = Callable[[tuple[int, ...]], Image]


@contextmanager
def _drawing() -> Iterator[None]:
    """Draw without a pause to collect garbage, and leave no figure open if drawing fails.

    A figure is made of so many objects that it would often set off a full collection, which
    takes longer than the frame does.
    """
    collecting, already_open = gc.isenabled(), set(plt.get_fignums())
    gc.disable()
    try:
        yield
    finally:
        for number in set(plt.get_fignums()) - already_open:
            plt.close(number)
        if collecting:
            gc.enable()


def _label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _title(name: str) -> str:
    words = " ".join(GREEK.get(word, word) for word in name.split("_"))
    return re.sub(r" (\d+)\b", lambda index: index[1].translate(SUBSCRIPTS), words)


def _widget(frame: Frame, labels: dict[str, list[str]], first: dict[str, int]) -> ipywidgets.VBox:
    controls = [
        ipywidgets.SelectionSlider(
            options=[(text, k) for k, text in enumerate(texts)],
            value=first[name],
            description=_title(name),
            style={"description_width": "initial"},
            layout={"width": "30em", "max_width": "100%"},
        )
        for name, texts in labels.items()
    ]
    image, message = ipywidgets.Image(format="png"), ipywidgets.Label()

    @lru_cache(FRAMES_REMEMBERED)
    def png_and_width(positions: tuple[int, ...]) -> tuple[bytes, int]:
        picture = frame(positions)
        return encode(picture, "png"), screen_size(picture)[0]

    # While this runs, the browser holds back a slider's moves and then sends only the last.
    # Drawing in the background would undo that, and stale frames would queue up.
    def redraw() -> None:
        positions = tuple(control.value for control in controls)
        with _drawing():  # a collection that is due waits until the picture has been sent
            image.value, image.width = png_and_width(positions)

    def on_move(_: object) -> None:
        message.value = ""
        try:
            redraw()
        except Exception as error:  # Jupyter would send it to a log that few readers open
            message.value = f"{type(error).__name__}: {error}"

    redraw()
    for control in controls:
        control.observe(on_move, "value")
    return ipywidgets.VBox([*controls, image, message])


def _site_html(
    frame: Frame, labels: dict[str, list[str]], first: dict[str, int], caption: str
) -> str:
    frames = prod(map(len, labels.values()))
    if frames > MOST_FRAMES:
        raise ValueError(f"The sliders need {frames} frames; the site allows {MOST_FRAMES}.")
    controls = []
    for name, texts in labels.items():
        choices = html.escape("\n".join(texts))
        controls.append(
            f'<label class="dace-slider"><span>{html.escape(_title(name))}</span>'
            f'<input type="range" min="0" max="{len(texts) - 1}" value="{first[name]}" '
            f'aria-valuetext="{html.escape(texts[first[name]])}" data-labels="{choices}" '
            f'autocomplete="off" oninput="{html.escape(_ON_INPUT)}">'
            f"<output>{html.escape(texts[first[name]])}</output></label>"
        )
    images = "".join(
        image_tag(frame(positions), caption, hidden=positions != tuple(first.values()))
        for positions in product(*(range(len(texts)) for texts in labels.values()))
    )
    return site_figure(images, caption, controls)
