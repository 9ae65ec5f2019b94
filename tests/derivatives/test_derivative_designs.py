"""D-optimality with derivatives, and the designs of Morris, Mitchell and Ylvisaker (1993)."""

from itertools import combinations, permutations, product

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dace
from dace import DaceWarning, Gaussian, Matern
from dace.ch1_experiments import borehole
from dace.ch2_processes import IntervalCubic, Sum, joint_correlation
from dace.ch5_designs import maximin_index, min_distance, phi_p
from dace.ch5_designs.latin import random_levels
from dace.derivatives.designs import (
    _log_phi,
    annealed_designs,
    least_collinear_lhd,
    spread_to_lhd,
)
from dace.derivatives.entropy import (
    _log_shortfall,
    joint_entropy_design,
    joint_log_det,
    joint_log_det_limit,
)
from dace.published.morris_study import MORRIS_TABLE_2, morris_fit

X = np.random.default_rng(0).random((5, 2))
CORRELATIONS = [
    Gaussian([30.0, 8.0]),
    Matern(0.4, 1.5),
    IntervalCubic(0.1, 0.6),
    Sum(Gaussian(9.0), Matern(0.2, 2.5).on(1), 0.5),
]


@pytest.mark.parametrize("correlation", CORRELATIONS, ids=repr)
def test_criterion_is_the_determinant_less_a_constant(correlation):
    C = joint_correlation(correlation, X)
    expected = np.linalg.slogdet(C)[1] - np.log(C.diagonal()).sum()
    assert joint_log_det(X, correlation) == pytest.approx(expected)


@pytest.mark.parametrize("theta", [3.0, 200.0, 2000.0])
def test_criterion_keeps_its_digits_near_zero(theta):
    with mpmath.workdps(250):
        s = theta * mpmath.mpf(0.3) ** 2
        R, a = mpmath.exp(-s), mpmath.sqrt(2 * s)
        block = mpmath.matrix([[R, -a * R], [a * R, (1 - 2 * s) * R]])
        expected = float(mpmath.log(mpmath.det(mpmath.eye(2) - block * block.T)))
    assert joint_log_det([0, 0.3], Gaussian(theta)) == pytest.approx(expected, rel=1e-10, abs=0)


def test_leading_term_has_the_known_relative_error():
    # For one pair the squares of the block add up to R^2 (4 theta^2 m^4 + d + 1).
    ratio = joint_log_det(MORRIS_TABLE_2, Gaussian(9.0)) / joint_log_det_limit(MORRIS_TABLE_2, 9)
    assert ratio == pytest.approx(1 + 9 / (4 * 81 * 16), rel=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(-5, 5))
def test_criterion_ignores_order_and_units_and_falls_with_each_run(seed, power):
    runs, unit = np.random.default_rng(seed).random((4, 3)), 10.0**power
    value = joint_log_det(runs, Matern(0.3, 2.5))
    assert joint_log_det(unit * runs[::-1], Matern(0.3 * unit, 2.5)) == pytest.approx(value)
    assert value <= joint_log_det(runs[1:], Matern(0.3, 2.5)) <= 0


@pytest.mark.parametrize("correlation", [*CORRELATIONS, Gaussian([0.0, 90.0])], ids=repr)
def test_gradient_in_the_runs(correlation):
    runs = np.column_stack([X[:, 0], np.linspace(0, 1, 5)])
    steps = 1e-6 * np.eye(10).reshape(10, 5, 2)
    logs = [[np.log(-joint_log_det(runs + s, correlation)) for s in (h, -h)] for h in steps]
    gradient = _log_shortfall(correlation, np.ones(2), runs)[1]
    np.testing.assert_allclose(gradient.ravel(), np.dot(logs, [1, -1]) / 2e-6, rtol=1e-4, atol=1e-6)


def test_optimal_design_beats_every_design_on_a_grid():
    correlation = Gaussian(8.0)
    found = joint_log_det(joint_entropy_design(4, 1, correlation, rng=0), correlation)
    inner = combinations(np.linspace(0.1, 0.9, 17), 2)
    assert found >= max(joint_log_det([0, a, b, 1], correlation) for a, b in inner if b - a > 0.1)


def test_weak_correlation_gives_the_maximin_triangle():
    design = joint_entropy_design(3, 2, Gaussian(1.0), bounds=[(0, 10)] * 2, starts=3, rng=0)
    assert min_distance(design) == pytest.approx(10 * (6**0.5 - 2**0.5), rel=1e-3)


def test_new_run_avoids_the_existing_ones():
    design = joint_entropy_design(1, 1, Gaussian(9.0), existing=[0.0, 1.0], starts=2, rng=0)
    assert design[0, 0] == pytest.approx(0.5, abs=1e-4)


