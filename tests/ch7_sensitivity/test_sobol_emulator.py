"""Indices and effects of an emulator, against brute force on a tensor grid."""

from itertools import combinations

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import roots_hermitenorm, roots_jacobi, roots_legendre
from scipy.stats import qmc

import dace
from dace.ch1_experiments import borehole, wing_weight
from dace.ch2_processes import ScaleFamily, Sum
from dace.ch4_bayes import sample_posterior
from dace.ch7_sensitivity import joint_effect, main_effects, sobol_indices
from dace.ch7_sensitivity.variance.square_roots import Square, factor, times
from dace.published.santner_ch7_integrals import theorem_7_1

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3
pytestmark = pytest.mark.filterwarnings("ignore:At the fitted scales")


class Cauchy(ScaleFamily):
    def profile(self, t):
        return 1 / (1 + t**2)


def simulator(X):
    return np.sin(3 * X[:, 0]) * (1 + X[:, 1]) + X[:, -1] ** 2 * X[:, 0] + X[:, 1]


def hypercube(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def fitted(n, d, correlation, **options):
    X = hypercube(n, d)
    return dace.fit(X, simulator(X), correlation=correlation, **options)


def legendre(order):
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


class Grid:
    """Variances from the definition, for one function or a stack of them on a tensor grid."""

    def __init__(self, *rules):
        self.weights, self.d = [w / w.sum() for _, w in rules], len(rules)
        mesh = np.meshgrid(*(x for x, _ in rules), indexing="ij")
        self.shape, self.points = mesh[0].shape, np.stack(mesh, axis=-1).reshape(-1, self.d)

    def closed(self, values, Q):
        values = values.reshape(-1, *self.shape)
        for j in set(range(self.d)) - set(Q):
            values = np.average(values, j + 1, self.weights[j], keepdims=True)
        mean, square = values, values**2
        for j in Q:
            mean, square = (
                np.average(v, j + 1, self.weights[j], keepdims=True) for v in (mean, square)
            )
        return (square - mean**2).ravel()

    def indices(self, values, pool=np.sum):
        everything = range(self.d)
        whole = pool(self.closed(values, everything))
        first = [pool(self.closed(values, [j])) for j in everything]
        others = [pool(self.closed(values, set(everything) - {j})) for j in everything]
        return np.array(first) / whole, 1 - np.array(others) / whole

    def posterior(self, model, **options):
        """Functions whose variances add up to the posterior expectation."""
        values, vectors = np.linalg.eigh(model.covariance(self.points, **options))
        return np.vstack([model(self.points), (vectors * np.sqrt(np.maximum(values, 0))).T])


def assert_indices(found, expected, tolerance):
    np.testing.assert_allclose([found.first, found.total], expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("correlation", "options", "tolerance"),
    [
        (dace.Gaussian([3, 1, 2]), {}, 1e-10),
        (dace.Gaussian([3, 1, 2]), {"trend": None}, 1e-10),
        (dace.Gaussian([3, 0, 2]), {"trend": 2, "noise": 0.01}, 1e-10),
        (dace.Gaussian(2.0), {"noise": np.linspace(0, 0.1, 20)}, 1e-10),
        (dace.Matern([1, 2, 0.7], 2.5), {"trend": 1}, 1e-7),
        (dace.Matern(1.0, 1.7), {}, 1e-6),
        (dace.PowerExponential(1.0, [1, 1.5, 2]), {}, 3e-4),
        (dace.Cubic(0.8), {"trend": 1}, 1e-5),
        (dace.Bohman(0.8), {}, 1e-5),
        (dace.Sinc(0.3), {}, 1e-10),
        (Cauchy(0.7), {}, 1e-10),
        (dace.Gaussian(2.0).on(0, 2) * dace.Matern(1.0, 2.5).on(1), {}, 1e-7),
        (Sum(dace.Gaussian(1.0), dace.Gaussian(9.0).on(0), 0.7) * Cauchy(2.0), {}, 1e-10),
        (Sum(dace.Gaussian(1.0), Cauchy(0.5), 0.4).on(2, 0), {"noise": 0.1}, 1e-10),
    ],
    ids=lambda value: type(value).__name__,
)
def test_plug_in_indices_are_those_of_the_predicted_mean(correlation, options, tolerance):
    model, grid = fitted(20, 3, correlation, **options), Grid(*[legendre(30)] * 3)
    found, values = sobol_indices(model, CUBE), model(grid.points)
    assert_indices(found, grid.indices(values), tolerance)
    whole = grid.closed(values, range(3))[0]
    assert found.variance == pytest.approx(whole, rel=10 * tolerance)
    for j, k in combinations(range(3), 2):
        closed, left_out = grid.closed(values, [j, k]) / whole, grid.closed(values, [3 - j - k])
        assert found.group(j, k) == pytest.approx(
            (closed[0], 1 - left_out[0] / whole), abs=tolerance
        )
        pair = closed[0] - found.first[j] - found.first[k]
        assert found.second[j, k] == found.second[k, j] == pytest.approx(pair, abs=3 * tolerance)


@pytest.mark.parametrize("known_trend", [False, True])
@pytest.mark.parametrize(
    "correlation",
    [dace.Gaussian([4, 2, 3]), Sum(dace.Gaussian(1.0), dace.Gaussian(4.0).on(0), 0.7)],
)
def test_posterior_mean_is_the_expectation_over_paths(correlation, known_trend):
    model, grid = fitted(9, 3, correlation, trend=1, noise=0.01), Grid(*[legendre(8)] * 3)
    found = sobol_indices(model, CUBE, estimator="posterior", known_trend=known_trend)
    functions = grid.posterior(model, plug_in=known_trend)
    assert_indices(found, grid.indices(functions), 2e-6)
    closed = grid.closed(functions, [0, 2]).sum() / found.variance
    assert found.group(0, 2).closed == pytest.approx(closed, abs=2e-6)
    assert found.second[0, 2] == pytest.approx(closed - found.first[[0, 2]].sum(), abs=2e-6)


@pytest.mark.parametrize(
    ("correlation", "tolerance"),
    [(dace.Gaussian(5.0), 1e-9), (dace.Bohman(0.7), 1e-7), (dace.PowerExponential(2.0, 1.0), 5e-5)],
)
def test_posterior_mean_is_theorem_7_1(correlation, tolerance):
    model = fitted(14, 3, correlation, trend=2, noise=0.001, variance=0.5)
    found = sobol_indices(model, CUBE, estimator="posterior", known_trend=True)
    whole = theorem_7_1(model, range(3))
    first = [theorem_7_1(model, [j]) / whole for j in range(3)]
    total = [1 - theorem_7_1(model, {0, 1, 2} - {j}) / whole for j in range(3)]
    assert_indices(found, (first, total), tolerance)


@pytest.mark.parametrize("correlation", [dace.Gaussian([5, 2]), dace.Matern(0.5, 1.5)])
def test_intervals_are_quantiles_of_the_indices_of_sample_paths(correlation):
    model, grid = fitted(8, 2, correlation, trend=1), Grid(*[legendre(20)] * 2)
    paths = model.sample_paths(grid.points, 8000, rng=1)
    first, total = grid.indices(paths, pool=np.asarray)
    found = sobol_indices(model, SQUARE)
    for interval, draws in ((found.first_interval, first), (found.total_interval, total)):
        expected = np.quantile(draws, [0.1, 0.9], axis=1)
        width = expected[1] - expected[0]
        assert (np.abs(interval(0.8) - expected) < 0.06 * width).all()


def test_non_uniform_inputs():
    model = fitted(30, 3, dace.Gaussian([3, 1, 2]), trend=1)
    z, normal_weights = roots_hermitenorm(40)
    t, beta_weights = roots_jacobi(30, -0.5, -0.5)
    values, chances = np.array([0.1, 0.35, 0.9]), np.array([0.5, 0.2, 0.3])
    grid = Grid((0.5 + 0.15 * z, normal_weights), ((t + 1) / 2, beta_weights), (values, chances))
    laws = [
        stats.norm(0.5, 0.15),
        stats.beta(0.5, 0.5),
        stats.rv_discrete(values=(values, chances)),
    ]
    found = sobol_indices(model, marginals=laws)
    assert_indices(found, grid.indices(model(grid.points)), 1e-6)
    coarse = Grid(
        (0.5 + 0.15 * roots_hermitenorm(10)[0], roots_hermitenorm(10)[1]),
        ((roots_jacobi(8, -0.5, -0.5)[0] + 1) / 2, np.ones(8)),
        (values, chances),
    )
    totals = coarse.indices(model.sample_paths(coarse.points, 8000, rng=0), pool=np.asarray)[1]
    expected = np.quantile(totals, [0.1, 0.9], axis=1)
    assert (np.abs(found.total_interval(0.8) - expected) < 0.06 * np.ptp(expected, axis=0)).all()


def test_a_skewed_input_with_a_rough_family_matches_sampling():
    model = fitted(25, 2, dace.Matern(0.6, 0.5))
    laws = {"x1": stats.lognorm(0.4, scale=0.35), 1: stats.triang(0.3)}
    sampled = sobol_indices(lambda X: model(X), SQUARE, marginals=laws, n=2**15)
    assert_indices(sobol_indices(model, marginals=laws), (sampled.first, sampled.total), 5e-4)


def test_a_model_fitted_with_gradients():
    X = hypercube(7, 2) * [2, 30]
    y, slopes = (
        np.sin(X[:, 0]) * X[:, 1],
        np.column_stack([np.cos(X[:, 0]) * X[:, 1], np.sin(X[:, 0])]),
    )
    model = dace.fit(X, y, gradients=slopes, correlation=dace.Gaussian([1.5, 0.005]), trend=1)
    nodes, weights = legendre(16)
    grid, bounds = Grid((2 * nodes, weights), (30 * nodes, weights)), [(0, 2), (0, 30)]
    assert_indices(sobol_indices(model, bounds), grid.indices(model(grid.points)), 1e-9)
    posterior = sobol_indices(model, bounds, estimator="posterior")
    assert_indices(posterior, grid.indices(grid.posterior(model)), 1e-9)


@pytest.mark.parametrize("theta", [0.5, 1e-2, 1e-6])
@pytest.mark.parametrize("trend", [0, 1])
def test_a_tiny_theta(theta, trend):
    model, grid = fitted(21, 2, dace.Gaussian(theta), trend=trend), Grid(*[legendre(20)] * 2)
    found = sobol_indices(model, SQUARE)
    assert_indices(found, grid.indices(model(grid.points)), 1e-5)
    low, high = found.total_interval()
    assert (low - 1e-5 <= found.total).all() and (found.total <= high + 1e-5).all()
    effect = main_effects(model, SQUARE, grid=3)[0]
    line = Grid((effect.grid[0], np.ones(3)), legendre(20))
    expected = model(line.points).reshape(3, 20) @ line.weights[1]
    np.testing.assert_allclose(effect.mean, expected, atol=2e-3)


def test_a_smooth_simulator_does_not_cancel():
    X = hypercube(200, 10)
    model = dace.fit(X, wing_weight.on_unit_cube()(X), correlation=dace.Gaussian())
    found = sobol_indices(model, [(0, 1)] * 10)
    sampled = sobol_indices(lambda X: model(X), [(0, 1)] * 10, n=2**13)
    assert_indices(found, (sampled.first, sampled.total), 1e-3)
    # Jansen's estimator has a small relative error, however small the index.
    np.testing.assert_allclose(found.total, sampled.total, rtol=0.02)
    assert found.total.min() < 1e-4 and (found.first > 0).all()


def test_many_runs_lose_nothing_by_a_coarser_rule():
    model, grid = fitted(500, 2, dace.Matern(0.5, 2.5)), Grid(*[legendre(150)] * 2)
    assert_indices(sobol_indices(model, SQUARE), grid.indices(model(grid.points)), 1e-8)


def test_a_trend_that_is_a_function_is_sampled():
    model, grid = fitted(10, 3, dace.Gaussian(2.0), trend=np.cos), Grid(*[legendre(12)] * 3)
    assert_indices(sobol_indices(model, CUBE), grid.indices(model(grid.points)), 2e-3)


def test_the_product_of_roots_keeps_a_tiny_variance():
    nodes, weights = legendre(12)
    centres, c = np.linspace(0, 1, 5), 1e6 * np.array([1.0, -4, 6, -4, 1])
    values = np.exp(-0.01 * np.subtract.outer(nodes, centres) ** 2)
    one = factor(values, weights, 1e-4)
    with mpmath.workdps(40):
        g, w = mpmath.matrix(values), mpmath.matrix(weights)
        centred = g - mpmath.ones(12, 1) * (w.T * g) / sum(w)
        G = centred.T * mpmath.diag(w) * centred
        exact = sum(c[i] * G[i, k] ** 2 * c[k] for i in range(5) for k in range(5))
    assert times(Square(one.root), one).form(c) == pytest.approx(float(exact), rel=1e-6)


def test_borehole_from_80_runs():
    X = dace.from_unit(hypercube(80, 8), borehole.bounds)
    found = sobol_indices(dace.fit(X, borehole(X)), borehole.ranges)
    truth = sobol_indices(borehole, n=2**14)
    assert found.input_names == borehole.input_names
    assert_indices(found, (truth.first, truth.total), 0.01)


@given(st.integers(0, 10**6), st.floats(0.3, 30), st.sampled_from(["plug-in", "posterior"]))
def test_indices_are_ordered_shares(seed, theta, estimator):
    X = hypercube(12, 3, seed)
    model = dace.fit(
        X, np.random.default_rng(seed).normal(size=12), correlation=dace.Gaussian(theta)
    )
    found = sobol_indices(model, CUBE, estimator=estimator)
    assert (
        (found.first >= 0).all() and (found.second >= 0).all() and (found.total <= 1 + 1e-9).all()
    )
    triple = 1 - found.first.sum() - found.second.sum() / 2
    assert triple >= -1e-9
    np.testing.assert_allclose(found.first + found.second.sum(0) + triple, found.total, atol=1e-8)


def test_units_and_names_change_nothing():
    X, bounds = hypercube(20, 2), np.array([(1e-5, 3e-5), (1e6, 2e6)])
    plain = sobol_indices(fitted(20, 2, dace.Matern([1, 2], 2.5)), SQUARE, estimator="posterior")
    frame = pd.DataFrame(dace.from_unit(X, bounds), columns=["a", "<b>"])
    model = dace.fit(frame, 1e-9 * (simulator(X) + 1e6), correlation=dace.Matern([2e-5, 2e6], 2.5))
    found = sobol_indices(model, {"<b>": bounds[1], "a": bounds[0]}, estimator="posterior")
    assert_indices(found, (plain.first, plain.total), 1e-7)
    assert found.group("<b>") == pytest.approx((found.first[1], found.total[1]))
    assert "&lt;b&gt;" in found._repr_html_()


def test_one_input_and_a_constant_column():
    x = np.linspace(0, 1, 6)
    assert_indices(sobol_indices(dace.fit(x, np.sin(3 * x))), [[1], [1]], 1e-12)
    with pytest.warns(dace.DaceWarning, match="constant"):
        model = dace.fit(np.column_stack([x, np.full(6, 2.0)]), np.sin(3 * x))
    found = sobol_indices(model, estimator="posterior")
    assert_indices(found, [[1, 0], [1, 0]], 1e-12)
    np.testing.assert_allclose(found.total_interval(), [[1, 0], [1, 0]], atol=1e-9)


def test_a_trend_that_fits_exactly():
    X = hypercube(10, 2)
    with pytest.warns(dace.DaceWarning, match="fitted exactly"):
        model = dace.fit(X, 2 * X[:, 0] + X[:, 1], trend=1)
    found = sobol_indices(model, SQUARE, estimator="posterior")
    assert_indices(found, [[0.8, 0.2]] * 2, 1e-12)
    np.testing.assert_allclose(found.first_interval(), [[0.8, 0.2]] * 2, atol=1e-9)


def test_several_models_pool_their_variances():
    models = [fitted(10, 2, dace.Gaussian(theta)) for theta in (2.0, 8.0)]
    grid = Grid(*[legendre(16)] * 2)
    functions = np.vstack([grid.posterior(each) for each in models])
    assert_indices(sobol_indices(models, SQUARE), grid.indices(functions), 1e-8)


@pytest.mark.filterwarnings("ignore:The posterior is poorly")
def test_a_posterior_matches_its_own_sample_paths():
    posterior = sample_posterior(fitted(7, 2, dace.Gaussian()), draws=32, chains=1, warmup=40)
    grid, found = Grid(*[legendre(14)] * 2), sobol_indices(posterior, SQUARE)
    paths = posterior.sample_paths(grid.points, 20_000, rng=0)
    assert found.variance == pytest.approx(grid.closed(paths, [0, 1]).mean(), rel=0.015)
    assert_indices(found, grid.indices(paths), 0.006)
    expected = np.quantile(grid.indices(paths, pool=np.asarray)[1], [0.1, 0.9], axis=1)
    np.testing.assert_allclose(found.total_interval(0.8), expected, atol=0.015)
    effect = main_effects(posterior, SQUARE, grid=3)[0]
    line = Grid((effect.grid[0], np.ones(3)), legendre(14))
    curves = posterior.sample_paths(line.points, 20_000, rng=0).reshape(-1, 3, 14) @ line.weights[1]
    np.testing.assert_allclose(effect.sd, curves.std(axis=0), rtol=0.05)


@pytest.mark.parametrize("centred", [False, True])
def test_effects_are_averages_of_the_prediction(centred):
    correlation = Sum(dace.Gaussian([3, 1, 2]), dace.Gaussian(4.0).on(0), 0.8)
    model, (nodes, weights) = fitted(12, 3, correlation, trend=1, noise=0.01), legendre(8)
    axis = np.r_[np.linspace(0, 1, 3), nodes], np.r_[np.zeros(3), weights]
    points, average = Grid(axis, axis, axis).points, axis[1][None]
    held = np.eye(3, 11) - centred * average
    cases = [
        (main_effects(model, CUBE, centred=centred, grid=3)[1], (average, held, average)),
        (joint_effect(model, ("x1", 2), CUBE, centred=centred, grid=3), (held, average, held)),
    ]
    covariance = model.covariance(points)
    for effect, (a, b, c) in cases:
        A = np.kron(np.kron(a, b), c)
        np.testing.assert_allclose(effect.mean.ravel(), A @ model(points), atol=1e-6)
        np.testing.assert_allclose(effect.sd.ravel() ** 2, np.diag(A @ covariance @ A.T), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"bounds": SQUARE}, ValueError, r"shape \(3, 2\) is needed"),
        ({"bounds": [(1, 0)] * 3}, ValueError, "lower < upper"),
        ({"estimator": "bayes"}, ValueError, "one of 'plug-in', 'posterior'"),
        ({"marginals": [None]}, ValueError, "one entry for each"),
        ({"marginals": {"z": stats.norm()}}, ValueError, "not an input"),
        ({"marginals": {0: (0, 1)}}, TypeError, "scipy.stats"),
        ({"marginals": {0: stats.beta}}, TypeError, "parameters filled in"),
        ({"marginals": {0: stats.cauchy()}}, ValueError, "finite variance"),
        ({"rng": "a"}, TypeError, "rng must be"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sobol_indices(fitted(10, 3, dace.Gaussian(2.0)), **arguments)


def test_other_mistakes():
    model = fitted(10, 3, dace.Gaussian(2.0))
    found = sobol_indices(model)
    for group in [(), (0, 0), (3,), ("y",), (True,)]:
        with pytest.raises(ValueError, match="The group"):
            found.group(*group)
    with pytest.raises(ValueError, match="level"):
        found.first_interval(95)
    with pytest.raises(ValueError, match="same inputs"):
        sobol_indices([model, fitted(10, 2, dace.Gaussian(2.0))])
    with pytest.raises(ValueError, match="pair must be two"):
        joint_effect(model, "x1")
    with pytest.raises(ValueError, match="would need"):
        joint_effect(model, (0, 1), grid=10**5)
    with pytest.raises(TypeError, match="must be a fitted emulator"):
        main_effects(borehole)
    with pytest.warns(dace.DaceWarning, match="'x2' lies outside the runs"):
        sobol_indices(model, [(0, 1), (0, 10), (0, 1)])
    with pytest.warns(dace.DaceWarning), pytest.raises(ValueError, match="no variance"):
        sobol_indices(dace.fit(model.X, np.full(10, 3.0)))
