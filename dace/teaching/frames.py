"""Turning figures into pixels, quickly enough to follow a slider.

Matplotlib spends most of its time on what a slider leaves alone: making ticks, measuring their
labels and fitting the panels around them. A `FrameRenderer` does that work once, and again only
for a frame that needs it.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from PIL import Image

DPI = 132
SLACK = 2  # pixels by which a label may outgrow its room; the layout leaves a gap of five
MOST_SPARE = 40  # pixels of margin that may stand empty, so that the panels keep still
AXES_REMEMBERED = 100

_LOCK = threading.Lock()  # JupyterLab may move a slider on one thread while a cell runs on another


@lru_cache(8)
def _renderer(width: int, height: int) -> RendererAgg:
    """Figures of one size share a renderer, which remembers the text and formulas it has set."""
    return RendererAgg(width, height, DPI)


class _Canvas(FigureCanvasAgg):
    def get_renderer(self) -> RendererAgg:
        self.renderer = _renderer(*self.get_width_height(physical=True))
        return self.renderer


def _pixels(renderer: RendererAgg) -> Image.Image:
    return Image.fromarray(np.asarray(renderer.buffer_rgba()))


@contextmanager
def _on_canvas(figure: Figure) -> Iterator[_Canvas]:
    if not isinstance(figure, Figure):
        raise TypeError(f"A matplotlib Figure is needed, not {figure!r}. Return it from `draw`.")
    plt.close(figure)
    # An empty line that is not clipped claims the figure's corner, which ruins the layout.
    for line in (line for ax in figure.axes for line in ax.lines if not np.size(line.get_xdata())):
        line.set_in_layout(False)
    with _LOCK, ExitStack() as undo:
        undo.callback(figure.set, dpi=figure.dpi, facecolor=figure.get_facecolor())
        undo.callback(figure.set_canvas, figure.canvas)
        canvas = _Canvas(figure)
        figure.set(dpi=DPI, facecolor="white")
        yield canvas


def render(figure: Figure) -> Image.Image:
    """Close a figure and return its pixels. It is drawn once, where `savefig` draws it twice."""
    with _on_canvas(figure) as canvas:
        canvas.draw()
        return _pixels(canvas.renderer).convert("RGB")


@dataclass(frozen=True)
class _AxisImage:
    pixels: np.ndarray  # rows from the bottom up
    corner: tuple[int, int]
    extent: Bbox  # includes any label that fell off the canvas


class _AxisImageArtist(Artist):
    """Draws the stored image of an axis's ticks, grid and label, in place of the axis."""

    def __init__(self, image: _AxisImage, zorder: float) -> None:
        super().__init__()
        self.image = image
        self.set(zorder=zorder, clip_on=False)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        return self.image.extent

    def draw(self, renderer: Any) -> None:
        renderer.draw_image(renderer.new_gc(), *self.image.corner, self.image.pixels)


def _axis_image(axis: Axis, renderer: RendererAgg) -> _AxisImage | None:
    """An axis drawn alone. None if it is blank, or if a title may have to make way for it."""
    renderer.clear()
    axis.draw(renderer)
    canvas = _pixels(renderer)
    left, top, right, bottom = edges = canvas.getbbox() or (0, 0, 0, 0)
    if left == right:
        return None
    labels = axis.get_tightbbox(renderer, for_layout_only=True)
    extent = Bbox.union([axis.axes.bbox, *([] if labels is None else [labels])])
    if axis is axis.axes.xaxis:
        in_the_way = extent.y1 > axis.axes.bbox.y1
    else:
        in_the_way = bool(axis.get_offset_text().get_text())
    pixels = np.asarray(canvas.crop(edges))[::-1].copy()
    return None if in_the_way else _AxisImage(pixels, (left, canvas.height - bottom), extent)


def _font(text: Text) -> tuple:
    anchor = (text.get_horizontalalignment(), text.get_verticalalignment(), text.get_rotation())
    return hash(text.get_fontproperties()), anchor, text.get_color(), text.get_visible()


def _style_key(axis: Any) -> str:
    """Every setting that affects how an axis looks."""
    looks = [axis.axis_name, axis.get_label_text(), axis.get_label_position(), axis.labelpad]
    looks += [axis.label.get_position(), _font(axis.label), _font(axis.get_offset_text())]
    for which in ("major", "minor"):
        looks.append(axis.get_tick_params(which=which))
        # Asking for the ticks would make them. Any that exist may have been restyled one by one.
        for tick in vars(axis).get(f"{which}Ticks", ()):
            lines = (tick.tick1line, tick.tick2line, tick.gridline)
            looks += [(line.get_visible(), line.get_color(), line.get_lw()) for line in lines]
            looks += [_font(tick.label1), _font(tick.label2)]
    return repr(looks)


