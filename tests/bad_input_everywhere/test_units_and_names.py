"""Physical units, named inputs and every kind of emulator, across the functions that use them."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy.stats import uniform

import dace
from dace import asymptotic_design as lim
from dace import ch1_experiments as ch1
from dace import ch3_prediction as ch3
from dace import ch5_designs as ch5
from dace import ch6_criteria as ch6
from dace import ch7_sensitivity as ch7
from dace import generalized_design as koehler
from dace import plots

COST, TAG = NAMES = ["cost $a_$", "<b>x</b>"]
UNIT, PHYSICAL = {COST: (0, 1), TAG: (0, 1)}, {COST: (1e6, 1.5e6), TAG: (1e-5, 3e-5)}
U, POINTS = ch5.latin_hypercube(10, 2, rng=0), ch5.latin_hypercube(3, 2, rng=1)


def output(U):
    return np.sin(2 * U[:, 0]) + U[:, 1] ** 2 * (1 + U[:, 0])


class Problem:
    """The same experiment in any units. Named arguments come in the opposite order to X's."""

    def __init__(self, ranges, shift=0.0, factor=1.0):
        self.order, self.ranges = ranges, dict(reversed(ranges.items()))
        self.widths = np.ptp(list(ranges.values()), axis=1)
        self.shift, self.factor = shift, factor
        self.X, self.points = self.frame(U), self.frame(POINTS)[NAMES[::-1]]
        self.y, self.R = self(self.X), dace.Gaussian([4, 6] / self.widths**2)
        self.model = dace.fit(self.X, self.y, correlation=self.R)
        self.wind = {TAG: uniform(ranges[TAG][0], self.widths[1])}

    def __call__(self, X):
        return self.shift + self.factor * output(self.unit(X))

    def frame(self, U):
        return pd.DataFrame(dace.from_unit(U, self.order), columns=NAMES)

    def unit(self, X):
        return dace.to_unit(X, self.order)

    @property
    def region(self):
        """The half of the box that is under its diagonal."""
        A = pd.DataFrame([1 / self.widths], columns=NAMES)
        return ch5.Region(A, 1 + A @ self.frame([0, 0]).iloc[0], bounds=self.ranges)

    @property
    def estimator(self):
        return koehler.Estimator(koehler.DesignMeasure(self.X, 3.0), self.R)

    def design(self, function):
        return self.unit(function(2, 2, self.R, bounds=self.order, existing=self.points, **ONCE))

    def next_runs(self, function, **more):
        return self.unit(
            function(self.model, bounds=self.ranges, pending=self.points, rng=0, **more)
        )


