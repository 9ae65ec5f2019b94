import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import dace
from dace import Gaussian
from dace.ch2_processes.qualitative.cross_correlations import Exchangeable
from dace.ch3_prediction.data.runs import prepare
from dace.ch5_designs import grid_design, latin_hypercube
from dace.models.blind import _candidates, _prior_variances, fit_blind
from dace.models.composite.objective import CompositeObjective
from dace.models.composite.process import fit_composite
from dace.models.treed.splits import leading_deviances
from dace.models.treed.tree import fit_treed

X, NEW = latin_hypercube(30, 2, rng=0), np.random.default_rng(1).random((200, 2))
METHODS = [fit_blind, fit_composite, fit_treed]


def ripples(X):
    return np.sin(1 / np.prod(0.3 + 0.7 * X, axis=1))


def step(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + 2 * (X[:, 0] > 0.6)


@pytest.fixture(scope="module", params=METHODS)
def fitted(request):
    return request.param, request.param(X, step(X))


def test_every_emulator_interpolates_and_pickles(fitted):
    _, model = fitted
    at_runs = model.predict(X)
    assert np.allclose(at_runs.mean, step(X), atol=1e-5)
    assert at_runs.sd.max() < 1e-3
    assert np.allclose(model(NEW), model.predict(NEW).mean)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(NEW).sd, model.predict(NEW).sd)
    assert model(np.empty((0, 2))).shape == model.predict([]).sd.shape == (0,)
    assert np.isfinite(model.predict([1e4, -1e4]).sd).all()
    assert "<table" in model._repr_html_()


