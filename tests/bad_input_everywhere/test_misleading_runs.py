"""Runs that can be computed with, and would give a wrong answer if they were taken as they are."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dace
from dace import DaceWarning, Gaussian, Matern, models
from dace.calibration import calibrate
from dace.ch1_experiments import hartmann6
from dace.ch3_prediction import fit_stepwise
from dace.ch3_prediction.data.gradients import prepare_with_gradients
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch4_bayes import BetaPrior, predictive
from dace.ch5_designs import latin_hypercube

X = pd.DataFrame(latin_hypercube(20, 2, rng=0), columns=["a", "b"])
Y = np.sin(3 * X.a) + X.a * X.b + np.cos(4 * X.b) / 2
G = pd.DataFrame({"a": 3 * np.cos(3 * X.a) + X.b, "b": X.a - 2 * np.sin(4 * X.b)})
NEW = latin_hypercube(6, 2, rng=1)
ROUGH = {"correlation": Matern(nu=2.5)}
FITS = {
    "fit": lambda X, y: dace.fit(X, y, **ROUGH),
    "stepwise": lambda X, y: fit_stepwise(X, y, **ROUGH).model,
    "blind": lambda X, y: models.fit_blind(X, y, max_terms=1, **ROUGH),
    "composite": lambda X, y: models.fit_composite(X, y, starts=1),
    "treed": lambda X, y: models.fit_treed(X, y, min_runs=100, **ROUGH),
    "outputs": lambda X, y: models.fit_outputs(X, y, **ROUGH),
    "separable": lambda X, y: models.fit_outputs(X, y, separable=True, **ROUGH),
    "curves": lambda X, y: models.fit_functional(X, y, **ROUGH),
    "fidelities": lambda X, y: models.fit_fidelities(
        [X, X], [np.asarray(X)[:, 0], y], rho=0, **ROUGH
    ),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def messages(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " | ".join(str(each.message) for each in caught)


# Labels


@each_fit
def test_rows_with_different_labels_are_refused(fit):
    with pytest.raises(ValueError, match="only X has 6; only [yY] has 3"):
        fit(X.drop(3), Y.drop(6))
    with pytest.raises(ValueError, match="some are repeated"):
        fit(X.set_axis([7, 8] * 10), Y.set_axis([8, 7] * 10))


@each_fit
@pytest.mark.parametrize(
    "labels",
    [np.arange(20) + 100, [f"run {k}" for k in range(20)], pd.date_range("2020", periods=20)],
)
def test_rows_in_another_order_are_matched(fit, labels):
    runs, y = X.set_axis(labels), Y.set_axis(labels)
    assert_array_equal(fit(runs, y.sort_values())(NEW), fit(runs, y)(NEW))


def test_rows_that_may_only_be_numbered_are_paired_by_position_with_a_warning():
    with pytest.warns(DaceWarning, match="only X has 19; only y has 3.*paired by position"):
        model = dace.fit(X.drop(3), Y.drop(3).reset_index(drop=True))
    assert_array_equal(model.y, Y.drop(3))


def test_noise_gradients_and_measurements_are_matched_by_row():
    labels = np.arange(20) + 100
    runs, y, slopes = (each.set_axis(labels) for each in (X, Y, G))
    noise = pd.Series(np.linspace(1e-4, 1e-3, 20), labels)
    model = dace.fit(runs, y, gradients=slopes[::-1], noise=noise[::-1], starts=1, **ROUGH)
    assert_array_equal(model.gradients, G)
    assert_array_equal(model.noise, noise)
    with pytest.raises(ValueError, match="row labels of X and y differ"):
        calibrate(model, runs[["a"]].drop(103), y.drop(106), {"b": (0, 1)})


@pytest.mark.parametrize("labels", [[0, 1], [1, 0], [10, 5], [("p", 1), ("p", 2)]])
def test_columns_with_labels_of_any_type_are_matched(labels):
    runs = X.set_axis(labels, axis=1)
    model = dace.fit(runs, Y)
    assert_allclose(model(runs[labels[::-1]]), Y, atol=1e-4)
    assert_allclose(model(runs.iloc[4][::-1]), Y[4], atol=1e-4)


def test_outputs_weights_and_noise_are_matched_by_name():
    outputs, noise = pd.DataFrame({"lift": Y, "drag": 100 * Y**2}), {"drag": 1.0, "lift": 1e-4}
    model = models.fit_outputs(X, outputs, noise=pd.Series(noise), starts=1, **ROUGH)
    assert {name: model.output(name).noise for name in noise} == noise
    combined = model.predict(NEW).combine(pd.Series({"drag": 0, "lift": 1}))
    assert_array_equal(combined.mean, model["lift"](NEW))
    with pytest.raises(ValueError, match="labelled lift, weight"):
        models.fit_outputs(X, outputs, noise=pd.Series({"lift": 1.0, "weight": 1.0}))


def test_a_prior_is_matched_to_the_trend_and_curves_to_their_grid():
    model, order = dace.fit(X, Y, trend=1, correlation=Matern(0.2, 2.5)), ["b", "1", "a"]
    mean = pd.Series([1.0, 2.0, 5.0], model.trend_terms)
    covariance = pd.DataFrame(np.diag([1, 2, 3]) + 0.5, mean.index, mean.index) / 1000
    priors = (
        BetaPrior(mean[order], covariance.loc[order, order]),
        BetaPrior(mean.to_numpy(), covariance.to_numpy()),
    )
    assert_allclose(*(predictive(model, NEW, beta_prior=each, variance=1).mean for each in priors))
    curves = models.fit_functional(X, pd.DataFrame({2.0: Y**2, 0.5: Y}), grid=[0.5, 2], **ROUGH)
    assert_array_equal(curves.output(0).y, Y)


# Gradients


@pytest.mark.parametrize(
    "form", ["{}", "d{}", "dy_d{}", "dy/d{}", "grad {}", "dYd{}", "d_out/d_{}"]
)
def test_gradients_are_matched_to_the_inputs_that_they_name(form):
    swapped = G[["b", "a"]].rename(columns=form.format)
    assert_array_equal(dace.fit(X, Y, gradients=swapped, **ROUGH).gradients, G)


def test_a_name_inside_another_does_not_confuse_the_gradients():
    runs = X.set_axis(["t", "inlet_t"], axis=1)
    slopes = G[["b", "a"]].set_axis(["dy_dinlet_t", "dy_dt"], axis=1)
    assert_array_equal(dace.fit(runs, Y, gradients=slopes, **ROUGH).gradients, G)


@pytest.mark.parametrize(
    ("slopes", "column"),
    [(G[["b", "a"]], "."), (G * [1, -1], "b"), (G * [2, 1], "a"), (G + 5 * (X.a[7] == X), "a")],
    ids=["swapped", "sign", "units", "one run"],
)
@pytest.mark.parametrize("n", [12, 20])
def test_gradients_that_contradict_the_values_are_warned_of(slopes, column, n):
    with pytest.warns(DaceWarning, match=f"contradict the values of y.*column '{column}'"):
        dace.fit(X[:n], Y[:n], gradients=slopes.to_numpy()[:n])


def dense_kriging(theta, runs, y, slopes, points):
    """The BLUP from the covariances of the Gaussian process and its derivatives, written out."""
    data = [(x, None, value) for x, value in zip(runs, y, strict=True)]
    data += [(runs[i], j, slope) for (i, j), slope in np.ndenumerate(slopes) if slope == slope]

    def covariance(x, j, z, k):
        h = 2 * theta * (x - z)
        first, second = (1 if j is None else -h[j]), (1 if k is None else h[k])
        return np.exp(-theta @ (x - z) ** 2) * (
            first * second + (2 * theta[j] if j == k and j is not None else 0)
        )

    K = np.array([[covariance(*a[:2], *b[:2]) for b in data] for a in data])
    r = np.array([[covariance(x, None, *b[:2]) for b in data] for x in points])
    f, values = np.array([j is None for _, j, _ in data], float), np.array([x[2] for x in data])
    beta = f @ np.linalg.solve(K, values) / (f @ np.linalg.solve(K, f))
    return beta + r @ np.linalg.solve(K, values - beta * f)


KNOWN = {
    "a column": np.tile([True, False], (7, 1)),
    "some runs": np.repeat(np.arange(7)[:, None] % 2 == 0, 2, axis=1),
    "scattered": np.arange(14).reshape(7, 2) % 3 > 0,
}


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_some_gradients_may_be_unknown(known, tmp_path):
    theta, runs, slopes = np.array([6.0, 9.0]), X.to_numpy()[:7], np.where(known, G[:7], np.nan)
    model = dace.fit(runs, Y[:7], gradients=slopes, correlation=Gaussian(theta))
    assert_allclose(model(NEW), dense_kriging(theta, runs, Y[:7], slopes, NEW), rtol=1e-8)
    assert_allclose(model.gradient(runs)[known], slopes[known], rtol=1e-7)
    data = np.nan_to_num(np.column_stack([model.y, model.gradients]))
    assert_allclose(np.tensordot(model.joint_weights(NEW), data), model(NEW))
    assert f"{known.sum()} of 14 derivatives" in repr(model)
    model.save(tmp_path / "model")
    assert_array_equal(dace.load(tmp_path / "model").gradients, slopes)


@pytest.mark.parametrize("method", ["reml", "cv"])
@pytest.mark.parametrize("known", [*KNOWN.values(), None], ids=[*KNOWN, "replicates"])
def test_the_criterion_has_the_right_gradient_with_sites_of_any_size(known, method):

    if known is None:
        rows = [0, 1, 1, 2, 2, 2, 3, 4, 5, 5]
        runs = prepare(X.to_numpy()[rows], Y.to_numpy()[rows] + np.arange(10) / 50, 0, "fit")
    else:
        slopes = np.where(known, G[:7], np.nan)
        runs = prepare_with_gradients(X[:7], Y[:7], slopes, 0, "fit", Gaussian())
    objective, u = Objective(runs, Gaussian(), method), np.array([1.5, 2.0, -4.0])
    differences = [(objective(u + h)[0] - objective(u - h)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert_allclose(objective(u)[1](), differences, rtol=1e-5, atol=1e-6)


def test_a_frame_may_hold_the_gradients_of_only_some_inputs():
    model = dace.fit(X, Y, gradients=G[["b"]].add_prefix("dy_d"), **ROUGH)
    assert_array_equal(model.gradients, G * [np.nan, 1])


# Data that make the answer meaningless


@each_fit
def test_a_failure_code_is_named(fit):
    assert "in row 4, but between" in messages(lambda: fit(X, Y.where(Y.index != 4, -9999)))


@pytest.mark.parametrize(
    ("code", "y"),
    [(-9999, 4000 * Y), (9999.9, Y), (0, 300 + Y), (-1, 20 + Y), (1e30, np.exp(9 * Y))],
)
def test_failure_codes_of_any_kind_are_named_by_the_rows_that_were_given(code, y):
    runs, y = pd.concat([X[:1], X]).to_numpy(), np.r_[y[0], y]
    y[[5, 9]] = code
    assert "in rows 5, 9, but between" in messages(lambda: dace.fit(runs, y, **ROUGH))


def test_a_code_is_named_in_an_input_too_and_however_common_it_is():
    missing = X.assign(a=X.a.where(X.index != 3, -999))
    assert "X is -999 in column 0, at row 3" in messages(lambda: dace.fit(missing, Y))
    assert "in rows 0, 1, 2, 3, 4, 5, 6, 7, but" in messages(
        lambda: dace.fit(X, Y.where(X.index > 7, -9999))
    )


@pytest.mark.parametrize("width", [0.03, 0.06, 0.1])
@pytest.mark.parametrize("background", [0.0, 0.02])
def test_a_sharp_peak_is_not_called_a_failure_code(width, background):
    runs = latin_hypercube(100, 2, rng=0)
    peak = np.exp(-np.sum((runs - runs[7] - 0.004) ** 2, axis=1) / width**2)
    assert "fail" not in messages(lambda: dace.fit(runs, peak + background * runs[:, 0], **ROUGH))


@each_fit
def test_tied_inputs_are_named(fit):
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], 20).round(2)
    runs = pd.DataFrame(shares, columns=["p", "q", "r"]).assign(t=300 + 50 * X.a)
    said = messages(lambda: fit(runs, np.sin(3 * runs.p) + runs.q * X.a))
    assert "column 'p', column 'q', column 'r' of X are tied" in said


def test_leaving_out_replicates_together_tells_the_truth():
    sites, generator = latin_hypercube(40, 6, rng=0), np.random.default_rng(0)
    runs = np.repeat(sites, 5, axis=0) + 1e-13 * generator.random((200, 6))
    y = hartmann6(runs) + 0.01 * generator.standard_normal(200)
    together = dace.fit(runs, y, noise="fit", starts=1, **ROUGH)
    given = {"correlation": together.correlation, "variance": together.variance}
    means = dace.fit(sites, y.reshape(40, 5).mean(axis=1), noise=together.noise / 5, **given)
    assert_allclose(together.loo().mean[::5], means.loo().mean, rtol=1e-6)
    assert together.loo().q2 < 0.95


@pytest.mark.parametrize("seed", range(12))
def test_a_family_that_misses_the_runs_does_not_win(seed):
    generator = np.random.default_rng(seed)
    (x, z), level = generator.random((2, 30)), generator.choice(["u", "v"], 30)
    runs, y = pd.DataFrame({"x": x, "c": pd.Categorical(level)}), np.sin(4 * x) + z**2
    with warnings.catch_warnings(action="ignore", category=DaceWarning):
        model = dace.fit(runs, y)
    assert np.abs(model(runs) - y).max() < 1e-3 * y.std()


# Small things


@given(st.floats(-1e6, 1e6), st.floats(0, 1e6), st.floats(0, 1))
def test_the_unit_cube_is_stretched_to_within_its_bounds(low, width, unit):
    high = low + width * (width > 1e-100)
    at_ends, between = np.split(dace.from_unit([0, 1, unit], [(low, high)])[:, 0], [2])
    assert at_ends.tolist() == [low, high] and low <= between[0] <= high


def test_the_upper_bound_is_reached_exactly_and_equal_bounds_fix_an_input():
    bounds = {"x": (0.3, 0.9), "fixed": (0.8, 0.8)}
    assert dace.from_unit([[1.0, 0.3]], bounds).tolist() == [[0.9, 0.8]]
    assert dace.to_unit([[0.9, 0.8]], bounds).tolist() == [[1.0, 0.5]]
    with pytest.raises(ValueError, match="holds column 'fixed' fixed at 0.8, but X is 0.7"):
        dace.to_unit([[0.9, 0.7]], bounds)


@pytest.mark.parametrize(
    ("text", "offered", "not_offered"),
    [
        ("27,474", ["thousands=','", "decimal=','"], []),
        ("1,027,474", ["thousands=','"], ["decimal"]),
        ("27,474.5", ["thousands=','"], ["decimal"]),
        ("27.474,5", ["thousands='.', decimal=','"], []),
        ("27 474", ["thousands=' '"], ["decimal"]),
        ("0,474", ["decimal=','"], ["thousands"]),
    ],
)
def test_grouped_digits_get_advice_that_reads_them_right(text, offered, not_offered):
    with pytest.raises(TypeError) as error:
        dace.fit(X.assign(b=text), Y)
    assert all(each in str(error.value) for each in offered)
    assert not any(each in str(error.value) for each in not_offered)


def test_a_path_may_begin_with_a_tilde(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    model = dace.fit(X, Y)
    model.save("~/m.json")
    assert (tmp_path / "m.json").exists()
    assert dace.load(Path("~/m.json")).variance == model.variance


@pytest.mark.parametrize("case", ["product", "noise"])
def test_fit_warns_when_leave_one_out_cannot_be_believed(case):
    runs = latin_hypercube(40 if case == "product" else 30, 20, rng=0)
    y = np.prod((np.abs(4 * runs - 2) + 1) / 2, axis=1)
    with pytest.warns(DaceWarning, match="runs are too few to estimate 20 parameters"):
        model = dace.fit(runs, y if case == "product" else np.random.default_rng(0).normal(size=30))
    assert model.loo().q2 > 0.6 and "leave-one-out reuses the estimates" in repr(model)
    assert dace.fit(runs, np.sin(4 * runs[:, 0]) + runs[:, 1] ** 2).loo().q2 > 0.99  # in silence
