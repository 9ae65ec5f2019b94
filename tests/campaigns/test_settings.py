"""A checkpoint never passes off the runs of one simulator as those of another."""

import dataclasses
import datetime
import enum
import json
import os
import re
import subprocess
import sys
import threading
from collections import namedtuple
from fractions import Fraction
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import dace
from dace.campaigns.identity import settings_of
from dace.ch1_experiments import Simulator, branin

X = [1.0, 2.0]
Grade = enum.Enum("Grade", ["coarse", "fine"])
Pair = namedtuple("Pair", ["a", "b"])


@dataclasses.dataclass
class Options:
    cells: object


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted:
    cells: object


# Each makes a value from k = 0 or 1, anew at every call.
VALUES = {
    "Path": lambda k: Path(["coarse.msh", "fine.msh"][k]),
    "list": lambda k: [1, [2, k]],
    "long list": lambda k: [*range(500), k],
    "tuple": lambda k: Pair(1, k),
    "set": lambda k: {"a", "b", k},
    "dict": lambda k: {"solver": {"inner": {"tolerance": 10.0**-k}}},
    "dict with another key": lambda k: {"ab"[k]: 1},
    "array": lambda k: np.array([0.1, k * 1e-300]),
    "middle of a large array": lambda k: np.arange(5000) == 2500 + k,
    "frame": lambda k: pd.DataFrame({"a": ["x", "y"], "b": [1, k]}),
    "sparse matrix": lambda k: sparse.csr_array(np.eye(9) * (1 + k)),
    "dataclass": lambda k: Options(Options([k])),
    "slots": Slotted,
    "enum": lambda k: Grade(k + 1),
    "function": lambda k: [np.sin, np.cos][k],
    "closure": lambda k: lambda: k,
    "distribution": lambda k: stats.norm(k),
    "date": lambda k: datetime.date(2020, 1, 1 + k),
    "fraction": lambda k: Fraction(1, 2 + k),
    "range": lambda k: range(5 + k),
    "pattern": lambda k: re.compile("ab"[k]),
    "namespace": lambda k: SimpleNamespace(cells=k),
    "bytes": lambda k: bytes([k]),
}


def solve(x, mesh):
    return x[0]


class Solver:
    def __init__(self, mesh):
        self.mesh, self.calls, self.lock = mesh, 0, threading.Lock()

    def __call__(self, x):
        self.calls += 1
        return x[0]

    def run(self, x):
        return self(x)


