"""Summaries and progress."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import dace
from dace import Gaussian, Matern, PowerExponential
from dace._base import progress as _progress

X = qmc.LatinHypercube(2, rng=0).random(15)
Y = np.sin(4 * X[:, 0]) + X[:, 1] ** 2


def row(model, label):
    (line,) = (line for line in repr(model).splitlines() if line.startswith(label + "  "))
    return line.removeprefix(label).strip()


def test_summary_shows_estimates_and_accuracy():
    model = dace.fit(X, Y, correlation=Matern([0.5, 2], 1.5), trend=1, noise=0.04, variance=9)
    assert row(model, "Kriging") == "15 runs, 2 inputs, method 'reml'"
    assert row(model, "correlation") == "Matern(scale by input, nu=1.5)"
    assert row(model, "trend").split()[3::3] == ["x1", "x2"]
    assert (row(model, "process sd"), row(model, "noise sd")) == ("3", "0.2")
    assert row(model, "jitter") == "none"
    assert row(model, "leave-one-out RMSE") == f"{model.loo().rmse:.3g}"
    assert row(model, "x2").split()[-1] == "2"


def test_leave_one_out_has_a_table_of_its_own():
    loo = dace.fit(X, Y, correlation=Matern(1, 1.5)).loo()
    assert row(loo, "largest surprise").endswith(f"in row {np.abs(loo.standardized).argmax()}")
    assert f">{loo.q2:.4f}</td>" in loo._repr_html_()


def test_summary_shows_jitter():
    x = np.linspace(0, 1, 40)
    model = dace.fit(x, np.sin(x), correlation=Gaussian())
    assert float(row(model, "jitter")) == pytest.approx(model.jitter, rel=0.1, abs=0)


@pytest.mark.parametrize(
    "correlation", [Gaussian([1, 2]).on(1, 0), Gaussian(3) * Matern(1, 2.5), PowerExponential(1, 1)]
)
def test_summary_spells_out_other_correlations(correlation):
    assert row(dace.fit(X, Y, correlation=correlation), "correlation") == repr(correlation)


def test_summary_says_when_a_run_cannot_be_left_out():
    model = dace.fit(X, Y, trend=lambda X_: 1.0 * (X_[:, 0] == X[3, 0]))
    assert row(model, "leave-one-out") == "undefined: the trend needs row 3"


def test_names_are_shown_as_text():
    model = dace.fit(pd.DataFrame(X, columns=["<b>x</b>", "cost $a_$"]), Y, trend=1)
    html = model._repr_html_()
    assert "<b>x</b>" in repr(model) and "cost $a_$" in repr(model)
    assert "&lt;b&gt;x&lt;/b&gt;" in html and "<b>" not in html and "$a_$" not in html


def test_a_long_prediction_has_a_short_repr():
    assert len(repr(dace.fit(X, Y).predict(np.zeros((10_000, 2))))) < 150


@pytest.mark.parametrize(
    ("quiet_seconds", "setting", "shown"), [(-1, "1", True), (-1, "0", False), (np.inf, "1", False)]
)
def test_progress_appears_only_for_slow_work(monkeypatch, capsys, quiet_seconds, setting, shown):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", quiet_seconds)
    monkeypatch.setenv("DACE_PROGRESS", setting)
    dace.fit(X, Y).predict(np.zeros((20_000, 2)))
    assert list(_progress.tracked("abc", "letters")) == ["a", "b", "c"]
    output = capsys.readouterr()
    assert output.out == ""
    for text in ("fitting", "predicting", "/20000", "letters", "1/3"):
        assert (text in output.err) == shown
