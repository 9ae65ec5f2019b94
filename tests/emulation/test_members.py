"""One member: its derivatives against differences, and its predictions against dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

import dace
from dace._base.progress import Progress
from dace.emulation import kernel, warps
from dace.emulation.fitting import runs_of
from dace.emulation.kernel import Form, Kernel
from dace.emulation.posterior import find_mode, slopes_of, solve
from dace.emulation.prior import prior_of
from dace.emulation.scaled import scaled
from dace.emulation.selection import member_of

N = 17
U = np.random.default_rng(0).random((N, 2))
U[1] = U[0] + 0.01  # near enough for their rough parts to be correlated
LEVEL = np.arange(N) // 2 % 3
X = pd.DataFrame({"a": U[:, 0], "kind": pd.Categorical(LEVEL), "b": U[:, 1]})
Y = np.exp(np.sin(4 * U[:, 0]) + U[:, 1] + 0.3 * LEVEL)
NEW = np.array([[0.3, 0.6, 0], [0.35, 0.5, 2], [-0.1, 1.05, 1], [0.8, 0.1, 0]])
FORMS = [
    Form(np.inf, warps_inputs=True, warps_output=True),
    Form(2.5, radial=True, warps_inputs=True, warps_output=True),
    Form(2.5, warps_inputs=True),
    Form(1.5),
    Form(1.5, radial=True),
]


@pytest.fixture(params=FORMS)
def start(request, monkeypatch):
    monkeypatch.setattr(kernel, "STRIP", 1)  # several strips, as with many runs
    size = sum(request.param.sizes(2, 3))
    parameters = np.random.default_rng(1).normal(0.3, 0.8, size)
    parameters[-1 - request.param.warps_output] = -4
    return Kernel(request.param, 2, 3, parameters)


@pytest.fixture(params=[False, True], ids=["exact", "noisy"])
def runs(request):
    return scaled(runs_of(X, Y, request.param))


def differences(function, at, step=1e-5):
    steps = step * np.eye(len(at))
    return np.array([function(at + h) - function(at - h) for h in steps]) / (2 * step)


def dense_correlation(member, first, second):
    rates, _, logits = member.groups[:3]
    nu, shares = member.form.nu, expit(logits)
    family = dace.Gaussian(1.0) if nu == np.inf else dace.Matern(np.sqrt(nu / (nu - 1)), nu)
    a, b = (np.exp(rates / 2) * warps.warp(x[:, :2], member.bends) for x in (first, second))
    R = np.where(first[:, 2:] == second[:, 2], 1, 1 - shares[-1])
    if member.form.radial:
        return R * family.along(cdist(a, b))
    for j in range(2):
        R = R * (1 - shares[j] + shares[j] * family.along(a[:, j, None] - b[:, j]))
    return R


def dense_kriging(runs, member, points):
    """The mean, covariance and restricted log-likelihood, from the bordered equations."""

    def prior(a, b):
        rough = 0 if runs.noisy else member.nugget * np.exp(-cdist(a, b) / runs.reach)
        return dense_correlation(member, a, b) + rough

    K = prior(runs.X, runs.X) + runs.noisy * member.nugget * np.eye(N)
    inverse = np.linalg.inv(np.block([[K, np.ones((N, 1))], [np.ones((1, N)), 0]]))
    z, r = (
        warps.warp(runs.y, member.output_bend),
        np.c_[prior(points, runs.X), np.ones(len(points))],
    )
    variance = z @ inverse[:N, :N] @ z / (N - 1)
    A = np.diff(np.eye(N), axis=0)  # contrasts, with det AA' = N
    density = stats.multivariate_normal(cov=variance * A @ K @ A.T).logpdf(A @ z)
    return r @ inverse[:, :N] @ z, variance * (prior(points, points) - r @ inverse @ r.T), density


@pytest.mark.parametrize("bend", [-6.0, -0.4, 0.0, 0.7, 12.0])
def test_the_warp_and_its_derivatives(bend):
    u = np.array([-0.3, 0.0, 0.02, 0.4, 1.0, 1.2])
    by_bend = (warps.warp(u, bend + 1e-4) - warps.warp(u, bend - 1e-4)) / 2e-4
    assert_allclose(warps.warp_by_bend(u, bend), by_bend, rtol=1e-6, atol=1e-7)
    by_u = (warps.warp(u[2:4] + 1e-7, bend) - warps.warp(u[2:4] - 1e-7, bend)) / 2e-7
    assert_allclose(warps.slope(u[2:4], bend), by_u, rtol=1e-6)
    assert_allclose(warps.unwarp(warps.warp(u[1:5], bend), bend), u[1:5], atol=1e-12)
    z = np.linspace(-8, 8, 33)
    assert_allclose(warps.rewarp(warps.unwarp(z, bend), bend)[0], z, atol=1e-7)


def test_a_bend_is_a_logarithm():
    x = np.geomspace(2, 2000, 40)
    u = (x - 2) / 1998
    assert_allclose(warps.warp(u, np.log(1000)), np.linspace(0, 1, 40), atol=1e-12)
    assert warps.evening_bend(u) == pytest.approx(np.log(1000), abs=0.5)
    assert warps.evening_bend(U[:, 0]) == 0


def test_the_likelihood_and_its_gradient(runs, start):
    solved = solve(runs, start)
    expected = dense_kriging(runs, start, NEW)[2]
    assert solved.log_likelihood - solved.log_jacobian == pytest.approx(expected, abs=1e-7)
    numerical = differences(
        lambda p: solve(runs, replace(start, parameters=p)).log_likelihood, start.parameters
    )
    assert_allclose(slopes_of(solved).gradient, numerical, rtol=1e-5, atol=1e-6)


def test_the_information_is_the_average_information(runs):
    start = Kernel(Form(2.5, warps_inputs=True), 2, 3, np.linspace(1, -3, 8))
    solved = solve(runs, start)

    def matrix(p):
        there = replace(start, parameters=p)
        return dense_correlation(there, runs.X, runs.X) + there.nugget * runs.nugget_matrix

    K = matrix(start.parameters)
    P = np.linalg.inv(np.block([[K, np.ones((N, 1))], [np.ones((1, N)), 0]]))[:N, :N]
    # The last working variate is that of log sigma^2, which is then profiled out.
    variates = np.vstack([differences(matrix, start.parameters) @ P @ runs.y, K @ P @ runs.y])
    full = variates @ P @ variates.T / (2 * solved.variance)
    expected = full[:-1, :-1] - np.outer(full[-1, :-1], full[-1, :-1]) / full[-1, -1]
    assert_allclose(slopes_of(solved).information, expected, rtol=1e-5, atol=1e-8)


def test_the_prior_is_as_stated_and_its_curvature_gives_its_slope(runs, start):
    prior, p = prior_of(start.form, runs), start.parameters
    slope = -prior.curvature(p) @ (p - prior.centre)
    assert_allclose(slope, differences(prior.log_density, p), atol=1e-8)
    normal = ~prior.heavy
    covariance = np.linalg.inv(prior.precision[np.ix_(normal, normal)])
    expected = stats.multivariate_normal(prior.centre[normal], covariance).logpdf(p[normal])
    expected += stats.t(3, prior.centre[prior.heavy], prior.scales).logpdf(p[prior.heavy]).sum()
    assert prior.log_density(p) == pytest.approx(expected)


def test_predictions_are_dense_kriging_plus_the_error_of_the_estimates(runs, start):
    member = member_of(runs, start)
    mean, covariance, _ = dense_kriging(runs, start, NEW)

    def prediction(p):
        """On the warped scale of the estimates, whatever the output's bend in p."""
        there = replace(start, parameters=p)
        y = warps.unwarp(dense_kriging(runs, there, NEW)[0], there.output_bend)
        return warps.rewarp(y, start.output_bend)[0]

    assert_allclose(member.centres(NEW), mean, rtol=1e-8)
    G, inside = differences(prediction, start.parameters), (mean > 0) & (mean < 1)
    covariance += G.T @ np.linalg.solve(member.root @ member.root.T, G)
    widening = np.array([1, 1, 1 + 2 * np.hypot(0.1, 0.05), 1])
    expected = (member.inflation * np.outer(widening, widening) * covariance)[inside][:, inside]
    assert inside.sum() >= 3
    found = member.errors(NEW[inside])
    assert_allclose(member.covariance(found, found), expected, rtol=1e-5, atol=1e-10)
    assert_allclose(
        [found.centres, found.variances], [mean[inside], expected.diagonal()], rtol=1e-5
    )


def test_scoring_reaches_the_mode_that_bfgs_does(runs):
    start = Kernel(Form(2.5), 2, 3, np.array([0.0, 0, 0, 0, 0, -5]))
    prior = prior_of(start.form, runs)

    def depth(p):
        return -solve(runs, replace(start, parameters=p)).log_likelihood - prior.log_density(p)

    found = find_mode(runs, [start], prior, Progress("")).kernel.parameters
    best = minimize(depth, found, method="BFGS", options={"gtol": 1e-2}).fun
    assert depth(found) < best + 0.2 < depth(start.parameters) - 3
