"""The series solver for a small Gaussian theta, against the textbook formulas in mpmath."""

import decimal
import pickle
import re
import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import dace
from dace import DaceWarning, Gaussian, PowerExponential
from dace.ch3_prediction.kriging import FlatKriging
from dace.ch3_prediction.solvers.flat.series import series_around

REFERENCE = Path(__file__).parents[1] / "benchmarks" / "exact_kriging.py"
ExactKriging = runpy.run_path(str(REFERENCE))["ExactKriging"]


def lhs(n, d):
    return qmc.LatinHypercube(d, rng=n).random(n)


def grid(*levels):
    return np.array(list(product(*(np.linspace(0, 1, k) for k in levels))))


def simulator(X):
    return np.sin(3 * X[:, 0] + X.sum(axis=1) ** 2) + np.exp(-X[:, -1])


def fit(X, y, theta, **options):
    return dace.fit(X, y, correlation=Gaussian(theta), **options)


def assert_exact(X, y, theta, trend, points):
    mean, sd = ExactKriging(X, y, theta, trend).predict(points)
    found = fit(X, y, theta, trend=trend).predict(points)
    assert_allclose(found.mean, mean, rtol=1e-12, atol=1e-9 * y.std())
    assert_allclose(found.sd, sd, rtol=1e-7)


@pytest.mark.parametrize(
    ("theta", "trend"), [(1, 1), (0.1, None), (1e-2, 0), (1e-4, 2), (1e-8, None), (1e-8, 0)]
)
@pytest.mark.parametrize(("n", "d"), [(6, 1), (18, 1), (13, 2), (21, 2), (24, 3)])
def test_means_and_standard_deviations(n, d, theta, trend):
    assert_exact(lhs(n, d), simulator(lhs(n, d)), theta, trend, lhs(5, d))


CASES = {
    "60 runs in 2 inputs": (lhs(60, 2), 1e-3, 1),
    "a grid": (grid(5, 5), 1e-8, None),
    "a grid with a trend": (grid(4, 4), 1e-8, 1),
    "a long grid": (grid(2, 9), 1e-6, None),
    "a grid in 3 inputs": (grid(3, 3, 3), 1e-5, None),
    "a grid and one run more": (np.vstack([grid(4, 4), [0.3, 0.41]]), 1e-8, None),
    "a line": (np.tile(grid(8), 2), 1e-6, None),
    "unequal rates": (lhs(20, 3), [1, 1e-4, 1e-8], 1),
    "an input without effect": (lhs(9, 2), [0.1, 0], 0),
    "a nearly repeated run": (np.vstack([lhs(10, 2), lhs(10, 2)[0] + 1e-10]), 0.5, 0),
    "dense runs and a moderate theta": (grid(30), 20, 0),
    "runs that just fill a degree": (lhs(10, 2), 1e-40, 0),
    "five inputs": (lhs(25, 5), 1e-5, 1),
}


@pytest.mark.parametrize(("X", "theta", "trend"), CASES.values(), ids=CASES)
def test_awkward_designs(X, theta, trend):
    assert_exact(X, simulator(X), theta, trend, lhs(5, X.shape[1]))


def test_sixty_runs_in_one_input_are_exact_but_magnify_rounding():
    X = grid(60)
    with pytest.warns(DaceWarning, match="magnifies errors in y"):
        assert_exact(X, simulator(X), 1.0, 0, [0.003, 0.21, 0.5])


def test_a_variance_beyond_the_range_of_floats_spares_the_predictions():
    X = grid(12)
    with pytest.warns(DaceWarning, match="model.variance is inf"):
        assert_exact(X, simulator(X), 1e-32, None, [0.05, 0.5])


def test_a_polynomial_whose_variance_rests_on_cancellation():
    X = grid(17)
    assert_exact(X, X[:, 0] ** 2, 1e-6, 0, [0.03, 0.52])


def test_a_trend_on_a_grid_can_diverge():
    X = grid(5, 5)
    with pytest.warns(DaceWarning, match="swings between the runs"):
        assert_exact(X, simulator(X), 1e-8, 0, lhs(5, 2))


