"""Input that can be computed with, and that must not give a wrong answer in silence."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

import dace
from dace import ch1_experiments as ch1
from dace import ch7_sensitivity as ch7
from dace import plots
from dace.ch5_designs import latin_hypercube

U, CUBE = latin_hypercube(30, 3, rng=0), [(0, 1)] * 3
DESIGNS = [ch7.morris_tours, ch7.spread_tours, ch7.radial_design]


def plane(X):
    return X @ [3.0, 2.0, 1.0]


def curved(X):
    return X[:, 0] * X[:, 1] + X[:, 2]


def fitted(X, y):
    return dace.fit(X, y, correlation=dace.Gaussian(0.1))


# Sampling


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda X: X.prod(1), {"marginals": [stats.lognorm(1.5)] * 3}),
        (lambda X: X[:, 0] / X[:, 1], {"bounds": CUBE}),
        (lambda X: 1.0 * (X.sum(1) > 2.7), {"bounds": CUBE}),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_indices_that_rest_on_a_few_runs_warn(function, options, seed):
    with pytest.warns(dace.DaceWarning, match="have not converged"):
        ch7.sobol_indices(function, rng=seed, **options)


@pytest.mark.parametrize("simulator", [ch1.ishigami, ch1.borehole, ch1.hartmann6, ch1.piston])
def test_ordinary_simulators_raise_no_warning(simulator):
    for seed in range(3):
        ch7.sobol_indices(simulator, n=256, rng=seed)
        for design in ("random", "radial"):
            ch7.morris_screening(simulator, design=design, rng=seed)


def test_sampled_indices_print_their_intervals():
    found = ch7.sobol_indices(ch1.ishigami, n=256)
    low, high = found.total_interval()
    assert repr(found).splitlines()[2].endswith(f"{low[1]:.3f} to {high[1]:.3f}")


# Rounding error

ROUNDING = [
    lambda X: (X[:, 0] + 0.1) - X[:, 0],
    lambda X: (X[:, 0] + 0.1) - X[:, 0] - 0.1,
    lambda X: (1e3 * X[:, 1] + 0.7) - 1e3 * X[:, 1],
    lambda X: np.sin(X[:, 0]) ** 2 + np.cos(X[:, 0]) ** 2 - 1,
    lambda X: np.sqrt(X[:, 2]) ** 2 - X[:, 2],
]


@pytest.mark.parametrize("function", ROUNDING)
@pytest.mark.parametrize("top", [3.7, 1e3, 1e6])
def test_rounding_error_is_not_shared_out(function, top):
    bounds, X = [(0.3, top)] * 3, 0.3 + (top - 0.3) * U
    with pytest.raises(ValueError, match="no variance"):
        ch7.sobol_indices(function, bounds, n=256)
    for analysis in (ch7.regression_measures, ch7.stepwise_entry, ch7.reference_screening):
        with pytest.raises(ValueError, match="y is constant"):
            analysis(X, function(X))
    with pytest.warns(dace.DaceWarning, match="only by rounding"):
        assert not ch7.morris_screening(function, bounds, design="radial").effects.any()
    assert ch7.group_screening(function, bounds).active == ()


def test_scaled_rounding_error_is_not_shared_out():
    with pytest.raises(ValueError, match="no variance"):
        ch7.sobol_indices(lambda X: np.pi * ROUNDING[0](X), [(0, 1e5)] * 2)


@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_an_emulator_of_rounding_error_has_no_indices():
    model = dace.fit(1e6 * U, ROUNDING[0](1e6 * U))
    for analysis in (ch7.sobol_indices, ch7.main_effects, ch7.morris_screening):
        with pytest.raises(ValueError, match="no variance"):
            analysis(model)


@pytest.mark.parametrize(("shift", "factor"), [(0, 1e-20), (1e12, 1), (1, 1e-11), (1e6, 1e-5)])
def test_a_small_but_real_variation_is_analysed(shift, factor):
    def function(X):
        return shift + factor * plane(X)

    assert_allclose(ch7.sobol_indices(function, CUBE).total, np.array([9, 4, 1]) / 14, atol=1e-3)
    assert_allclose(ch7.morris_screening(function, CUBE).mean / factor, [3, 2, 1], atol=1e-3)
    assert ch7.stepwise_entry(U, function(U)).order == (0, 1, 2)


# Designs in physical units


@pytest.mark.parametrize("make", DESIGNS)
@pytest.mark.parametrize(
    "bounds",
    [
        [(1e3, 5e4), (0.1, 0.3), (1e-5, 1e-4)],
        [(0, 1), (0.05, 0.15), (1e-12, 1e-11)],
        [(0, 1), (0, 1), (0.4, 0.6)],
    ],
)
def test_effects_without_bounds_are_per_range_of_the_design(make, bounds):
    design = make(10, 3, rng=0)
    with pytest.warns(dace.DaceWarning, match="guessed from X"):
        found = ch7.elementary_effects(dace.from_unit(design, bounds), plane(design))
    assert_allclose(found.mean, [3, 2, 1] * np.ptp(design, axis=0))


@pytest.mark.parametrize("make", DESIGNS)
def test_a_design_on_the_unit_cube_needs_no_bounds(make):
    for blocks in range(2, 30):
        design = make(blocks, 3, rng=blocks)
        assert_allclose(ch7.elementary_effects(design, plane(design)).mean, [3, 2, 1])


# Failure codes and tied inputs


def test_a_failure_code_is_named():
    tours = ch7.morris_tours(5, 3, rng=0)
    for analysis, X in [
        (ch7.regression_measures, U),
        (ch7.stepwise_entry, U),
        (ch7.elementary_effects, tours),
    ]:
        y = np.where(np.arange(len(X)) == 7, -9999, plane(X))
        with pytest.warns(dace.DaceWarning) as caught:
            analysis(X, y)
        assert "-9999 in row 7" in str(caught[0].message)
    with pytest.warns(dace.DaceWarning, match="y is -9999"):
        ch7.sobol_indices(lambda X: np.where(X[:, 2] > 0.9, -9999, plane(X)), CUBE)


def test_tied_inputs_are_named():
    X = pd.DataFrame((U / U.sum(axis=1, keepdims=True)).round(4), columns=list("abc"))
    y = plane(X.to_numpy())
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        model = dace.fit(X, y, correlation=dace.Matern(0.5, 1.5))
    for analysis in [
        lambda: ch7.regression_measures(X, y),
        lambda: ch7.stepwise_entry(X, y),
        lambda: ch7.sobol_indices(model),
        lambda: ch7.main_effects(model, grid=2),
        lambda: ch7.morris_screening(model),
    ]:
        with pytest.warns(dace.DaceWarning, match="'a'.*'b'.*'c'.* tied"):
            analysis()


# Labels


@pytest.mark.parametrize("labels", [[2, 0, 1], [1, 2, 3], [10, 20, 30], [0.5, 1.5, 2.5]])
def test_labels_of_any_type_are_matched(labels):
    model, narrow = fitted(pd.DataFrame(U, columns=labels), plane(U)), stats.uniform(0, 1 / 3)
    bounds = dict.fromkeys(labels[::-1], (0, 1))
    for marginals in ({labels[0]: narrow}, pd.Series({labels[0]: narrow})):
        found = ch7.sobol_indices(model, bounds, marginals=marginals)
        assert_allclose(found.total, np.array([1, 4, 1]) / 6, atol=0.01)
    assert found.group(labels[1]).total == pytest.approx(4 / 6, abs=0.01)
    assert ch7.joint_effect(model, labels[:2], grid=2).input_names == model.input_names[:2]


def test_a_position_among_numbered_labels_is_refused():
    found = ch7.sobol_indices(plane, dict.fromkeys([1, 2, 3], (0, 1)), n=64)
    with pytest.raises(ValueError, match="has 0, which is not an input"):
        found.group(0, 1)


@pytest.mark.parametrize("labels", [(2, 1, 0), ("x3", "x2", "x1")])
def test_unnamed_inputs_answer_to_their_numbers(labels):
    bounds = dict(zip(labels, [(0, 1), (0, 0.5), (0, 1 / 3)], strict=True))
    found = ch7.morris_screening(fitted(U, plane(U)), bounds)
    assert found.input_names == tuple(map(str, labels[::-1]))
    assert_allclose(found.mean, 1, atol=0.02)


def test_shuffled_names_and_rows_are_refused():
    with pytest.raises(ValueError, match="another order"):
        ch7.regression_measures(pd.DataFrame(U, columns=[*"abc"]), plane(U), input_names=[*"cab"])
    with pytest.raises(ValueError, match="out of order"):
        ch7.sobol_indices(lambda X: pd.Series(plane(X)).sort_values(), CUBE)


# Inputs that are held fixed

HELD = [(0, 1), (0.8, 0.8), (0, 1)]
SHARES = np.array([0.64, 0, 1]) / 1.64


def test_equal_bounds_hold_an_input_fixed():
    model = fitted(U, curved(U))
    for source in (curved, model):
        assert_allclose(ch7.sobol_indices(source, HELD).total, SHARES, atol=0.005)
        assert_allclose(ch7.morris_screening(source, HELD).mean, [0.8, 0, 1], atol=0.01)
    assert_allclose(ch7.sobol_indices(model, HELD).total_interval()[1][1], 0, atol=1e-9)
    assert_allclose(ch7.main_effects(model, HELD, grid=2)[0].mean, [0.5, 1.3], atol=0.01)
    assert ch7.group_screening(curved, HELD).active == (0, 2)
    a, b, c = sp.symbols("a b c")
    exact = ch7.functional_anova(a * b + c, dict(zip((a, b, c), HELD, strict=True)))
    assert_allclose(np.array(exact.total, float), SHARES)


@pytest.mark.parametrize("make", DESIGNS)
def test_a_finished_design_with_a_fixed_input(make):
    with_a_turn = make(4, 3, rng=0) * [1, 0, 1] + [0, 0.8, 0]
    for X in (with_a_turn, np.insert(make(4, 2, rng=0), 1, 0.8, axis=1)):
        assert_allclose(ch7.elementary_effects(X, curved(X), HELD).effects, [[0.8, 0, 1]] * 4)
    with pytest.raises(ValueError, match="'x2' fixed, but it varies"):
        ch7.elementary_effects(make(4, 3, rng=0), np.arange(16), HELD)


@pytest.mark.filterwarnings("error")
def test_plots_hold_an_input_fixed():
    model, R = fitted(U, curved(U)), dace.Gaussian(3.0)
    first, last = plots.plot_slices(model, HELD).axes
    x, mean = first.lines[0].get_data()
    assert_allclose(mean, 0.8 * x + 0.5, atol=0.01)
    assert last.get_xlabel() == "x3"
    x, error = plots.plot_mse(U[:, :2], R, bounds=HELD[:2]).axes[0].lines[0].get_data()
    assert_allclose(error, dace.ch6_criteria.mse(U[:, :2], R, np.c_[x, 0.8 + 0 * x]))
    low, high = plots.plot_design(U[:, :2], bounds=HELD[:2]).axes[0].get_ylim()
    assert low < 0.8 < high
    plots.plot_main_effects(ch7.main_effects(model, HELD, grid=3))
    plt.close("all")
