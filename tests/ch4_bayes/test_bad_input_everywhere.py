"""Each kind of bad or awkward input, against each way of making and using an emulator."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import dace
from dace import DaceWarning, Gaussian, Matern
from dace import ch3_prediction as ch3
from dace.calibration import calibrate
from dace.ch4_bayes import BetaPrior, predictive, sample_posterior

pytestmark = pytest.mark.filterwarnings("ignore:The posterior is poorly explored")

X = qmc.LatinHypercube(2, rng=0).random(14)
Y = np.sin(4 * X[:, 0]) + np.abs(X[:, 1] - 0.4)
POINTS = np.random.default_rng(1).random((5, 2))
NAMES = ["<b>x</b>", "cost $a_$"]
FRAME = pd.DataFrame(X, columns=NAMES)
ROUGH, SHORT = Matern(nu=1.5), {"draws": 8, "chains": 1, "warmup": 10}


# Each makes an emulator of one output from runs (X, y).
FITS = {
    "fit": lambda X, y: dace.fit(X, y, correlation=ROUGH),
    "stepwise": lambda X, y: ch3.fit_stepwise(X, y, correlation=ROUGH).model,
    "blind": lambda X, y: ch3.fit_blind(X, y, correlation=ROUGH, max_terms=1),
    "composite": lambda X, y: ch3.fit_composite(X, y, starts=1),
    "treed": lambda X, y: ch3.fit_treed(X, y, correlation=ROUGH),
    "independent": lambda X, y: ch3.fit_outputs(X, y, correlation=ROUGH),
    "separable": lambda X, y: ch3.fit_outputs(X, y, correlation=ROUGH, separable=True),
    "functional": lambda X, y: ch3.fit_functional(X, y, correlation=ROUGH),
    "fidelities": lambda X, y: ch3.fit_fidelities([X, X], [y, y], rho=0.5, correlation=ROUGH),
}
SEVERAL = ("independent", "separable", "functional")


def calibrated(X, y, **settings):
    def simulator(points):
        return points[:, 0] * points[:, -1]

    return calibrate(simulator, X, y, {"gain": (0, 2)}, **SHORT | settings)


@cache
def emulator(name):
    if name in FITS:
        return FITS[name](FRAME, Y)
    if name == "calibration":
        runs = FRAME.assign(gain=X[::-1, 0])
        simulator = dace.fit(runs, Y + runs["gain"], correlation=Matern(2, 1.5))
        return calibrate(simulator, FRAME[:3], Y[:3] + 0.5, {"gain": (0, 1)}, **SHORT)
    if name == "posterior":
        return sample_posterior(emulator("fit"), **SHORT)
    if name == "flat":
        return dace.fit(FRAME[:6], Y[:6], correlation=Gaussian(1e-4))
    slopes = np.column_stack([4 * np.cos(4 * X[:, 0]), np.sign(X[:, 1] - 0.4)])
    return dace.fit(FRAME, Y, gradients=slopes, correlation=ROUGH)


EMULATORS = [*FITS, "calibration", "posterior", "flat", "gradients"]
METHODS = ["__call__", "predict", "covariance", "weights", "joint_weights", "gradient"]
METHODS += ["sample_paths", "global_part", "volatility", "leaf_of"]


def uses(name):
    """Everything that the emulator can do with new points, as functions that give an array."""
    model = emulator(name)
    found = [
        getattr(model, m)
        for m in METHODS
        if hasattr(model, m) and (name, m) != ("gradients", "weights")
    ]
    if isinstance(model, dace.Kriging):
        found.append(lambda points: predictive(model, points))

    def as_array(method):
        def use(points):
            result = method(points, **{"rng": 0} if method.__name__ == "sample_paths" else {})
            return (
                np.array([result.mean, result.sd, *result.interval()])
                if hasattr(result, "sd")
                else result
            )

        return use

    return [as_array(method) for method in found]


def changed(array, at, value):
    copy = np.array(array)
    copy[at] = value
    return copy


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


each_fit = pytest.mark.parametrize("name", FITS)
each_emulator = pytest.mark.parametrize("name", EMULATORS)


@each_fit
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, 1e-9)])
def test_units_do_not_matter(name, shift, factor):
    bounds, expected = [[1e-5, 2e-5], [-3e6, 1e6]], emulator(name).predict(POINTS)
    model = FITS[name](dace.from_unit(X, bounds), shift + factor * Y)
    found = model.predict(dace.from_unit(POINTS, bounds))
    assert_allclose((found.mean - shift) / factor, expected.mean, atol=1e-4)
    assert_allclose(found.sd / factor, expected.sd, rtol=1e-2)


@each_fit
def test_a_repeated_run_is_merged(name):
    rows = np.r_[0:14, 2]
    assert_allclose(FITS[name](X[rows], Y[rows])(POINTS), emulator(name)(POINTS), atol=1e-6)


@each_fit
def test_a_nearly_repeated_run_gets_jitter_that_is_shown(name):
    model = FITS[name](np.r_[X, X[:1] + 1e-10], np.r_[Y, Y[0]])
    parts = getattr(model, "models", getattr(model, "leaves", [getattr(model, "lower", model)]))
    assert 0 < parts[0].jitter < 1e-12
    assert_allclose(model(X).ravel(), Y, atol=1e-6)
    assert np.all(model.predict(X).sd >= 0)


@each_fit
def test_a_constant_output_is_predicted_exactly_with_a_warning(name):
    with pytest.warns(DaceWarning, match="nothing could be estimated"):
        model = FITS[name](X, np.full(14, 0.1))
    assert_allclose(model(POINTS), 0.1)
    assert not model.predict(POINTS).sd.any()
    assert "nan" not in repr(model)


def test_constant_outputs_at_every_fidelity_need_no_rho():
    with pytest.warns(DaceWarning, match="nothing could be estimated"):
        model = ch3.fit_fidelities([X, X[:6]], [np.ones(14), np.full(6, 3.0)])
    assert_allclose(model(POINTS), 3)
    assert not model.predict(POINTS).sd.any()


@each_fit
def test_a_constant_input_is_ignored_and_named(name):
    with pytest.warns(DaceWarning, match="X is constant in column") as caught:
        model = FITS[name](FRAME.assign(valve=0.3), Y)
    assert "'valve'" in str(caught[0].message)
    assert_allclose(model(np.c_[POINTS, np.arange(5)]), emulator(name)(POINTS), atol=1e-4)


@each_fit
def test_white_noise_is_reported(name):
    generator = np.random.default_rng(0)
    with pytest.warns(DaceWarning, match="white noise"):
        FITS[name](generator.random((40, 2)), generator.normal(size=40))


@each_fit
def test_row_numbers_read_back_from_a_file_are_reported(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        FITS[name](read(FRAME.to_csv()), Y)
    assert any("'Unnamed: 0'" in str(w.message) and "index_col=0" in str(w.message) for w in caught)


@each_fit
def test_containers_do_not_matter_and_are_not_kept(name):
    runs, y, points = np.round(1000 * X), np.round(1000 * Y), np.round(1000 * POINTS)
    expected = FITS[name](runs.tolist(), y.tolist())(points)
    nullable = pd.DataFrame(runs, index=[7] * 14).astype("Int64"), pd.Series(y, dtype="Float64")
    assert_allclose(FITS[name](*nullable)(points), expected)
    given = np.asfortranarray(runs), np.float32(y[:, None])
    model = FITS[name](*given)
    assert_array_equal(given[0], runs)
    given[0][:], given[1][:] = 0, 0
    assert_allclose(model(points), expected)


SHEET = "a,b\n0.1,0.5\n0.4,0.2\n0.9,0.7\n0.6,0.9\n"
BAD_RUNS = [
    (changed(X, ([3, 9], 1), np.nan), Y, "X has NaN or infinite .* rows 3, 9"),
    (X, changed(Y, 5, np.inf), "[yY] has NaN or infinite values in row 5"),
    (X, changed(Y, 1, 1e300), "too large to square"),
    (X.T, Y, r"\(2, 14\).*transposed"),
    (X, Y[1:], r"\(14, 2\).*\(13,\)"),
    (np.empty((0, 2)), [], r"\(0, 2\)"),
    (FRAME, pd.Series(Y).sort_values(), "same row labels in different orders"),
    (FRAME.assign(day=pd.Timestamp(0)), Y, "Timestamp in column 'day'"),
    (np.arange(100_000), np.arange(100_000), "100,000.*16,384"),
    (read(SHEET.replace(",", ";").replace(".", ","), sep=";"), Y[:4], "column 'a'.*decimal"),
    (read(SHEET.replace(",", ";")), Y[:4], "another separator"),
    (read(SHEET.replace("a,b\n", "a,b\nmm,kN\n")), Y[:5], "column 'a', such as 'mm' at row 0"),
    (read(SHEET.replace("0.7", "#DIV/0!")), Y[:4], "column 'b', such as '#DIV/0!' at row 2"),
    (read(SHEET.replace("0.2", "20%")), Y[:4], "column 'b', such as '20%' at row 1"),
    (read(SHEET + ",\n"), Y[:5], "NaN or infinite values in row 4"),
    (read(SHEET), read("y\n1\nfailed\n3\n4")["y"], "[yY] holds text.*'failed' at row 1"),
    (read(SHEET), read("y\n1\n#N/A\n3\n4", dtype="Float64"), "[yY] has NaN .* row 1"),
]


@pytest.mark.parametrize("name", [*FITS, "calibration"])
def test_bad_runs_are_explained(name):
    cases = BAD_RUNS + [(X, np.c_[Y, Y], "2 columns.*multi-output")] * (name not in SEVERAL)
    if name != "calibration":  # measurements may be repeated, and one is enough
        cases += [(np.r_[X, X[4:5]], np.r_[Y, 9], 'Rows 4 and 14 of X.*noise="fit"')]
        cases += [(X[:1], Y[:1], "1 distinct run")]
    for runs, y, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            FITS.get(name, calibrated)(runs, y)


@pytest.mark.parametrize(
    "fit",
    [ch3.fit_stepwise, ch3.fit_composite, ch3.fit_treed, ch3.fit_outputs, ch3.fit_functional],
)
def test_a_trend_that_the_runs_cannot_support_is_explained(fit):
    with pytest.raises(ValueError, match="14 distinct runs, but the trend has 15 terms"):
        fit(X, Y, trend=4)
    with pytest.raises(ValueError, match="3 terms, but only 2 are independent"):
        fit(X, Y, trend=lambda X: X[:, [0, 1, 0]])


@pytest.mark.parametrize(
    "fit", [dace.fit, ch3.fit_stepwise, ch3.fit_blind, ch3.fit_treed, ch3.fit_outputs, calibrated]
)
def test_noise_whose_rows_are_in_another_order_is_refused(fit):
    noise = pd.DataFrame({"variance": np.linspace(0.02, 0.01, 14)}).sort_values("variance")
    with pytest.raises(ValueError, match="X and noise have the same row labels in different"):
        fit(FRAME, Y, noise=noise)


def test_the_noise_of_several_outputs_is_matched_by_name():
    outputs, noise = pd.DataFrame({"a": Y, "b": Y**2}), pd.Series({"b": 0.02, "a": 0.01})
    for given in (noise, pd.DataFrame([noise] * 14)):
        model = ch3.fit_outputs(X, outputs, noise=given, correlation=Matern(1, 1.5))
        assert (model["a"].noise, model["b"].noise) == (0.01, 0.02)


@each_emulator
def test_new_points_may_come_in_any_form(name):
    frame = pd.DataFrame({"note": "text", NAMES[1]: POINTS[:, 1], NAMES[0]: POINTS[:, 0]})
    given = POINTS.copy()
    for use in uses(name):
        assert_allclose(use(frame), use(given), rtol=1e-9, atol=1e-12)
        assert_allclose(use(POINTS[2]), use(POINTS[2:3]), rtol=1e-9, strict=True)
        assert_allclose(use(frame.iloc[2]), use(POINTS[2:3]), rtol=1e-9, strict=True)
        assert use([]).size == use(frame[:0]).size == 0
    assert_array_equal(given, POINTS)


@each_emulator
def test_bad_points_are_explained(name):
    cases = [
        (np.ones((4, 3)), r"shape \(4, 3\), but shape \(points, 2\)"),
        (POINTS.T, "transposed"),
        ([[0, 0], [np.nan, 0]], "NaN or infinite values in row 1"),
        ([[0, 0], [0, 1e308]], "[rR]ow 1.*too far"),
        (FRAME[NAMES[1:]], "no column '<b>x</b>'"),
        (FRAME.assign(**{NAMES[1]: "1,5"}), "column 'cost.*decimal"),
    ]
    for use in uses(name):
        for points, message in cases:
            with pytest.raises((ValueError, TypeError), match=message):
                use(points)
    with pytest.raises(ValueError, match=r"level must lie in \(0, 1\)"):
        emulator(name).predict(POINTS).interval(95)


@each_emulator
def test_points_very_far_away_give_numbers_or_an_error(name):
    for use in uses(name):
        for far in (1e6, 1e100):
            try:
                assert not np.isnan(use([[far, -far], [0.5, far]])).any()
            except ValueError as error:
                assert "too far" in str(error)


@each_emulator
def test_what_cannot_fit_in_memory_is_refused(name):
    model = emulator(name)
    for method in {"covariance", "sample_paths"} & set(dir(model)):
        with pytest.raises(ValueError, match="The limit is"):
            getattr(model, method)(np.zeros((100_000, 2)))
    if hasattr(model, "sample_paths"):
        with pytest.raises(ValueError, match="The limit is"):
            model.sample_paths(POINTS, 10**9)


@each_emulator
def test_a_seed_repeats_and_a_generator_moves_on(name):
    model, generator = emulator(name), np.random.default_rng(0)
    draws = [getattr(model.predict(POINTS), "sample", None)]
    if hasattr(model, "sample_paths"):
        draws.append(lambda rng: model.sample_paths(POINTS, rng=rng))
    for draw in filter(None, draws):
        assert_array_equal(draw(rng=1), draw(rng=1))
        assert not np.allclose(draw(rng=generator), draw(rng=generator))


@each_emulator
def test_names_are_shown_as_text(name):
    html = emulator(name)._repr_html_()
    assert "<b>" not in html and "$a_$" not in html
    assert emulator(name).input_names == tuple(NAMES)


def test_each_level_of_a_fidelity_model_matches_columns_by_name():
    difference = emulator("fidelities").difference
    assert_array_equal(difference(FRAME.iloc[:, ::-1]), difference(X))


@pytest.mark.parametrize(
    "call",
    [
        lambda: emulator("fit").predict(POINTS, plug_in="no"),
        lambda: emulator("fit").covariance(POINTS, plug_in="no"),
        lambda: emulator("flat").predict(POINTS, plug_in="no"),
        lambda: emulator("functional").predict(POINTS, truncation="no"),
        lambda: ch3.fit_stepwise(X, Y, refit="no"),
        lambda: BetaPrior(0, 1, relative="no"),
    ],
)
def test_text_does_not_pass_for_true(call):
    with pytest.raises(ValueError, match="must be one of False, True"):
        call()
