import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.stats import norm, qmc

import dace
from dace.ch1_experiments import branin, damped_cosine, hartmann6
from dace.decisions.constraints import Constraint
from dace.decisions.improvement import best_run, expected_improvement, next_runs_for_optimum
from dace.decisions.level_sets import (
    expected_closeness,
    log_closeness,
    next_runs_for_level_set,
    probability_above,
)
from dace.decisions.normal import log_between, log_ramp

pytestmark = pytest.mark.filterwarnings("ignore::dace.DaceWarning")

X = np.array([0.0, 0.15, 0.45, 0.6, 0.8, 1.0])
FAMILY = dace.Matern(0.3, nu=2.5)
MODEL = dace.fit(X, damped_cosine(X), correlation=FAMILY)
OTHER = dace.fit(X, np.sin(6 * X), correlation=FAMILY)
POINTS = np.array([0.08, 0.3, 0.52, 0.9])
LINE = np.linspace(0, 1, 4001)
SQUARE = [[0, 1], [0, 1]]


def hypercube(n, d, seed):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def by_quadrature(payoff, kink):
    found = MODEL.predict(POINTS)
    return [
        quad(lambda z, m=m, s=s: payoff(m + s * z, s) * np.exp(-z * z / 2), -12, 12,
             points=np.clip((kink - m) / s + np.array([-2, 0, 2]), -11, 11))[0] / np.sqrt(2 * np.pi)
        for m, s in zip(found.mean, found.sd, strict=True)
    ]  # fmt: skip


@pytest.mark.parametrize("z", [30, 1, 0, -0.999, -1.001, -8, -40, -999, -1001, -1e7])
def test_logarithms_keep_their_digits_far_into_the_tail(z):
    def ramp(t):
        return t * mpmath.ncdf(t) + mpmath.npdf(t)

    at, one = np.array([float(z)]), np.ones(1)
    with mpmath.workdps(80):
        t = mpmath.mpf(z)
        tent = ramp(-abs(t) + 2) - 2 * ramp(-abs(t)) + ramp(-abs(t) - 2)
        between = mpmath.ncdf(1 - abs(t)) - mpmath.ncdf(-1 - abs(t))
        expected = [float(mpmath.log(each)) for each in (ramp(t), tent, between)]
    found = [log_ramp(at), log_closeness(at, one, 2.0), log_between(at, one, -1, 1)]
    assert np.ravel(found) == pytest.approx(expected, rel=1e-12)


def test_the_criteria_are_the_expectations_that_they_claim_to_be():
    low, high = MODEL.y.min(), MODEL.y.max()
    assert expected_improvement(MODEL, POINTS) == pytest.approx(
        by_quadrature(lambda y, s: max(low - y, 0), low)
    )
    assert expected_improvement(MODEL, POINTS, maximize=True) == pytest.approx(
        by_quadrature(lambda y, s: max(y - high, 0), high), abs=1e-10
    )
    assert expected_closeness(MODEL, POINTS, 0.1) == pytest.approx(
        by_quadrature(lambda y, s: max(2 * s - abs(y - 0.1), 0), 0.1)
    )
    assert probability_above(MODEL, POINTS, 0.1) == pytest.approx(
        by_quadrature(lambda y, s: y > 0.1, 0.1)
    )


def test_constrained_improvement_agrees_with_sample_paths():
    limit = Constraint(OTHER, low=-0.9, high=0.6)
    y, c = MODEL.sample_paths(POINTS, 200_000, rng=0), OTHER.sample_paths(POINTS, 200_000, rng=1)
    best = MODEL.y[(OTHER.y >= -0.9) & (OTHER.y <= 0.6)].min()
    inside = (c >= -0.9) & (c <= 0.6)
    assert best > MODEL.y.min()
    assert limit.probability(POINTS) == pytest.approx(inside.mean(axis=0), abs=4e-3)
    assert expected_improvement(MODEL, POINTS, constraints=[limit]) == pytest.approx(
        np.mean(np.maximum(best - y, 0) * inside, axis=0), abs=3e-3
    )


def test_a_run_exactly_on_a_limit_meets_it():
    for row, value in enumerate(OTHER.y):
        limits = [Constraint(OTHER, high=value), Constraint(OTHER, low=value)]
        assert best_run(MODEL, constraints=limits).x == X[row]


@given(st.floats(-6, 6), st.floats(-100, 100), st.floats(-1, 1))
def test_improvement_scales_with_y_and_is_never_below_the_gain_in_mean(power, shift, best):
    scale = 10**power
    model = dace.fit(X, scale * (MODEL.y + shift), correlation=FAMILY)
    plain = expected_improvement(MODEL, POINTS, best=best)
    found = expected_improvement(model, POINTS, best=scale * (best + shift))
    assert found / scale == pytest.approx(plain, rel=1e-6)
    assert np.all(plain >= best - MODEL(POINTS) - 1e-12)


def test_the_next_run_is_the_peak_of_its_criterion():
    limit = Constraint(OTHER, high=0.3)
    for options in ({}, {"maximize": True}, {"constraints": limit}):
        new = next_runs_for_optimum(MODEL, rng=0, **options)
        highest = expected_improvement(MODEL, LINE, **options).max()
        assert expected_improvement(MODEL, new, **options) > 0.9999 * highest
    new = next_runs_for_level_set(MODEL, threshold=0.1, rng=0)
    assert expected_closeness(MODEL, new, 0.1) > 0.9999 * expected_closeness(MODEL, LINE, 0.1).max()