def test_physical_units():
    scales, X, points = np.array([1e-5, 1e6]), lhs(15, 2), lhs(4, 2)
    assert_exact((X + 7) * scales, 1e6 + simulator(X), 1e-5 / scales**2, 1, (points + 7) * scales)


RUNS = lhs(12, 2)
Y = simulator(RUNS)
POINTS = np.vstack([lhs(3, 2), RUNS[0] + 1e-5, [[1.3, -0.2], [4, 3], [5, 3], [-300, 900]]])


@pytest.fixture(scope="module", params=product([0.03, 1e-7], [None, 0, 2]), ids=str)
def pair(request):
    theta, trend = request.param
    model = fit(RUNS, Y, theta, trend=trend)
    assert isinstance(model, FlatKriging)
    return model, ExactKriging(RUNS, Y, theta, trend)


@pytest.mark.parametrize("plug_in", [False, True])
def test_predictions_and_covariances_near_and_far(pair, plug_in):
    model, exact = pair
    found, (mean, sd) = model.predict(POINTS, plug_in=plug_in), exact.predict(POINTS, plug_in)
    assert_allclose(found.mean, mean, rtol=1e-8, atol=1e-12)
    assert_allclose(found.sd, sd, rtol=1e-8)
    errors = model.covariance(POINTS, plug_in=plug_in) - exact.covariance(POINTS, plug_in)
    assert_allclose(errors / np.outer(sd, sd), 0, atol=1e-8)


def test_weights_and_gradients(pair):
    model, exact = pair
    for method in ("weights", "gradient"):
        found, expected = getattr(model, method)(POINTS), getattr(exact, method)(POINTS)
        assert np.all(1e-8 * (1 + np.abs(expected).max(axis=1)) >= np.abs(found - expected).T)


def test_estimates(pair):
    model, exact = pair
    assert_allclose(model.beta, exact.beta, rtol=1e-7)
    assert_allclose(model.variance, exact.variance, rtol=1e-10)
    assert_allclose(model.log_likelihood, exact.log_likelihood(restricted=True), atol=1e-9)
    by_ml = fit(RUNS, Y, model.correlation.theta, trend=model.trend, method="ml")
    assert_allclose(by_ml.log_likelihood, exact.log_likelihood(restricted=False), atol=1e-9)
    assert model.jitter == 0


def test_the_runs_are_interpolated(pair):
    at_runs = pair[0].predict(RUNS)
    assert_allclose(at_runs.mean, Y, atol=1e-11)
    assert at_runs.sd.max() < 1e-10


@pytest.mark.parametrize(
    ("X", "trend"), [(RUNS, None), (RUNS, 1), (np.vstack([grid(3, 3), [0.3, 0.4]]), 0)]
)
def test_leave_one_out_is_refitting(X, trend):
    y = simulator(X)
    model = fit(X, y, 1e-7, trend=trend)
    loo = model.loo()
    for i in (0, 4, len(X) - 1):
        exact = ExactKriging(np.delete(X, i, 0), np.delete(y, i), 1e-7, trend)
        (mean,), (sd,) = exact.predict(X[i : i + 1])
        assert_allclose(loo.mean[i], mean, rtol=1e-8)
        assert_allclose(loo.sd[i], sd * np.sqrt(model.variance / exact.variance), rtol=1e-8)
    assert f"{loo.rmse:.3g}" in repr(model)


def test_sample_paths_have_the_covariance():
    model, points = fit(RUNS, Y, 1e-8), np.vstack([lhs(4, 2), RUNS[:1]])
    paths, sd = model.sample_paths(points, 20_000, rng=0), model.predict(points[:4]).sd
    errors = np.cov(paths[:, :4].T) - model.covariance(points[:4])
    assert_allclose(errors / np.outer(sd, sd), 0, atol=0.04)
    assert_allclose(paths[:, 4], Y[0], atol=1e-9)


