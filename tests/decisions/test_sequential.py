from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import norm, qmc

import dace
from dace.ch1_experiments import damped_cosine
from dace.ch6_criteria import imse
from dace.decisions.accuracy import next_runs_for_prediction
from dace.decisions.constraints import Constraint
from dace.decisions.improvement import best_run, expected_improvement, next_runs_for_optimum
from dace.decisions.level_sets import next_runs_for_level_set
from dace.decisions.sequential.forecast import Forecast

pytestmark = pytest.mark.filterwarnings("ignore::dace.DaceWarning")

X = np.array([0.0, 0.15, 0.45, 0.6, 0.8, 1.0])
Y = damped_cosine(X)
FAMILY = dace.Matern(0.3, nu=2.5)
MODEL = dace.fit(X, Y, correlation=FAMILY)
LINE = np.linspace(0, 1, 201)
GOALS = {
    "optimum": next_runs_for_optimum,
    "level set": partial(next_runs_for_level_set, threshold=0.1),
    "prediction": partial(next_runs_for_prediction, starts=1),
}
every_goal = pytest.mark.parametrize("ask", GOALS.values(), ids=GOALS)


@pytest.mark.parametrize(
    "options",
    [
        {"correlation": FAMILY},
        {"correlation": FAMILY, "noise": 0.1, "trend": 1},
        {"correlation": dace.Gaussian(1e-4)},
    ],
    ids=["plain", "noisy", "flat"],
)
def test_a_forecast_has_the_sd_of_the_model_refitted_to_any_outputs(options):
    pending, points = np.array([[0.3], [0.9]]), LINE[1::7, None] + 1e-3
    model = dace.fit(X, Y, variance=2.0, **options)
    later = dace.fit(np.r_[X, pending[:, 0]], np.r_[Y, 5, -5], variance=2.0, **options)
    forecast, today = Forecast(model, pending, model.noise_at), model.predict(points).sd.max()
    assert forecast(points)[1] == pytest.approx(later.predict(points).sd, abs=1e-5 * today)
    assert forecast.covariance(points, points) == pytest.approx(
        later.covariance(points), abs=1e-9 * today**2
    )


def test_a_batch_is_what_refitting_to_the_predicted_means_would_choose():
    runs, model, options = X, MODEL, {"correlation": FAMILY, "variance": MODEL.variance}
    for _ in range(3):
        runs = np.r_[runs, LINE[expected_improvement(model, LINE).argmax()]]
        model = dace.fit(runs, MODEL(runs), **options)
    assert next_runs_for_optimum(MODEL, 3, candidates=LINE).ravel() == pytest.approx(runs[6:])


@every_goal
def test_pending_runs_continue_a_batch(ask):
    batch = ask(MODEL, 3, candidates=LINE, rng=0)
    assert np.array_equal(ask(MODEL, 1, candidates=LINE, pending=batch[:2], rng=0), batch[2:])
    first = ask(MODEL, rng=0)
    assert abs(ask(MODEL, pending=first, rng=0) - first) > 0.01


@every_goal
def test_runs_are_seeded_distinct_inside_the_box_and_free_of_units(ask):
    runs, box = qmc.LatinHypercube(2, rng=0).random(10), np.array([[1e-5, 3e-5], [1e6, 2e6]])
    y, width = np.sin(5 * runs[:, 0]) * runs[:, 1], np.ptp(box, axis=1)
    model = dace.fit(runs, y, correlation=dace.Matern([0.4, 0.7], nu=2.5))
    scaled = dace.fit(
        dace.from_unit(runs, box), y, correlation=dace.Matern([0.4, 0.7] * width, nu=2.5)
    )
    new = ask(model, 2, bounds=[[0, 1], [0, 1]], rng=1)
    assert new.shape == (2, 2) and new.min() >= 0 and new.max() <= 1
    assert pdist(np.vstack([runs, new])).min() > 1e-4
    assert np.array_equal(new, ask(model, 2, bounds=[[0, 1], [0, 1]], rng=1))
    assert dace.to_unit(ask(scaled, 2, bounds=box, rng=1), box) == pytest.approx(new, abs=1e-2)


@every_goal
@pytest.mark.parametrize(
    "options",
    [
        {"correlation": FAMILY, "gradients": damped_cosine.gradient(X)},
        {"correlation": dace.Gaussian(1e-3)},
        {"correlation": FAMILY, "noise": np.linspace(0, 1e-3, 6)},
    ],
    ids=["gradients", "flat", "unequal noise"],
)
def test_other_kinds_of_fit_get_new_runs_in_their_gaps(ask, options):
    model = dace.fit(X, Y, **options)
    new = ask(model, 2, rng=0)
    assert new.shape == (2, 1) and pdist(np.vstack([X[:, None], new])).min() > 1e-3


@every_goal
def test_a_constant_output_is_tested_in_the_largest_gap(ask):
    model = dace.fit(X, np.ones(6), correlation=FAMILY)
    assert ask(model, rng=0).item() == pytest.approx(0.3, abs=5e-3)