def test_in_six_inputs_the_search_matches_many_gradient_searches():
    runs = hypercube(40, 6, 0)
    model = dace.fit(runs, hartmann6(runs), correlation=dace.Matern(0.8, nu=2.5))

    def loss(x):
        values = expected_improvement(
            model, np.vstack([x, x + 1e-7 * np.eye(6)]), best=model.y.min()
        )
        return -values[0], (values[0] - values[1:]) / 1e-7

    starts = runs[np.argsort(model.y)[:5]] + 0.02
    reference = -min(minimize(loss, x, jac=True, bounds=[(0, 1)] * 6).fun for x in starts)
    assert expected_improvement(model, next_runs_for_optimum(model, rng=0)) > 0.99 * reference


@pytest.mark.parametrize(("seed", "batch"), [(0, 1), (1, 1), (2, 3)])
def test_branin_is_minimised_within_one_per_cent_in_35_runs(seed, batch):
    generator = np.random.default_rng(seed)
    runs = dace.from_unit(hypercube(10, 2, seed), branin.bounds)
    while len(runs) < 35 and branin(runs).min() > 1.01 * 5 / (4 * np.pi):
        model = dace.fit(runs, branin(runs))
        new = next_runs_for_optimum(
            model, min(batch, 35 - len(runs)), bounds=branin.bounds, rng=generator
        )
        runs = np.vstack([runs, new])
    assert branin(runs).min() <= 1.01 * 5 / (4 * np.pi)


@pytest.mark.parametrize("known", [False, True])
def test_a_constrained_minimum_is_found_from_runs_that_all_break_the_constraint(known):
    def distance(X):
        return np.sum((X - 0.7) ** 2, axis=1)

    runs = hypercube(10, 2, 0)
    runs = runs[distance(runs) > 0.15**2]
    with pytest.raises(ValueError, match="No run meets"):
        best_run(dace.fit(runs, runs.sum(axis=1)), constraints=Constraint(distance, high=0.15**2))
    for step in range(10):
        model = dace.fit(runs, np.exp(runs.sum(axis=1)))
        limit = Constraint(distance if known else dace.fit(runs, distance(runs)), high=0.15**2)
        new = next_runs_for_optimum(model, bounds=SQUARE, constraints=limit, rng=step)
        assert not known or distance(new) <= 0.15**2
        runs = np.vstack([runs, new])
    lowest = np.log(best_run(model, constraints=limit).mean)
    assert lowest == pytest.approx(1.4 - 0.15 * np.sqrt(2), abs=0.005)


def test_with_noise_the_best_run_is_not_the_luckiest():
    x = np.linspace(0, 1, 41)
    y = 4 * (x - 0.5) ** 2 + 0.05 * np.cos(40 * np.pi * x)
    y[5] = -0.2
    found = best_run(dace.fit(x, y, correlation=dace.Gaussian(2.0), noise=0.02))
    assert abs(found.x[0] - 0.5) < 0.08 and found.mean > -0.1 and 0 < found.sd < 0.1
    assert "BestRun(x=" in repr(found)


def test_with_noise_the_criterion_is_the_augmented_one():
    model = dace.fit(X, MODEL.y, correlation=FAMILY, noise=0.05, variance=0.5)
    found = model.predict(LINE)
    z = (model(X).min() - found.mean) / found.sd
    augmented = found.sd * (z * norm.cdf(z) + norm.pdf(z)) * (1 - (1 + found.sd**2 / 0.05) ** -0.5)
    assert next_runs_for_optimum(model, candidates=LINE) == LINE[augmented.argmax()]


def test_a_level_set_is_learnt_better_than_from_a_one_shot_design():
    simulator, held_out = branin.on_unit_cube(), hypercube(5000, 2, 9)

    def wrong(runs):
        return np.mean(
            (dace.fit(runs, simulator(runs))(held_out) > 20) != (simulator(held_out) > 20)
        )

    runs = hypercube(12, 2, 0)
    for step in range(6):
        model = dace.fit(runs, simulator(runs))
        new = next_runs_for_level_set(model, 2, threshold=20, bounds=SQUARE, rng=step)
        runs = np.vstack([runs, new])
    assert wrong(runs) < min(0.01, wrong(hypercube(24, 2, 0)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Constraint(OTHER), "needs a limit"),
        (lambda: Constraint(OTHER, low=1, high=1), "low < high"),
        (lambda: Constraint(OTHER, low=np.nan), "low must lie"),
        (lambda: Constraint(OTHER.y, high=0), "emulator or a function"),
        (lambda: best_run(MODEL, constraints=[OTHER]), "list such as"),
        (lambda: best_run(MODEL, maximize="yes"), "maximize must be"),
        (lambda: best_run(branin), "fitted emulator"),
        (lambda: best_run(MODEL, constraints=Constraint(np.sum, high=0)), "returned shape"),
        (lambda: expected_improvement(MODEL, POINTS, best=np.nan), "best must"),
        (lambda: expected_improvement(MODEL, np.ones((3, 2))), "shape"),
        (lambda: probability_above(MODEL, POINTS, np.inf), "threshold must"),
        (lambda: next_runs_for_level_set(MODEL, threshold=0, width=0), "width must"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
