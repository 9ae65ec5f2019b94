import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hyp1f1
from scipy.stats import qmc

import dace
from dace.models.outputs.curves import fit_functional

X = qmc.LatinHypercube(2, rng=0).random(20)
NEW = np.random.default_rng(1).random((200, 2))
TIMES = np.linspace(0, 7, 30)
GIVEN = dace.Matern(scale=1.0, nu=2.5)


def heights(X, t=TIMES):
    return np.maximum(1 + 5 * X[:, :1] - t**2 / 2 * hyp1f1(1, 3, -X[:, 1:] * t), 0)


Y = heights(X)


def test_all_components_with_one_correlation_is_kriging_each_time():
    model = fit_functional(X, Y, explained=1, correlation=GIVEN)
    weights = dace.fit(X, Y[:, 5], correlation=GIVEN).weights(NEW)
    assert np.allclose(model(NEW), weights @ Y, atol=1e-6)


def test_components_are_eigenvectors_of_the_covariance():
    model = fit_functional(X, Y, components=3)
    values, vectors = np.linalg.eigh(np.cov(Y.T))
    assert np.allclose(model.shares, values[:-4:-1] / values.sum())
    assert np.allclose(np.abs(model.components @ vectors[:, :-4:-1]), np.sqrt(30) * np.eye(3))


def test_truncation_errors_are_those_of_runs_left_out():
    model = fit_functional(X, Y, components=3)
    for i in (0, 7, 19):
        others = np.delete(Y, i, axis=0)
        basis, curve = np.linalg.eigh(np.cov(others.T))[1][:, -3:], Y[i] - others.mean(axis=0)
        assert np.allclose(model.truncation_errors[i], curve - basis @ (basis.T @ curve))


def test_bands_cover_only_with_the_truncation_error():
    model, truth = fit_functional(X, Y, components=2), heights(NEW)

    def coverage(**settings):
        low, high = model.predict(NEW, **settings).interval()
        return np.mean((low <= truth) & (truth <= high))

    assert 0.9 < coverage() < 0.99
    assert coverage(truncation=False) < 0.7


def test_a_crowded_stretch_of_the_grid_does_not_count_for_more():
    even = np.linspace(0, 7, 400)
    uneven = np.append(np.linspace(0, 1, 300, endpoint=False), np.linspace(1, 7, 300))
    shares = [fit_functional(X, heights(X, t), grid=t, components=2).shares for t in (even, uneven)]
    assert np.allclose(*shares, atol=3e-3)


@given(st.floats(-9, 6), st.floats(-1e3, 1e3))
def test_units_do_not_matter(power, shift):
    size, settings = 10**power, {"components": 3, "correlation": GIVEN}
    plain = fit_functional(X, Y, **settings).predict(NEW[:5])
    scaled = fit_functional(X, size * (Y + shift), **settings).predict(NEW[:5])
    assert np.allclose(scaled.mean / size - shift, plain.mean, atol=1e-7)
    assert np.allclose(scaled.sd / size, plain.sd, atol=1e-7)


def test_paths_agree_with_the_bands_and_the_model_pickles():
    model = pickle.loads(pickle.dumps(fit_functional(X, Y, components=3)))
    paths, prediction = model.sample_paths(NEW[:2], 20_000, rng=0), model.predict(NEW[:2])
    assert np.allclose(paths.mean(axis=0), model(NEW[:2]), atol=0.01)
    assert np.allclose(paths.std(axis=0), prediction.sd, rtol=0.03)
    assert model.predict(np.empty((0, 2))).sd.shape == (0, 30)
    assert "truncation error" in repr(model) and "<table" in model._repr_html_()


def test_noise_is_not_mistaken_for_components():
    clean = np.outer(X[:, 0], np.sin(TIMES)) + np.outer(X[:, 1] ** 2, np.cos(TIMES))
    noisy = clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)
    model = fit_functional(X, noisy, noise="fit")
    assert len(model.models) == 2
    assert np.std(model(X) - clean) < 0.03


def test_repeated_runs():
    rows = [*range(20), 4]
    assert np.allclose(fit_functional(X[rows], Y[rows])(NEW), fit_functional(X, Y)(NEW))
    with pytest.raises(ValueError, match="Rows 4 and 20"):
        fit_functional(X[rows], Y[[*range(20), 5]])


@pytest.mark.parametrize(
    ("curves", "settings", "message"),
    [
        (Y.T, {}, "transposed"),
        (Y, {"components": 25}, "have only"),
        (Y, {"components": 2, "explained": 0.9}, "not both"),
        (Y, {"explained": 99}, "explained must lie"),
        (Y, {"grid": TIMES[:-1]}, "grid has shape"),
        (Y, {"grid": TIMES[::-1]}, "must increase"),
        (Y, {"noise": 0.1}, "noise must be"),
        (Y * 1e200, {}, "too large"),
    ],
)
def test_bad_input(curves, settings, message):
    with pytest.raises(ValueError, match=message):
        fit_functional(X, curves, **settings)
