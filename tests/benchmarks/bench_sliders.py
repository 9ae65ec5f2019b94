"""How long each live slider of the book takes to redraw, and whether it survives its extremes.

Run it with `python tests/benchmarks/bench_sliders.py [NOTEBOOK ...]`, by default on every notebook
that has a slider. It prints Markdown, and fails if a slider raises an error or gives a warning.

A notebook runs to its end before its widgets are moved, as after "Run All Cells". Each widget then
visits every corner of its settings and some in between. A redraw counts only if it called the
page's `draw`: a frame served from memory does not. Times are CPU milliseconds on one thread.
"""

import contextlib
import io
import json
import linecache
import os
import platform
import sys
import time
import traceback
import types
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import median
from unittest.mock import patch

import matplotlib.pyplot as plt
from ipywidgets import Image, Label, SelectionSlider
from ipywidgets.widgets.widget import _instances as open_widgets
from reporting import print_table, verdict
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import dace.teaching
from dace.teaching import figures, sliders

ROOT = Path(__file__).resolve().parents[2]
TARGET = 200  # milliseconds


@dataclass
class Result:
    name: str
    times: list = field(default_factory=list)  # (whole redraw, the page's draw) for each setting
    faults: list = field(default_factory=list)

    @property
    def worst(self):
        return max((whole for whole, _ in self.times), default=0)


def now():
    return 1000 * time.process_time()


@contextlib.contextmanager
def noting_warnings():
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    notes += dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught)


def settings(controls):
    """Every corner, and then three points on the diagonal."""
    tops = [len(control.options) - 1 for control in controls]
    yield from product(*((0, top) for top in tops))
    for fraction in (0.25, 0.5, 0.75):
        yield [round(fraction * top) for top in tops]


def artwork(figure):
    """A figure's pixels, on fixed axes, to tell whether two drawings are the same."""
    figure.set_layout_engine("none")
    pixels = io.BytesIO()
    figure.savefig(pixels, format="raw", dpi=40)
    plt.close(figure)
    return pixels.getvalue()


class Widget:
    """The real widget that `explore` makes, with a stopwatch on the page's `draw`."""

    def __init__(self, page, draw, caption, **keywords):
        self.draw, self.calls, shown = draw, [], []
        capture = patch.object(figures, "display", lambda bundle, **_: shown.append(bundle))
        with capture, noting_warnings() as faults:
            sliders.explore(self.timed_draw, caption, **keywords)
        view = shown[0]["application/vnd.jupyter.widget-view+json"]
        self.parts = open_widgets[view["model_id"]].children
        self.start = self.calls[0][0]
        self.first_artwork = artwork(draw(**self.start))
        self.result = Result(f"{page}: {', '.join(self.start)}")
        self.result.faults += [f"at the start: {fault}" for fault in faults]

    def timed_draw(self, **values):
        started = now()
        figure = self.draw(**values)
        self.calls.append((values, now() - started))
        return figure

    def find(self, kind):
        return [part for part in self.parts if isinstance(part, kind)]

    def move(self, control, index):
        self.calls.clear()
        with noting_warnings() as faults:
            started = now()
            control.index = index
            whole = now() - started
        if self.calls:
            self.result.times.append((whole, self.calls[0][1]))
        place = ", ".join(each.label for each in self.find(SelectionSlider))
        faults += [label.value for label in self.find(Label) if label.value]
        self.result.faults += [f"at {place}: {fault}" for fault in faults]

    def drive(self):
        controls, pictures = self.find(SelectionSlider), set()
        for setting in settings(controls):
            for control, index in zip(controls, setting, strict=True):
                self.move(control, index)
            pictures.add(bytes(self.find(Image)[0].value))
        if len(pictures) == 1:
            self.result.faults.append("the figure never changes")
        if not self.result.faults and artwork(self.draw(**self.start)) != self.first_artwork:
            self.result.faults.append(
                "the starting figure differs once the notebook has run: `draw` is not seeded, "
                "or a later cell changes a name that it uses"
            )
        return self.result


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def measure(path):
    """Run a notebook in this process, and then drive its widgets."""
    page, widgets = f"{path.parent.name}/{path.stem}", []
    os.chdir(path.parent)
    os.environ.update(DACE_PROGRESS="0", DACE_STATIC="0")
    plt.switch_backend("agg")
    dace.teaching.show = lambda *_, **__: plt.close("all")
    dace.teaching.explore = lambda *given, **named: widgets.append(Widget(page, *given, **named))
    notebook = sys.modules["notebook_page"] = types.ModuleType("notebook_page")
    notebook.display = print
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        try:
            for number, source in enumerate(code_cells(path), 1):
                name = f"{page}, code cell {number}"
                linecache.cache[name] = (len(source), None, source.splitlines(True), name)
                exec(compile(source, name, "exec"), vars(notebook))
            return [widget.drive() for widget in widgets]
        except Exception:
            return [Result(page, faults=[traceback.format_exc()])]


def report(results):
    timed, rows = [result for result in results if result.times], []
    for result in timed:
        whole, drawing = zip(*result.times, strict=True)
        rendering = median(total - part for total, part in result.times)
        row = (len(whole), median(whole), result.worst, median(drawing), rendering)
        rows.append([result.name, *(f"{value:.0f}" for value in row)])
    print_table(["slider", "redraws", "median", "worst", "median `draw`", "median rendering"], rows)
    if timed:
        every = [whole for result in timed for whole, _ in result.times]
        slow = [result for result in timed if result.worst >= TARGET]
        verdict(
            not slow,
            f"live redraws take under {TARGET} ms. "
            f"{sum(whole < TARGET for whole in every)} of {len(every)} first-time redraws do, and "
            f"all those of {len(timed) - len(slow)} of {len(timed)} widgets. "
            f"The median is {median(every):.0f} ms and the worst {max(every):.0f} ms.",
        )
        for result in sorted(slow, key=lambda result: -result.worst):
            print(f"  - {result.name}: {result.worst:.0f} ms")
    faults = [f"{result.name}: {fault}" for result in results for fault in result.faults]
    verdict(not faults, "no error or warning at any setting visited")
    for fault in faults:
        print(f"  - {fault}")
    return bool(faults)


def main(names):
    everything = [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/[!.]*/*.ipynb")]
    paths = [Path(name).resolve() for name in names]
    paths = paths or sorted([*everything, *ROOT.glob("exercises/*.ipynb")])
    paths = [path for path in paths if any("explore(" in cell for cell in code_cells(path))]
    if not paths:
        sys.exit("None of these notebooks has a slider.")
    results = []
    for path in tqdm(paths, "notebooks", leave=False, disable=None):
        with ProcessPoolExecutor(1) as fresh:  # no notebook warms another's caches
            results += fresh.submit(measure, path).result()
    print(f"# Live sliders\n\nPython {platform.python_version()} on {platform.machine()}.\n")
    sys.exit(report(results))


if __name__ == "__main__":
    main(sys.argv[1:])
