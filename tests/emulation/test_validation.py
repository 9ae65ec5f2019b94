import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import dace
from dace.emulation.folds import deal
from dace.emulation.scores import PROBABILITIES, crps, normal_scores, ratio_bar, share_bar

ROUGH = {"correlation": dace.Matern(nu=2.5), "starts": 1}


def quantiles(distribution, count):
    return np.repeat(distribution.ppf(PROBABILITIES)[:, None], count, axis=1)


def surface(X):
    X = np.asarray(X, dtype=float)
    return np.sin(4 * X[:, 0]) + X[:, 1] ** 2


def runs(n, seed=0):
    X = stats.qmc.LatinHypercube(2, rng=seed).random(n)
    return X, surface(X)


class Stated(dace.Emulator):
    """Predicts the first input, with the sd in the second."""

    def moments_at(self, points):
        return points[:, 0], points[:, 1] ** 2

    def covariance_at(self, first, second):
        raise NotImplementedError


def stated(n, error, sd, seed=0):
    """The validation of predictions of variance 1, whose errors have the sd `error`."""
    mean, z = np.random.default_rng(seed).standard_normal((2, n))
    X = np.column_stack([mean, np.full(n, sd)])
    return dace.validate(Stated([[0.0, 1.0]], [1.0]), X, mean + error * z)


# Scores


def test_crps_of_a_normal_is_the_closed_form():
    z = np.array([-30, -3.5, -1, 0, 0.2, 1.96, 6])
    exact = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert_allclose(crps(quantiles(stats.norm(5, 3), 7), 5 + 3 * z), exact, rtol=1e-3)


@pytest.mark.parametrize("law", [stats.lognorm(1.0), stats.t(3), stats.uniform(), stats.expon()])
def test_crps_is_the_integral_that_defines_it(law):
    y = law.ppf([0.001, 0.2, 0.5, 0.85, 0.99])
    low, high = law.support()
    exact = [
        integrate.quad(lambda t: law.cdf(t) ** 2, low, each)[0]
        + integrate.quad(lambda t: law.sf(t) ** 2, each, high)[0]
        for each in y
    ]
    assert_allclose(crps(quantiles(law, 5), y), exact, rtol=0.01)
    assert_allclose(normal_scores(quantiles(law, 5), y), stats.norm.ppf(law.cdf(y)), atol=0.15)


def test_a_prediction_without_spread_scores_its_absolute_error():
    certain, y = np.full((len(PROBABILITIES), 3), 2.0), np.array([-1.0, 2.0, 2.5])
    assert_allclose(crps(certain, y), [3, 0, 0.5], atol=1e-12)
    assert_array_equal(normal_scores(certain, y), [-np.inf, 0, np.inf])