def test_criterion_on_awkward_input():
    assert joint_log_det(X[[0, 1, 0]], Gaussian(3.0)) == -np.inf
    assert joint_log_det([[0, 0], [0, 1]], Gaussian([3.0, 0.0])) == -np.inf
    assert joint_log_det_limit(X[[0, 1, 0]], 3.0) == -np.inf
    with pytest.warns(DaceWarning, match="too smooth"):
        joint_log_det(X, Gaussian(1e-3))
    with pytest.warns(DaceWarning, match="independent to working precision"):
        joint_entropy_design(3, 1, Gaussian(1e8), starts=1, rng=0)
    with pytest.raises(ValueError, match="cannot be used with gradients"):
        joint_entropy_design(3, 2, Matern(1.0, 0.5))
    with pytest.raises(ValueError, match="no value for theta"):
        joint_log_det(X, Gaussian())
    with pytest.raises(ValueError, match="limit"):
        joint_log_det(np.ones((500, 50)), Gaussian(1.0))


@pytest.mark.parametrize("p", [2, 1000])
def test_annealing_scores_by_phi_p(p):
    assert np.exp(_log_phi(5, p)(X[None])[0]) == pytest.approx(phi_p(X, p))


def merit(design):
    return round(min_distance(design), 9), -maximin_index(design)


def test_annealing_finds_the_optima_of_exhaustive_searches():
    corners = combinations(product((0, 1), repeat=4), 4)
    best = max(merit([(0, 0, 0, 0), *others]) for others in corners if any(others[0]))
    assert merit(annealed_designs(5, 4, among="corners", rng=0)[0]) == best
    levels = np.arange(6) / 5
    best = max(merit(np.column_stack([levels, other])) for other in permutations(levels))
    found = annealed_designs(6, 2, among="latin", rng=0)
    assert merit(found[0]) == best
    assert (np.sort(found, axis=1) == levels[:, None]).all()
    assert np.all(np.diff([phi_p(design, 1000) for design in found]) > -1e-8)


def test_annealing_in_the_cube_and_its_seed():
    found = annealed_designs(4, 2, starts=3, rng=0)
    assert found.shape == (3, 4, 2)
    assert min_distance(found[0]) == 1
    np.testing.assert_array_equal(found, annealed_designs(4, 2, starts=3, rng=0))


def test_least_collinear_is_the_best_of_its_candidates():
    def largest_r2(design):
        centred = design - design.mean(axis=0)
        left = [np.linalg.lstsq(np.delete(centred, j, 1), centred[:, j])[1][0] for j in range(3)]
        return 1 - min(left) / np.sum(centred[:, 0] ** 2)

    generator = np.random.default_rng(4)
    expected = min(largest_r2(random_levels(9, 3, generator)) for _ in range(20))
    assert largest_r2(least_collinear_lhd(9, 3, candidates=20, rng=4)) == pytest.approx(expected)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_modified_maximin_is_latin_and_rounds_to_its_parent(seed):
    design = spread_to_lhd(MORRIS_TABLE_2, rng=seed)
    np.testing.assert_array_equal(design.round(), MORRIS_TABLE_2)
    assert (np.sort(design, axis=0) == np.arange(10)[:, None] / 9).all()
    assert not np.array_equal(design, spread_to_lhd(MORRIS_TABLE_2, rng=seed + 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: annealed_designs(1, 2), "at least 2"),
        (lambda: annealed_designs(500, 2), "too slow"),
        (lambda: annealed_designs(5, 2, among="corners"), "only 4 corners"),
        (lambda: annealed_designs(5, 2, among="edges"), "must be one of"),
        (lambda: annealed_designs(5, 2, p=0), "p must lie"),
        (lambda: least_collinear_lhd(4, 4), "more runs"),
        (lambda: spread_to_lhd([[0, 1]]), "at least two"),
        (lambda: morris_fit(9 * X, X[:, 0]), "unit cube"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_fit_within_the_limits_of_the_paper():
    flow, runs = borehole.on_unit_cube(), MORRIS_TABLE_2
    data = {"X": runs, "y": flow(runs), "gradients": flow.gradient(runs)}
    model = morris_fit(**data)
    theta = model.correlation.theta
    assert np.all(np.exp(-theta) < 0.99 + 1e-12)
    assert -2 * model.log_likelihood - 90 * (1 + np.log(2 * np.pi)) < 539.40
    for step in 0.02 * np.vstack([np.eye(8), -np.eye(8)]):
        nearby = Gaussian(np.maximum(theta * np.exp(step), -np.log(0.99)))
        other = dace.fit(**data, correlation=nearby, method="ml")
        assert other.log_likelihood <= model.log_likelihood + 1e-9
