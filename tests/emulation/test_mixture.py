"""The predictive distribution, against its own density and against draws of paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import dace

X = stats.qmc.LatinHypercube(2, rng=0).random(14)
Y = np.exp(3 * np.sin(5 * X[:, 0]) * X[:, 1])
NEW = np.array([[0.3, 0.9], [0.33, 0.85], [0.9, 0.5], [0.55, 0.05]])


@pytest.fixture(scope="module", params=[False, True], ids=["exact", "noisy"])
def model(request):
    return dace.emulate(X, Y, noisy=request.param)


@pytest.mark.parametrize("observed", [False, True])
def test_density_probabilities_and_quantiles_agree(model, observed):
    p = model.predict(NEW[:1], observed=observed)
    for probability in (1e-6, 0.025, 0.5, 0.999):
        assert_allclose(p.cdf(p.quantile(probability)), probability, rtol=1e-6)
    y = np.linspace(*np.ravel(p.interval(0.98)), 4001)
    assert_allclose(0.01 + cumulative_trapezoid(p.pdf(y), y), p.cdf(y)[1:], atol=1e-5)
    assert stats.kstest(p.sample(4000, rng=0)[:, 0], p.cdf).pvalue > 1e-3


def test_paths_are_draws_of_the_skewed_mixture(model):
    p, paths = model.predict(NEW), model.sample_paths(NEW, 100_000, rng=0)
    assert stats.skew(paths).max() > 1
    for uniform in p.cdf(paths[:20_000]).T:
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    scores = (paths - p.mean) / p.sd
    expected = model.covariance(NEW) / np.outer(p.sd, p.sd)
    assert expected[0, 1] > 0.5
    assert_allclose(scores.T @ scores / len(scores), expected, atol=0.06)


def test_paths_and_quantiles_pass_through_the_runs():
    model = dace.emulate(X, Y)
    points = np.vstack([X[:3], NEW[:1], NEW[:1]])
    paths = model.sample_paths(points, 20, rng=0)
    assert_allclose(paths[:, :3], np.tile(Y[:3], (20, 1)), rtol=1e-12)
    assert_allclose(paths[:, 3], paths[:, 4], rtol=1e-5)
    assert_allclose(np.array(model.predict(points).interval())[:, :3], [Y[:3], Y[:3]], rtol=1e-12)
