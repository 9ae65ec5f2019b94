"""Kriging of values and first derivatives."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.stats import multivariate_normal, qmc

import dace
from dace import Bohman, Cubic, DaceWarning, Gaussian, Matern, PowerExponential, Sinc
from dace.ch2_processes import IntervalCubic, ScaleFamily, joint_correlation
from dace.ch3_prediction import LengthPrior
from dace.ch3_prediction.data.gradients import prepare_with_gradients
from dace.ch3_prediction.estimation.objective import Objective


def output(X):
    return np.sin(4 * X[:, 0]) * np.exp(X[:, 1]) + np.cos(5 * X[:, 1])


def slopes(X):
    a, b = X.T
    return np.column_stack(
        [4 * np.cos(4 * a) * np.exp(b), np.sin(4 * a) * np.exp(b) - 5 * np.sin(5 * b)]
    )


class Cauchy(ScaleFamily):
    def profile(self, t):
        return 1 / (1 + t**2)


def waves(X):
    return np.column_stack([np.ones(len(X)), np.sin(X[:, 0] + X[:, 1])])


X = qmc.LatinHypercube(2, rng=0).random(9)
Y, G = output(X), slopes(X)
NEW = np.random.default_rng(1).random((40, 2))
GIVEN = Gaussian([6.0, 4.0])


def fit(**changes):
    return dace.fit(**{"X": X, "y": Y, "gradients": G, "correlation": GIVEN} | changes)


def test_against_symbolic_derivatives_in_many_digits():
    """The bordered kriging equations, with every covariance differentiated by mpmath."""
    runs, orders = X[:4], [(0, 0), (1, 0), (0, 1)]
    data = [(x, order) for x in runs for order in orders]

    def covariance(first, second):
        def R(a, b, c, d):
            return mpmath.exp(-6 * (a - c) ** 2 - 4 * (b - d) ** 2)

        return mpmath.diff(R, (*first[0], *second[0]), first[1] + second[1])

    with mpmath.workdps(30):
        v = [float(order == (0, 0)) for _, order in data]
        rows = [[covariance(a, b) for b in data] + [f] for a, f in zip(data, v, strict=True)]
        right = mpmath.matrix([covariance(a, (NEW[0], (0, 0))) for a in data] + [1])
        solved = mpmath.lu_solve(mpmath.matrix([*rows, [*v, 0]]), right)
        share = float(1 - (solved.T * right)[0])
    weights = np.array(solved.tolist(), dtype=float)[:-1].reshape(4, 3)
    model = fit(X=runs, y=Y[:4], gradients=G[:4], variance=2.0)
    found = model.predict(NEW[0])
    np.testing.assert_allclose(model.joint_weights(NEW[0])[0], weights, atol=1e-11)
    assert found.mean[0] == pytest.approx(np.sum(weights * np.column_stack([Y, G])[:4]), rel=1e-11)
    assert found.sd[0] ** 2 == pytest.approx(2 * share, rel=1e-9)


@pytest.mark.parametrize("trend", [None, 0, 2, waves])
def test_is_the_limit_of_kriging_with_close_pairs_of_runs(trend):
    close = np.vstack([X, X + [2e-4, 0], X + [0, 2e-4]])
    settings = {"correlation": Matern(0.5, 2.5), "trend": trend, "variance": 1.0}
    model, plain = fit(**settings), dace.fit(close, output(close), **settings)
    np.testing.assert_allclose(model(NEW), plain(NEW), atol=2e-3)
    np.testing.assert_allclose(model.beta, plain.beta, atol=2e-2)
    np.testing.assert_allclose(model.gradient(NEW), plain.gradient(NEW), atol=2e-2)
    for plug_in in (False, True):
        expected = plain.covariance(NEW, plug_in=plug_in)
        np.testing.assert_allclose(model.covariance(NEW, plug_in=plug_in), expected, atol=1e-3)
        sd = model.predict(NEW, plug_in=plug_in).sd
        np.testing.assert_allclose(sd**2, expected.diagonal(), atol=1e-3)


@pytest.mark.parametrize(
    "family",
    [
        None,
        PowerExponential(power=2),
        Matern(nu=1.5),
        Matern(),
        Cubic(),
        Bohman(),
        Sinc(),
        IntervalCubic(),
        Cauchy(),
        Gaussian().on(0) * Matern(nu=2.5).on(1),
        Gaussian() + Matern(nu=2.5).on(1),
    ],
    ids=repr,
)
def test_every_smooth_family_interpolates_and_predicts(family):
    model = fit(correlation=family, starts=1)
    np.testing.assert_allclose(model(X), Y, atol=1e-3)
    np.testing.assert_allclose(model.gradient(X), G, atol=1e-3)
    assert np.std(model(NEW) - output(NEW)) < 0.15 * output(NEW).std()
    changes = [(model(NEW + h) - model(NEW - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(model.gradient(NEW), np.transpose(changes), atol=2e-3)


@pytest.mark.parametrize("method", ["ml", "reml", "cv", "map"])
@pytest.mark.parametrize("noise", [0.0, 0.01, "fit"])
@pytest.mark.parametrize(
    ("family", "trend"), [(Gaussian(), 0), (Matern(nu=2.5) + Cubic(), 1), (Gaussian().on(1), None)]
)
def test_gradient_of_each_criterion(method, noise, family, trend):
    runs = prepare_with_gradients(X[:5], Y[:5], G[:5], trend, noise, family)
    objective = Objective(runs, family, method, None, LengthPrior() if method == "map" else None)
    u = np.array([2.5 if c.column is not None else -1.0 for c in objective.coordinates])
    steps = 1e-5 * np.eye(len(u))
    expected = [(objective(u + h)[0] - objective(u - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(objective(u)[1](), expected, rtol=1e-4, atol=1e-5)


def test_likelihoods_are_densities_of_the_data_as_given():
    inputs, gradients = X * [3.0, 0.2], G / [3.0, 0.2]
    correlation, data = Matern([1.5, 0.1], 2.5), np.column_stack([Y, gradients]).ravel()
    F = np.vstack([[[1, *x], [0, 1, 0], [0, 0, 1]] for x in inputs])
    C, noise = joint_correlation(correlation, inputs), np.diag(np.tile([0.01, 0, 0], 9))
    common = {"X": inputs, "gradients": gradients, "correlation": correlation, "noise": 0.01}
    ml, reml = (fit(**common, trend=1, method=method) for method in ("ml", "reml"))
    expected = multivariate_normal(F @ ml.beta, ml.variance * C + noise).logpdf(data)
    assert ml.log_likelihood == pytest.approx(expected)
    A = null_space(F.T)
    expected = multivariate_normal(cov=A.T @ (reml.variance * C + noise) @ A).logpdf(data @ A)
    assert reml.log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(("trend", "noise"), [(None, 0.0), (0, 0.02), (2, 0.0)])
def test_leave_one_out_drops_the_whole_run(trend, noise):
    settings = {"trend": trend, "noise": noise, "variance": 3.0}
    left_out = fit(**settings).loo()
    for i in range(len(X)):
        keep = np.arange(len(X)) != i
        found = fit(X=X[keep], y=Y[keep], gradients=G[keep], **settings).predict(X[i])
        assert left_out.mean[i] == pytest.approx(found.mean[0], abs=1e-8)
        assert left_out.sd[i] ** 2 == pytest.approx(found.sd[0] ** 2 + noise, rel=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(-5, 6), st.integers(-5, 6), st.integers(-9, 9), st.sampled_from([0, 1]))
def test_units_change_nothing(first, second, third, trend):
    units, size = 10.0 ** np.array([first, second]), 10.0**third
    plain = fit(correlation=Matern(nu=2.5), trend=trend).predict(NEW)
    data = {"X": (X + 7) * units, "y": (Y + 1e3) * size, "gradients": G * size / units}
    scaled = fit(**data, correlation=Matern(nu=2.5), trend=trend).predict((NEW + 7) * units)
    np.testing.assert_allclose(scaled.mean / size - 1e3, plain.mean, atol=1e-6)
    np.testing.assert_allclose(scaled.sd / size, plain.sd, rtol=1e-4)


def test_weights_paths_and_summary():
    model = fit(X=5 * X, gradients=G / 5, correlation=Gaussian(0.2), trend=1)
    data = np.column_stack([model.y, model.gradients])
    np.testing.assert_allclose(np.tensordot(model.joint_weights(5 * NEW), data), model(5 * NEW))
    with pytest.raises(ValueError, match="joint_weights"):
        model.weights(NEW)
    paths = model.sample_paths([5 * X[0] - [0.01, 0], 5 * X[0] + [0.01, 0]], 20, rng=0)
    np.testing.assert_allclose(np.diff(paths) / 0.02, G[0, 0] / 5, atol=1e-3)
    assert "9 runs with gradients" in repr(model)
    assert dace.fit(X, Y).gradients is None
    assert model.predict(np.empty((0, 2))).sd.shape == (0,)
    assert model.gradient(np.empty((0, 2))).shape == (0, 2)


def test_derivatives_count_towards_the_trend():
    model = fit(X=X[:3], y=Y[:3], gradients=G[:3], trend=2)
    assert len(model.beta) == 6
    with pytest.raises(ValueError, match="cannot be left out"):
        model.loo()
    with pytest.raises(ValueError, match=r"3 distinct runs \(9 values and derivatives\)"):
        fit(X=X[:3], y=Y[:3], gradients=G[:3], trend=3)


def test_one_run_gives_a_damped_tangent():
    model = dace.fit([1.0], [2.0], gradients=[3.0], correlation=Gaussian(0.5))
    assert model(1.4)[0] == pytest.approx(2 + 3 * 0.4 * np.exp(-0.5 * 0.4**2))


def test_noise_in_the_values_is_estimated():
    runs = qmc.LatinHypercube(2, rng=0).random(30)
    noisy = output(runs) + np.random.default_rng(0).normal(0, 0.2, 30)
    model = fit(X=runs, y=noisy, gradients=slopes(runs), correlation=Gaussian(), noise="fit")
    assert np.sqrt(model.noise) == pytest.approx(np.std(noisy - output(runs)), rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradients": G.T}, r"shape \(2, 9\).*\(9, 2\).*transposed"),
        ({"gradients": G[:, 0]}, r"shape \(9,\)"),
        ({"gradients": G[:-1]}, r"shape \(8, 2\)"),
        ({"gradients": []}, r"shape \(0,\)"),
        ({"gradients": np.where(np.arange(9)[:, None] == 4, np.inf, G)}, "gradients.*row 4"),
        ({"gradients": np.nan * G}, "NaN throughout"),
        ({"gradients": np.where(np.arange(9)[:, None] == 4, 1e300, G)}, "row 4.*too large"),
        ({"gradients": [["1,5", "2"]] * 9}, "decimal commas"),
        ({"gradients": slopes}, r"simulator.gradient\(X\)"),
        ({"gradients": True}, "array of derivatives"),
        ({"correlation": PowerExponential()}, "Only power=2"),
        ({"correlation": Gaussian() + Matern(nu=0.5)}, "nu above 1"),
        ({"correlation": Gaussian([1, 2, 3])}, "3 entries"),
        ({"correlation": Gaussian}, "with the brackets"),
        ({"trend": lambda X: X[:, [0, 0]]}, "only 1 are independent at these 9 runs"),
        ({"X": np.ones((999, 99)), "y": np.ones(999), "gradients": np.ones((999, 99))}, "limit"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**changes)


def test_repeated_runs():
    rows = [*range(9), 2]
    np.testing.assert_allclose(fit(X=X[rows], y=Y[rows], gradients=G[rows])(NEW), fit()(NEW))
    last = np.arange(10) == 9
    with pytest.raises(ValueError, match=r"Rows 2 and 9.*gradients differ"):
        fit(X=X[rows], y=Y[rows], gradients=G[rows] + last[:, None])
    for noise in (0.0, "fit"):
        with pytest.raises(ValueError, match=r"Rows 2, 9.*different y"):
            fit(X=X[rows], y=Y[rows] + last, gradients=G[rows], noise=noise)
    with pytest.raises(ValueError, match=r"Rows 2, 9.*noise in y"):
        fit(X=X[rows], y=Y[rows], gradients=G[rows], noise=0.1)


def test_nearly_repeated_runs_get_jitter():
    close = np.vstack([X, X[0] + 1e-10])
    model = fit(X=close, y=output(close), gradients=slopes(close), correlation=None)
    assert 0 < model.jitter < 1e-10
    assert np.std(model(NEW) - output(NEW)) < 0.1
    assert np.all(model.loo().sd >= 0)


def test_data_frames_are_matched_by_name_and_never_kept():
    frame, gradients = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(G, columns=["a", "b"])
    expected = fit()(NEW)
    np.testing.assert_allclose(fit(X=frame, gradients=gradients[["b", "a"]])(NEW), expected)
    np.testing.assert_allclose(fit(X=frame, gradients=gradients.add_prefix("d"))(NEW), expected)
    with pytest.raises(ValueError, match="no column 'b'"):
        fit(X=frame, gradients=gradients.rename(columns={"b": "c"}))
    with pytest.raises(ValueError, match="different orders"):
        fit(X=frame, gradients=gradients[::-1])
    mine = np.asfortranarray(G)
    model = fit(gradients=mine)
    mine[:] = 0
    np.testing.assert_array_equal(model.gradients, G)


def test_inputs_that_the_correlation_ignores():
    wider = {"X": np.column_stack([X, np.ones(9)]), "gradients": np.column_stack([G, np.ones(9)])}
    with pytest.warns(DaceWarning, match="constant in column 2"):
        model = fit(**wider, correlation=Gaussian())
    points = np.column_stack([NEW, NEW[:, 0]])
    np.testing.assert_allclose(model(points), fit(correlation=Gaussian())(NEW), atol=1e-6)
    assert not model.joint_weights(points)[:, :, 3].any()
    wider["X"][:, 2] = np.arange(9)
    with pytest.warns(DaceWarning, match="does not vary with column 2"):
        np.testing.assert_allclose(fit(**wider, correlation=GIVEN.on(0, 1))(points), fit()(NEW))


def test_output_that_the_trend_fits_exactly():
    with pytest.warns(DaceWarning, match="y is constant"):
        found = fit(y=np.full(9, 3.0), gradients=0 * G, correlation=None).predict(NEW)
    np.testing.assert_allclose([found.mean, found.sd], [[3.0] * 40, [0.0] * 40])
    with pytest.warns(DaceWarning, match="fitted exactly"):
        model = fit(y=X @ [1, 2], gradients=np.tile([1, 2], (9, 1)), trend=1)
    np.testing.assert_allclose(model(NEW), NEW @ [1, 2])


@pytest.mark.parametrize("wrong", [-G, 100 * G])
def test_gradients_that_contradict_the_values_are_pointed_out(wrong):
    with pytest.warns(DaceWarning, match="units of X"):
        fit(gradients=wrong, correlation=None)