HOLDERS = {
    "partial": lambda mesh: partial(solve, mesh=mesh),
    "positional": lambda mesh: partial(lambda mesh, x: x[0], mesh),
    "closure": lambda mesh: lambda x: solve(x, mesh),
    "object": Solver,
    "method": lambda mesh: Solver(mesh).run,
    "Simulator": lambda mesh: Simulator("s", lambda A: solve(A, mesh), {"x": (0, 3)}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.mark.parametrize(
    ("holder", "kind"),
    [(holder, kind) for holder in HOLDERS for kind in VALUES if holder == "partial" or kind < "e"],
)
def test_other_settings_are_refused_and_equal_ones_resume(path, holder, kind):
    def made(k):
        return HOLDERS[holder](VALUES[kind](k))

    dace.evaluate(made(0), X, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other settings: .* was .* and is now .*name="):
        dace.evaluate(made(1), X, checkpoint=path)
    assert path.read_bytes() == before
    assert dace.evaluate(made(0), X, checkpoint=path).resumed == 2


def test_settings_read_the_same_in_another_process():
    code = (
        "import json, runpy, sys; page = runpy.run_path(sys.argv[1]); print(json.dumps(page"
        "['settings_of'](page['Solver']({k: f(0) for k, f in page['VALUES'].items()}))))"
    )
    there = subprocess.check_output(
        [sys.executable, "-c", code, __file__], env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    here = settings_of(Solver({kind: make(0) for kind, make in VALUES.items()}))
    assert json.loads(there) == here and "?" not in here.values()
    assert here["self.mesh['Path']"] == "'coarse.msh'"


def test_what_the_runs_change_is_no_setting(path):
    def made(tolerance, log):
        options = {"tolerance": tolerance, "log": log}
        return lambda x: (x[0] == 3 and options["log"].append(x[0])) or x[0]

    dace.evaluate(made(0.1, []), [1, 2, 3], checkpoint=path)
    assert dace.evaluate(made(0.1, [5, 6]), [1, 2, 3], checkpoint=path).resumed == 3
    with pytest.raises(ValueError, match=r"options\['tolerance'\] was 0.1 and is now 0.2"):
        dace.evaluate(made(0.2, []), [1, 2, 3], checkpoint=path)


def test_a_count_of_calls_is_known_for_one_from_the_first_run(path):
    solver = Solver("fine")
    dace.evaluate(solver, X, checkpoint=path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    assert dace.evaluate(solver, X, checkpoint=path).resumed == 1


@pytest.mark.parametrize(
    ("code", "change"),
    [
        ("M = {}\ndef g(): return M\ndef f(x): return g()", "global M was 1 and is now 2"),
        ("def f(x, *, m={}): return m", "default m was 1 and is now 2"),
        ("f = lambda x: x[0] * {}", "lambda body was"),
    ],
)
def test_a_change_in_the_code_that_can_be_seen_is_pointed_out(path, code, change):
    def made(value):
        exec(code.format(value), scope := {})
        return scope["f"]

    dace.evaluate(made(1), X, checkpoint=path)
    assert dace.evaluate(made(1), X, checkpoint=path).resumed == 2
    with pytest.warns(dace.DaceWarning, match=change):
        assert dace.evaluate(made(2), X, checkpoint=path).resumed == 2


def test_a_setting_that_cannot_be_read_is_pointed_out(path):
    simulator = partial(solve, mesh=(k for k in X))
    dace.evaluate(simulator, X, checkpoint=path)
    with pytest.warns(dace.DaceWarning, match="cannot tell whether.*the same mesh"):
        dace.evaluate(simulator, X, checkpoint=path)


def test_only_globals_that_are_read_count_and_a_password_is_not_written(path):
    scope = {"size": 1, "PASSWORD": "hunter2"}
    exec("def f(x): return x.size + len(PASSWORD)", scope)
    dace.evaluate(scope["f"], X, checkpoint=path)
    scope["size"] = 2
    assert dace.evaluate(scope["f"], X, checkpoint=path).resumed == 2
    assert "PASSWORD" in path.read_text() and "hunter2" not in path.read_text()


OLD = '{"format": "dace checkpoint", "version": 1, "simulator": "%s", "inputs": 1}\n'
OLD += '{"x": [1.0], "repeat": 0, "y": 7.0}\n'


@pytest.mark.parametrize(
    ("simulator", "name"),
    [(partial(solve, mesh=Path("fine.msh")), "solve(mesh=...)"), (Solver("fine"), "Solver")],
)
def test_a_file_without_settings_resumes_and_says_what_it_cannot_tell(path, simulator, name):
    path.write_text(OLD % name)
    for _ in range(2):
        with pytest.warns(dace.DaceWarning, match="cannot tell whether.*mesh"):
            assert dace.evaluate(simulator, X, checkpoint=path).y.tolist() == [7, 2]
    assert dace.evaluate(simulator, X, checkpoint=path, name=name).resumed == 2


def test_a_file_whose_name_has_every_setting_resumes_without_a_word(path):
    path.write_text(OLD % "solve(mesh='fine')")
    assert dace.evaluate(partial(solve, mesh="fine"), X, checkpoint=path).y.tolist() == [7, 2]


def test_the_librarys_own_simulators_and_emulators(tmp_path):
    points = np.random.default_rng(0).random((6, 2))

    def fitted(theta):
        return dace.fit(points, points.sum(axis=1), correlation=dace.Gaussian(theta))

    for k, made in enumerate([branin.on_unit_cube, partial(fitted, 1.0)]):
        dace.evaluate(made(), points, checkpoint=tmp_path / str(k))
        assert dace.evaluate(made(), points, checkpoint=tmp_path / str(k)).resumed == 6
    with pytest.raises(ValueError, match="other settings"):
        dace.evaluate(fitted(2.0), points, checkpoint=tmp_path / "1")
