import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import dace
from dace.ch1_experiments import damped_cosine
from dace.ch2_processes.qualitative.cross_correlations import Exchangeable
from dace.ch3_prediction import LengthPrior
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch4_bayes import sample_posterior
from dace.ch4_bayes.marginal import Marginal

X1 = ((np.arange(7) + 0.5) / 7)[:, None]
Y1 = damped_cosine(X1)
X2 = qmc.LatinHypercube(2, rng=1).random(12)
Y2 = np.sin(6 * X2[:, 0]) + np.cos(4 * X2[:, 1]) * X2[:, 0]


def fitted(X, y, correlation=None, **options):
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        return dace.fit(X, y, correlation=correlation or dace.Gaussian(), **options)


def short(model, **options):
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        return sample_posterior(model, **{"draws": 32, "warmup": 10, "chains": 2} | options)


@pytest.fixture(scope="module")
def posterior():
    return sample_posterior(fitted(X1, Y1))


def by_quadrature(X, y, point, log_lengths, log_prior, nugget=0.0):
    """Weights of the grid's nodes, and the t distribution at each, from the formulas alone."""
    n, theta = len(y), (np.exp(log_lengths) * np.ptp(X, axis=0)) ** -2.0
    R = np.exp(-np.einsum("ikj,gj->gik", (X[:, None] - X) ** 2, theta))
    R += np.multiply.outer(nugget + np.full(len(R), 1e-14), np.eye(n))
    r = np.exp(-theta @ ((X - point) ** 2).T)
    columns = np.stack(np.broadcast_arrays(1.0, y, r), axis=-1)
    G = columns.transpose(0, 2, 1) @ np.linalg.solve(R, columns)
    information, beta = G[:, 0, 0], G[:, 0, 1] / G[:, 0, 0]
    S = G[:, 1, 1] - beta * G[:, 0, 1]
    log_weight = log_prior - (np.linalg.slogdet(R)[1] + np.log(information * S ** (n - 1))) / 2
    weights = np.exp(log_weight - log_weight.max())
    share = np.maximum(1 - G[:, 2, 2] + (1 - G[:, 0, 2]) ** 2 / information, 1e-16)
    location = beta + G[:, 1, 2] - beta * G[:, 0, 2]
    return weights / weights.sum(), stats.t(n - 1, location, np.sqrt(S / (n - 1) * share))


def assert_same_mean(draws, weights, nodes, effective_sample_size):
    mean = weights @ nodes
    sd = np.sqrt(weights @ (nodes - mean) ** 2)
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(effective_sample_size)
    assert draws.std() == pytest.approx(sd, rel=0.15)


def assert_matches_quadrature(posterior, point, log_lengths, log_prior, nugget=0.0):
    X = posterior.X
    weights, parts = by_quadrature(X, posterior.y, point, log_lengths, log_prior, nugget)
    for j, span in enumerate(np.ptp(X, axis=0)):
        draws = np.log(posterior.draws[f"theta[x{j + 1}]"] ** -0.5 / span)
        assert_same_mean(draws, weights, log_lengths[:, j], posterior.effective_sample_size)
    prediction = posterior.predict([point], draws=1000)
    error = 4 / np.sqrt(min(posterior.effective_sample_size, 1000))
    for probability in (0.05, 0.5, 0.95):
        values = parts.cdf(prediction.quantile(probability))
        spread = np.sqrt(weights @ (values - weights @ values) ** 2)
        assert abs(weights @ values - probability) < error * spread
    return weights


def test_one_input_matches_quadrature(posterior):
    nodes = np.linspace(-9, 0.5, 600)[:, None]
    assert_matches_quadrature(posterior, [0.55], nodes, stats.norm(0, 1.5).logpdf(nodes[:, 0]))


