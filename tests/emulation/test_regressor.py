import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.utils.estimator_checks import check_estimator

import dace
from dace.emulation import selection
from dace.emulation.kernel import Form
from dace.sklearn import EmulatorRegressor


@pytest.mark.filterwarnings("ignore::dace.DaceWarning")  # many of the checks fit pure noise
def test_check_estimator(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check is skipped
    monkeypatch.setattr(selection, "FORMS", {Form(2.5, radial=True): None})  # they make many fits
    results = check_estimator(EmulatorRegressor())
    assert len(results) > 40 and {result["status"] for result in results} == {"passed"}


def test_it_is_emulate():
    X = pd.DataFrame(np.random.default_rng(0).random((18, 2)), columns=["a", "b"])
    X["kind"] = pd.Categorical(np.resize(["p", "q"], 18))
    y = np.sin(4 * X.a) + X.b * (X.kind == "p")
    expected = dace.emulate(X, y, noisy=True).predict(X)
    found = EmulatorRegressor(noisy=True).fit(X, y).predict(X, return_std=True)
    assert_array_equal(found, (expected.mean, expected.sd))
