"""How `evaluate` calls a simulator, and what it makes of the answers."""

import dataclasses
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import dace
from dace.ch1_experiments import Simulator, borehole, branin
from dace.decisions import next_runs_for_optimum

X = np.random.default_rng(0).random((6, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"], index=list("uvwxyz"))
TRUTH = X[:, 0] + 10 * X[:, 1]


@pytest.mark.parametrize(
    ("simulator", "design", "takes"),
    [
        (lambda x: x[0] + 10 * x[1], X, None),
        (lambda x: [x[0] + 10 * x[1]], X.tolist(), None),
        (lambda x: x["a"] + 10 * x["b"], FRAME, None),
        (lambda p, q: p + 10 * q, X, None),
        (lambda b, a, k=10: a + k * b, FRAME, None),
        (lambda **run: run["a"] + 10 * run["b"], FRAME, None),
        (partial(lambda k, a, b: a + k * b, 10), FRAME, None),
        (lambda x, k=10: x[0] + k * x[1], X, "row"),
        (lambda p, q=0: p + 10 * q, X, "arguments"),
        (lambda A: A[:, 0] + 10 * A[:, 1], X, "array"),
        (lambda A: A.eval("a + 10 * b"), FRAME, "array"),
        (Simulator("s", lambda A: A @ [10, 1], {"b": (0, 1), "a": (0, 1)}), FRAME, None),
        (lambda x: x[0], TRUTH, None),
        (lambda t: t, pd.Series(TRUTH, name="t"), None),
    ],
)
def test_every_way_of_writing_a_simulator(simulator, design, takes):
    campaign = dace.evaluate(simulator, design, takes=takes)
    assert campaign.y.shape == (6,) and campaign.y == pytest.approx(TRUTH, rel=1e-15)
    assert repr(campaign) == "Campaign(runs: 6, successful: 6)"


def test_the_librarys_own_simulators_and_emulators():
    points = dace.from_unit(np.random.default_rng(0).random((4, 8)), borehole.bounds)
    assert dace.evaluate(borehole, points).y == pytest.approx(borehole(points))
    assert dace.evaluate(borehole.gradient, points).y == pytest.approx(borehole.gradient(points))
    model = dace.fit(FRAME, TRUTH, correlation=dace.Gaussian(1.0))
    assert dace.evaluate(model, FRAME[["b", "a"]]).y == pytest.approx(TRUTH)
    with pytest.raises(ValueError, match="no column 'b'"):
        dace.evaluate(model, FRAME[["a"]])
    root = Simulator("root", lambda A: np.sqrt(A[:, 0]), {"x": (0, 1)})
    assert dace.evaluate(root, [4, -1]).failures == {1: "returned NaN"}


@pytest.mark.parametrize(
    ("simulator", "design", "takes", "advice"),
    [
        (lambda A: A[:, 0], X, None, 'Every run failed.*IndexError.*takes="array"'),
        (lambda A: A.sum(axis=1), FRAME, None, 'Every run failed.*takes="array"'),
        (lambda x: x[0] ** 2, X, "array", r'returned shape \(2,\).*takes="row"'),
        (lambda x: x.sum(), X, "array", r'returned shape \(\).*takes="row"'),
        (lambda A: A.reshape(len(A), -1).sum(axis=1), X, None, 'for 2 runs.*takes="array"'),
    ],
)
def test_a_function_of_the_wrong_kind_is_pointed_out(simulator, design, takes, advice):
    with pytest.warns(dace.DaceWarning, match=advice):
        dace.evaluate(simulator, design, takes=takes)


def test_each_failure_has_its_reason_and_the_rest_go_on():
    def crash():
        code = "import sys; print('step 1', file=sys.stderr); sys.exit('no mesh')"
        subprocess.run([sys.executable, "-Sc", code], check=True, capture_output=True)

    behaviours = [
        (lambda: [1, 2, 3], "returned shape (3,), where the usual shape is (2,)"),
        (lambda: [1, 2], None),
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: [1, np.nan], "returned NaN in 1 of 2 outputs"),
        (lambda: -np.inf, "returned infinity"),
        (lambda: None, "returned None, which is not a number"),
        (lambda: "1,5", "returned '1,5', which is not a number"),
        (lambda: {"lift": "x"}, "returned {'lift': 'x'}, which is not a number"),
        (lambda: 1j, "returned 1j, which is not a number"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (crash, "exit status 1. no mesh"),
        (lambda: (3, 4), None),
    ]
    campaign = dace.evaluate(lambda x: behaviours[int(x[0])][0](), range(len(behaviours)))
    expected = {row: reason for row, (_, reason) in enumerate(behaviours) if reason}
    assert list(campaign.failures) == list(expected)
    assert all(expected[row] in reason for row, reason in campaign.failures.items())
    worked, y = campaign.successful
    assert worked.tolist() == [[1], [11]] and y.tolist() == [[1, 2], [3, 4]]
    assert campaign.failed[:, 0].tolist() == list(expected)
    assert np.isnan(campaign.y[list(expected)]).all()
    assert "other reasons" in campaign._repr_html_()


def test_a_data_frame_keeps_its_names_types_and_labels_all_the_way_to_the_next_runs():
    frame = pd.DataFrame(
        {
            "x": np.linspace(0, 1, 12),
            "cells": np.arange(12) * 5 % 12,
            "steel": pd.Categorical(["mild", "hard"] * 6),
        },
        index=range(100, 112),
    )

    def simulator(steel, cells, x):
        if x > 0.9:
            raise RuntimeError("<b>buckled</b>")
        return np.sin(3 * x) + len(range(cells)) / 20 + {"mild": 0, "hard": 1}[steel]

    campaign = dace.evaluate(simulator, frame)
    pd.testing.assert_frame_equal(campaign.successful[0], frame.iloc[:10])
    pd.testing.assert_frame_equal(campaign.failed, frame.iloc[10:])
    html = campaign._repr_html_()
    assert "10, 11" in html and "&lt;b&gt;buckled" in html and "<b>" not in html
    model = dace.fit(*campaign.successful, correlation=dace.Gaussian([3.0, 0.01]))
    assert next_runs_for_optimum(model, failed=campaign.failed, rng=0).shape == (1, 3)
    with pytest.raises(ValueError, match="rows 10, 11"):
        dace.fit(campaign.X, campaign.y)


@pytest.mark.parametrize("design", [X, FRAME])
def test_nothing_is_shared_with_the_caller_or_the_simulator(design):
    design, buffer = design.copy(), np.empty(3)

    def untidy(x):
        buffer[:] = x.sum()
        x[:] = 0
        return buffer

    campaign = dace.evaluate(untidy, design)
    assert np.array_equal(design, X)
    design[:] = 0
    handed_back = campaign.X
    handed_back[:] = 0
    assert np.array_equal(campaign.X, X) and np.array_equal(campaign.y[:, 2], X.sum(axis=1))
    assert not campaign.y.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        campaign.y = None
    assert np.array_equal(pickle.loads(pickle.dumps(campaign)).y, campaign.y)


def test_progress_is_shown(monkeypatch, capsys):
    monkeypatch.setattr("dace._base.progress.QUIET_SECONDS", -1)
    monkeypatch.setenv("DACE_PROGRESS", "1")
    dace.evaluate(branin, X)
    assert "1/6" in capsys.readouterr().err


def never(x):
    pytest.fail("bad input must be refused before any run")


@pytest.mark.parametrize(
    ("simulator", "design", "options", "message"),
    [
        (X, never, {}, "order of the arguments"),
        (never, [], {}, "at least one"),
        (never, FRAME[:0], {}, "at least one"),
        (never, [[1, np.nan]], {}, "NaN or infinite values in row 0"),
        (never, FRAME.assign(b=np.inf), {}, "NaN or infinite"),
        (never, FRAME.assign(b="1,5"), {}, "column 'b'.*decimal commas"),
        (never, FRAME.assign(b=pd.Categorical([*"aabb", None, "a"])), {}, "column 'b' at row 4"),
        (never, X, {"takes": "rows"}, "takes must be one of"),
        (never, X, {"executor": 4}, "concurrent.futures.Executor"),
        (never, X, {"retry_failed": True}, "needs a checkpoint"),
        (never, X, {"retry_failed": "no"}, "True or False"),
        (never, X, {"checkpoint": True}, "name of a file"),
        (never, X, {"timeout": 0}, "timeout must lie in"),
        (never, X, {"timeout": "1h"}, "timeout"),
        (never, X, {"timeout": 9, "executor": ThreadPoolExecutor()}, "thread cannot be stopped"),
        (never, X, {"rng": -1}, "rng must be a seed"),
        (never, X, {"rng": 0, "executor": ThreadPoolExecutor()}, "a parameter rng"),
        (branin, [[1, 2**60 + 1]], {}, "cannot hold the whole numbers in row 0"),
        (never, X, {"name": 2}, "name must be text"),
        (lambda a, c: 0, FRAME, {}, r"simulator\(a, c\) does not match.*columns a, b"),
        (lambda a, c=1: 0, FRAME, {}, "does not match"),
        (lambda a, b, c: 0, X, {}, "has 2 columns"),
        (lambda x, tolerance=0.1: 0, X, {}, "Say which"),
        (branin, X.T, {}, "transposed"),
        (branin, X, {"takes": "row"}, "takes an array"),
    ],
)
def test_bad_input(simulator, design, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dace.evaluate(simulator, design, **options)
