"""Designs and their criteria with an input that is held fixed, and with labelled arguments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dace
from dace import Gaussian
from dace import asymptotic_design as limit
from dace import ch5_designs as ch5
from dace import ch6_criteria as ch6
from dace import generalized_design as timed
from dace.ch2_processes import McMillan, Unrestricted, indicator_rates
from dace.derivatives import joint_entropy_design

HELD, FREE = [(0, 1), (0.8, 0.8), (1, 2)], [(0, 1), (1, 2)]
R = Gaussian(4.0)
X = ch5.latin_hypercube(7, 3, rng=0) + [0, 0, 1]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"], index=list("pqrstuv"))
NAMED = {"c": (1, 2), "a": (0, 1), "b": (0, 1)}


def cut(bounds):
    """The region in which the inputs sum to at most 2.4, not counting the fixed 0.8."""
    return ch5.Region([[1] * len(bounds)], [2.4 + 0.8 * (len(bounds) - 2)], bounds=bounds)


QUICK = {"starts": 1, "rng": 0}
DESIGNS = {
    "imse": lambda d, box: ch6.imse_design(4, d, R, trend=1, bounds=box, **QUICK),
    "entropy": lambda d, box: ch6.entropy_design(4, d, R, trend=1, bounds=box, **QUICK),
    "maximum": lambda d, box: ch6.max_mse_design(2, d, R, bounds=box, **QUICK),
    "box-star": lambda d, box: ch6.box_star(d, 0.5, bounds=box),
    "limit": lambda d, box: limit.optimal_design(4, d, bounds=box, **QUICK),
    "maximin": lambda d, box: ch5.maximin_design(3, d, region=cut(box), effort=0.05, rng=0),
    "minimax": lambda d, box: ch5.minimax_design(2, d, region=cut(box), effort=0.05, rng=0),
    "density": lambda d, box: timed.DesignMeasure.from_density(1.0, box, nodes=16).sites,
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_design_with_a_fixed_input_is_the_design_in_the_others(design):
    found = design(3, HELD)
    assert (found[:, 1] == 0.8).all()
    assert_allclose(found[:, [0, 2]], design(2, FREE), atol=2e-3)


def test_runs_with_derivatives_keep_a_fixed_input():
    found = joint_entropy_design(2, 3, R, bounds=HELD, rng=0)
    assert_allclose(np.ptp(found, axis=0), [1, 0, 1])  # opposite corners
    assert (found[:, 1] == 0.8).all()


def test_criteria_cover_the_slice_through_a_fixed_input():
    t, w = np.polynomial.legendre.leggauss(30)
    points = [(a, 0.8, c + 1) for a in (t + 1) / 2 for c in (t + 1) / 2]
    average = np.outer(w, w).ravel() @ ch6.mse(X, R, points, trend=1) / 4
    assert ch6.imse(X, R, trend=1, bounds=HELD, weight=[None, norm(), None]) == pytest.approx(
        average
    )
    grid = [(a, 0.8, c + 1) for a in np.linspace(0, 1, 41) for c in np.linspace(0, 1, 41)]
    assert ch6.max_mse(X, R, bounds=HELD) == pytest.approx(ch6.mse(X, R, grid).max(), rel=1e-3)


def test_the_limit_leaves_out_a_fixed_input_that_the_runs_keep():
    runs, held = X[:, [0, 2]], np.insert(X[:, [0, 2]], 1, 0.8, axis=1)
    assert limit.limiting_imse(held, bounds=HELD) == limit.limiting_imse(runs, bounds=FREE)
    assert_allclose(limit.limiting_imse_bound(7, 3, bounds=HELD), limit.limiting_imse_bound(7, 2))
    gradient = np.insert(limit.limiting_imse_gradient(runs, bounds=FREE), 1, 0, axis=1)
    assert_allclose(limit.limiting_imse_gradient(held, bounds=HELD), gradient)
    with pytest.raises(ValueError, match="holds column 1 at 0.8"):
        limit.limiting_imse(X, bounds=HELD)


@pytest.mark.parametrize("weight", [None, lambda X: X.prod(axis=1), lambda X: X.sum(axis=1)])
def test_the_risk_on_a_fixed_input_is_that_on_a_very_narrow_range(weight):
    estimator = timed.Estimator(timed.DesignMeasure(X[:, :2], 3.0), R)
    narrow = estimator.risk(weight, [(0, 1), (0.7999, 0.8001)])
    assert estimator.risk(weight, HELD[:2]) == pytest.approx(narrow, rel=1e-6)


def test_a_region_knows_its_fixed_input():
    assert cut(HELD).contains([[0, 0.8, 1], [0, 0.7, 1], [1, 0.8, 2]]).tolist() == [1, 0, 0]
    with pytest.raises(ValueError, match="empty"):
        ch5.Region([[0, 1, 0]], [0.5], bounds=HELD)


@pytest.mark.parametrize(
    "call",
    [
        lambda box: ch6.imse_design(2, 1, R, bounds=box),
        lambda box: limit.one_input_design(2, bounds=box),
        lambda box: limit.optimal_design(2, 1, bounds=box),
        lambda box: ch5.Region([[1]], [1], bounds=box),
    ],
)
def test_a_design_needs_an_input_that_is_free(call):
    with pytest.raises(ValueError, match="lower < upper"):
        call([(0.8, 0.8)])


@pytest.mark.parametrize(
    "criterion",
    [
        lambda **region: ch6.imse(FRAME, R, **region),
        lambda **region: limit.limiting_imse(FRAME, **region),
        lambda **region: ch6.robustness_of([FRAME], [R], **region).imse.item(),
    ],
)
def test_weights_are_matched_by_name(criterion):
    near = norm(0.2, 0.3)
    expected = criterion(bounds=NAMED, weight=[None, near, None])
    for weight in ({"b": near}, pd.Series({"b": near, "c": None, "a": None})):
        assert criterion(bounds=NAMED, weight=weight) == expected
    with pytest.raises(ValueError, match="weight is labelled z"):
        criterion(bounds=NAMED, weight={"z": near})


@pytest.mark.parametrize(
    "call",
    [
        lambda: ch6.entropy_design(1, 3, R, bounds=NAMED, existing=FRAME, **QUICK),
        lambda: ch5.Region(FRAME[:1], [3], bounds=NAMED),
        lambda: ch5.add_runs(
            FRAME, 1, region=ch5.Region([[1, 1, 1]], [4], bounds=NAMED), effort=0.05
        ),
    ],
)
def test_plain_columns_in_another_order_than_an_argument_are_pointed_out(call):
    with pytest.warns(dace.DaceWarning, match="columns of the result are in the order"):
        call()


def test_new_runs_that_break_a_tie_between_the_inputs_are_pointed_out():
    shares = np.c_[X[:, 0], 1 - X[:, 0]]
    with pytest.warns(dace.DaceWarning, match="tied by a linear relation"):
        ch6.entropy_design(1, 2, Gaussian(30.0), existing=shares, **QUICK)
    with pytest.warns(dace.DaceWarning, match="tied by a linear relation"):
        ch5.add_runs(shares, 1, effort=0.05, rng=0)
    band = ch5.Region([[1, 1], [-1, -1]], [1.002, -0.998], bounds=[(0, 1)] * 2)
    assert_allclose(ch5.add_runs(shares, 1, region=band, effort=0.05, rng=0).sum(1), 1, atol=0.003)


def test_the_limits_of_a_region_are_matched_to_its_rows():
    A = pd.DataFrame([[1.0], [-1.0]], index=["top", "bottom"])
    assert_allclose(ch5.Region(A, pd.Series({"bottom": -2, "top": 3})).bounds, [[2, 3]])


def test_values_at_labelled_sites_are_matched_by_label():
    values = pd.Series(np.arange(1.0, 8), FRAME.index)
    c = pd.DataFrame(R(X), FRAME.index, FRAME.index)

    def results(values, c):
        design = 2 * timed.DesignMeasure(FRAME, values)
        estimator = timed.Estimator(design, R, variance=values**2, noise_correlation=c)
        best = timed.optimal_allocation(FRAME, R, 9.0, variance=values, bounds=NAMED)
        several = estimator.estimate(pd.DataFrame([values, -values]), X)
        once = estimator.estimate(values, X)
        return np.r_[design.times, design.integrate(values), once, several[1], best.times]

    assert_allclose(results(values[::-1], c.iloc[::-1, ::-1]), results(values, c.to_numpy()))
    assert_allclose(results(values[::-1], None)[:7], 2 * np.arange(1, 8))


def test_labelled_parameters_are_refused_since_a_correlation_has_no_names():
    values = pd.Series({"b": 0.5, "a": 0.9})
    tau = pd.DataFrame([[1, 0.5], [0.5, 1]], values.index, values.index)
    for family, given in [
        (Gaussian, values),
        (dace.Matern, values),
        (McMillan, values),
        (Unrestricted, tau),
    ]:
        with pytest.raises(ValueError, match="labelled b, a"):
            family(given)
        assert family(given.to_numpy()) == family(type(given)(given.to_numpy()))
    assert_allclose(indicator_rates(tau[["a", "b"]]), indicator_rates(tau.to_numpy()))
