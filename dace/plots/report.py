"""One HTML file about an emulator, to send to a colleague."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from dace._base.checks import is_list
from dace._base.messages import DaceWarning, listed, warn
from dace._base.progress import tracked
from dace._base.tables import table
from dace._base.types import Bounds, Seed
from dace._store.model_file import FilePath, as_path
from dace.ch3_prediction import Emulator
from dace.ch7_sensitivity import main_effects, sobol_indices
from dace.ch7_sensitivity.inputs import Input, Marginals, inputs_of
from dace.emulation import Validation, validate
from dace.plots.arguments import require_result
from dace.plots.panels import MOST_PANELS
from dace.plots.sensitivity import plot_main_effects, plot_scatter, plot_sobol
from dace.plots.style import use_style
from dace.plots.validation import plot_validation

MOST_OUTPUTS = 6  # that get sections of their own, unless others are asked for
MOST_RUNS = 2000  # in the table of runs
STYLE = """
body {font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 48em; margin: 2em auto;
      padding: 0 1em; overflow-wrap: break-word}
h2 {border-bottom: 1px solid #ccc; margin-top: 1.8em}
table {border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums}
th, td {padding: .15em 1.2em .15em 0; border-bottom: 1px solid #e6e6e6}
figure {margin: 1em 0; break-inside: avoid} img {width: 100%}
figcaption {font-size: .9em; color: #555}
.scroll {overflow-x: auto} details td {white-space: nowrap} summary {cursor: pointer}
.verdict, .caution {background: #f3f6f9; border-left: 4px solid #0072B2; padding: .6em 1em}
.caution {background: #fdf4ec; border-color: #D55E00} .dace-remark {display: none}
"""


def write_report(
    model: Emulator,
    path: FilePath,
    bounds: Bounds | None = None,
    *,
    marginals: Marginals = None,
    validation: Validation | None = None,
    outputs: Sequence[str | int] | None = None,
    title: str = "Emulator report",
    rng: Seed = 0,
) -> None:
    """Write one HTML file with an emulator's runs, validation, Sobol' indices and main effects.

    The file holds its own pictures and no script. Warnings are written into it, beside the results
    that they concern.

    Parameters
    ----------
    model : any emulator.
    path : the file's whole name, such as "report.html". A file that is there is replaced.
    bounds, marginals : how the inputs vary, as for `sobol_indices`.
    validation : a result of `dace.validate` for this model; by default `validate(model)`.
    outputs : the names or positions of those of several outputs that get figures and indices. By
        default all do, or six that are evenly spaced.
    title : the heading.
    rng : a seed or a NumPy Generator, for the folds and the indices.
    """
    require_result(model, "model", Emulator, "dace.emulate or dace.fit")
    name = _file_name(path)
    if not isinstance(title, str):
        raise TypeError(f"title must be text, not {title!r:.60}.")
    parts = [(each, model.output(each)) for each in _chosen(model, outputs)]
    varying = inputs_of(model, bounds, marginals)  # wrong ranges are refused before the slow work
    validation = validate(model, rng=rng) if validation is None else validation
    require_result(validation, "validation", Validation, "dace.validate")
    if validation.y.shape[1:] != model.y.shape[1:]:
        raise ValueError("validation is of other outputs than the model's. Use validate(model).")

    body = [
        f'<h1>{escape(title)}</h1>\n<p class="verdict">{escape(validation.verdict)}</p>',
        "<p>An emulator is a fast approximation to a simulator, made from some of its runs.</p>",
        "<h2>The emulator</h2>" + _tables(model),
        "<h2>The runs</h2>" + _runs(model, varying, validation.output_names),
    ]
    analyse = partial(_sections, bounds=bounds, marginals=marginals, rng=rng)
    with plt.rc_context(), plt.ioff():
        use_style()
        if model.y.ndim == 1:
            body += analyse(model, validation, "h2")
        else:
            body.append("<h2>Validation of all the outputs</h2>" + _tables(validation))
            for each, part in tracked(parts, "reporting", "outputs"):
                label = each if isinstance(each, str) else validation.output_names[each]
                one = validation.output(each)
                body += [
                    f"<h2>Output {escape(label)}</h2>",
                    f'<p class="verdict">{escape(one.verdict)}</p>',
                    *analyse(part, one, "h3"),
                ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{STYLE}</style>"
    )
    page = "\n".join(['<!doctype html><html lang="en">', head, "<body>", *body, "</body></html>\n"])
    with open(name, "w", encoding="utf-8") as file:
        file.write(page)


def _file_name(path: Any) -> str:
    name = as_path(path, "report.html")
    if os.path.isdir(name) or not os.path.isdir(os.path.dirname(name) or "."):
        raise ValueError(f"path must name a file in a folder that exists, but is {name!r}.")
    return name


def _chosen(model: Emulator, outputs: Any) -> list[Any]:
    if outputs is not None:
        if not is_list(outputs) or not len(outputs):
            raise ValueError(f"outputs must be a list of names or positions, not {outputs!r:.60}.")
        return list(outputs)
    q = model.y.shape[1] if model.y.ndim > 1 else 0
    return np.linspace(0, q - 1, min(q, MOST_OUTPUTS)).round().astype(int).tolist()


def _runs(model: Emulator, varying: Sequence[Input], output_names: Sequence[str]) -> str:
    ranges = [
        (each.name, listed(each.levels, 50) or f"{x.min():.4g} to {x.max():.4g}", _law(each))
        for each, x in zip(varying, model.X.T, strict=True)
    ]
    n, shown = len(model.y), slice(MOST_RUNS)
    cells = model.inputs.labelled(model.X[shown]).tolist(), model.y.reshape(n, -1)[shown].tolist()
    rows = [(row, *x, *y) for row, x, y in zip(model.rows[shown], *cells, strict=True)]
    runs = table(("row", *(each.name for each in varying), *(output_names or ("y",))), rows, ".6g")
    which = f"All {n:,}" if n <= MOST_RUNS else f"The first {MOST_RUNS:,} of {n:,}"
    return (
        _tables(table(("input", "in the runs", "for the indices and effects"), ranges))
        + f"<details><summary>{which} runs</summary>{_tables(runs)}</details>"
    )


def _law(each: Input) -> str:
    """How an input is taken to vary, in words."""
    if each.levels:
        weights = each.distribution.pmf(np.arange(len(each.levels)))
        return "weights " + listed((f"{weight:.2g}" for weight in weights), 50)
    if each.distribution is None:
        ends = f"uniform from {each.low:.4g} to {each.high:.4g}"
        return ends if each.low < each.high else f"held at {each.low:.4g}"
    low, median, high = each.quantile(np.array([0.05, 0.5, 0.95]))
    return f"median {median:.4g}, with 90% from {low:.4g} to {high:.4g}"


def _sections(model: Emulator, v: Validation, tag: str, rng: Seed, **inputs: Any) -> list[str]:
    """What is said of one output, under headings with this `tag`."""

    def scatter() -> str:
        runs: Any = model.inputs.coded(model.X)
        figure = plot_scatter(
            runs, model.y, input_names=[x.name for x in inputs_of(model, **inputs)]
        )
        return _figure(figure, "The output of each run, against each input.")

    def scores() -> str:
        return (
            "<p>Each run is predicted by an emulator that has not seen it. RMSE is the typical "
            "error, and Q² the share of the variance that is predicted. CRPS is an error that "
            "judges the intervals too. Rows count from 0.</p>"
            + _tables(v)
            + _figure(
                plot_validation(v),
                "A good emulator keeps to the diagonal on the left, mostly to the band in the "
                "middle, and to the diagonal or above it on the right.",
            )
        )

    def indices() -> str:
        found = sobol_indices(model, **inputs, rng=rng)
        return (
            "<p>An input's first-order Sobol' index is the share of the output's variance that it "
            "causes alone. Its total index adds its interactions. The indices are those of the "
            "emulator, and no better than it is. The inputs are taken to vary independently, as "
            "in the table under The runs.</p>"
            + _figure(plot_sobol(found, level=0.95), "The Sobol' indices.")
            + _tables(found)
        )

    def effects() -> str:
        figure = plot_main_effects(main_effects(model, **inputs, grid=21))
        return _figure(figure, "The output as each input varies, averaged over all the others.")

    panels = model.inputs.size <= MOST_PANELS
    sections = [_with_cautions(scatter)] if panels else []
    sections.append(f"<{tag}>Validation</{tag}>" + _with_cautions(scores))
    if not np.ptp(model.y):
        return [*sections, "<p>The output is the same in every run, so no input matters.</p>"]
    sections.append(f"<{tag}>Which inputs matter</{tag}>" + _with_cautions(indices))
    sections.append(f"<{tag}>Main effects</{tag}>" + _with_cautions(effects))
    return sections


def _with_cautions(section: Callable[[], str]) -> str:
    """A section after its warnings. If it cannot be made, the reason stands in its place."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DaceWarning)
        try:
            content, notes = section(), []
        except ValueError as error:
            content, notes = "", [f"This part could not be made. {error}"]
    for note in notes:
        warn(note)
    notes += dict.fromkeys(str(each.message) for each in caught)
    return "".join(f'<p class="caution">{escape(note)}</p>' for note in notes) + content


def _tables(result: Any) -> str:
    return f'<div class="scroll">{result._repr_html_()}</div>'


def _figure(figure: Figure, caption: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return (
        f'<figure><img src="{source}" alt="{escape(caption)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
