import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

import dace
from dace.ch2_processes.trend import polynomial_terms
from dace.ch3_prediction.kriging import FlatKriging
from dace.ch4_bayes import BetaPrior, VariancePrior, predictive

# Inputs away from the unit cube, so that the user's beta differs from the solver's.
X = 2 + qmc.LatinHypercube(2, rng=0).random(9) * [3, 0.5]
Y = np.sin(X[:, 0]) * X[:, 1] ** 2
NEW = np.array([[3.1, 2.2], [4.9, 2.45], [9.0, 3.0]])
CORRELATION = dace.Matern([1.5, 0.6], nu=1.5)
B0 = np.array([1.0, -0.5, 2.0])
V0 = np.array([[2.0, 0.3, -0.4], [0.3, 0.5, 0.1], [-0.4, 0.1, 1.0]])


def fitted(X=X, y=Y, correlation=CORRELATION, trend=1, **options):
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        return dace.fit(X, y, correlation=correlation, trend=trend, **options)


def joint(covariance, variance, nugget=0.0):
    """The mean and covariance of the runs and then the new points, with beta integrated out."""
    points = np.vstack([X, NEW])
    F = polynomial_terms(points, 1)
    R = CORRELATION(points) + np.diag(nugget * (np.arange(len(points)) < len(X)))
    return F @ B0, variance * R + F @ covariance @ F.T


def conditioned(mean, C, n=9):
    weights = np.linalg.solve(C[:n, :n], C[:n, n:])
    return mean[n:] + (Y - mean[:n]) @ weights, np.sqrt(np.diag(C[n:, n:] - C[n:, :n] @ weights))


@pytest.mark.parametrize("covariance", [V0, np.diag([1.0, 0, 3]), np.zeros((3, 3))])
def test_theorem_4_1a_is_direct_conditioning(covariance):
    expected = conditioned(*joint(covariance, 0.7))
    for prior in BetaPrior(B0, covariance), BetaPrior(B0, covariance / 0.7, relative=True):
        found = predictive(fitted(), NEW, beta_prior=prior, variance=0.7)
        np.testing.assert_allclose([found.mean, found.sd], expected, rtol=1e-9)
        assert found.df == np.inf


def test_theorem_4_1b_is_conditioning_under_a_vague_prior():
    found = predictive(fitted(), NEW, variance=0.7)
    expected = conditioned(*joint(1e8 * np.eye(3), 0.7))
    np.testing.assert_allclose([found.mean, found.sd], expected, rtol=1e-4)


def test_noise_is_a_known_share_of_the_variance():
    model = fitted(noise=0.07, variance=0.7)
    found = predictive(model, NEW, beta_prior=BetaPrior(B0, V0), variance=0.7)
    np.testing.assert_allclose([found.mean, found.sd], conditioned(*joint(V0, 0.7, 0.1)))


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(
    ("normal", "c0", "nu0", "df"), [(1, 3, 5, 14), (1, 0, 0, 9), (0, 3, 5, 11), (0, 0, 0, 6)]
)
def test_theorem_4_2_is_quadrature_over_the_variance(normal, c0, nu0, df, method):
    mean, C = joint(V0 if normal else np.zeros((3, 3)), 1.0)
    mean, C, F = mean[:10], C[:10, :10], polynomial_terms(np.vstack([X, NEW[:1]]), 1)
    # A flat prior for beta leaves the density of contrasts, of which only the last involves y0.
    lines = np.eye(10)
    if not normal:
        lines = np.hstack([-F[3:] @ np.linalg.inv(F[:3]), np.eye(7)])
    variances = np.exp(np.linspace(-10, 20, 3001))

    def evidence(values):
        A = lines[: len(lines) - 10 + len(values)]
        gaps = A[:, : len(values)] @ (values - mean[: len(values)])
        unit = stats.multivariate_normal(cov=A @ C @ A.T)
        densities = unit.pdf(gaps / np.sqrt(variances)[:, None]) * variances ** (-len(A) / 2)
        return densities @ (variances ** (-nu0 / 2) * np.exp(-c0 / (2 * variances)))

    found = predictive(
        fitted(method=method),
        NEW[0],
        beta_prior=BetaPrior(B0, V0, relative=True) if normal else None,
        variance_prior=VariancePrior(c0, nu0) if nu0 else None,
    )
    outputs = found.location + found.scale * np.array([-4, 0.3, 2])
    expected = [evidence(np.append(Y, y0)) / evidence(Y) for y0 in outputs]
    assert found.pdf(outputs) == pytest.approx(expected, rel=1e-7)
    assert found.df == df


def test_other_trends():
    prior = BetaPrior(B0, V0, relative=True)
    by_function = fitted(trend=lambda X: polynomial_terms(X, 1))
    a, b = (predictive(m, NEW, beta_prior=prior) for m in (fitted(), by_function))
    np.testing.assert_allclose(a.interval(), b.interval())
    zero = predictive(fitted(trend=None), NEW)
    known = predictive(fitted(), NEW, beta_prior=BetaPrior(0, 0, relative=True))
    np.testing.assert_allclose(zero.interval(), known.interval())