@pytest.mark.parametrize("hits", [0, 13, 20])
def test_the_bar_of_a_share_is_scipys_and_copies_add_nothing(hits):
    column, exact = (np.arange(20) < hits)[:, None] * 1.0, stats.binomtest(hits, 20).proportion_ci()
    assert_allclose(share_bar(column, np.arange(20), 0.95)[:, 0], exact, atol=1e-9)
    assert_allclose(
        share_bar(column.repeat(5, 0), np.arange(100) // 5, 0.95)[:, 0], exact, atol=1e-9
    )


def test_the_bar_of_a_mean_square_holds_the_truth():
    squares = np.random.default_rng(0).standard_normal((40, 4000)) ** 2
    low, high = ratio_bar(squares, np.ones(squares.shape), np.arange(40), 0.95)
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.97


def test_one_dominant_error_does_not_hide_a_good_fit():
    X = np.column_stack([np.arange(50.0), np.ones(50)])
    v = dace.validate(Stated(X, X[:, 0] + 1e-3 * np.sin(X[:, 0]) + 2 * np.eye(50)[17]))
    assert v.q2_interval()[0] > 0.95


def test_scores_and_their_bars_are_those_of_a_known_error():
    v = stated(3000, 0.5, 0.5)
    for (low, high), truth in [
        (v.rmse_interval(), 0.5),
        (v.q2_interval(), 0.8),
        (v.crps_interval(), 0.5 / np.sqrt(np.pi)),
        (v.coverage_interval(0.7), 0.7),
    ]:
        assert 0.92 * truth < low < truth < high < 1.08 * truth


# Folds


def test_one_fold_for_each_run_is_leave_one_out_by_hand():
    X, y = runs(12)
    v = dace.validate(dace.fit(X, y, **ROUGH), folds=99)
    each = [dace.fit(np.delete(X, i, 0), np.delete(y, i), **ROUGH).predict(X[i]) for i in range(12)]
    assert_allclose(v.standardized, [((y[i] - p.mean) / p.sd)[0] for i, p in enumerate(each)], 1e-2)


def test_replicates_stay_in_one_fold():
    X = np.random.default_rng(0).permutation(np.repeat(runs(15)[0], np.arange(15) % 4 + 1, axis=0))
    folds = deal(X, [], 5, np.random.default_rng(0))
    assert [len(np.unique(X[fold], axis=0)) for fold in folds] == [3] * 5
    assert sorted(np.concatenate(folds)) == list(range(len(X)))


@pytest.mark.parametrize("seed", range(20))
def test_no_fold_takes_all_of_a_level(seed):
    generator = np.random.default_rng(seed)
    X = np.column_stack([generator.random(24), generator.geometric(0.5, (24, 3)) - 1])
    for fold in deal(X, [1, 2, 3], 3, generator):
        assert all(set(np.delete(column, fold)) == set(column) for column in X.T[1:])


def test_the_only_run_of_a_level_is_not_scored():
    X, y = runs(20)
    metal = pd.Categorical(["tin"] * 7 + ["gold"] + ["zinc"] * 2 + ["iron"] * 10)
    v = dace.validate(dace.fit(pd.DataFrame(X).assign(metal=metal), y, **ROUGH), folds=4)
    assert list(v.rows) == [*range(7), *range(8, 20)]
    assert "not row 7" in repr(v)


def test_a_run_is_judged_by_its_own_noise():
    X, y = runs(30)
    noise = np.where(np.arange(30) % 3, 1e-4, 0.25)
    y = y + np.sqrt(noise) * np.random.default_rng(1).standard_normal(30)
    v = dace.validate(dace.fit(X, y, noise=noise, **ROUGH), folds=30)
    for i in (0, 1):
        kept = np.arange(30) != i
        p = dace.fit(X[kept], y[kept], noise=noise[kept], **ROUGH).predict(X[i])
        assert_allclose(v.standardized[i], (y[i] - p.mean) / np.sqrt(p.sd**2 + noise[i]), 1e-2)


def test_the_worst_row_is_counted_before_repeats_are_merged():
    X, y = runs(30)
    y[20] += 1
    v = dace.validate(dace.fit(np.r_[X[:3], X], np.r_[y[:3], y], **ROUGH))
    assert v.worst(1) == [23]


def test_the_seed_deals_the_folds():
    model = dace.fit(*runs(15), correlation=dace.Gaussian(5.0))
    first, again, other = (dace.validate(model, folds=3, rng=seed).rmse for seed in (1, 1, 2))
    assert first == again != other


# Verdicts


@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
@pytest.mark.parametrize("n", [30, 40])
def test_emulators_that_leave_one_out_approves_are_condemned(n):
    X = stats.qmc.LatinHypercube(20, rng=0).random(n)
    noise = np.random.default_rng(0).standard_normal(n)
    model = dace.fit(X, noise if n == 30 else np.prod((np.abs(4 * X - 2) + 1) / 2, axis=1))
    assert model.loo().q2 > 0.6
    assert dace.validate(model).verdict.startswith("Do not use")


@pytest.mark.parametrize(
    ("error", "sd", "words"),
    [
        (0.1, 0.1, "Fit for use: the predictions are close, and the intervals hold"),
        (0.1, 0.5, "wider than they need be"),
        (0.1, 0.05, "they are too narrow"),
        (0.7, 0.7, "A rough guide"),
        (5.0, 5.0, "Do not use"),
    ],
)
def test_verdicts(error, sd, words):
    assert words in stated(200, error, sd).verdict


def test_a_right_emulator_is_seldom_failed():
    assert sum(not stated(40, 0.1, 0.1, seed).verdict.startswith("Fit") for seed in range(40)) <= 2


def test_a_few_large_surprises_among_few_runs_raise_a_doubt():
    X, errors = np.column_stack([np.arange(30.0), np.ones(30)]), np.sin(np.arange(30))
    errors[[3, 12, 20]] = 3.2, -3.0, 2.4
    assert "may be too narrow" in dace.validate(Stated(X, X[:, 0] + errors)).verdict


def test_bars_by_folds_allow_for_the_emulators_having_more_runs():
    X, y = runs(20)
    model = dace.fit(X, y, **ROUGH)
    v, truth = dace.validate(model, folds=2), dace.validate(model, *runs(500, 1))
    assert v.rmse > 3 * truth.rmse
    assert v.rmse_interval()[0] < truth.rmse and v.crps_interval()[0] < truth.crps


def test_one_wild_run_is_named():
    X = np.column_stack([np.arange(50.0), np.ones(50)])
    assert (
        "row 17" in dace.validate(Stated(X, X[:, 0] + np.sin(X[:, 0]) + 9 * np.eye(50)[17])).verdict
    )


def test_noise_is_not_held_against_an_emulator():
    X, y = runs(150)
    y = y + 0.7 * np.random.default_rng(0).standard_normal(150)
    v = dace.validate(dace.fit(X, y, noise="fit", **ROUGH), folds=3)
    assert v.q2 < 0.6 and "noise in the runs" in v.verdict


@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_a_constant_is_predicted_perfectly():
    v = dace.validate(dace.fit(runs(12)[0], np.full(12, 0.3)))
    assert (v.rmse, v.q2, v.coverage()) == (0, 1, 1)
    assert "nan" not in repr(v)


@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1.0), (0.0, 1e-9)])
def test_the_units_of_y_do_not_matter(shift, factor):
    X, y = runs(15)
    plain, moved = (
        dace.validate(dace.fit(X, each, correlation=dace.Gaussian(5.0)))
        for each in (y, shift + factor * y)
    )
    assert_allclose(moved.standardized, plain.standardized, atol=1e-5)
    assert_allclose(moved.crps_interval(), factor * np.array(plain.crps_interval()), rtol=1e-5)