def test_units_names_and_repeats_change_nothing(fitted):
    method, model = fitted

    def frame(points):
        return pd.DataFrame(points * [1e-4, 1e5] + [0, 7], columns=["a", "b"])

    twice = np.vstack([X, X[:2]])
    other = method(frame(twice), 1e6 + 1e3 * step(twice))
    assert other.input_names == ("a", "b")
    assert np.allclose((other(frame(NEW)[["b", "a"]]) - 1e6) / 1e3, model(NEW), atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_constants_are_warned_of(method):
    with pytest.warns(dace.DaceWarning, match="nothing could be estimated"):
        prediction = method(X, np.full(30, 3.0)).predict(NEW)
    assert np.allclose(prediction.mean, 3) and np.allclose(prediction.sd, 0)
    with pytest.warns(dace.DaceWarning, match="constant in column 2"):
        method(np.column_stack([X, np.ones(30)]), step(X))


@pytest.mark.parametrize("method", METHODS)
def test_bad_runs_are_refused(method):
    with pytest.raises(TypeError, match="categorical"):
        method(pd.DataFrame({"x": X[:, 0], "t": pd.Categorical(np.arange(30) % 3)}), step(X))
    with pytest.raises(ValueError, match="row 0"):
        method(X, np.r_[np.nan, step(X)[1:]])
    with pytest.raises(ValueError, match="same run"):
        method([0, 0, 1, 2], [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        (fit_blind, {"correlation": Gaussian() + Gaussian()}, "product over the inputs"),
        (fit_blind, {"max_terms": -1}, "max_terms"),
        (fit_composite, {"starts": 0}, "starts"),
        (fit_treed, {"correlation": Exchangeable().on(1)}, "qualitative"),
        (fit_treed, {"min_runs": 2}, "at least 3"),
        (fit_treed, {"threshold": -1}, "threshold"),
    ],
)
def test_bad_settings_are_refused(method, settings, message):
    with pytest.raises(ValueError, match=message):
        method(X, step(X), **settings)


def test_prior_variances_are_those_of_the_effects_of_a_process_on_a_grid():
    grid, correlation = grid_design([3, 3]), Gaussian([2.0, 7.0])
    effects = _candidates(grid)
    to_effects = np.linalg.inv(effects(grid))
    variances = (to_effects @ correlation(grid) @ to_effects.T).diagonal()
    assert np.allclose(_prior_variances(effects, correlation), variances / variances[0])


def test_blind_kriging_finds_a_planted_trend():
    runs = latin_hypercube(40, 5, rng=0)
    s = 2 * runs.T - 1
    y = 3 * s[0] + 4 * s[1] ** 2 + 3 * s[0] * s[2] + 0.1 * np.sin(6 * s[3])
    model = fit_blind(runs, y)
    assert {"L(x1)", "Q(x2)", "L(x1) L(x3)"} <= set(model.trend_terms)
    assert model.terms_tried[: len(model.beta)] == model.trend_terms
    assert model.loo().rmse == min(model.errors) < model.errors[0] / 10
    again = dace.fit(runs, y, trend=model.trend)
    assert np.allclose(again.beta, model.beta)


def test_blind_kriging_without_terms_is_ordinary_kriging():
    assert np.allclose(fit_blind(X, step(X), max_terms=0)(NEW), dace.fit(X, step(X))(NEW))


@pytest.mark.parametrize("trend", [None, 1])
def test_the_composite_gradient_runs_back_through_every_round(trend):
    objective = CompositeObjective(prepare(X, ripples(X), trend, 0.0))
    u = np.array([1.5, 2.0, 4.0, -1.5, -0.4])
    differences = [(objective(u + h)[0] - objective(u - h)[0]) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert np.allclose(objective(u)[1](), differences, rtol=1e-5, atol=1e-6)


def test_the_composite_predictor_follows_its_formulas():
    y, one = ripples(X), np.ones(30)
    model = fit_composite(X, y)
    g, local = model.global_correlation, model.local_correlation
    share, v, v_new = model.local_variance / model.variance, one, None
    for _ in range(5):
        Q, used = g(X) + share * local(X) * np.sqrt(np.outer(v, v)), (v, v_new)
        mu = one @ np.linalg.solve(Q, y) / (one @ np.linalg.solve(Q, one))
        w = np.linalg.solve(Q, y - mu)
        squares = (y - mu - g(X) @ w) ** 2
        windows = g(X) ** model.bandwidth, g(NEW, X) ** model.bandwidth
        v, v_new = (W @ squares / W.sum(axis=1) for W in windows)
        v, v_new = v / v.mean(), v_new / v.mean()
    v, v_new = used
    q = g(NEW, X) + share * local(NEW, X) * np.sqrt(np.outer(v_new, v))
    solved = np.linalg.solve(Q, q.T)
    unexplained = 1 + share * v_new - np.sum(q.T * solved, axis=0)
    unexplained += (1 - one @ solved) ** 2 / (one @ np.linalg.solve(Q, one))
    assert np.allclose(model.volatility(NEW), v_new, rtol=1e-3, atol=1e-5)
    assert np.allclose(model.global_part(NEW), mu + g(NEW, X) @ w, atol=1e-4)
    assert np.allclose(model(NEW), mu + q @ w, atol=1e-4)
    assert np.allclose(model.predict(NEW).sd ** 2, model.variance * unexplained, atol=1e-5)
    assert model.volatility([0.05, 0.05]) > 10 * model.volatility([0.9, 0.9])


def test_one_factorisation_gives_the_deviance_of_every_left_side():
    R, y = Gaussian(20.0)(X), ripples(X)
    found = leading_deviances(R, y, 0.0, 1e-30)
    for k in (4, 17, 30):
        part = dace.fit(X[:k], y[:k], correlation=Gaussian(20.0), method="ml")
        normal = multivariate_normal(np.full(k, part.beta[0]), part.variance * R[:k, :k])
        assert found[k - 1] == pytest.approx(-2 * normal.logpdf(y[:k]))


def test_a_tree_cuts_at_a_jump_and_kriges_each_side_alone():
    model, left = fit_treed(X, step(X)), X[:, 0] <= 0.6
    cut = (X[left, 0].max() + X[~left, 0].min()) / 2
    assert model.boxes[:, 0].tolist() == [[-np.inf, cut], [cut, np.inf]]
    assert np.array_equal(model.leaf_of(NEW), NEW[:, 0] > cut)
    inside = NEW[NEW[:, 0] <= cut]
    assert np.allclose(model(inside), dace.fit(X[left], step(X)[left])(inside))


def test_a_tree_leaves_a_smooth_output_whole():
    y = np.sin(3 * X[:, 0]) * X[:, 1]
    assert np.array_equal(fit_treed(X, y)(NEW), dace.fit(X, y)(NEW))
    assert len(fit_treed(X, step(X), threshold=np.inf).leaves) == 1


def test_a_tree_finds_flat_stretches_and_changes_of_noise():
    x = np.linspace(0, 1, 60)
    stairs = fit_treed(x, np.floor(2.999 * x))
    assert np.allclose(stairs([0.1, 0.5, 0.9]), [0, 1, 2]) and len(stairs.leaves) == 3
    y = np.sin(4 * x) + np.where(x < 0.5, 0.01, 0.5) * np.random.default_rng(0).normal(size=60)
    noisy = fit_treed(x, y, noise="fit")
    assert noisy.boxes[0, 0, 1] == pytest.approx(0.5, abs=0.05)
    assert noisy.leaves[-1].noise > 100 * noisy.leaves[0].noise
