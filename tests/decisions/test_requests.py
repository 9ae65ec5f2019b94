"""What every rule for the next runs does with fixed, reordered and tied inputs, and with noise."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import dirichlet, norm, qmc

import dace
from dace.ch1_experiments import Simulator
from dace.ch6_criteria import imse, imse_design
from dace.decisions import (
    Constraint,
    expected_closeness,
    expected_improvement,
    next_runs_for_level_set,
    next_runs_for_optimum,
    next_runs_for_prediction,
)
from dace.decisions.accuracy import Sample, negative_log_fall
from dace.decisions.sequential.request import as_request

RUNS = pd.DataFrame(qmc.LatinHypercube(2, rng=0).random(10), columns=["t", "p"])
FAMILY = dace.Matern([0.6, 0.9], nu=2.5)
MODEL = dace.fit(RUNS, np.sin(5 * RUNS.t) * RUNS.p, correlation=FAMILY)
SQUARE = {"t": (0, 1), "p": (0, 1)}
GOALS = {
    "optimum": next_runs_for_optimum,
    "level set": partial(next_runs_for_level_set, threshold=0.1),
    "prediction": partial(next_runs_for_prediction, starts=1),
}
every_goal = pytest.mark.parametrize("ask", GOALS.values(), ids=GOALS)


def test_equal_bounds_give_the_best_run_along_that_line():
    held, line = SQUARE | {"p": (0.8, 0.8)}, np.c_[np.linspace(0, 1, 21), np.full(21, 0.8)]
    merits = {
        "optimum": lambda X: expected_improvement(MODEL, X).max(),
        "level set": lambda X: expected_closeness(MODEL, X, 0.1).max(),
        "prediction": lambda X: max(
            1 / imse([*MODEL.X, x], FAMILY, bounds=[(0, 1), held["p"]]) for x in X
        ),
    }
    for goal, ask in GOALS.items():
        batch = ask(MODEL, 2, bounds=held, failed=[[5, 5]], rng=0)
        assert (batch[:, 1] == 0.8).all() and np.ptp(batch[:, 0]) > 0.005
        assert merits[goal](ask(MODEL, bounds=held, rng=0)) > 0.9999 * merits[goal](line)
        with pytest.raises(ValueError, match="every input fixed"):
            ask(MODEL, bounds=[(0.8, 0.8)] * 2)


@every_goal
def test_another_order_of_the_inputs_is_pointed_out_and_changes_nothing(ask):
    pool = pd.DataFrame(qmc.Halton(2, rng=0).random(20), columns=["t", "p"])
    turned = {"bounds": {"p": (0, 0.5), "t": (0, 1)}, "candidates": pool[["p", "t"]]}
    for name, given in {"bounds": [(0, 1), (0, 0.5)], "candidates": pool}.items():
        expected = ask(MODEL, rng=0, **{name: given})
        with pytest.warns(dace.DaceWarning, match=f"order t, p, but {name} has the order p, t"):
            assert np.array_equal(ask(MODEL, rng=0, **{name: turned[name]}), expected)


@every_goal
def test_unnamed_inputs_take_their_names_from_the_candidates(ask):
    model = dace.fit(MODEL.X, MODEL.y, correlation=FAMILY)
    pool = pd.DataFrame(qmc.Halton(2, rng=0).random(20), columns=["t", "p"])
    batch = pd.DataFrame(ask(model, 2, candidates=pool, rng=0), columns=["t", "p"])
    assert np.array_equal(ask(model, candidates=pool, pending=batch[["p", "t"]][:1]), batch[1:])


@every_goal
def test_runs_that_break_a_tie_between_the_inputs_are_pointed_out(ask):
    shares = dirichlet([2, 2, 2]).rvs(30, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model = dace.fit(
            shares[:12], np.sin(4 * shares[:12, 0]), correlation=dace.Matern(1.0, nu=2.5)
        )
    with pytest.warns(dace.DaceWarning, match="column 0, column 1, column 2 of X are tied"):
        ask(model, rng=0)
    assert ask(model, candidates=shares[12:]).sum() == pytest.approx(1)
    if ask is next_runs_for_optimum:
        whole = Constraint(lambda X: X.sum(axis=1), low=0.995, high=1.005)
        assert ask(model, constraints=whole, rng=0).sum() == pytest.approx(1, abs=0.005)


def test_a_simulator_as_a_constraint_is_matched_to_the_names_of_the_bounds():
    model = dace.fit(MODEL.X, MODEL.y, correlation=FAMILY)
    pressure = Simulator("pressure", lambda X: X[:, 0], {"p": (0, 1), "t": (0, 1)})
    new = next_runs_for_optimum(
        model, bounds=SQUARE, constraints=Constraint(pressure, high=0.1), rng=0
    )
    assert new[0, 1] <= 0.1


def test_a_weight_is_matched_by_name():
    ask = partial(next_runs_for_prediction, MODEL, bounds=SQUARE, starts=1, rng=0)
    new = ask(weight={"p": norm(0.1, 0.05)})
    assert np.array_equal(new, ask(weight=[None, norm(0.1, 0.05)])) and new[0, 1] < 0.3


def test_a_batch_is_a_minimum_of_the_exact_criterion():
    new = next_runs_for_prediction(MODEL, 3, bounds=SQUARE, pending=[[0.5, 0.5]], rng=0)
    made = np.vstack([MODEL.X, [0.5, 0.5]])
    exact = imse_design(3, 2, FAMILY, existing=made, initial=new)
    assert imse([*made, *new], FAMILY) < 1.002 * imse([*made, *exact], FAMILY)


class Loud(dace.Emulator):
    """`MODEL`, for a simulator whose noise grows with t."""

    def moments_at(self, points):
        return MODEL.moments_at(points)

    def covariance_at(self, first, second):
        return MODEL.covariance_at(first, second)

    def noise_at(self, points):
        return 0.1 * points[:, 0] ** 2


def test_the_fall_and_its_gradient_allow_for_pending_runs_and_uneven_noise():
    model, generator = Loud(RUNS, MODEL.y), np.random.default_rng(0)
    pending, new, points = (generator.random((k, 2)) for k in (1, 2, 30))
    request = as_request(model, 2, SQUARE, None, pending, None, None, 0)
    sample = Sample(points, generator.random(30))

    def fall(runs):
        K = model.covariance(runs) + np.diag(model.noise_at(runs))
        G = model.covariance(runs, points)
        return np.sum(G * np.linalg.solve(K, G), axis=0) @ sample.weights

    def direct(flat):
        return -np.log(fall(np.vstack([pending, flat.reshape(2, 2)])) - fall(pending))

    value, gradient = negative_log_fall(request, sample, new)
    assert value == pytest.approx(direct(new))
    assert gradient.ravel() == pytest.approx(approx_fprime(new.ravel(), direct), rel=2e-3)


def test_the_noise_of_a_new_run_is_that_at_its_own_place():
    model, pool = Loud(RUNS, MODEL.y), qmc.Halton(2, rng=0).random(200)
    share = 1 - (1 + model.predict(pool).sd ** 2 / model.noise_at(pool)) ** -0.5
    best = pool[np.argmax(expected_closeness(model, pool, 0.1) * share)]
    assert np.array_equal(next_runs_for_level_set(model, threshold=0.1, candidates=pool)[0], best)
