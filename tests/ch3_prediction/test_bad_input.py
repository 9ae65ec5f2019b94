"""Awkward input that must work, and bad input that must be explained."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import dace
from dace import Cubic, DaceWarning, Gaussian, Matern, PowerExponential
from dace._base.progress import Progress
from dace.ch2_processes import search_space
from dace.ch3_prediction import LengthPrior, fit_stepwise
from dace.ch3_prediction.data import limits
from dace.ch3_prediction.data import runs as prepared
from dace.ch3_prediction.estimation import search


def simulator(X):
    return np.sin(7 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 1]


X = qmc.LatinHypercube(2, rng=0).random(20)
Y = simulator(X)
POINTS = np.random.default_rng(1).random((6, 2))
FRAME = pd.DataFrame(X, columns=["depth", "load"])
FAMILIES = [None, PowerExponential(), Matern(), Cubic(), Gaussian() * Matern(nu=1.5)]


@pytest.fixture(scope="module")
def model():
    return dace.fit(X, Y)


def changed(array, at, value):
    copy = np.array(array)
    copy[at] = value
    return copy


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, 1e-9), (0, -1e100)])
def test_units_do_not_matter(family, shift, factor):
    bounds = [[1e-5, 2e-5], [-3e6, 1e6]]
    settings = {"correlation": family, "trend": 1, "starts": 1}
    expected = dace.fit(X, Y, **settings).predict(POINTS)
    physical = dace.fit(dace.from_unit(X, bounds), shift + factor * Y, **settings)
    found = physical.predict(dace.from_unit(POINTS, bounds))
    assert_allclose((found.mean - shift) / factor, expected.mean, atol=1e-4)
    assert_allclose(found.sd / abs(factor), expected.sd, rtol=1e-2)


def test_a_repeated_run_is_merged(model):
    rows = np.r_[0:5, 2, 5:20, 2]
    repeated = dace.fit(X[rows], Y[rows])
    assert_allclose(repeated(POINTS), model(POINTS), atol=1e-6)
    assert_array_equal(repeated.loo().rows, np.r_[0:5, 6:21])


@pytest.mark.parametrize("fit", [dace.fit, fit_stepwise])
def test_a_repeated_run_with_another_output_needs_noise(fit):
    with pytest.raises(ValueError, match='Rows 4 and 20 of X.*noise="fit"'):
        fit(np.vstack([X, X[4]]), np.r_[Y, Y[4] + 0.1])


def test_replicates_are_evidence_about_the_noise():
    runs, y = np.vstack([X, X]), np.r_[Y + 0.02, Y - 0.02]
    assert_allclose(dace.fit(runs, y, noise="fit").noise, 2 * 0.02**2, rtol=0.3)
    given = {"correlation": Gaussian(5), "variance": 1}
    twice, once = dace.fit(runs, y, noise=0.2, **given), dace.fit(X, Y, noise=0.1, **given)
    assert_allclose(twice.covariance(POINTS), once.covariance(POINTS), atol=1e-12)


@pytest.mark.parametrize("family", [None, Cubic()], ids=repr)
def test_a_nearly_repeated_run_gets_a_little_jitter_and_adds_nothing(family):
    runs = np.vstack([X, X[0] + 1e-10])
    model = dace.fit(runs, simulator(runs), correlation=family)
    without = dace.fit(X, Y, correlation=model.correlation)
    assert 0 < model.jitter < 1e-13
    assert_allclose(model(runs), simulator(runs), atol=1e-8)
    assert_allclose(model(POINTS), without(POINTS), atol=1e-4)
    assert np.all(model.predict(runs).sd >= 0) and np.all(model.loo().sd > 0)


def test_800_runs_in_two_inputs():
    runs = qmc.LatinHypercube(2, rng=0).random(800)
    model = dace.fit(runs, simulator(runs), correlation=Gaussian())
    assert 0 < model.jitter < 1e-11
    assert_allclose(model(POINTS), simulator(POINTS), atol=1e-5)
    assert np.all(model.predict(runs).sd >= 0) and np.all(model.loo().sd > 0)


def test_jitter_that_spoils_the_interpolation_is_reported():
    with pytest.warns(DaceWarning, match="misses row"):
        dace.fit(X, Y, correlation=Matern(100, nu=10))


@pytest.mark.parametrize("family", [*FAMILIES, Gaussian(2)], ids=repr)
@pytest.mark.parametrize("settings", [{}, {"method": "cv"}, {"noise": "fit"}], ids=str)
@pytest.mark.parametrize("constant", [0.0, 0.1])
def test_constant_output(family, settings, constant):
    with pytest.warns(DaceWarning, match="y is constant, so nothing could be estimated") as caught:
        model = dace.fit(X, np.full(20, constant), correlation=family, **settings)
    assert caught[0].filename == __file__
    assert_allclose(model(POINTS), constant)
    assert_allclose(model.sample_paths(POINTS), constant)
    assert not model.predict(POINTS).sd.any()
    assert "nan" not in repr(model)


def test_constant_output_with_known_noise_leaves_the_mean_uncertain():
    with pytest.warns(DaceWarning, match="y is constant"):
        model = dace.fit(X, np.full(20, 3.0), noise=0.8)
    assert_allclose(model.predict(POINTS).sd, np.sqrt(0.8 / 20), rtol=1e-4)


def test_output_that_the_trend_fits_exactly():
    with pytest.warns(DaceWarning, match="fitted exactly by the trend"):
        assert_allclose(dace.fit(X, 2 + X @ [3, -1], trend=1).beta, [2, 3, -1])


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_a_constant_input_is_ignored(family):
    settings = {"correlation": family, "trend": 1, "starts": 1}
    with pytest.warns(DaceWarning, match="constant in column 'valve', which the emulator ignores"):
        model = dace.fit(FRAME.assign(valve=0.3), Y, **settings)
    points = np.column_stack([POINTS, np.arange(6)])
    assert_allclose(model(points), dace.fit(X, Y, **settings)(POINTS), atol=1e-4)
    assert not model.gradient(points)[:, 2].any()


def test_a_constant_input_under_a_given_correlation():
    with pytest.warns(DaceWarning, match="column 2.*given correlation alone"):
        dace.fit(np.column_stack([X, np.ones(20)]), Y, correlation=Gaussian(3))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.int16,
        np.float32,
        np.asfortranarray,
        pd.DataFrame,
        dace._base.checks.frozen,
    ],
)
def test_containers_and_number_types_do_not_matter(convert):
    runs, y = np.round(1000 * X), np.round(1000 * Y)
    found = dace.fit(convert(runs), convert(y[:, None]))(convert(runs[:3] + 7))
    assert_allclose(found, dace.fit(runs, y)(runs[:3] + 7), rtol=1e-6)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    given = runs, y, noise, points = X.copy(), Y.copy(), np.linspace(0, 0.01, 20), POINTS.copy()
    before = [array.copy() for array in given]
    model = dace.fit(runs, y, noise=noise, trend=lambda X: X)
    prediction, loo = model.predict(points), model.loo()
    for array, original in zip(given, before, strict=True):
        assert_array_equal(array, original)
        array[:] = 7
    assert_array_equal(model.noise, before[2])
    assert_allclose(model(POINTS), prediction.mean)
    assert_allclose(model.loo().mean, loo.mean)


def test_a_flat_array_is_one_point_or_one_input(model):
    assert_allclose(model(POINTS[2]), model(POINTS)[2:3], strict=True)
    assert dace.fit(X[:, 0], np.sin(X[:, 0]))([0.1, 0.2, 0.3]).shape == (3,)


@pytest.mark.parametrize("nothing", [[], np.empty((0, 2))])
def test_no_points_give_empty_results(model, nothing):
    assert model(nothing).shape == model.predict(nothing).sd.shape == (0,)
    assert model.gradient(nothing).shape == (0, 2)
    assert model.weights(nothing).shape == (0, 20)
    assert model.covariance(nothing).shape == (0, 0)
    assert model.sample_paths(nothing, 3).shape == (3, 0)


def test_data_frames_are_matched_by_name():
    model = dace.fit(FRAME, pd.Series(Y))
    new = pd.DataFrame({"label": list("abcdef"), "load": POINTS[:, 1], "depth": POINTS[:, 0]})
    assert_allclose(model(new), model(POINTS))
    assert_allclose(model(new.iloc[2]), model(POINTS[2]))
    with pytest.raises(ValueError, match="no column 'depth'"):
        model(new[["load", "label"]])


@pytest.mark.parametrize("noise", [0.0, "fit"])
def test_white_noise_is_reported(noise):
    generator = np.random.default_rng(0)
    with pytest.warns(DaceWarning, match="white noise.*little beyond the mean"):
        dace.fit(generator.random((60, 2)), generator.normal(size=60), noise=noise)


def test_a_correlation_in_the_wrong_units_is_reported():
    with pytest.warns(DaceWarning, match="white noise.*units of X"):
        dace.fit(1000 * X, Y, correlation=Gaussian(3))


def test_a_million_points_go_in_blocks_and_means_skip_the_variances(monkeypatch):
    sizes = []

    def constant(points):
        sizes.append(len(points))
        return np.ones(len(points))

    model = dace.fit(X, Y, correlation=Gaussian(), trend=constant)
    monkeypatch.delattr(type(model._cholesky.factors), "error_factors")
    assert_allclose(model(np.tile(X, (50_000, 1))), np.tile(Y, 50_000), atol=1e-7)
    assert max(sizes) < 20_000


def test_a_seed_repeats_and_a_generator_moves_on(model):
    generator = np.random.default_rng(0)
    assert_array_equal(*(model.sample_paths(POINTS, rng=1) for _ in range(2)))
    assert not np.allclose(*(model.sample_paths(POINTS, rng=generator) for _ in range(2)))
    first, second = (dace.fit(X, Y, starts=5, rng=3) for _ in range(2))
    assert_allclose(first(POINTS), second(POINTS), atol=1e-9)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("fit", [dace.fit, fit_stepwise])
@pytest.mark.parametrize(
    ("runs", "y", "error", "message"),
    [
        (changed(X, ([3, 9], 1), np.nan), Y, ValueError, "X has NaN or infinite .* rows 3, 9"),
        (X, changed(Y, 5, np.inf), ValueError, "y has NaN or infinite values in row 5"),
        (X, [None, *Y[1:]], ValueError, "y has NaN or infinite values in row 0"),
        (X, pd.Series(changed(Y, 2, np.nan), dtype="Float64"), ValueError, "y has NaN .* row 2"),
        (X, np.ma.masked_equal(Y, Y[7]), ValueError, "y has NaN or infinite values in row 7"),
        (X, changed(Y, 1, 1e300), ValueError, "row 1, too large to square"),
        (X, 1e-200 * Y, ValueError, "too small to square"),
        (X * [1, 1e-200], Y, ValueError, "column 1 of X.*rescale"),
        (changed(X, (4, 0), 1e300), Y, ValueError, "column 0 of X.*rescale"),
        (X, Y + 1j, TypeError, "y must hold real numbers"),
        (X, np.column_stack([Y, Y]), ValueError, "y has 2 columns.*multi-output"),
        (X.T, Y, ValueError, r"\(2, 20\) and y has shape \(20,\).*transposed"),
        (X, Y[1:], ValueError, r"\(20, 2\) and y has shape \(19,\)"),
        ([], [], ValueError, r"X has shape \(0,\) and y has shape \(0,\)"),
        ([[1, 2], [3]], [1, 2], ValueError, "rows of X differ in length"),
        (X[:1], Y[:1], ValueError, "1 distinct run, but the trend has 1 term"),
        (FRAME.assign(site="north"), Y, TypeError, "text in column 'site'.*label columns"),
        (read("a;b\n1,5;2\n3;4", sep=";"), [1, 2], TypeError, "column 'a'.*'1,5'.*decimal"),
        (read("a;b\n1;2\n3;4"), [1, 2], TypeError, "another separator"),
        (FRAME.assign(day=pd.Timestamp(0)), Y, TypeError, "Timestamp in column 'day'"),
        (FRAME.astype(str), Y, TypeError, "column 'depth'.*numbers stored as text"),
        (FRAME.set_axis(["a", "a"], axis=1), Y, ValueError, "several columns named a"),
        (FRAME, pd.Series(Y).sort_values(), ValueError, "same row labels in different orders"),
        (np.arange(100_000), np.arange(100_000), ValueError, "100,000 runs.*16,384 by 16,384"),
    ],
)
def test_bad_data(fit, runs, y, error, message):
    with pytest.raises(error, match=message):
        fit(runs, y)


def only_row_3(points):
    return 1.0 * (points[:, 0] == X[3, 0])


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"trend": 5}, ValueError, "20 distinct runs, but the trend has 21 terms"),
        ({"trend": lambda X: X[:, [0, 1, 0]]}, ValueError, "3 terms, but only 2 are independent"),
        ({"trend": lambda X: X.T}, ValueError, r"trend returned shape \(2, 20\)"),
        ({"trend": lambda X: X * np.nan}, ValueError, r"trend\(X\) has NaN"),
        ({"trend": "linear"}, TypeError, "1 linear"),
        ({"trend": -1}, ValueError, "trend must be at least 0"),
        ({"trend": only_row_3, "method": "cv"}, ValueError, "cannot leave out row 3"),
        ({"method": "mle"}, ValueError, "one of 'reml', 'ml', 'cv', 'map'"),
        ({"noise": -1}, ValueError, r"noise must lie in \[0, inf\)"),
        ({"noise": [1, 2]}, ValueError, r"noise has shape \(2,\), but there are 20 runs"),
        ({"noise": True}, ValueError, 'or "fit"'),
        ({"variance": 0}, ValueError, "variance must lie"),
        ({"correlation": Gaussian}, TypeError, r"write Gaussian\(\)"),
        ({"correlation": "gauss"}, TypeError, "must be a correlation"),
        ({"correlation": Gaussian([1, 2, 3])}, ValueError, "3 entries, but X has 2 inputs"),
        ({"prior": LengthPrior()}, ValueError, 'only by method="map"'),
        ({"prior": 1, "method": "map"}, TypeError, "LengthPrior"),
        ({"starts": 0}, ValueError, "starts must be at least 1"),
        ({"rng": -1}, TypeError, "rng must be a seed"),
    ],
)
def test_bad_settings(settings, error, message):
    with pytest.raises(error, match=message):
        dace.fit(X, Y, **settings)


@pytest.mark.parametrize(
    "method", ["__call__", "predict", "covariance", "weights", "gradient", "sample_paths"]
)
@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.ones((4, 3)), r"shape \(4, 3\), but shape \(points, 2\)"),
        (POINTS.T, "transposed"),
        ([[0, 0], [np.nan, 0]], "NaN or infinite values in row 1"),
        ([[0, 0], [0, 1e308]], "row 1.*too far"),
    ],
)
def test_bad_points(model, method, points, message):
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.predict(POINTS).interval(95), r"level must lie in \(0, 1\)"),
        (lambda model: model.loo().coverage(0), r"level must lie in \(0, 1\)"),
        (lambda model: model.covariance(np.zeros((100_000, 2))), "The limit is"),
        (lambda model: model.sample_paths(np.zeros((100_000, 2))), "The limit is"),
        (lambda model: dace.fit(X, Y, trend=lambda X: X[:, : len(X)])(X[0]), "2 terms .* 1 now"),
        (lambda model: dace.fit(X, Y, trend=only_row_3).loo(), "Row 3 of X cannot be left out"),
    ],
)
def test_bad_requests(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_the_limit_on_runs_states_the_memory_that_is_really_held(monkeypatch):
    runs = qmc.LatinHypercube(2, rng=0).random(400)
    monkeypatch.setattr(search_space.Pairs, "MOST_KEPT", 0)  # as with thousands of runs
    monkeypatch.setattr(search_space.Pairs, "BLOCK", 2**12)
    monkeypatch.setattr(search_space, "LARGEST_COPY", 2**13)
    monkeypatch.setattr(search, "TOLERANCE", 10.0)
    tracemalloc.start()
    repr(dace.fit(runs, simulator(runs)))
    peak = tracemalloc.get_traced_memory()[1] / (8 * 400**2)
    tracemalloc.stop()
    assert limits.MATRICES - 1 < peak < limits.MATRICES + 0.2
    with pytest.raises(ValueError, match="100,000 runs would take about 298 GiB.*about 8 GiB"):
        dace.fit(np.arange(100_000), np.arange(100_000))


def test_a_fit_too_large_for_this_computer_is_warned_of(monkeypatch):
    monkeypatch.setattr(limits, "_installed_memory", lambda: 4.0)
    with pytest.raises(DaceWarning, match="about 8 GiB of memory, but this computer has 4 GiB"):
        dace.fit(np.arange(16_384), np.arange(16_384))


def test_working_in_blocks_changes_nothing(monkeypatch):
    whole = dace.fit(X, Y, correlation=Gaussian())
    errors = whole.loo()
    monkeypatch.setattr(search_space, "LARGEST_COPY", 7 * 20)
    in_blocks = dace.fit(X, Y, correlation=Gaussian())
    assert_allclose(in_blocks.correlation.theta, whole.correlation.theta, rtol=1e-6)
    assert_allclose(in_blocks.loo().sd, errors.sd, rtol=1e-5)


def test_progress_is_counted_from_the_first_factorisation(monkeypatch):
    events, factorize = [], prepared.factorize
    monkeypatch.setattr(Progress, "advance", lambda *_: events.append("+"))
    monkeypatch.setattr(
        prepared, "factorize", lambda *a, **k: events.append("f") or factorize(*a, **k)
    )
    dace.fit(X, Y)
    assert "".join(events).startswith("f+f+f+f+")


def test_an_empty_column_is_named():
    frame = pd.DataFrame({"load": [1.0, 2.0, 3.0], "Unnamed: 1": np.nan})
    with pytest.raises(ValueError, match="every row of column 'Unnamed: 1'"):
        dace.fit(frame, [1.0, 4.0, 9.0])