def test_gradients_count_as_data():
    x, step = np.array([0.1, 0.5, 0.8]), 1e-3
    model = fitted(x, np.sin(5 * x), dace.Gaussian(9.0), gradients=5 * np.cos(5 * x))
    pairs = np.concatenate([x - step, x + step])
    by_pairs = fitted(pairs, np.sin(5 * pairs), dace.Gaussian(9.0))
    for prior in None, BetaPrior([1, 2], 0.5, relative=True):
        a, b = (predictive(m, [0.3, 1.2], beta_prior=prior) for m in (model, by_pairs))
        assert a.df == b.df
        np.testing.assert_allclose(a.interval(), b.interval(), rtol=1e-3)


@pytest.mark.parametrize("theta", [1.0, 1e-3, 1e-8])
@pytest.mark.parametrize("prior_variance", [2, 10**150], ids=["normal", "flat"])
def test_a_tiny_theta_against_many_digits(theta, prior_variance):
    x, new = np.linspace(0, 1, 8), [0.33, 1.4]
    model = fitted(x, np.sin(3 * x), dace.Gaussian(theta))
    assert isinstance(model, FlatKriging)
    vague = prior_variance > 2
    prior = None if vague else BetaPrior([1, -1], prior_variance, relative=True)
    found = predictive(model, new, beta_prior=prior)
    with mpmath.workdps(700):
        points = [mpmath.mpf(a) for a in (*x, *new)]
        C = mpmath.matrix(
            [
                [mpmath.exp(-theta * (a - b) ** 2) + prior_variance * (1 + a * b) for a in points]
                for b in points
            ]
        )
        gaps = mpmath.matrix([y - (1 - a) for y, a in zip(model.y, points, strict=False)])
        inverse = C[:8, :8] ** -1
        estimate = (gaps.T * inverse * gaps)[0] / (6 if vague else 8)
        for k in range(2):
            c = C[:8, 8 + k]
            location = 1 - points[8 + k] + (c.T * inverse * gaps)[0]
            scale = mpmath.sqrt(estimate * (C[8 + k, 8 + k] - (c.T * inverse * c)[0]))
            assert found.location[k] == pytest.approx(float(location), rel=1e-6)
            assert found.scale[k] == pytest.approx(float(scale), rel=1e-6)


def test_a_variance_beyond_floats_is_refused():
    x = np.linspace(0, 1, 12)
    with pytest.raises(ValueError, match="larger theta"):
        predictive(fitted(x, np.sin(3 * x), dace.Gaussian(1e-30), trend=0), [0.3])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(mean=st.floats(-10, 10), log_variance=st.floats(-8, 8))
def test_any_prior_interpolates_and_lies_between_known_and_flat(mean, log_variance):
    model, points = fitted(), np.vstack([X, NEW])
    found = predictive(model, points, beta_prior=BetaPrior(mean, 10**log_variance), variance=1)
    np.testing.assert_allclose(found.mean[:9], Y, atol=1e-8)
    assert np.all(found.sd[:9] < 1e-6)
    least, most = (model.predict(NEW, plug_in=k).sd / model.variance**0.5 for k in (True, False))
    assert np.all((least - 1e-9 <= found.sd[9:]) & (found.sd[9:] <= most + 1e-9))


def test_variance_prior_from_moments():
    prior = VariancePrior.from_moments(3.0, 2.0)
    law = stats.invgamma(prior.df / 2, scale=prior.sum_of_squares / 2)
    assert (law.mean(), law.std()) == pytest.approx((3, 2))


def test_constant_outputs_and_no_points():
    assert predictive(fitted(y=np.full(9, 4.0)), NEW).interval()[0] == pytest.approx(4)
    assert predictive(fitted(), []).interval()[0].shape == (0,)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"beta_prior": BetaPrior(0, 1)}, ValueError, "relative=True"),
        ({"beta_prior": BetaPrior([0, 1], 1, relative=True)}, ValueError, "3: 1, x1, x2"),
        ({"beta_prior": BetaPrior(0, np.eye(2)), "variance": 1}, ValueError, "for 2 terms"),
        ({"beta_prior": (0, 1)}, TypeError, "BetaPrior"),
        ({"variance_prior": 3}, TypeError, "VariancePrior"),
        ({"variance_prior": VariancePrior(1, 1), "variance": 1}, ValueError, "not both"),
        ({"variance": 0}, ValueError, "variance must lie"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        predictive(fitted(), NEW, **options)


@pytest.mark.parametrize(
    "covariance", [-1, [1, -1], [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], np.ones((2, 3)), np.nan]
)
def test_bad_covariances(covariance):
    with pytest.raises(ValueError, match="covariance"):
        BetaPrior(0, covariance)


def test_a_prior_needs_a_trend():
    with pytest.raises(ValueError, match="no trend"):
        predictive(fitted(trend=None), NEW, beta_prior=BetaPrior(0, 1), variance=1)
