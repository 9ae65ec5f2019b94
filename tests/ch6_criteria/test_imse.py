"""The IMSE against closed forms, brute force and mpmath, and its gradient against differences."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import dace
from dace import Bohman, Cubic, Gaussian, Matern, PowerExponential, Sinc
from dace.ch2_processes import Sum, monomial_powers, polynomial_terms
from dace.ch5_designs import latin_hypercube
from dace.ch6_criteria import box_star, imse, mse
from dace.ch6_criteria.integrated import Imse
from dace.ch6_criteria.many_digits import in_many_digits
from dace.ch6_criteria.model import as_model
from dace.ch6_criteria.region import as_axes

BOX = np.array([[-1.0, 2.0], [10.0, 11.0]])
RUNS = dace.from_unit(latin_hypercube(8, 2, rng=1), BOX)
FAMILIES = [
    Gaussian([0.5, 4.0]),
    Matern([2.0, 0.7], 2.5),
    PowerExponential([0.5, 2.0], [1.0, 1.6]),
    Cubic([3.0, 1.2]),
    Bohman([4.0, 1.0]),
    Sinc([0.6, 0.2]),
    Gaussian(0.5).on(0) * Matern(1.0, 1.5).on(1),
    Sum(Gaussian(0.5), Gaussian(3.0), 0.7),
]


def waves(X):
    return np.column_stack([np.ones(len(X)), np.sin(X[:, 0] * X[:, 1] / 10)])


def plain_mse(X, correlation, points, trend, truth=None, noise=0.0):
    """Eqs. 2.4 and 2.5, with nothing but a linear solve."""
    terms = trend if callable(trend) else lambda Z: polynomial_terms(Z - X[0], trend or 0)
    F, f = (terms(Z)[:, : 0 if trend is None else None] for Z in (X, points))
    p, nugget, truth = F.shape[1], noise * np.eye(len(X)), truth or correlation
    B = np.block([[np.zeros((p, p)), F.T], [F, correlation(X) + nugget]])
    c = np.linalg.solve(B, np.vstack([f.T, correlation(X, points)]))[p:]
    return 1 + (c * ((truth(X) + nugget) @ c - 2 * truth(X, points))).sum(axis=0)


def grid_of(box, size):
    return np.array(list(product(*(np.linspace(low, high, size) for low, high in box))))


def fine_rule(box, panels=24):
    roots, weights = np.polynomial.legendre.leggauss(5)
    unit = ((np.arange(panels)[:, None] + (roots + 1) / 2) / panels).ravel()
    shares = np.tile(weights / 2 / panels, panels)
    points = np.stack(np.meshgrid(unit, unit), axis=-1).reshape(-1, 2)
    return dace.from_unit(points, box), np.outer(shares, shares).ravel()


def criterion(correlation, X, trend, box, weight=None, noise=0.0, truth=None):
    model = as_model(correlation, trend, noise, box, X)
    return Imse(model, as_axes(box, X.shape[1], weight, None), truth)


@pytest.mark.parametrize("correlation", FAMILIES, ids=repr)
@pytest.mark.parametrize("trend", [None, 2])
def test_every_family_agrees_with_brute_force(correlation, trend):
    points, weights = fine_rule(BOX)
    expected = weights @ plain_mse(RUNS, correlation, points, trend)
    assert imse(RUNS, correlation, trend=trend, bounds=BOX) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("trend", [None, 0, 1, waves])
@pytest.mark.parametrize("truth", [None, Gaussian(2.0), Matern(1.0, 1.5), FAMILIES[-1]], ids=repr)
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_grid_is_the_plain_mean(trend, truth, noise):
    expected = plain_mse(RUNS, FAMILIES[0], grid_of(BOX, 11), trend, truth, noise).mean()
    found = imse(
        RUNS, FAMILIES[0], trend=trend, bounds=BOX, grid=11, noise=noise, true_correlation=truth
    )
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_rough_truth_gets_its_own_kinks():
    x, assumed, truth = np.array([[0.1], [0.45], [0.8]]), Gaussian(3), PowerExponential(2, 1)
    pointwise = lambda t: plain_mse(x, assumed, np.array([[t]]), 0, truth)[0]  # noqa: E731
    expected = quad(pointwise, 0, 1, points=x[:, 0])[0]
    assert imse(x, assumed, true_correlation=truth) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("theta", [0.01, 1.0, 300.0])
def test_the_exponential_closed_form(theta):
    # The process is Markov, so each gap h between runs adds h coth(theta h) - 1 / theta.
    x = np.array([0, 0.1, 0.35, 0.9, 1])
    expected = sum(h / np.tanh(theta * h) - 1 / theta for h in np.diff(x))
    assert imse(x, PowerExponential(theta, 1), trend=None) == pytest.approx(expected, rel=1e-8)


def test_the_mse_is_the_emulators_variance():
    points, y = grid_of(BOX, 7), np.arange(8.0) ** 2
    model = dace.fit(RUNS, y, correlation=FAMILIES[1], trend=1)
    expected = model.predict(points).sd ** 2 / model.variance
    np.testing.assert_allclose(mse(RUNS, FAMILIES[1], points, trend=1), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("weight", "breaks"),
    [
        (stats.norm(0.3, 0.01), [0.25, 0.3, 0.35]),
        (stats.beta(2, 5), []),
        (stats.arcsine(), []),
        (lambda t: 7.0 * (t > 0.37), [0.37]),
    ],
)
@pytest.mark.parametrize("correlation", [Gaussian(8), Matern(0.5, 1.5)], ids=repr)
def test_weights_with_peaks_jumps_and_poles(weight, breaks, correlation):
    x, density = np.array([[0.1], [0.45], [0.8]]), getattr(weight, "pdf", weight)
    roots, shares = np.polynomial.legendre.leggauss(60)
    # t = sin^2 removes the arcsine's poles.
    edges = np.arcsin(np.sqrt(np.sort([0, 1, *x[:, 0], *breaks])))
    angles = (edges[:-1, None] + np.outer(np.diff(edges), (roots + 1) / 2)).ravel()
    t = np.sin(angles) ** 2
    mass = np.outer(np.diff(edges), shares).ravel() * np.sin(2 * angles) * density(t)
    expected = mass @ plain_mse(x, correlation, t[:, None], 1) / mass.sum()
    assert imse(x, correlation, trend=1, weight=weight) == pytest.approx(expected, rel=1e-6)


def test_each_input_has_its_own_weight():
    points, weights = fine_rule(BOX, 6)
    weights = weights * np.exp(points[:, 0])
    expected = weights @ plain_mse(RUNS, FAMILIES[0], points, 0) / weights.sum()
    found = imse(RUNS, FAMILIES[0], bounds=BOX, weight=[np.exp, None])
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_smooth_matern_between_close_runs():
    x, correlation = (np.arange(20) + 0.3) / 20, Matern(2.0, 2.5)
    edges, (roots, shares) = np.r_[0, x, 1], np.polynomial.legendre.leggauss(20)
    t = (edges[:-1, None] + np.outer(np.diff(edges), (roots + 1) / 2)).ravel()
    expected = np.outer(np.diff(edges), shares / 2).ravel() @ mse(x, correlation, t)
    assert expected < 1e-7
    assert imse(x, correlation) == pytest.approx(expected, rel=1e-6, abs=0)


@mp.workdps(150)
def mpmath_imse(X, theta, degree, true_theta):
    """Eq. 2.9 on the unit cube, with the integrals in closed form."""
    X = [[mp.mpf(v) for v in row] for row in X.tolist()]
    a, b, n = mp.mpf(theta), mp.mpf(true_theta), len(X)
    powers = [] if degree is None else monomial_powers(len(X[0]), degree).tolist()

    def bump(rate, centre, power):
        if not rate:
            return mp.mpf(1) / (power + 1)
        if not power:
            ends = mp.erf(mp.sqrt(rate) * (1 - centre)) + mp.erf(mp.sqrt(rate) * centre)
            return mp.sqrt(mp.pi / rate) / 2 * ends
        ends = mp.exp(-rate * (1 - centre) ** 2) - (power == 1) * mp.exp(-rate * centre**2)
        lower = (power - 1) * bump(rate, centre, power - 2) if power > 1 else 0
        return centre * bump(rate, centre, power - 1) + (lower - ends) / (2 * rate)

    def average(first, second):
        total = mp.mpf(1)
        for (r, s, k), (q, t, m) in zip(first, second, strict=True):
            centre, rest = ((r * s + q * t) / (r + q), r * q / (r + q)) if r + q else (0, 0)
            total *= mp.exp(-rest * (s - t) ** 2) * bump(r + q, centre, k + m)
        return total

    def at_runs(term):
        return [
            mp.fprod(
                x**k * mp.exp(-r * (x - s) ** 2) for x, (r, s, k) in zip(row, term, strict=True)
            )
            for row in X
        ]

    f = [[(0, 0, k) for k in row] for row in powers]
    r, r_true = ([[(rate, s, 0) for s in row] for row in X] for rate in (a, b))
    p = len(f)
    B = mp.zeros(p + n)
    B[:, p:] = mp.matrix([at_runs(term) for term in f + r])
    for i, k in product(range(n), range(p)):
        B[p + i, k] = B[k, p + i]
    W = (B**-1)[p:, :]
    M, cross = (mp.matrix([[average(g, h) for h in hs] for g in f + r]) for hs in (f + r, r_true))
    rest = W * M * W.T * mp.matrix([at_runs(term) for term in r_true]) - 2 * W * cross
    return float(1 + sum(rest[i, i] for i in range(n)))


@pytest.mark.parametrize("theta", [10, 0.3, 1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize(
    ("X", "degree", "factor"),
    [
        (latin_hypercube(9, 2, rng=0), 2, 1),
        (latin_hypercube(7, 1, rng=0), None, 1),
        (latin_hypercube(6, 3, rng=0), 0, 4),
        (grid_of([(0, 1)] * 2, 3), 1, 1),
    ],
)
def test_small_theta_against_mpmath(X, degree, factor, theta):
    found = imse(X, Gaussian(theta), trend=degree, true_correlation=Gaussian(factor * theta))
    assert found == pytest.approx(mpmath_imse(X, theta, degree, factor * theta), rel=1e-6, abs=0)


def test_runs_that_nearly_coincide():
    x = np.array([[0.2], [0.2 + 1e-10], [0.7]])
    assert imse(x, Gaussian(5)) == pytest.approx(mpmath_imse(x, 5, 0, 5), rel=1e-9)


@pytest.mark.parametrize(("weight", "grid"), [(stats.beta(2, 3), None), (np.exp, 41), (None, 5)])
def test_many_digits_honour_weights_and_grids(weight, grid):
    X, box = latin_hypercube(6, 2, rng=0), np.array([[0.0, 1.0]] * 2)
    model, axes = as_model(Gaussian([2, 5]), 1, 0.01, box, box.T, 4), as_axes(box, 2, weight, grid)
    expected = Imse(model, axes)(X).value
    assert in_many_digits(model, axes, X, None).value == pytest.approx(expected, rel=1e-9)


def test_square_roots_hold_where_the_trace_form_fails():
    X = box_star(4, 0.7, 0.9)
    J = criterion(Gaussian(0.02), X, 2, np.array([[0.0, 1.0]] * 4))
    exact = in_many_digits(J.model, J.axes, X, None)
    trace, roots = J(X, 1e300), J(X, 0.0)
    assert abs(roots.value - exact.value) <= roots.error < 1e-6 * exact.value
    assert abs(trace.value - exact.value) <= trace.error
    scale = np.abs(exact.gradient()).max()
    np.testing.assert_allclose(roots.gradient(), exact.gradient(), atol=1e-4 * scale)


def assert_gradient(evaluate, X, step=1e-5, rel=2e-5):
    gradient = evaluate(X).gradient()
    for direction in np.random.default_rng(0).standard_normal((2, *X.shape)):
        change = evaluate(X + step * direction).value - evaluate(X - step * direction).value
        expected = change / (2 * step)
        assert (gradient * direction).sum() == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("correlation", FAMILIES, ids=repr)
@pytest.mark.parametrize("tolerance", [np.inf, 0.0], ids=["trace", "square roots"])
def test_gradient(correlation, tolerance):
    J = criterion(correlation, RUNS, 1, BOX)
    assert_gradient(lambda X: J(X, tolerance), RUNS)


@pytest.mark.parametrize("trend", [None, 2, waves])
def test_gradient_with_weight_and_noise(trend):
    J = criterion(FAMILIES[0], RUNS, trend, BOX, None if trend is waves else np.exp, 0.05)
    assert_gradient(J, RUNS)


def test_gradient_in_many_digits():
    J = criterion(Gaussian([1e-6, 3e-6]), RUNS, 1, BOX)
    assert_gradient(J.precisely, RUNS)


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(1, 50))
def test_a_further_run_helps_and_wrong_weights_hurt(seed, d, theta):
    X, correlation = latin_hypercube(5, d, rng=seed), Gaussian(theta)
    value = imse(X, correlation)
    assert 0 < value < imse(X[:-1], correlation)
    assert value < imse(X, Gaussian(2 * theta), true_correlation=correlation)
    assert imse(X, correlation, trend=None) <= value


@given(st.integers(0, 10**6), st.floats(-5, 6))
def test_units_and_order_do_not_matter(seed, exponent):
    X, width = latin_hypercube(7, 2, rng=seed), np.array([10**exponent, 3.0])
    box = np.column_stack([50 * width, 51 * width])
    moved = imse(dace.from_unit(X, box)[::-1], Gaussian(4 / width**2), trend=1, bounds=box)
    assert moved == pytest.approx(imse(X, Gaussian(4), trend=1), rel=1e-7)


def test_repeats_count_only_with_noise():
    x, repeated, correlation = [0.2, 0.7], [0.2, 0.7, 0.2, 0.7], Matern(0.5, 2.5)
    assert imse(repeated, correlation) == imse(x, correlation)
    assert imse(repeated, correlation, noise=0.2) == pytest.approx(imse(x, correlation, noise=0.1))


def test_an_input_that_is_switched_off():
    X = grid_of([(0.1, 0.9)] * 2, 3)
    assert imse(X, Gaussian([4, 0])) == pytest.approx(imse([0.1, 0.5, 0.9], Gaussian(4)))


def test_a_result_lost_to_rounding_says_so():
    with pytest.warns(dace.DaceWarning, match="Rounding may have spoilt"):
        assert imse(np.linspace(0, 1, 15), Matern(500.0, 2.5)) >= 0


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"X": [[0.1, np.nan]]}, ValueError, "row 0"),
        ({"X": np.zeros((10**5, 2))}, ValueError, "limit"),
        ({"X": np.linspace([0, 0], [1, 1], 5), "trend": 1}, ValueError, "collinear"),
        ({"X": [[0.1, 0.2]] * 4, "trend": 1}, ValueError, "1 distinct run"),
        ({"correlation": Gaussian()}, ValueError, "no value for theta"),
        ({"correlation": Gaussian([1, 2, 3])}, ValueError, "3 entries"),
        ({"correlation": 1.0}, TypeError, "must be a correlation"),
        ({"true_correlation": 2}, TypeError, "true_correlation"),
        ({"trend": 3}, ValueError, "10 terms"),
        ({"trend": "linear"}, TypeError, "degree"),
        ({"bounds": [(1, 0), (0, 1)]}, ValueError, "lower < upper"),
        ({"noise": -1}, ValueError, "noise"),
        ({"grid": 1}, ValueError, "at least 2"),
        ({"grid": 2**40}, ValueError, "limit"),
        ({"weight": [np.exp]}, ValueError, "1 entries"),
        ({"weight": 2.0}, TypeError, "function of one input"),
        ({"weight": lambda t: t - 0.5}, ValueError, "at least 0"),
        ({"weight": lambda t: t[:2]}, ValueError, "shape"),
        ({"weight": lambda t: 0 * t}, ValueError, "is zero"),
        ({"X": latin_hypercube(8, 9, rng=0), "trend": waves}, ValueError, "tensor grid"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        imse(**{"X": latin_hypercube(8, 2, rng=0), "correlation": Gaussian(1)} | changes)
