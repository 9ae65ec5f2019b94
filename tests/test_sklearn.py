import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import dace
from dace.sklearn import KrigingRegressor

X = pd.DataFrame(np.random.default_rng(0).random((24, 2)), columns=["a", "b"])
NEW = pd.DataFrame(np.random.default_rng(1).random((5, 2)), columns=["a", "b"])
y = np.sin(5 * X.a) + X.b**2


# Many of the checks fit pure noise, and dace says so.
@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_check_estimator(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check is skipped
    results = check_estimator(KrigingRegressor())
    assert len(results) > 40 and {result["status"] for result in results} == {"passed"}
    check_dataframe_column_names_consistency("KrigingRegressor", KrigingRegressor())


@pytest.mark.parametrize("extra", ["return_std", "return_cov"])
def test_predictions_match_scikit_learns_own_process(extra):
    ours = KrigingRegressor(correlation=dace.Gaussian(8.0), trend=None, noise=0.01, variance=2.0)
    theirs = GaussianProcessRegressor(2.0 * RBF(0.25), alpha=0.01, optimizer=None)
    found, expected = (each.fit(X, y).predict(NEW, **{extra: True}) for each in (ours, theirs))
    assert found[0] == pytest.approx(expected[0]) and found[1] == pytest.approx(expected[1])


def test_options_reach_fit():
    options = {"method": "map", "trend": 1, "starts": 3, "prior": dace.ch3_prediction.LengthPrior()}
    regressor = KrigingRegressor(random_state=4, **options).fit(X, y)
    assert np.array_equal(regressor.predict(NEW), dace.fit(X, y, rng=4, **options)(NEW))
    assert regressor.model_.input_names == ("a", "b")
    assert KrigingRegressor(random_state=np.random.RandomState(0)).fit(X, y).score(X, y) > 0.999


def test_cross_validation_agrees_with_the_closed_form():
    regressor = KrigingRegressor(correlation=dace.Gaussian(8.0))
    refitted = cross_val_predict(regressor, X, y, cv=LeaveOneOut())
    assert refitted == pytest.approx(regressor.fit(X, y).model_.loo().mean)


def test_grid_search_over_a_pipeline():
    families = [dace.PowerExponential(power=1), dace.Gaussian()]
    pipeline = make_pipeline(StandardScaler(), KrigingRegressor())
    search = GridSearchCV(pipeline, {"krigingregressor__correlation": families}, cv=3).fit(X, y)
    assert search.best_index_ == 1 and search.best_score_ > 0.99
    mean, sd = search.best_estimator_.predict(NEW, return_std=True)
    assert np.all(np.abs(mean - np.sin(5 * NEW.a) - NEW.b**2) < 5 * sd)


def test_categorical_columns_are_qualitative_inputs():
    frame = X.assign(steel=pd.Categorical(["mild", "hard"] * 12))
    shifted = y + 3 * (frame.steel == "hard")
    regressor = KrigingRegressor(correlation=dace.Gaussian())
    assert cross_val_score(regressor, frame, shifted, cv=3).min() > 0.99
    regressor.fit(frame, shifted)
    hard, mild = (regressor.predict(NEW.assign(steel=level)) for level in ("hard", "mild"))
    assert hard - mild == pytest.approx(3, abs=0.05)
    assert frame.steel.dtype == "category"


def test_bad_input():
    regressor = KrigingRegressor(correlation=dace.Gaussian(8.0)).fit(X, y)
    with pytest.raises(ValueError, match="not both"):
        regressor.predict(X, return_std=True, return_cov=True)
    with pytest.raises(ValueError, match="same order"):
        regressor.predict(X[["b", "a"]])
    with pytest.raises(TypeError, match="categorical in column 'b'"):
        regressor.predict(X.assign(b=pd.Categorical([1, 2] * 12)))
    with pytest.raises(ValueError, match="same row labels in different orders"):
        regressor.fit(X, y[::-1])
    with pytest.raises(NotFittedError):
        regressor.predict(X)
    with pytest.raises(ValueError, match="one variance"):
        KrigingRegressor(noise=np.ones(24)).fit(X, y)


def test_scikit_learn_is_optional():
    code = (
        "import sys; sys.modules['sklearn'] = None; import dace; print('ok'); import dace.sklearn"
    )
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert finished.stdout.strip() == "ok"
    assert "ImportError: dace.sklearn needs scikit-learn" in finished.stderr


def test_the_listing_in_the_book():
    page = Path(__file__).parent.parent / "book/own_simulator.ipynb"
    text = "".join("".join(cell["source"]) for cell in json.loads(page.read_bytes())["cells"])
    (listing,) = re.findall(r"```python\n(.*?)```", text, re.S)
    names = {"dace": dace, "np": np, "X": X, "y": np.exp(y)}
    exec(listing, names)
    assert names["scores"].min() > 0.9 and names["emulator"].loo().q2 > 0.99
    assert names["mean"] == pytest.approx(np.exp(y[:5]), abs=1e-3) and names["sd"].shape == (5,)