def test_two_inputs_match_quadrature():
    posterior = sample_posterior(fitted(X2, Y2), prior=LengthPrior(0.5, 1.0), draws=1600)
    axis = np.linspace(-5, 1.2, 70)
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_prior = stats.norm(np.log(0.5), 1).logpdf(nodes).sum(axis=1)
    assert_matches_quadrature(posterior, [0.4, 0.9], nodes, log_prior)


def test_a_scipy_prior_with_hard_edges_matches_quadrature():
    prior = stats.uniform(0.05, 0.2)
    posterior = sample_posterior(fitted(X1, Y1), prior=prior, draws=1000, chains=2, warmup=60)
    edges = np.linspace(np.log(0.05), np.log(0.25), 401)
    nodes = (edges[1:] + edges[:-1])[:, None] / 2
    assert_matches_quadrature(posterior, [0.55], nodes, nodes[:, 0])  # d length = length d log


def test_a_function_as_prior_matches_quadrature():
    def prior(correlation):
        return 0.0 if 20 < correlation.theta[0] < 400 else -np.inf

    posterior = sample_posterior(fitted(X1, Y1), prior=prior)
    nodes = np.log(np.geomspace(20, 400, 800) ** -0.5 / np.ptp(X1))[:, None]
    assert_matches_quadrature(posterior, [0.55], nodes, 0.0)


