"""Showing a figure with its caption, in Jupyter and on the static site."""

import base64
import html
import io
import os
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
from IPython.display import display
from PIL.Image import Image

from dace.teaching.frames import DPI, render

SCREEN_DPI = 100  # figures have more pixels than they take up, to stay sharp
# Both are lossless, and set for speed.
ENCODINGS: dict[str, dict[str, Any]] = {
    "png": {"compress_level": 1},
    "webp": {"lossless": True, "method": 1, "quality": 0},
}
# On a narrow screen, dace.css offers this switch and shows the figure at full size while it is on.
_ENLARGE = '<label class="dace-enlarge"><input type="checkbox" autocomplete="off">Enlarge</label>'
_ON_TAP = "this.nextElementSibling.click()"


def encode(picture: Image, kind: str) -> bytes:
    """A picture as the bytes of a "png" or "webp" file."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, **ENCODINGS[kind])
    return buffer.getvalue()


def _base64(picture: Image, kind: str) -> str:
    return base64.b64encode(encode(picture, kind)).decode()


def screen_size(picture: Image) -> tuple[int, int]:
    return round(picture.width * SCREEN_DPI / DPI), round(picture.height * SCREEN_DPI / DPI)


def image_tag(picture: Image, alt: str, hidden: bool = False) -> str:
    source = f"data:image/webp;base64,{_base64(picture, 'webp')}"
    size = 'width="{}" height="{}"'.format(*screen_size(picture))
    return f'<img src="{source}" alt="{html.escape(alt)}" {size}{" hidden" * hidden}>'


def site_figure(images: str, caption: str, sliders: Sequence[str] = ()) -> str:
    return (
        f'<figure class="dace-figure" style="--sliders:{len(sliders)}">{"".join(sliders)}'
        f'<div class="dace-frames" onclick="{_ON_TAP}">{images}</div>{_ENLARGE}'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
    )


def display_figure(
    caption: str,
    live: Callable[[], dict[str, Any]],
    site: Callable[[], str],
    metadata: dict[str, Any],
) -> None:
    """Display the bundle from `live`, or if DACE_STATIC is "1" the HTML from `site`.

    If it is "both", the live outputs carry the site's HTML in their metadata. One run of a
    notebook then serves both nbval and the site.
    """
    mode = os.environ.get("DACE_STATIC")
    if mode == "1":
        display({"text/html": site(), "text/plain": caption}, raw=True)
        return
    on_site = {"site": site()} if mode == "both" else {}
    left_out = {"site": ""} if on_site else {}
    display(live(), metadata=metadata | left_out, raw=True)
    words = {"text/html": f"<p><i>{html.escape(caption)}</i></p>", "text/plain": caption}
    display(words, metadata=on_site, raw=True)


def show(caption: str) -> None:
    """Show the current figure over a plain-text caption, which is also its alt text."""
    if not plt.get_fignums():
        raise ValueError("There is no figure to show; draw one first, in the same cell.")
    picture = render(plt.gcf())
    display_figure(
        caption,
        lambda: {"image/png": _base64(picture, "png"), "text/plain": "[figure]"},
        lambda: site_figure(image_tag(picture, caption), caption),
        {"image/png": {"width": screen_size(picture)[0]}},
    )
