"""A Sphinx extension that gives each notebook its outputs, and keeps links between pages true."""

import json
import os
from pathlib import Path
from pprint import pformat

import page_cache
import pages
from nbformat.v4 import new_markdown_cell

NOT_RUN = """:::{note}
In this preview the page has not been run. It shows its stored text, and `make book` adds figures.
:::"""


def add_outputs(app, name, source):
    path = Path(app.env.doc2path(name))
    if path.suffix != ".ipynb":
        return
    notebook = pages.read(path)
    if os.environ.get("DACE_PREVIEW") == "1" and page_cache.load(notebook) is None:
        notebook.cells.insert(1, new_markdown_cell(NOT_RUN))
    else:
        notebook = pages.for_site(path)
    source[0] = json.dumps(notebook)


def link_targets(env):
    """A hash of all that a page can show of another: titles, headings, labels and API names."""
    titles = {name: title.pformat() for name, title in env.titles.items()}
    headings = {
        name: {slug: target[1:] for slug, target in metadata.get("myst_slugs", {}).items()}
        for name, metadata in env.metadata.items()
    }  # without their line numbers
    return page_cache.digest(titles, headings, pformat(env.domaindata))


def pages_to_write(app, env):
    """Every page if the targets have changed. Sphinx writes only those that it has read."""
    record = Path(app.doctreedir, "targets")
    previous = record.read_text() if record.exists() else None
    record.unlink(missing_ok=True)
    env.link_targets = link_targets(env)
    return [] if env.link_targets == previous else sorted(env.found_docs)


def record_targets(app, error):
    # A broken link is found only while its page is written, so a warning leaves no record.
    if error is None and not app._warncount:
        Path(app.doctreedir, "targets").write_text(app.env.link_targets)


def setup(app):
    app.connect("source-read", add_outputs)
    app.connect("env-updated", pages_to_write)
    app.connect("build-finished", record_targets)
    app.parallel = min(os.cpu_count() or 1, 4) + 1  # one only hands out the work
    # These do nothing while pages are read, but do not say so, which would stop the above.
    for name in ("sphinx-mathjax-offline", "sphinx_multitoc_numbering"):
        app.setup_extension(name)
        app.extensions[name].parallel_read_safe = True
    return {"parallel_read_safe": True}
