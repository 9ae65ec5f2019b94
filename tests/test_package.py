import ast
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dace

ROOT = Path(__file__).parent.parent
PACKAGES = [
    "dace",
    *(
        f"dace.{found.name}"
        for found in pkgutil.iter_modules(dace.__path__)
        if found.ispkg and found.name[0] != "_"
    ),
    "dace.published.studies",
    "dace.sklearn",
]


def test_importing_dace_loads_nothing_for_notebooks():
    code = "import sys, dace; print(*sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "dace.ch3_prediction" in loaded
    assert not {"matplotlib", "sympy", "ipywidgets", "IPython", "pandas", "sklearn"} & set(loaded)


@pytest.mark.parametrize("name", PACKAGES)
def test_every_public_name_exists_and_is_in_the_reference(name):
    package = importlib.import_module(name)
    reference = (ROOT / "book/reference/library.md").read_text(encoding="utf-8")
    assert [n for n in package.__all__ if not hasattr(package, n)] == []
    assert [n for n in package.__all__ if not re.search(rf"[`.]{n}\b", reference)] == []
    pages = [path.read_text(encoding="utf-8") for path in ROOT.glob("book/reference/api/*.md")]
    assert sum(f".. api:: {name}\n" in page for page in pages) == 1


def test_help_shows_signatures_that_can_be_read():
    public = {
        getattr(x, name)
        for x in map(importlib.import_module, PACKAGES)
        for name in x.__all__
        if callable(getattr(x, name))
    }
    shown = {
        each.__name__: str(inspect.signature(each)) for each in public if inspect.isfunction(each)
    }
    assert len(shown["fit"]) < 400
    assert [name for name, text in shown.items() if "_typing" in text or len(text) > 900] == []


def test_the_example_in_the_readme_does_what_it_says():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", readme, re.S)
    names = {}
    exec(example, names)
    truth = names["simulator"](names["X_new"])
    assert np.abs(names["prediction"].mean / truth - 1).max() < 0.05
    assert np.all(names["low"] < names["high"])
    assert names["model"].loo().q2 > 0.999


def test_the_troubleshooting_page_quotes_real_messages():
    page = (ROOT / "book/reference/troubleshooting.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| (`.*?) \|", page.partition("## Errors")[2], re.M)
    quoted = re.findall(r"`(.+?)`", " ".join(first_cells))
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("dace/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert len(quoted) > 15
    assert [words for words in quoted if words not in texts] == []