ONCE = {"starts": 1, "rng": 0}
FREE_OF_UNITS = {
    "imse": lambda p: ch6.imse(p.X, p.R, trend=1, bounds=p.ranges),
    "max_mse": lambda p: ch6.max_mse(p.X, p.R, bounds=p.ranges),
    "mse": lambda p: ch6.mse(p.X, p.R, p.points, trend=2),
    "entropy": lambda p: [ch6.entropy(p.X, p.R), ch6.joint_log_det(p.X, p.R)],
    "imse_design": lambda p: p.design(ch6.imse_design),
    "entropy_design": lambda p: p.design(ch6.entropy_design),
    "joint_entropy_design": lambda p: p.design(ch6.joint_entropy_design),
    "box_star": lambda p: ch6.box_star_shrinkage(2, p.R, bounds=p.order),
    "robustness": lambda p: ch6.robustness_of([p.X, p.points], [p.R] * 2, bounds=p.ranges).imse,
    "improvement": lambda p: ch6.expected_improvement(p.model, p.points, maximize=True) / p.factor,
    "above": lambda p: ch6.probability_above(p.model, p.points, p.shift + p.factor),
    "optimum": lambda p: p.next_runs(ch6.next_runs_for_optimum),
    "level": lambda p: p.next_runs(ch6.next_runs_for_level_set, threshold=p.shift + p.factor),
    "prediction": lambda p: p.next_runs(ch6.next_runs_for_prediction, starts=1),
    "setting": lambda p: p.unit(
        [*ch1.v_robust(p.model, p.wind, bounds=p.ranges, draws=16, **ONCE).x, p.order[TAG][0]]
    ),
    "contains": lambda p: p.region.contains(p.X[NAMES[::-1]]),
    "add_runs": lambda p: p.unit(ch5.add_runs(p.points, 1, region=p.region, effort=0.05, rng=0)),
    "minimax": lambda p: ch5.minimax_distance(p.points, region=p.region),
    "sobol": lambda p: dace.sobol_indices(p.model, p.ranges).total,
    "sampled": lambda p: dace.sobol_indices(p, p.order, n=64).first,
    "effects": lambda p: ch7.joint_effect(p.model, NAMES, p.ranges, centred=True).mean / p.factor,
    "morris": lambda p: ch7.morris_screening(p.model, p.ranges).effects / p.factor,
    "regression": lambda p: ch7.regression_measures(p.X, p.y).partial,
    "stepwise": lambda p: ch7.stepwise_entry(p.X, p.y).r2,
    "allocation": lambda p: koehler.optimal_allocation(p.X, p.R, 30, bounds=p.ranges).times,
    "gap": lambda p: koehler.evaluate_allocation(p.X, p.R, 3, bounds=p.ranges).gap_on(p.points),
    "risk": lambda p: p.estimator.risk(bounds=p.ranges),
    "kernel": lambda p: p.estimator.kernel(p.points),
}


@cache
def problems():
    return Problem(UNIT), Problem(PHYSICAL, shift=1e6), Problem(PHYSICAL, factor=1e-9)


OTHER_ORDER = pytest.mark.filterwarnings("ignore:The columns of the result are in the order")


@OTHER_ORDER
@pytest.mark.parametrize("name", FREE_OF_UNITS)
def test_physical_units_change_nothing(name):
    expected, *found = map(FREE_OF_UNITS[name], problems())
    for each in found:
        assert_allclose(each, expected, rtol=1e-4, atol=1e-4 * np.abs(expected).max())


@OTHER_ORDER
def test_columns_are_matched_by_name_and_not_by_position():
    p = problems()[1]
    in_order = dace.from_unit(POINTS, PHYSICAL)
    assert_allclose(p.estimator.kernel(p.points), p.estimator.kernel(in_order))
    assert list(p.region.contains(p.X[NAMES[::-1]])) == list(U.sum(axis=1) <= 1)
    frame = pd.DataFrame(POINTS, columns=NAMES)
    mixture = lim.lagrange_mixture(frame, 0.1, 2)
    assert_allclose(mixture.weights(frame[NAMES[::-1]]), np.eye(3), atol=1e-9)
    with pytest.raises(ValueError, match="same columns, in the same order"):
        koehler.optimal_allocation(p.points, p.estimator.kernel, 1.0, bounds=p.ranges)


def test_a_simulator_with_its_inputs_in_another_order_is_matched_by_name():
    p = problems()[1]
    cost = ch1.Simulator("cost", lambda X: X[:, 1], p.ranges)
    best = ch6.best_run(p.model, constraints=ch6.Constraint(cost, low=1.3e6))
    assert best.mean == p.y[p.X[COST] >= 1.3e6].min()
    figure = plots.plot_slices(p.model, truth=cost)
    assert_allclose(*figure.axes[0].lines[1].get_data())
    plt.close(figure)