def test_an_estimated_noise_is_sampled():
    X = np.linspace(0, 1, 20)[:, None]
    y = np.sin(7 * X[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 20)
    posterior = sample_posterior(fitted(X, y, noise="fit"), draws=1200)
    lengths, nuggets = np.meshgrid(np.linspace(-3, 1, 60), np.linspace(-16, 1, 60))
    nodes, nuggets = lengths.reshape(-1, 1), nuggets.ravel()
    log_prior = stats.norm(0, 1.5).logpdf(nodes[:, 0])
    weights = assert_matches_quadrature(posterior, [0.5], nodes, log_prior, np.exp(nuggets))
    draws = np.log(posterior.draws["noise / variance"])
    assert_same_mean(draws, weights, nuggets, posterior.effective_sample_size)


def test_with_a_known_noise_the_variance_is_sampled():
    model = fitted(X1, 10 * Y1, dace.Gaussian(30.0), noise=0.5)
    posterior = sample_posterior(model, correlation=model.correlation, draws=1200)
    contrasts, nodes = np.diff(np.eye(7), axis=0), np.linspace(-3, 9, 300)
    covariances = [np.exp(v) * model.correlation(X1) + 0.5 * np.eye(7) for v in nodes]
    weights = np.array(
        [
            stats.multivariate_normal(cov=contrasts @ K @ contrasts.T).pdf(contrasts @ model.y)
            for K in covariances
        ]
    )
    draws = np.log(posterior.draws["variance"])
    assert_same_mean(draws, weights / weights.sum(), nodes, posterior.effective_sample_size)
    (only,) = posterior.models(1)
    assert posterior.predict([0.3], draws=1).interval()[0] == pytest.approx(
        only.predict([0.3]).interval()[0]
    )


@pytest.mark.parametrize(
    "prior", [LengthPrior(), stats.gamma(3, scale=0.2), lambda c: -np.sum(c.scale) - c.nu / 5]
)
def test_gradient_of_the_marginal_density(prior):
    objective = Objective(fitted(X2, Y2, noise="fit")._runs, dace.Matern(), "reml")
    marginal, v = Marginal(objective, prior), np.array([1.0, 2.0, -0.8, 5.0])
    differences = [(marginal(v + h)[0] - marginal(v - h)[0]) / 2e-5 for h in 1e-5 * np.eye(4)]
    assert marginal(v)[1]() == pytest.approx(differences, rel=1e-4, abs=1e-5)


def test_models_are_evenly_thinned_fits(posterior):
    models = posterior.models(4)
    assert [m.correlation.theta[0] for m in models] == list(posterior.draws["theta[x1]"][:, 250])
    again = fitted(X1, Y1, models[0].correlation)
    assert models[0].predict([0.3]).sd == pytest.approx(again.predict([0.3]).sd)


def test_it_is_an_emulator(posterior):
    grid = np.linspace(0, 1, 9)
    assert posterior(grid) == pytest.approx(posterior.predict(grid).mean)
    for bound in posterior.predict(X1).interval():
        assert bound == pytest.approx(Y1, abs=1e-5)
    assert posterior([]).shape == posterior.predict([]).interval()[0].shape == (0,)
    assert pickle.loads(pickle.dumps(posterior))(grid) == pytest.approx(posterior(grid))
    assert "theta[x1]" in repr(posterior) and "R-hat" in posterior._repr_html_()


def test_paths_follow_the_mixture(posterior):
    paths = posterior.sample_paths([0.55, 0.551, 0.5], 20_000, rng=0)
    assert stats.kstest(paths[:, 0], posterior.predict([0.55]).cdf).pvalue > 0.001
    assert np.corrcoef(paths[:, :2].T)[0, 1] > 0.99
    assert paths[:, 2] == pytest.approx(Y1[3], abs=1e-5)


def test_many_points_go_in_blocks(posterior, monkeypatch):
    grid = np.linspace(0, 1, 11)
    whole = posterior.predict(grid, draws=5)
    expected = whole.sd, whole.quantile(0.1), whole.cdf(grid), whole.pdf(grid)
    monkeypatch.setattr("dace.ch4_bayes.distributions.BLOCK", 20)
    parts = posterior.predict(grid, draws=5)
    found = parts.sd, parts.quantile(0.1), parts.cdf(grid), parts.pdf(grid)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_seeds_and_units():
    def theta(model, rng=0):
        return short(model, rng=rng).draws["theta[x1]"]

    model, generator = fitted(X1, Y1), np.random.default_rng(0)
    assert np.array_equal(theta(model), theta(model))
    assert not np.array_equal(theta(model, generator), theta(model, generator))
    rescaled = fitted(1e4 * X1 + 5, 1e-6 * Y1 + 1e-3)
    assert 1e8 * theta(rescaled) == pytest.approx(theta(model), rel=1e-2)


@pytest.mark.parametrize(
    ("family", "sampled", "names"),
    [
        (dace.Matern(0.3, nu=1.5), None, ["scale[x1]", "scale[x2]"]),
        (dace.Matern(nu=1.5), dace.Matern(0.3), ["nu"]),
        (dace.Cubic(), dace.PowerExponential(theta=2.0), ["power[x1]", "power[x2]"]),
        (
            dace.Gaussian().on(1) * dace.Cubic().on(0),
            None,
            ["first.theta[x2]", "second.scale[x1]"],
        ),
    ],
)
def test_which_parameters_are_sampled(family, sampled, names):
    assert list(short(fitted(X2, Y2, family), correlation=sampled).draws) == names


def test_a_constant_input_is_not_sampled():
    assert list(short(fitted(np.c_[X1, np.ones(7)], Y1)).draws) == ["theta[x1]"]


@pytest.mark.parametrize("noise", [0.0, "fit"])
def test_a_constant_output_is_predicted_exactly_and_leaves_the_prior_as_it_was(noise):
    model, prior = fitted(X1, np.full(7, 4.0), noise=noise), stats.lognorm(0.5, scale=0.3)
    with pytest.warns(dace.DaceWarning, match="nothing could be estimated"):
        posterior = sample_posterior(model, prior=prior, draws=1000, chains=2, warmup=50)
    prediction = posterior.predict([0.33, 2.0])
    assert prediction.mean == pytest.approx(4) and prediction.sd == pytest.approx(0, abs=1e-12)
    lengths = posterior.draws["theta[x1]"].ravel() ** -0.5 / np.ptp(X1)
    assert stats.kstest(lengths, prior.cdf).statistic < 0.08


def test_short_chains_warn():
    with pytest.warns(dace.DaceWarning, match="worth only"):
        sample_posterior(fitted(X1, Y1), draws=40, warmup=10)


def test_separate_modes_warn():
    def two_islands(correlation):
        logs = np.log(correlation.theta)
        return np.logaddexp(-2e3 * (logs - 2.3) ** 2, -2e3 * (logs - 4) ** 2).sum()

    with pytest.warns(dace.DaceWarning, match="chains disagree"):
        sample_posterior(fitted(X1, Y1), prior=two_islands, draws=160, warmup=10, chains=8)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"correlation": dace.Gaussian(3.0)}, ValueError, "no parameter to sample"),
        ({"correlation": dace.Gaussian}, TypeError, "brackets"),
        ({"prior": "flat"}, TypeError, "prior must be"),
        ({"prior": LengthPrior}, TypeError, "prior must be"),
        ({"prior": stats.norm()}, ValueError, "positive numbers"),
        ({"prior": lambda c: np.nan}, ValueError, "prior returned"),
        ({"prior": lambda c: -np.inf}, ValueError, "prior is zero"),
        ({"draws": 5}, ValueError, "at least 32"),
        ({"draws": 10**9}, ValueError, "limit"),
        ({"chains": 0}, ValueError, "chains"),
        ({"variance": -1}, ValueError, "variance"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        sample_posterior(fitted(X1, Y1), **options)


def test_bad_models_and_counts(posterior):
    with pytest.raises(TypeError, match="result of dace.fit"):
        sample_posterior(X1)
    with pytest.raises(ValueError, match="only 2000 draws"):
        posterior.models(2001)
    with pytest.raises(ValueError, match="draws is 2001"):
        posterior.predict([0.3], draws=2001)


def test_gradients_are_part_of_the_likelihood():
    x = np.array([0.1, 0.5, 0.8])
    options = {"X": x, "y": np.sin(7 * x), "gradients": 7 * np.cos(7 * x)}
    posterior = sample_posterior(fitted(**options), draws=500, chains=2, warmup=30)
    nodes = np.linspace(-6, 0, 40)
    models = [fitted(correlation=dace.Gaussian((0.7 * np.exp(k)) ** -2), **options) for k in nodes]
    weights = np.exp([m.log_likelihood for m in models]) * stats.norm(0, 1.5).pdf(nodes)
    draws = np.log(posterior.draws["theta[x1]"] ** -0.5 / 0.7)
    assert_same_mean(draws, weights / weights.sum(), nodes, posterior.effective_sample_size)
    assert posterior.models(1)[0].gradient(x)[:, 0] == pytest.approx(options["gradients"])
    assert posterior.predict(x).mean == pytest.approx(options["y"])


def test_only_the_runs_of_a_model_with_a_tiny_theta_matter():
    a, b = short(fitted(X1, Y1, dace.Gaussian(1e-4))), short(fitted(X1, Y1))
    assert np.array_equal(a([0.3]), b([0.3]))


@pytest.mark.filterwarnings("ignore:The posterior is poorly explored")
@pytest.mark.parametrize("levels", [Exchangeable, dace.ch2_processes.Unrestricted])
def test_the_correlation_between_levels_is_sampled_if_it_is_left_out(levels, tmp_path):
    X = np.column_stack([X2[:, 0], np.arange(12) % 2])
    opposed = np.sin(6 * X[:, 0]) * (1 - 2 * X[:, 1])
    model = fitted(X, opposed, dace.Matern(nu=2.5) * dace.ch2_processes.Unrestricted().on(1))
    short = {"draws": 64, "chains": 2, "warmup": 20}
    assert not any("tau" in name for name in sample_posterior(model, **short).draws)
    family = dace.Matern(nu=2.5) * levels().on(1)
    posterior = sample_posterior(model, correlation=family, **short)
    (tau,) = (draws for name, draws in posterior.draws.items() if "tau" in name)
    assert np.ptp(tau) > 0 and np.median(tau) < (0.7 if levels is Exchangeable else -0.5)
    posterior.save(tmp_path / "model")
    assert list(dace.load(tmp_path / "model").draws) == list(posterior.draws)