@every_goal
def test_new_runs_stay_nearer_to_runs_that_worked_than_to_those_that_failed(ask):
    first = ask(MODEL, rng=0)
    new = ask(MODEL, 3, failed=first, rng=0)
    assert np.all(np.abs(new - X).min(axis=1) < np.abs(new - first).ravel())


def test_a_minimum_on_the_edge_of_a_failing_region_is_approached():
    runs = np.array([0.0, 0.2, 0.4, 0.5, 0.9])
    for step in range(12):
        worked = runs[runs < 0.62]
        model = dace.fit(worked, (worked - 0.8) ** 2, correlation=FAMILY)
        new = next_runs_for_optimum(model, bounds=[0, 1], failed=runs[runs >= 0.62], rng=step)
        runs = np.r_[runs, new[0]]
    assert best_run(model).x[0] == pytest.approx(0.62, abs=0.01)


@pytest.mark.parametrize(
    ("options", "weight"), [({}, norm(0.9, 0.1)), ({"noise": 0.05, "trend": 1}, None)]
)
def test_both_ways_of_adding_a_run_find_the_least_imse(options, weight):
    model = dace.fit(X, Y, correlation=FAMILY, variance=2.0, **options)
    settings = {"trend": model.trend, "noise": model.noise / 2, "weight": weight}
    least = min(imse(np.r_[X, x], FAMILY, **settings) for x in np.linspace(0.01, 0.99, 15))
    # A failure far outside the box changes nothing, except the way in which the run is found.
    for failed in (None, [50.0]):
        new = next_runs_for_prediction(model, weight=weight, failed=failed, starts=5, rng=0)
        assert imse(np.r_[X, new[0]], FAMILY, **settings) < 1.01 * least


def test_data_frames_are_matched_by_name():
    frame = pd.DataFrame(qmc.LatinHypercube(2, rng=0).random(30), columns=["a", "b"])
    runs, pool = frame[:10], frame[10:]
    model = dace.fit(runs, np.sin(4 * runs.a) + runs.b)
    new = next_runs_for_optimum(model, 2, candidates=pool[["b", "a"]], pending=pool[["b", "a"]][:1])
    assert np.array_equal(new, next_runs_for_optimum(model, 2, candidates=pool, pending=pool[:1]))
    with pytest.raises(ValueError, match="same columns"):
        best_run(model, constraints=Constraint(dace.fit(runs[["b", "a"]], model.y), high=1))


def test_qualitative_inputs_are_searched_level_by_level_and_keep_their_labels():
    metal = pd.Categorical(["tin"] * 6 + ["iron"] * 6)
    y = np.r_[Y - 0.2, Y + 0.3 * X]
    model = dace.fit(pd.DataFrame({"metal": metal, "x": np.r_[X, X]}), y, correlation=FAMILY)
    grid = [[label, x] for label in ("iron", "tin") for x in LINE]
    label, x = grid[expected_improvement(model, grid).argmax()]
    new = next_runs_for_optimum(model, bounds=[0, 1], rng=0)
    assert new[0, 0] == label == best_run(model).x[0] == "tin"
    assert new[0, 1] == pytest.approx(x, abs=0.005)
    no_tin = Constraint(lambda rows: rows[:, 0] == "tin", high=0)
    limits = [no_tin, Constraint(model, high=5)]
    assert set(next_runs_for_optimum(model, 2, constraints=limits, rng=0)[:, 0]) == {"iron"}
    for ask in GOALS.values():
        assert np.isfinite(model(ask(model, 2, pending=new, failed=[["iron", 0.7]], rng=0))).all()
    with pytest.raises(ValueError, match="none for the qualitative"):
        next_runs_for_optimum(model, bounds=[[0, 1], [0, 1]])


def test_any_emulator_that_interpolates_can_be_asked_for_one_run():
    class Bare(SimpleNamespace):
        def __call__(self, X):
            return self.predict(X).mean

    bare = Bare(X=MODEL.X, y=MODEL.y, predict=MODEL.predict)
    assert next_runs_for_optimum(bare, rng=0) == next_runs_for_optimum(MODEL, rng=0)
    with pytest.raises(TypeError, match="no covariance"):
        next_runs_for_optimum(bare, 2)
    with pytest.raises(ValueError, match="does not pass through"):
        best_run(Bare(X=MODEL.X, y=MODEL.y[::-1], predict=MODEL.predict))


@every_goal
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count must be at least 1"),
        ({"count": 10**6}, "limit"),
        ({"bounds": [1, 0]}, "lower < upper"),
        ({"bounds": [0, 1], "candidates": LINE}, "not both"),
        ({"candidates": []}, "candidates is empty"),
        ({"count": 2, "candidates": [0.0, 0.3, 0.3]}, "Only 1 of the 2"),
        ({"bounds": [5, 6], "failed": [5.5]}, "Only 0 of the 1"),
        ({"pending": [np.nan]}, "pending has NaN"),
        ({"failed": np.ones((2, 3))}, "failed has shape"),
        ({"noise": -1}, "noise must lie"),
        ({"rng": "a"}, "rng must be"),
    ],
)
def test_bad_requests_are_named(ask, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ask(MODEL, **options)
