"""Run notebooks and store the text they print, which nbval then holds them to.

Usage: python tools/refresh_notebooks.py [NOTEBOOK ...]    (by default, all of them)

Pictures are not stored: nbval cannot compare them, and they would swell every commit.
"""

import sys
from pathlib import Path

import quick_start  # noqa: F401

# isort: split
import nbformat
import pages
from kernels import ROOT

TEXT = ("text/plain", "text/html", "text/latex", "text/markdown")
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def refresh(path):
    notebook = pages.run(path)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "data" in output:
                output.data = {kind: text for kind, text in output.data.items() if kind in TEXT}
                output.metadata = {}
    notebook.metadata = nbformat.from_dict(METADATA)
    nbformat.write(notebook, path)


def all_notebooks():
    return sorted([*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/[!.]*/*.ipynb")]) + sorted(
        ROOT.glob("exercises/*.ipynb")
    )


if __name__ == "__main__":
    for notebook_path in map(Path, sys.argv[1:] or all_notebooks()):
        print("running", notebook_path, flush=True)
        refresh(notebook_path)
