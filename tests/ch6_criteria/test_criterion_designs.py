"""Optimal designs against known optima and brute force, and the other criteria."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.distance import pdist
from scipy.special import roots_sh_jacobi

import dace
from dace import Gaussian, Matern, PowerExponential
from dace.ch2_processes import polynomial_terms
from dace.ch5_designs import latin_hypercube
from dace.ch6_criteria import (
    box_star,
    box_star_shrinkage,
    entropy,
    entropy_design,
    imse,
    imse_design,
    max_mse,
    max_mse_design,
    mse,
)
from dace.ch6_criteria.information import log_shortfall, negative_log_determinant
from dace.ch6_criteria.maximum import log_norm
from dace.ch6_criteria.model import as_model

SQUARE = [(-0.5, 0.5)] * 2
SEARCHES = [imse_design, max_mse_design, entropy_design]


@pytest.mark.parametrize(("theta", "best"), [(0.25, 1.56891e-5), (1, 1.154075e-3), (100, 1.198319)])
def test_nine_runs_reach_the_best_known_value(theta, best):
    setting = {"correlation": Gaussian(theta), "trend": 2, "bounds": SQUARE}
    X = imse_design(9, 2, starts=10 if theta == 100 else 2, rng=0, **setting)
    assert imse(X, **setting) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("n", [3, 6])
def test_the_flat_limit_is_the_zeros_of_a_legendre_polynomial(n):
    # Lim, Sacks, Studden and Welch (2002). Here the IMSE is far below rounding error.
    x = imse_design(n, 1, Gaussian(1e-6), trend=None, bounds=[(-1, 1)], starts=2, rng=0)
    np.testing.assert_allclose(np.sort(x[:, 0]), np.polynomial.legendre.leggauss(n)[0], atol=1e-4)


def test_a_weight_moves_them_to_its_own_polynomial():
    x = imse_design(3, 1, Gaussian(1e-6), trend=None, weight=stats.beta(3, 2), starts=1, rng=0)
    np.testing.assert_allclose(np.sort(x[:, 0]), roots_sh_jacobi(3, 4, 3)[0], atol=1e-4)


def test_existing_runs_fix_the_ends_of_an_even_markov_design():
    x = imse_design(3, 1, PowerExponential(2, 1), trend=None, existing=[0, 1], starts=1, rng=0)
    np.testing.assert_allclose(np.sort(x[:, 0]), [0.25, 0.5, 0.75], atol=1e-4)


def test_existing_runs_that_nearly_coincide_count_as_one():
    add = partial(imse_design, 2, 1, Matern(0.5, 2.5), starts=2, rng=0)
    np.testing.assert_array_equal(add(existing=[0.3, 0.3 + 1e-10, 0.9]), add(existing=[0.3, 0.9]))


def test_one_more_run_beats_every_place_on_a_grid():
    old, setting = latin_hypercube(6, 2, rng=3), {"correlation": Gaussian(6), "trend": 1}
    new = imse_design(1, 2, existing=old, rng=0, **setting)
    places = product(np.linspace(0, 1, 9), repeat=2)
    best = min(imse(np.vstack([old, place]), **setting) for place in places)
    assert new.shape == (1, 2) and imse(np.vstack([old, new]), **setting) <= best


def test_the_entropy_is_that_of_a_normal_vector():
    X, correlation = 5 + 3 * latin_hypercube(7, 2, rng=0), Matern(2.0, 1.5)
    R, F, tau = correlation(X), polynomial_terms(X, 1), 1e3
    noisy = stats.multivariate_normal(cov=R + 0.1 * np.eye(7)).entropy()
    assert entropy(X, correlation, trend=None, noise=0.1) == pytest.approx(noisy)
    vague = np.linalg.slogdet(2 * np.pi * np.e * (R + tau**2 * F @ F.T))[1] / 2 - 3 * np.log(tau)
    assert entropy(X, correlation, trend=1) == pytest.approx(vague, abs=1e-4)
    assert entropy([0.2, 0.2], correlation) == -np.inf


def test_maximum_entropy_is_even_for_a_markov_process():
    x = entropy_design(5, 1, PowerExponential(2, 1), trend=None, starts=2, rng=0)
    np.testing.assert_allclose(np.sort(x[:, 0]), np.linspace(0, 1, 5), atol=1e-4)


@pytest.mark.parametrize(("trend", "theta"), [(None, 300), (0, 70)])
def test_maximum_entropy_tends_to_maximin(trend, theta):
    X = entropy_design(7, 2, Gaussian(theta), trend=trend, starts=8, rng=0)
    assert pdist(X).min() == pytest.approx(4 - 2 * np.sqrt(3), rel=0.01)  # the best packing


def test_maximum_entropy_beats_every_subset_of_a_grid():
    grid, correlation = np.array(list(product(np.linspace(0, 1, 4), repeat=2))), Gaussian(4)
    subsets = np.array(list(combinations(range(16), 6)))
    best = np.linalg.det(correlation(grid)[subsets[:, :, None], subsets[:, None]]).max()
    assert np.linalg.det(correlation(entropy_design(6, 2, correlation, trend=None, rng=0))) > best


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("d", "size"), [(1, 2001), (2, 121), (3, 25)])
def test_the_maximum_tops_a_fine_grid(d, size, seed):
    X = latin_hypercube(4 * d, d, rng=seed)
    X = np.vstack([X, list(product((0, 1), repeat=d))]) if seed % 2 else X  # peaks inside
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, size)] * d), axis=-1).reshape(-1, d)
    on_grid = mse(X, Gaussian(8), points).max()
    assert on_grid * (1 - 1e-6) <= max_mse(X, Gaussian(8)) <= on_grid * 1.01


def test_the_minimax_design_of_a_markov_process():
    # The peak in a gap h is tanh(theta h / 2), and at a distance a beyond the last run it is
    # 1 - exp(-2 theta a). They are level at the optimum.
    def highest(a):
        return max(np.tanh(2 * (1 - 2 * a) / 3 / 2), 1 - np.exp(-4 * a))

    best = minimize_scalar(highest, bounds=(0, 0.5), options={"xatol": 1e-9}).fun
    setting = {"correlation": PowerExponential(2, 1), "trend": None}
    x = max_mse_design(4, 1, starts=1, rng=0, **setting)
    assert best * (1 - 1e-6) <= max_mse(x, **setting) <= best * 1.001


def test_each_design_wins_on_its_own_criterion():
    correlation = Gaussian(5)
    designs = [search(7, 2, correlation, starts=2, rng=0) for search in SEARCHES]
    scores = [
        [imse(X, correlation), max_mse(X, correlation), -entropy(X, correlation)] for X in designs
    ]
    assert np.argmin(scores, axis=0).tolist() == [0, 1, 2]


@pytest.mark.parametrize("correlation", [Gaussian([3, 6]), PowerExponential(2, 1)], ids=repr)
@pytest.mark.parametrize("trend", [None, 2])
def test_gradients_of_entropy_and_of_the_norm(correlation, trend):
    X, points = latin_hypercube(8, 2, rng=0), latin_hypercube(30, 2, rng=1)
    model = as_model(correlation, trend, 0.0, np.array([[0.0, 1.0]] * 2), np.empty((0, 2)), 8)
    step = 1e-6 * np.random.default_rng(0).standard_normal(X.shape)
    for objective in (
        partial(negative_log_determinant if trend else log_shortfall, model),
        partial(log_norm, model, points, 8),
    ):
        change = (objective(X + step)[0] - objective(X - step)[0]) / 2
        assert (objective(X)[1] * step).sum() == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("search", SEARCHES)
def test_searches_respect_units_seeds_and_their_arguments(search):
    box = np.array([[1e-5, 2e-5], [1e6, 3e6]])
    old = dace.from_unit([[0.2, 0.3], [0.2, 0.3], [0.9, 0.8]], box)
    kept, correlation = old.copy(), Gaussian(4 / np.ptp(box, axis=1) ** 2)
    X, again = (search(2, 2, correlation, bounds=box, existing=old, starts=1, rng=5) for _ in "ab")
    assert X.shape == (2, 2) and np.array_equal(X, again) and (old == kept).all()
    unit = search(2, 2, Gaussian(4), existing=dace.to_unit(old, box), starts=1, rng=5)
    np.testing.assert_allclose(dace.to_unit(X, box), unit, atol=0.02)


@pytest.mark.parametrize("search", SEARCHES)
def test_one_run(search):
    x = search(1, 1, Gaussian(2), starts=1, rng=0)
    assert 0 <= x.item() <= 1
    if search is not entropy_design:  # to which every place is the same
        assert x.item() == pytest.approx(0.5, abs=2e-3)


def test_a_search_starts_from_the_initial_design():
    x = imse_design(3, 1, Gaussian(10), initial=[0.9, 0.1, 0.4])
    assert np.argsort(x[:, 0]).tolist() == [1, 2, 0]


def test_an_initial_design_with_a_repeat_is_refused():
    with pytest.raises(ValueError, match="repeats a run"):
        imse_design(2, 1, Gaussian(10), existing=[0.4], initial=[0.9, 0.4])


@pytest.mark.parametrize("search", SEARCHES)
def test_too_smooth_a_correlation_is_shortened_with_a_warning(search):
    with pytest.warns(dace.DaceWarning, match="times shorter"):
        x = search(6, 1, Matern(1e4, 2.5), starts=1, rng=0)
    assert np.diff(np.sort(x[:, 0])).min() > 0.05


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 2.5}, TypeError, "whole number"),
        ({"n": 10**5}, ValueError, "limit"),
        ({"trend": 2}, ValueError, "6 terms"),
        ({"existing": np.zeros((2, 3))}, ValueError, "existing has shape"),
        ({"initial": np.zeros((2, 2))}, ValueError, "initial has 2 runs"),
        ({"initial": np.full((4, 2), 2.0)}, ValueError, "outside bounds"),
        ({"starts": 0}, ValueError, "starts"),
        ({"rng": "a"}, TypeError, "rng"),
        ({"correlation": Gaussian(0)}, ValueError, "perfectly correlated"),
    ],
)
def test_bad_requests(search, changes, error, message):
    with pytest.raises(error, match=message):
        search(**{"n": 4, "d": 2, "correlation": Gaussian(3), "starts": 1} | changes)


def test_the_papers_box_star():
    X = box_star(7, 0.64, 0.9, bounds=[(-0.5, 0.5)] * 7)
    assert len(np.unique(X, axis=0)) == len(X) == 79
    np.testing.assert_allclose(np.abs(X[:64]), 0.32)
    assert (X[:64].prod(axis=1) > 0).all()
    np.testing.assert_allclose(X[64:].T @ X[64:], 2 * 0.45**2 * np.eye(7))


@pytest.mark.parametrize(
    ("d", "fraction", "corners"),
    [
        (2, None, 4),
        (4, None, 16),
        (5, None, 16),
        (6, 0, 64),
        (8, None, 64),
        (11, None, 128),
        (11, 2, 512),
    ],
)
def test_the_corners_have_resolution_five(d, fraction, corners):
    signs = box_star(d, fraction=fraction, bounds=[(-1, 1)] * d)[: -2 * d - 1]
    pairs = [signs[:, i] * signs[:, k] for i, k in combinations(range(d), 2)]
    terms = np.column_stack([np.ones(len(signs)), signs, *pairs])
    np.testing.assert_array_equal(terms.T @ terms, corners * np.eye(terms.shape[1]))


@pytest.mark.parametrize("theta", [0.5, 8, 60])
def test_shrinkage_against_a_search_without_gradients(theta):
    def value(factors):
        return np.log(imse(box_star(3, *factors), Gaussian(theta), trend=2))

    start = min(product(np.linspace(0.2, 1, 5), repeat=2), key=value)
    best = minimize(value, start, method="Nelder-Mead", bounds=[(0.1, 1)] * 2).fun
    assert value(box_star_shrinkage(3, Gaussian(theta), trend=2)) <= best + 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"d": 1}, "at least 2"),
        ({"d": 100}, "at most 30"),
        ({"d": 30, "fraction": 0}, "limit"),
        ({"d": 4, "fraction": 1}, "at most 0"),
        ({"d": 3, "box": 0}, "box must lie"),
        ({"d": 3, "star": 1.2}, "star must lie"),
    ],
)
def test_bad_box_stars(arguments, message):
    with pytest.raises(ValueError, match=message):
        box_star(**arguments)
