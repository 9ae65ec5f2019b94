"""book/own_simulator.ipynb, followed by a reader who edits its one cell."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import dace

PAGE = json.loads((Path(__file__).parents[2] / "book/own_simulator.ipynb").read_bytes())
CODE = [cell for cell in PAGE["cells"] if cell["cell_type"] == "code"]
# Small units and negative outputs. It is a sum, so its indices are known.
OWN = """
ranges = {"gap": (1e-5, 1e-4), "Load": (-2e6, 0), "t": (3e-9, 4e-9)}
output, threshold, failure_codes, folder = "Drift", -4e-7, [-999], "mine"

def simulator(gap, Load, t):
    return 1e-7 * (np.sin(gap * 1e4) + Load / 1e6 - 3e9 * t + 6)
"""


def cells(edited):
    sources = ["".join(cell["source"]) for cell in CODE]
    (at,) = [k for k, cell in enumerate(CODE) if "parameters" in cell["metadata"].get("tags", ())]
    return [*sources[:at], edited, *sources[at + 1 :]]


def run_all(edited, until=None):
    scope = {}
    with plt.rc_context():
        for source in cells(edited):
            exec(source, scope)
            scope["show"] = lambda caption: plt.close("all")
            if until in scope:
                break
    return scope


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_another_function_from_its_design_to_its_files(capsys):
    page = run_all(OWN)
    first = np.var(np.sin(np.linspace(0.1, 1, 100_001)))
    variances = np.array([first, 4 / 12, 9 / 12])
    assert page["indices"].total == pytest.approx(variances / variances.sum(), abs=0.003)
    assert page["y"].max() < 0 and "The files are kept in mine" in capsys.readouterr().out

    exec(next(source for source in cells(OWN) if "history.append" in source), page)
    runs = page["runs"]
    assert list(runs.index) == list(range(30 + 4 * 8)) and not runs.duplicated(page["names"]).any()
    model = dace.load("mine/emulator.json")
    assert model(page["X"]) == pytest.approx(page["simulator"](**page["X"]), rel=1e-3)

    files = {path: path.read_bytes() for path in Path("mine").glob("*.csv")}
    assert len(files) == 12
    assert run_all(OWN, until="runs")["runs"]["Drift"].count() == 29
    for old, new in [("+ 6", "+ 5"), ("4e-9", "5e-9")]:
        with pytest.raises(ValueError, match="Choose a new folder"):
            run_all(OWN.replace(old, new), until="runs")
    assert {path: path.read_bytes() for path in files} == files


@pytest.mark.parametrize(
    ("formula", "total"), [("0.01 + a + 2 * b", [0.2, 0.8]), ("np.exp(3 * a + 3 * b)", None)]
)
def test_the_indices_are_the_outputs_own_whether_or_not_a_logarithm_helps(formula, total):
    edited = OWN + f"ranges = dict(a=(0, 1), b=(0, 1))\nsimulator = lambda a, b: {formula}"
    page = run_all(edited, until="indices")
    mean, square = (np.exp(3) - 1) / 3, (np.exp(6) - 1) / 6
    total = total or [square / (square + mean**2)] * 2
    assert page["check"].q2 > 0.999 and page["indices"].total == pytest.approx(total, abs=0.01)


def test_a_separate_program_is_waited_for():
    edited = OWN + "simulator = None"
    with pytest.raises(FileNotFoundError, match="runs_1.csv.*results_1.csv"):
        run_all(edited)
    design = pd.read_csv("mine/runs_1.csv", index_col="run")
    design["Load"].rename("drift").iloc[::-1].to_csv("mine/results_1.csv", sep=";", decimal=",")
    assert run_all(edited, until="y")["y"].tolist() == design["Load"].tolist()


def read(text, encoding="utf-8"):
    page = run_all(OWN, until="read_results")
    Path("results.csv").write_bytes(text.encode(encoding))
    return page["read_results"](Path("results.csv"), page["design"][:4])


RESULTS = "run,drift,status\n2,-1.5e-3,ok\n0,2.25,ok\n1,-999,ok\n3,8,no mesh\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (RESULTS.replace("ok", "OK ").replace(",", " , "), "utf-8"),
        (RESULTS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (RESULTS.replace(",", "\t"), "utf-16"),
        ("Étude 3\n\n" + RESULTS.upper().replace("E-", "D-") + ",,\n", "cp1252"),
    ],
)
def test_untidy_results(text, encoding):
    runs = read(text, encoding)
    assert np.array_equal(runs["Drift"], [2.25, np.nan, -1.5e-3, np.nan], equal_nan=True)
    assert runs["status"].str.lower().tolist() == ["ok", "gave '-999'", "ok", "no mesh"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('run,drift\n0,"27,474"\n1,12\n', "'27,474'"),
        (RESULTS.replace("2.25", "(2.25)"), "plain number"),
        (RESULTS + "2,7,ok\n", "Run '2'.*repeated"),
        (RESULTS + "9,7,ok\n", "Run '9'.*unknown"),
        (RESULTS.replace("drift", "y"), "needs a heading"),
        ("run,drift\n0,2,25\n", "Expected 2 fields in line 2"),
    ],
)
def test_results_that_would_have_to_be_guessed(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