def test_curves_that_are_pinned_at_their_ends_do_not_fail_there():
    (X, y), grid = runs(25), np.linspace(0, 1, 9)
    curves = np.outer(y, np.sin(np.pi * grid)) + np.outer(X[:, 0], np.sin(2 * np.pi * grid))
    v = dace.validate(dace.models.fit_functional(X, curves, grid=grid, **ROUGH), folds=5)
    assert_array_equal(v.q2[[0, -1]], 1)
    assert np.all(v.q2[1:-1] < 1)


def test_a_tiny_output_beside_a_large_one_is_still_judged():
    X, y = runs(15)
    Y = np.column_stack([1e9 * y, 1e-12 * y])
    q2 = dace.validate(dace.models.fit_outputs(X, Y, **ROUGH), folds=3).q2
    assert_allclose(1 - q2[1], 1 - q2[0], rtol=0.01)


# Test runs


@pytest.fixture(scope="module")
def two():
    X, y = runs(20)
    outputs = pd.DataFrame({"good": y, "bad": np.sin(np.arange(20) ** 2)})
    with pytest.warns(dace.DaceWarning):
        return dace.models.fit_outputs(pd.DataFrame(X, columns=["a", "b"]), outputs, **ROUGH)


def test_labelled_test_runs_are_matched(two):
    X, y = runs(25, 1)
    Y, index = np.column_stack([y, np.cos(np.arange(25) ** 2)]), np.arange(100, 125)
    frame, outputs = pd.DataFrame(X, index, ["a", "b"]), pd.DataFrame(Y, index, ["good", "bad"])
    v = dace.validate(two, frame[["b", "a"]], outputs.iloc[::-1, ::-1])
    assert_allclose(v.rmse, np.sqrt(np.mean((two(X) - Y) ** 2, axis=0)))
    assert repr(v.output("good")) == repr(dace.validate(two.output("good"), X, y))
    assert "the weakest is 'bad'" in v.verdict and "Do not use" in v.verdict
    with pytest.raises(ValueError, match="y_test has no column 'bad'"):
        dace.validate(two, frame, outputs[["good"]])
    with pytest.raises(ValueError, match="no output 'ugly'"):
        v.output("ugly")


@pytest.mark.parametrize("fitted", [0.0, 0.01])
@pytest.mark.parametrize("noise", [0.0, 0.04, np.linspace(0, 0.1, 9)])
def test_the_noise_of_test_runs_can_be_given(fitted, noise):
    model, (X, y) = dace.fit(*runs(15), noise=fitted, **ROUGH), runs(9, 1)
    p = model.predict(X)
    v = dace.validate(model, X, y, noise=noise)
    assert_allclose(v.standardized, (y - p.mean) / np.sqrt(p.sd**2 + noise), rtol=1e-6)


def test_testing_on_the_fitted_runs_is_noticed():
    X, y = runs(15)
    with pytest.warns(dace.DaceWarning, match="fitted to row 0, 1 of X_test"):
        dace.validate(dace.fit(X[:12], y[:12], **ROUGH), X[10:], y[10:])


def test_refusals():
    X, y = runs(8)
    model, new = dace.fit(X, y, **ROUGH), runs(5, 1)[0]
    for arguments, options, words in [
        ((new,), {}, "both X_test and y_test"),
        ((new, y), {}, r"y_test has shape \(8,\), but needs shape \(5,\)"),
        ((new, [1, 2, np.nan, 4, 5]), {}, "y_test.*row 2"),
        ((new.T, y[:5]), {}, "X_test"),
        ((new[:2], y[:2]), {}, "2 distinct runs"),
        ((new[:0], y[:0]), {}, "0 distinct runs"),
        ((new, y[:5]), {"noise": -1}, "noise"),
        ((), {"noise": 1}, "needs X_test"),
        ((), {"folds": 1}, "folds"),
    ]:
        with pytest.raises(ValueError, match=words):
            dace.validate(model, *arguments, **options)
    with pytest.raises(TypeError, match="fitted emulator"):
        dace.validate(surface)
    with pytest.raises(ValueError, match="more folds or on test runs"):
        dace.validate(dace.fit(X, y, trend=2, correlation=dace.Gaussian(5.0)), folds=2)