def test_awkward_names_are_shown_as_they_are():
    p = problems()[1]
    results = [
        indices := dace.sobol_indices(p.model),
        measures := ch7.regression_measures(p.X, p.y),
        steps := ch7.stepwise_entry(p.X, p.y),
        effects := ch7.morris_screening(p.model),
        screening := ch7.Screening(tuple(NAMES), "score", p.y[:2], p.y, 1.0),
        allocation := koehler.optimal_allocation(p.X, p.R, 30, bounds=p.ranges),
    ]
    for result in results:
        page = result._repr_html_()
        assert "&lt;b&gt;x&lt;/b&gt;" in page and "cost <span>$</span>a_<span>$</span>" in page
    figures = [
        *(plot(p.X.to_numpy(), bounds=PHYSICAL) for plot in (plots.plot_design, plots.plot_pairs)),
        *(plots.plot_mse(p.X, p.R, bounds=p.ranges), plots.plot_scatter(p.X, p.y)),
        *(plots.plot_sobol(indices), plots.plot_interactions(indices), plots.plot_slices(p.model)),
        *(plots.plot_regression(measures), plots.plot_stepwise(steps)),
        *(plots.plot_elementary_effects(effects), plots.plot_screening(screening)),
        plots.plot_main_effects(ch7.main_effects(p.model, grid=3)),
        plots.plot_joint_effect(ch7.joint_effect(p.model, NAMES, grid=3)),
        plots.plot_allocation(allocation),
    ]
    for figure in figures:
        texts = [text for text in figure.findobj(Text) if "cost" in text.get_text()]
        assert texts and all(r"cost \$a_\$" in text.get_text() for text in texts)
        texts[0].get_window_extent()  # as a formula, the name could not be laid out
        plt.close(figure)


@cache
def emulators():
    p = problems()[0]
    X, y, R, Y = p.X, p.y, p.R, np.column_stack([p.y, p.y**2, p.y**3])
    return {
        "noisy": dace.fit(X, y, correlation=R, noise=0.01),
        "constant": dace.fit(X, 0 * y, correlation=R),
        "gradients": dace.fit(X, U[:, 0] * U[:, 1], correlation=R, gradients=U[:, ::-1]),
        "fidelities": ch3.fit_fidelities([X, X[:6]], [y, y[:6] ** 2], correlation=R),
        "blind": ch3.fit_blind(X, y, correlation=R),
        "composite": ch3.fit_composite(X, y, starts=1),
        "treed": ch3.fit_treed(X, y, correlation=R),
        "posterior": dace.ch4_bayes.sample_posterior(dace.fit(X, y), draws=8, chains=1, warmup=10),
        "qualitative": dace.fit(X.assign(kind=pd.Categorical(list("ab") * 5)), y, starts=1),
        "outputs": ch3.fit_outputs(X, Y, correlation=R),
        "curves": ch3.fit_functional(X, Y, correlation=R),
        "stepwise": ch3.fit_stepwise(X, y),
    }


NOT_ONE = "outputs curves stepwise"
NO_COVARIANCE = "composite treed posterior"
# Each use, and the emulators that it refuses.
USES = {
    "sobol_indices": (lambda m: dace.sobol_indices(m, n=16), "constant"),
    "main_effects": (lambda m: ch7.main_effects(m, grid=3), ""),
    "morris_screening": (ch7.morris_screening, ""),
    "output_distribution": (lambda m: ch1.output_distribution(m, {TAG: 0.5}, [0.5]), "qualitative"),
    "best_run": (ch6.best_run, ""),
    "expected_closeness": (lambda m: ch6.expected_closeness(m, POINTS, 1.0), "qualitative"),
    "next_runs_for_optimum": (
        lambda m: ch6.next_runs_for_optimum(m, 2, candidates=POINTS),
        "qualitative",
    ),
    "next_runs_for_prediction": (
        lambda m: ch6.next_runs_for_prediction(m, bounds=UNIT, **ONCE),
        "",
    ),
    "plot_slices": (plots.plot_slices, ""),
    "plot_loo": (plots.plot_loo, ""),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_each_kind_of_emulator_works_or_is_refused_clearly(use, sweep):
    function, refused = USES[use]
    for kind, model in emulators().items():
        if kind in f"{refused} {NOT_ONE}".split():
            with pytest.raises((ValueError, TypeError)) as raised:
                function(model)
            assert sweep.is_ours(raised.value), kind
        else:
            assert all(np.isfinite(a).all() for a in sweep.arrays_in(function(model))), kind