def test_a_known_variance_needs_no_outputs():
    with pytest.warns(DaceWarning, match="y is constant"):
        model = fit(RUNS, np.ones(12), 1e-5, variance=4.0)
    exact = ExactKriging(RUNS, Y, 1e-5, 0)
    expected = exact.predict(POINTS)[1] * np.sqrt(4 / exact.variance)
    assert_allclose(model.predict(POINTS).sd, expected, rtol=1e-8)
    assert_allclose(model(POINTS), 1.0)
    assert model.variance == 4


def test_no_new_points():
    model, none = fit(RUNS, Y, 1e-5), np.empty((0, 2))
    results = model(none), model.predict(none).sd, model.weights(none), model.gradient(none)
    assert [r.shape for r in results] == [(0,), (0,), (0, 12), (0, 2)]
    assert model.covariance(none).shape == (0, 0) and model.sample_paths(none, 3).shape == (3, 0)


@given(st.integers(2, 14), st.integers(1, 3), st.floats(-8, 0), st.integers(0, 1000))
def test_weights_sum_to_one_and_give_the_mean(n, d, log_theta, seed):
    X, points = qmc.LatinHypercube(d, rng=seed).random(n), lhs(3, d)
    model = fit(X, simulator(X), 10**log_theta)
    weights = model.weights(points)
    assert_allclose(weights.sum(axis=1), 1, atol=1e-8)
    assert_allclose(weights @ model.y, model(points), atol=1e-8)


def test_the_largest_terms_are_found():
    series = series_around(lhs(5, 3), np.array([9.0, 0.1, 1e-3]))
    every = series.with_powers(np.array(list(product(range(40), range(15), range(10)))))
    expected = np.sort(every.log_sizes())[::-1]
    assert_allclose(series.largest(200).log_sizes(), expected[:200])
    assert_allclose(series.largest(1000, -12.0).log_sizes(), expected[expected > -12])


def test_the_callers_decimal_settings_do_not_matter():
    expected = fit(RUNS, Y, 1e-5).predict(POINTS)
    strict = decimal.Context(3, traps=[decimal.FloatOperation, decimal.Inexact])
    with decimal.localcontext(strict):
        found = pickle.loads(pickle.dumps(fit(RUNS, Y, 1e-5))).predict(POINTS)
    assert_array_equal([found.mean, found.sd], [expected.mean, expected.sd])


@pytest.mark.parametrize(
    ("X", "theta", "trend", "reason"),
    [
        (lhs(400, 2), 1.0, 0, "take too long"),
        (lhs(100, 40), 1e-7, 0, "too (many terms|long)"),
        (RUNS, 1e-5, lambda X: np.ones(len(X)), "trend is a function"),
        (RUNS, [1e-3, 0], 1, "trend involves an input whose theta is 0"),
        (grid(3, 3), [1, 0], 0, "differ only in inputs whose theta is 0"),
        (grid(12), 1e-80, 0, "range of floating-point numbers"),
    ],
)
def test_where_the_series_cannot_serve_a_warning_says_why(X, theta, trend, reason):
    with pytest.warns(DaceWarning) as caught:
        model = fit(X, simulator(X), theta, trend=trend)
    assert re.search(f"series solver cannot be used, because .*{reason}", str(caught[0].message))
    assert np.isfinite(model.predict(X[:3] + 0.01).sd).all()


def test_the_switch_comes_before_cholesky_fails():
    X = lhs(21, 2)
    np.linalg.cholesky(Gaussian(0.05)(X))
    assert "power series" in repr(fit(X, simulator(X), 0.05))
    same = dace.fit(X, simulator(X), correlation=PowerExponential(0.05, 2))
    assert_array_equal(same(POINTS), fit(X, simulator(X), 0.05)(POINTS))


@pytest.mark.parametrize(
    "options",
    [
        {"correlation": Gaussian(5.0)},
        {"correlation": Gaussian()},
        {"correlation": Gaussian(0.01), "noise": 1e-6},
        {"correlation": Gaussian(0.01), "noise": "fit"},
        {"correlation": PowerExponential(0.01, 1.99)},
    ],
    ids=str,
)
def test_other_fits_keep_the_usual_solver(options):
    assert type(dace.fit(RUNS, RUNS[:, 0] + Y / 100, **options)) is dace.Kriging