def _tick_key(axis: Any) -> str:
    """Where the ticks of an axis fall on the canvas, and what they say."""
    ax, is_x = axis.axes, axis is axis.axes.xaxis
    placing = ax.get_xaxis_transform if is_x else ax.get_yaxis_transform
    marks = [ax.bbox.bounds, ax.figure.bbox.bounds]
    for values, formatter in (
        (axis.get_majorticklocs(), axis.get_major_formatter()),
        (axis.get_minorticklocs(), axis.get_minor_formatter()),
    ):
        points = np.column_stack([values, np.zeros(len(values))])[:, :: 1 if is_x else -1]
        marks += [placing(side).transform(points).tolist() for side in ("tick1", "tick2")]
        marks += [formatter.format_ticks(values), formatter.get_offset()]
    return repr(marks)


def _headings(figure: Figure) -> list[Text]:
    """The texts that a layout moves."""
    words = (figure.get_suptitle(), figure.get_supxlabel(), figure.get_supylabel())
    return [text for text in figure.texts if text.get_text() in words]


def _layout_key(figure: Figure) -> str:
    """What two figures must share for one layout to serve both."""
    panels = [ax.get_position(original=True).bounds for ax in figure.axes]
    headings = [(text.get_text().count("\n"), _font(text)) for text in _headings(figure)]
    legends = [legend.get_window_extent().bounds for legend in figure.legends]
    return repr([figure.bbox.bounds, panels, headings, legends])


def _extent(ax: Axes, renderer: RendererAgg) -> Bbox:
    """The room that a panel takes with its labels, or the room it was given if that is more."""
    given = ax.get_position(original=True).transformed(ax.figure.transFigure)
    taken = ax.get_tightbbox(renderer, for_layout_only=True)
    return given if taken is None else Bbox.union([given, taken])


@dataclass(frozen=True)
class _Layout:
    panels: list[Bbox]
    extents: list[Bbox]
    headings: list[tuple[float, float]]

    def apply(self, figure: Figure) -> None:
        for ax, panel in zip(figure.axes, self.panels, strict=True):
            in_layout = ax.get_in_layout()
            ax.set_position(panel)
            ax.set_in_layout(in_layout)  # or no later layout could move it
        for text, position in zip(_headings(figure), self.headings, strict=True):
            text.set_position(position)

    def fits(self, figure: Figure, renderer: RendererAgg) -> bool:
        """Whether every panel's labels have room, and not far more than they need."""
        for ax, room in zip(figure.axes, self.extents, strict=True):
            spare = np.subtract(room.extents, _extent(ax, renderer).extents) * [-1, -1, 1, 1]
            if not (spare.min() >= -SLACK and spare.max() <= MOST_SPARE):
                return False
        return True


class FrameRenderer:
    """Renders the frames of one slider, reusing their layout and the image of each axis.

    The panels also keep still from frame to frame, unless a label needs more room.
    """

    def __init__(self) -> None:
        self._layouts: dict[str, _Layout] = {}
        self._images: dict[str, _AxisImage | None] = {}

    def render(self, figure: Figure) -> Image.Image:
        """Close a figure and return its pixels."""
        if not isinstance(figure, Figure) or figure.subfigs:
            return render(figure)
        with _on_canvas(figure) as canvas, ExitStack() as undo:
            self._arrange(figure, canvas.get_renderer(), undo)
            if engine := figure.get_layout_engine():
                undo.callback(figure.set_layout_engine, engine)
                figure.set_layout_engine("none")
            canvas.draw()
            return _pixels(canvas.renderer).convert("RGB")

    def _arrange(self, figure: Figure, renderer: RendererAgg, undo: ExitStack) -> None:
        flat = [ax for ax in figure.axes if ax.name == "rectilinear" and ax.axison]
        shown = [axis for ax in flat if ax.get_visible() for axis in (ax.xaxis, ax.yaxis)]
        styles = {axis: _style_key(axis) for axis in shown if axis.get_visible()}
        engine, key = figure.get_layout_engine(), _layout_key(figure)
        if engine is None:
            self._replace_axes(styles, renderer, undo)
            return
        if layout := self._layouts.get(key):
            layout.apply(figure)
            self._replace_axes(styles, renderer, undo)
            if layout.fits(figure, renderer):
                return
            undo.close()
        engine.execute(figure)
        self._replace_axes(styles, renderer, undo)
        self._layouts[key] = _Layout(
            [ax.get_position(original=True) for ax in figure.axes],
            [_extent(ax, renderer) for ax in figure.axes],
            [text.get_position() for text in _headings(figure)],
        )

    def _replace_axes(self, styles: dict[Any, str], renderer: RendererAgg, undo: ExitStack) -> None:
        """Replace each axis by its image, until `undo` closes."""
        images = {}
        for axis, style in styles.items():
            locator = axis.axes.get_axes_locator()  # a colour bar has one
            axis.axes.apply_aspect(locator(axis.axes, renderer) if locator else None)
            key = style + _tick_key(axis)
            known = key in self._images
            images[axis] = self._images.pop(key) if known else _axis_image(axis, renderer)
            self._images[key] = images[axis]
            if len(self._images) > AXES_REMEMBERED:
                del self._images[next(iter(self._images))]  # the one unused for longest
        for axis, image in images.items():
            if image is not None:
                artist = axis.axes.add_artist(_AxisImageArtist(image, axis.get_zorder()))
                undo.callback(artist.remove)
                undo.callback(axis.set_visible, True)
                axis.set_visible(False)
