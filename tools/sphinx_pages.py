"""A Sphinx extension that gives each notebook its outputs, from the cache or by running it."""

import json
import os
from pathlib import Path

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


def setup(app):
    app.connect("source-read", add_outputs)
    # Every page is written again, since its links and its sidebar come from the others.
    app.connect("env-updated", lambda app, env: sorted(env.found_docs))
    app.parallel = min(os.cpu_count() or 1, 4) + 1  # one only hands out the work
    # These do nothing while pages are read, but do not say so, which would stop the above.
    for name in ("sphinx-mathjax-offline", "sphinx_multitoc_numbering"):
        app.setup_extension(name)
        app.extensions[name].parallel_read_safe = True
    return {"parallel_read_safe": True}
