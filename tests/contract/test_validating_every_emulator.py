"""`validate` and `write_report` know an emulator only through the contract."""

from html import escape

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import dace
from dace._base.labels import Coded
from dace.plots import write_report


def test_a_fold_is_predicted_by_the_emulator_without_it(model, monkeypatch):
    refits, without = [], type(model).without

    def recorded(self, rows):
        refits.append((rows, without(self, rows)))
        return refits[-1][1]

    monkeypatch.setattr(type(model), "without", recorded)
    v = dace.validate(model, folds=3)
    assert_array_equal(np.sort(np.concatenate([rows for rows, _ in refits])), range(len(model.y)))
    assert_array_equal(v.rows, model.rows)
    for rows, rest in refits:
        low, high = rest.predict(Coded(model.X[rows]), observed=True).interval(0.95)
        assert_allclose(v.mean[rows], rest(Coded(model.X[rows])), rtol=1e-7)
        assert_allclose([v.low[rows], v.high[rows]], [low, high], rtol=1e-7)
    assert np.shape(v.rmse) == np.shape(v.coverage()) == model.y.shape[1:]
    assert "nan" not in repr(v) and v.verdict[:20] in repr(v)


def test_test_runs_are_scored_by_the_emulators_own_quantiles(model, between):
    points = between(model)
    prediction = model.predict(points, observed=True)
    chances = [0.02, 0.3, 0.6, 0.96]
    y = np.array([prediction.quantile(p)[i] for i, p in enumerate(chances)])
    v = dace.validate(model, points, y)
    for level, share in [(0.1, 0), (0.25, 0.25), (0.5, 0.5), (0.9, 0.5), (0.95, 0.75), (0.99, 1)]:
        assert_array_equal(v.coverage(level), share)
    assert_allclose(v.rmse, np.sqrt(np.mean((y - model(points)) ** 2, axis=0)), rtol=1e-6)
    assert list(v.worst(2)) == [0, 3]


def test_a_report_holds_the_verdict_and_every_figure(model, between, tmp_path, monkeypatch):
    # Drawing is most of a report's time, and is the same for every emulator.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    points = between(model)
    v = dace.validate(model, points, model.predict(points, observed=True).quantile(0.7))
    outputs = [0] if model.y.ndim > 1 else None
    write_report(model, tmp_path / "report.html", validation=v, outputs=outputs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert escape(v.verdict) in page and page.count("<figure") == 4
