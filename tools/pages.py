"""Finding the book's pages, running one, and giving it the outputs that the site shows."""

import re

import nbformat
import page_cache
from kernels import ROOT, own_kernels
from nbclient import NotebookClient


def listed_pages():
    """The source file of each page in the table of contents."""
    contents = (ROOT / "_toc.yml").read_text(encoding="utf-8")
    names = re.findall(r"(?:root|file): (\S+)", contents)
    paths = (ROOT / f"{name}{suffix}" for name in names for suffix in (".ipynb", ".md"))
    return [path for path in paths if path.exists()]


def read(path):
    return nbformat.read(path, as_version=4)


def run(path):
    """Run a notebook, put its outputs in the cache, and return it."""
    notebook = read(path)
    client = NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=300,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        shutdown_kernel="immediate",
    )
    with own_kernels():
        client.execute()
    page_cache.save(notebook, [cell.outputs for cell in page_cache.code_cells(notebook)])
    return notebook


def for_site(path):
    """A notebook with the outputs of a run, and ready-made frames in place of live figures."""
    notebook = read(path)
    outputs = page_cache.load(notebook)
    if outputs is None:
        notebook = run(path)
        outputs = [cell.outputs for cell in page_cache.code_cells(notebook)]
    for count, cell in enumerate(page_cache.code_cells(notebook), start=1):
        cell.execution_count = count
        cell.outputs = list(site_outputs(nbformat.from_dict(outputs[count - 1]), count))
    return notebook


def site_outputs(outputs, count):
    for output in outputs:
        if "execution_count" in output:
            output.execution_count = count  # nbval's kernel does not count
        # `show` and `explore` put there what the site has instead: HTML, or nothing.
        html = output.get("metadata", {}).pop("site", None)
        if html:
            output.data["text/html"] = html
        if html != "":
            yield output
