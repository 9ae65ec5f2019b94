"""What every correlation must do, and the formulas of the elementary families."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dace
from dace import Bohman, Cubic, Gaussian, Matern, PowerExponential, Sinc
from dace.ch2_processes import ScaleFamily, Sum

X = np.random.default_rng(0).random((40, 2))
POINTS = np.random.default_rng(1).random((7, 2))
LAGS = np.array([-0.83, -0.31, -0.07, 0.02, 0.19, 0.4, 0.77, 1.9])


def test_matrix_is_a_correlation_matrix(correlation):
    R = correlation(X)
    assert_allclose(R.diagonal(), 1, atol=1e-14)
    assert_allclose(R, R.T, atol=1e-14)
    assert np.linalg.eigvalsh(R)[0] > -1e-12


def test_only_differences_matter(correlation):
    assert_allclose(correlation(POINTS + 1000, X + 1000), correlation(POINTS, X), atol=1e-10)


@pytest.mark.parametrize("column", [0, 1])
def test_along_is_a_slice_of_the_matrix(correlation, column):
    moved = np.outer(LAGS, np.eye(2)[column])
    assert_allclose(correlation.along(LAGS, column), correlation(moved, [[0, 0]])[:, 0], atol=1e-14)


def test_a_correlation_knows_whether_it_is_a_product(correlation):
    factors = [correlation.along(np.subtract.outer(X[:, j], X[:, j]), j) for j in range(2)]
    assert np.allclose(factors[0] * factors[1], correlation(X), atol=1e-13) == (
        correlation._is_product
    )


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_along_keeps_the_shape_of_the_lags(correlation, derivative):
    flat = correlation.along(LAGS, derivative=derivative)
    assert_allclose(
        correlation.along(LAGS.reshape(2, 4), derivative=derivative), flat.reshape(2, 4)
    )
    assert_allclose(correlation.along(LAGS[4], derivative=derivative), flat[4], strict=True)
    assert correlation.along([], derivative=derivative).shape == (0,)


@pytest.mark.parametrize("column", [0, 1])
def test_derivatives_along_an_input(correlation, column):
    step = 1e-4
    values = np.array([correlation.along(LAGS + k * step, column) for k in range(-2, 3)])
    first = np.array([1, -8, 0, 8, -1]) @ values / (12 * step)
    second = np.array([-1, 16, -30, 16, -1]) @ values / (12 * step**2)
    assert_allclose(correlation.along(LAGS, column, derivative=1), first, rtol=1e-7, atol=1e-8)
    assert_allclose(correlation.along(LAGS, column, derivative=2), second, rtol=1e-5, atol=1e-5)


def test_gradient(correlation):
    steps = 1e-7 * np.eye(2)
    changes = [correlation(POINTS + h, X) - correlation(POINTS - h, X) for h in steps]
    expected = np.stack(changes, axis=-1) / 2e-7
    assert_allclose(correlation.gradient(POINTS, X), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("stretch", [1, 4, 1e6])
def test_the_form_for_repeated_use_gives_the_same_values(correlation, stretch):
    runs = np.random.default_rng(2).random((300, 2))  # enough for the fast forms to be chosen
    points = np.vstack([runs[:60], stretch * POINTS])
    assert_allclose(
        correlation._correlations_with(runs)(points), correlation(points, runs), atol=1e-13
    )


def test_no_points_give_an_empty_matrix(correlation):
    assert correlation(np.empty((0, 2)), X).shape == (0, len(X))


def test_equal_parameters_make_equal_correlations():
    mixed = Sum(Gaussian([1, 2]).on(1, 0), Matern(1, 2.5) * Cubic(3), 0.5)
    assert {mixed: "found"}[pickle.loads(pickle.dumps(mixed))] == "found"
    assert Gaussian([1, 2]) != Gaussian([1, 3])
    assert Cubic(1) != Bohman(1)


def test_repr_is_the_code_that_makes_it():
    text = "Sum(first=Gaussian(theta=[1, 2]), second=(Cubic() * Matern(nu=2.5)).on(1))"
    assert repr(Gaussian([1, 2]) + (Cubic() * Matern(nu=2.5)).on(1)) == text


def test_parameters_are_copied_and_read_only():
    theta = np.array([1.0, 2.0])
    gaussian = Gaussian(theta)
    theta[0] = 5
    assert_array_equal(gaussian.theta, [1, 2])
    with pytest.raises(ValueError, match="read-only"):
        gaussian.theta[0] = 5


@pytest.mark.parametrize(
    ("family", "h", "value"),
    [
        (Gaussian([2, 3]), [0.5, -2], np.exp(-12.5)),
        (PowerExponential([2, 3], [1, 0.5]), [0.5, -4], np.exp(-7)),
        (Matern(2, 0.5), [3], np.exp(-3 / np.sqrt(2))),
        (Matern(np.sqrt(6), 1.5), [2], 3 * np.exp(-2)),
        (Cubic(4), [1], 23 / 32),
        (Cubic(4), [-3], 1 / 32),
        (Cubic(4), [4.1], 0),
        (Bohman(2), [1], 1 / np.pi),
        (Bohman(3), [1], 1 / 3 + np.sqrt(3) / (2 * np.pi)),
        (Bohman(2), [2.1], 0),
        (Sinc(2), [3 * np.pi], -2 / (3 * np.pi)),
        (Gaussian(1) * Cubic(4), [1], 23 / 32 / np.e),
        (Sum(Gaussian(1), Cubic(4), 0.25), [1], 0.25 / np.e + 0.75 * 23 / 32),
        (Gaussian([1, 2]).on(2, 0), [1, 5, 3], np.exp(-11)),
    ],
    ids=repr,
)
def test_values_worked_by_hand(family, h, value):
    assert_allclose(family([h], np.zeros((1, len(h)))), [[value]], rtol=1e-13)


@pytest.mark.parametrize(
    ("family", "curvature"),
    [
        (Gaussian(3), -6),
        (PowerExponential(3, 2), -6),
        (Cubic(2), -3),
        (Bohman(1), -(np.pi**2)),
        (Sinc(1), -1 / 3),
        (Matern(1, 1.5), -6),
        (Matern(1, 3.0), -3),
    ],
    ids=repr,
)
def test_derivatives_at_zero(family, curvature):
    assert family.along(0, derivative=1) == 0
    assert_allclose(family.along(0, derivative=2), curvature)


@pytest.mark.parametrize(
    ("family", "derivative"),
    [
        (Matern(1, 0.5), 1),
        (Matern(1, 1.0), 2),
        (PowerExponential(1, 1), 1),
        (PowerExponential(1, 1.9), 2),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(family, derivative):
    with pytest.raises(ValueError, match="derivative where two points agree"):
        family.along([0.0, 1.0], derivative=derivative)


@given(st.floats(0.01, 100), st.floats(0.1, 2), st.floats(0.1, 300), st.integers(0, 99))
def test_any_valid_parameters_are_positive_definite(length, power, nu, seed):
    points = np.random.default_rng(seed).random((15, 3))
    families = [PowerExponential(1 / length, power), Matern(length, nu)]
    for family in families + [kind(length) for kind in (Gaussian, Cubic, Bohman, Sinc)]:
        assert np.linalg.eigvalsh(family(points))[0] > -1e-12


def test_a_users_family_can_be_fitted(users_family):
    def simulator(X):
        return np.sin(4 * X[:, 0]) + X[:, 1] ** 2

    model = dace.fit(X, simulator(X), correlation=users_family())
    assert isinstance(model.correlation, users_family)
    assert model.correlation.scale[0] < model.correlation.scale[1]
    assert_allclose(model(POINTS), simulator(POINTS), atol=0.03)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Gaussian([1, -2]), ValueError, r"theta must lie in \[0, inf\).*-2 \(entry 1\)"),
        (lambda: Gaussian(np.nan), ValueError, "theta must lie"),
        (lambda: Gaussian([[1, 2]]), ValueError, "one number or one for each"),
        (lambda: Gaussian("1"), TypeError, "theta holds text"),
        (lambda: PowerExponential(1, 2.1), ValueError, r"power must lie in \(0, 2\]"),
        (lambda: Matern(0, 1), ValueError, "scale must lie"),
        (lambda: Matern(1, 0), ValueError, "nu must lie"),
        (lambda: Matern(1, [1, 2]), ValueError, "nu must be a single number"),
        (lambda: Sum(Gaussian(), Cubic(), 1.5), ValueError, r"weight must lie in \[0, 1\]"),
        (lambda: Gaussian() * 2, TypeError, r"Sum\(first, second, weight\)"),
        (lambda: 0.5 * Gaussian(), TypeError, r"Sum\(first, second, weight\)"),
        (lambda: Gaussian() + Cubic, TypeError, r"write Cubic\(\)"),
        (lambda: Gaussian().on(0, 0), ValueError, "different inputs"),
        (lambda: Gaussian(1).on(2)(X), ValueError, "needs column 2"),
        (lambda: Matern(1)(X), ValueError, "no value for nu"),
        (lambda: (Gaussian(1) + Cubic(1))(X), ValueError, "no value for weight"),
        (lambda: Gaussian([1, 2, 3])(X), ValueError, "3 entries, but X has 2 inputs"),
        (lambda: Gaussian([1, 2]).along(0, 2), ValueError, "column must be below 2"),
        (lambda: Gaussian(1).along(0, derivative=3), ValueError, "one of 0, 1, 2"),
        (lambda: Gaussian(1).along(np.nan), ValueError, "h must be finite"),
        (lambda: Gaussian(1)(X.T, X), ValueError, "transposed"),
        (lambda: Gaussian(1)(np.arange(100_000)), ValueError, "The limit is"),
        (lambda: ScaleFamily(1)(X), TypeError, "must define the method profile"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
