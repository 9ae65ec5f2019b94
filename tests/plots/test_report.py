import base64
import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dace
from dace.plots import plot_validation, write_report

NAMES = ["cost $a_$", "<b>x</b>"]
X = pd.DataFrame(stats.qmc.LatinHypercube(2, rng=0).random(16), columns=NAMES)
Y = X.to_numpy() @ [1.0, 2.0]
FIXED = {"correlation": dace.Gaussian(0.5)}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]
        self.text += {"tr": "\n", "td": "|"}.get(tag, "")

    def handle_data(self, data):
        self.text += data


def test_the_report_holds_its_pictures_and_the_right_numbers(tmp_path):
    model, style = dace.fit(X, Y, **FIXED), dict(plt.rcParams)
    write_report(model, tmp_path / "r.html", [(0, 1), (0, 1)], title="<i>Beam</i> & co")
    page = Page(tmp_path / "r.html")
    assert len(page.sources) == 4 and not page.tags & {"script", "link", "b", "i"}
    for source in page.sources:
        assert plt.imread(io.BytesIO(base64.b64decode(source.split("base64,")[1]))).std() > 0
    # The variances of x1 and 2 x2 are as 1 to 4.
    first = [float(page.text.rpartition(f"|{name}|")[2][:5]) for name in NAMES]
    assert_allclose(first, [0.2, 0.8], atol=0.002)
    assert f"|15|{X.iloc[15, 0]:.6g}|{X.iloc[15, 1]:.6g}|{Y[15]:.6g}" in page.text
    assert "<i>Beam</i> & co" in page.text and dace.validate(model).verdict in page.text
    assert not plt.get_fignums() and dict(plt.rcParams) == style


def test_outputs_and_levels_keep_their_names(tmp_path):
    runs = X.assign(metal=pd.Categorical(["<u>tin</u>", "$x^$"] * 8))
    outputs = pd.DataFrame({"<script>": np.sin(2 * Y), "other": Y**2})
    model = dace.models.fit_outputs(runs, outputs, correlation=dace.Matern(nu=2.5), starts=1)
    v = dace.validate(model, folds=3)
    write_report(model, tmp_path / "r.html", validation=v, outputs=["<script>"])
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "u"} and len(page.sources) == 4
    assert "Output <script>" in page.text and "Output other" not in page.text
    assert "<u>tin</u>" in page.text and "3 folds" in page.text


def test_warnings_go_to_the_reader(tmp_path):
    write_report(dace.fit(X, Y, **FIXED), tmp_path / "r.html", [(0, 9), (0, 1)])
    assert "'cost $a_$' lies outside the runs" in Page(tmp_path / "r.html").text


def test_refusals_write_nothing(tmp_path):
    model = dace.fit(X, Y, **FIXED)
    for changes, words in [
        ({"model": Y}, "model must be"),
        ({"path": 3}, "report.html"),
        ({"path": tmp_path}, "path must name a file"),
        ({"path": tmp_path / "absent" / "r.html"}, "folder that exists"),
        ({"bounds": [(1, 0), (0, 1)]}, "bounds"),
        ({"validation": model.loo()}, "dace.validate"),
        ({"outputs": "y"}, "outputs must be a list"),
        ({"outputs": [0]}, "single output"),
        ({"title": 3}, "title"),
        ({"rng": -1}, "rng"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            write_report(**{"model": model, "path": tmp_path / "r.html"} | changes)
    assert not list(tmp_path.iterdir())


def test_the_picture_of_a_validation_marks_the_runs_outside():
    model, new = (
        dace.fit(X, Y + np.sin(5 * X.iloc[:, 0]), correlation=dace.Gaussian(9.0)),
        X[:5] / 2,
    )
    p, z = model.predict(new), np.array([0.1, -3.0, 1.0, 2.5, -0.5])
    figure = plot_validation(dace.validate(model, new, p.mean + z * p.sd))
    _, middle, right = figure.axes
    assert_allclose(middle.lines[1].get_ydata(), [-3, 2.5])
    assert [text.get_text() for text in middle.texts] == ["1", "3"]
    levels, shares = right.lines[0].get_data()
    assert_allclose(
        shares, 100 * np.mean(np.abs(z) < stats.norm.isf(0.5 - levels[:, None] / 200), 1)
    )
    plt.close(figure)
