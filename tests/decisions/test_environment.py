import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dace
from dace.ch1_experiments import Simulator
from dace.decisions.robust.distribution import output_distribution
from dace.decisions.robust.settings import (
    best_setting,
    g_robust,
    m_robust,
    pi_robust,
    v_robust,
)

BOX = {"e": (-3.0, 3.0), "c": (-2.0, 2.0)}
MISS = Simulator("miss", lambda X: (X[:, 1] - X[:, 0]) ** 2, BOX)
# Its mean is a + b, and its spread is sqrt(a^2 + 4 b^2), because e and f have variance 1.
ROOT3 = np.sqrt(3)
LINEAR = Simulator(
    "linear",
    lambda X: X[:, 0] * (1 + X[:, 2]) + X[:, 1] * (1 + 2 * X[:, 3]),
    {"a": (0, 1), "b": (0, 1), "e": (-ROOT3, ROOT3), "f": (-ROOT3, ROOT3)},
)
CALM = {"e": stats.norm(0, 0.1), "f": stats.norm(0, 0.1)}
NORMAL = {"e": stats.norm()}


def test_the_output_follows_a_noncentral_chi_square():
    settings = np.array([0.5, 1.0, 2.0])
    found, exact = (
        output_distribution(MISS, NORMAL, settings, draws=8192),
        stats.ncx2(1, settings**2),
    )
    assert found.mean == pytest.approx(exact.mean(), rel=1e-3)
    assert found.sd == pytest.approx(exact.std(), rel=3e-3)
    assert found.quantile([0.5, 0.9]) == pytest.approx(exact.ppf([[0.5], [0.9]]), rel=2e-3)
    assert found.probability_above(2.0) == pytest.approx(exact.sf(2.0), abs=3e-4)
    assert "mean=" in repr(found)


def test_independent_inputs_are_averaged_far_better_than_at_random():
    laws = {0: stats.uniform(), 2: stats.binom(4, 0.5), 1: stats.Normal(mu=1, sigma=0.5)}
    found = output_distribution(lambda X: X.prod(axis=1), laws)
    assert found.mean == pytest.approx([1.0], abs=5e-3)  # 1,024 random draws have an sd of 0.035


def test_observed_rows_stay_together_and_count_equally():
    weather = pd.DataFrame({"f": [1.0, -1.0, 3.0], "e": [2.0, -2.0, 0.0]})
    found = output_distribution(LINEAR, weather, pd.DataFrame({"b": [1.0], "a": [2.0]}))
    assert sorted(found.outputs[0]) == [-3, 9, 9]
    mixed = output_distribution(LINEAR, {"e": weather.e, "f": stats.norm(), "b": 1.0}, [2.0])
    assert mixed.mean == pytest.approx([3.0], abs=1e-12)


@given(st.floats(-2, 2), st.floats(0.01, 0.99), st.integers(0, 100))
def test_a_quantile_passes_through_a_rising_function(setting, probability, seed):
    found = output_distribution(
        lambda X: np.exp(X.sum(axis=1)), {1: stats.norm()}, [setting], rng=seed
    )
    exact = np.exp(setting + stats.norm.ppf(probability))
    assert found.quantile(probability) == pytest.approx([exact], rel=1e-3)


def test_many_settings_are_run_in_blocks():
    settings = np.linspace(-2, 2, 101)
    found = output_distribution(MISS, NORMAL, settings, draws=999)
    assert found.mean - found.mean[50] == pytest.approx(settings**2, abs=1e-12)


def test_the_best_mean_and_the_best_quantile():
    skewed = {"e": stats.expon()}
    found = best_setting(MISS, skewed)
    assert [*found.x, found.value, *found.means] == pytest.approx([1, 1, 1], abs=0.01)
    assert repr(found).startswith("Setting(c=")
    assert best_setting(MISS, skewed, maximize=True).x == pytest.approx([-2])
    # The shortest interval with probability 0.9 is from 0 to log 10.
    found = best_setting(MISS, skewed, quantile=0.9)
    assert [*found.x, np.sqrt(found.value)] == pytest.approx([np.log(10) / 2] * 2, abs=0.01)


def test_the_minimax_and_bayes_settings_of_a_squared_miss():
    possible = [{"e": stats.norm(-1, 0.5)}, {"e": stats.norm(0, 0.1)}, {"e": stats.norm(1, 1)}]
    found = g_robust(MISS, possible)  # where (c + 1)^2 + 1/4 = (c - 1)^2 + 1
    assert [*found.x, found.value] == pytest.approx([3 / 16, (19 / 16) ** 2 + 0.25], abs=1e-3)
    assert found.means[0] == pytest.approx(found.means[2]) and found.spread is None
    mirrored = g_robust(lambda X: -MISS(X), [{0: each["e"]} for each in possible],
                        maximize=True, bounds=MISS.bounds)  # fmt: skip
    assert [*mirrored.x, -mirrored.value] == pytest.approx([*found.x, found.value], abs=1e-6)
    assert pi_robust(MISS, possible, [1, 2, 5]).x == pytest.approx([0.5], abs=1e-4)
    assert pi_robust(MISS, possible).x == pytest.approx([0.0], abs=1e-4)


def test_m_and_v_robust_settings_agree_with_lagrange_multipliers():
    found = m_robust(LINEAR, CALM, np.sqrt(0.2), maximize=True)
    assert [*found.x, found.value] == pytest.approx([0.4, 0.1, 0.5], abs=2e-3)
    assert found.spread == pytest.approx(np.sqrt(0.2), abs=1e-5)
    relative = m_robust(LINEAR, CALM, 0.2, relative=True, maximize=True)  # of sqrt(5)
    assert relative.x == pytest.approx([0.4, 0.1], abs=2e-3)
    for limits in ({"min_mean": 0.5}, {"min_mean": 0.5, "max_mean": 0.5}):
        found = v_robust(LINEAR, CALM, **limits)
        assert [*found.x, found.value] == pytest.approx([0.4, 0.1, np.sqrt(0.2)], abs=2e-3)
    held = v_robust(LINEAR, {"e": CALM["e"], "f": 0.0}, min_mean=1.2)
    assert [*held.x, held.spread] == pytest.approx([0.2, 1.0, 0.2], abs=1e-3)


def test_a_relative_bound_can_leave_no_setting():
    with pytest.raises(ValueError, match="at most 1.56; the least is 1.73"):
        m_robust(lambda X: X.sum(axis=1), {0: stats.norm()}, 0.9, relative=True, bounds=MISS.bounds)


def test_the_deepest_of_many_minima_is_found_in_any_units():
    def waves(X):
        c = X[:, 0] / 1e-5
        return 1e6 + 1e-2 * ((c - 0.7) ** 2 - np.cos(40 * (c - 0.7)) + X[:, 1])

    found = best_setting(waves, {1: stats.norm()}, bounds=[[0, 1e-5], [-3, 3]])
    assert found.x / 1e-5 == pytest.approx([0.7], abs=1e-3)


def test_an_emulator_stands_in_and_warns_when_it_must_extrapolate():
    runs = pd.DataFrame(
        dace.from_unit(stats.qmc.Halton(2, rng=0).random(25), MISS.bounds), columns=[*BOX]
    )
    model = dace.fit(runs, MISS(runs))
    assert best_setting(model, {"e": stats.norm(0.5, 0.5)}).x == pytest.approx([0.5], abs=0.01)
    with pytest.warns(dace.DaceWarning, match="draws of 'e' lie well outside"):
        output_distribution(model, {"e": stats.norm(0, 5)}, [0.0])


class Metals(dace.Emulator):
    """Knows its simulator exactly: (x - 0.3)^2 + 1 for iron, and 2 (x - 0.6)^2 for tin."""

    def moments_at(self, points):
        x, tin = points.T
        return np.where(tin, 2 * (x - 0.6) ** 2, (x - 0.3) ** 2 + 1), np.zeros(len(x))

    def covariance_at(self, first, second):
        return np.zeros((len(first), len(second)))


METALS = Metals(pd.DataFrame({"x": [0, 1], "metal": pd.Categorical(["iron", "tin"])}), [1.09, 0.32])
OBSERVED = pd.Series(["tin", "iron", "iron", "iron"])


@pytest.mark.parametrize("law", [{"tin": 1, "iron": 3}, OBSERVED, OBSERVED.value_counts()])
def test_the_levels_of_an_environmental_input_count_by_their_weights(law):
    found = output_distribution(METALS, {"metal": law}, [0.0])
    assert found.mean == pytest.approx([0.75 * 1.09 + 0.25 * 0.72])
    # The weighted mean of the two minima, with weights 3/4 and 2/4.
    assert best_setting(METALS, {"metal": law}).x == pytest.approx([0.42], abs=1e-4)


def test_a_spread_counts_the_levels_equally():
    found = v_robust(METALS, {"metal": {"tin": 1, "iron": 9}}, bounds={"x": (0.2, 0.5)})
    assert [*found.x, found.spread] == pytest.approx([0.2, (1.01 - 0.32) / 2], abs=1e-4)
    assert v_robust(METALS, {"metal": "tin"}).spread == pytest.approx(0, abs=1e-12)


def test_a_qualitative_control_is_chosen_and_keeps_its_label():
    wide = {"x": stats.uniform()}
    found = output_distribution(METALS, wide, ["tin", "iron"])
    assert found.mean == pytest.approx([2 * 0.28 / 3, 1 + 0.37 / 3], rel=1e-5)
    assert list(best_setting(METALS, wide).x) == ["tin"]
    assert repr(v_robust(METALS, wide)).startswith("Setting(metal='iron'")
    assert list(v_robust(METALS, wide, max_mean=0.5).x) == ["tin"]


def test_levels_and_numbers_are_chosen_together():
    runs = pd.DataFrame(stats.qmc.Halton(2, rng=0).random(24), columns=["e", "c"])
    runs["metal"] = pd.Categorical(["iron", "tin"] * 12)
    tin = runs.metal == "tin"
    model = dace.fit(runs, (runs.c - 0.3 - 0.4 * tin) ** 2 + 0.1 * runs.e - 0.2 * tin)
    c, metal = best_setting(model, {"e": stats.uniform()}, draws=16).x
    assert metal == "tin" and c == pytest.approx(0.7, abs=0.02)


def test_equal_bounds_hold_a_control_fixed():
    found = v_robust(LINEAR, CALM, min_mean=1.0, bounds=LINEAR.ranges | {"b": (0.8, 0.8)})
    assert found.x[1] == 0.8 and found.x[0] == pytest.approx(0.2, abs=1e-3)
    only = best_setting(MISS, NORMAL, bounds=BOX | {"c": (0.8, 0.8)})
    assert only.x == [0.8] and only.value == pytest.approx(1.64, abs=0.01)
    with pytest.raises(ValueError, match="hold 'e' fixed at 0.8"):
        best_setting(MISS, NORMAL, bounds=BOX | {"e": (0.8, 0.8)})


def test_labelled_environments_are_matched_by_label():
    e, f = pd.Series({"mon": 2.0, "tue": -2.0}), pd.Series({"tue": -1.0, "mon": 1.0})
    found = output_distribution(LINEAR, {"e": e, "f": f}, [2.0, 1.0])
    assert sorted(found.outputs[0]) == [-3, 9]
    numbered = Simulator("numbered", MISS.function, {1: (-3, 3), 0: (-2, 2)})
    assert best_setting(numbered, {1: stats.norm(0.5)}).input_names == ("0",)
    with pytest.raises(ValueError, match="prior is labelled"):
        pi_robust(MISS, [NORMAL, NORMAL], e.abs())


def test_draws_that_break_a_tie_between_the_inputs_are_pointed_out():
    shares = stats.dirichlet([2, 2, 2]).rvs(20, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model = dace.fit(shares, np.sin(shares[:, 0]), correlation=dace.Matern(1.0, nu=2.5))
    assert output_distribution(model, pd.DataFrame(shares)).mean == pytest.approx(model.y.mean())
    for ask in (best_setting, partial(output_distribution, settings=[0.3, 0.3])):
        with pytest.warns(dace.DaceWarning, match="tied by a linear relation"):
            ask(model, {0: stats.uniform(0.2, 0.2)}, draws=8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: output_distribution([1, 2], NORMAL), "must be a function"),
        (lambda: output_distribution(MISS, stats.norm(), [0]), "must be a dictionary"),
        (lambda: output_distribution(MISS, {"wind": stats.norm()}, [0]), "not an input"),
        (lambda: output_distribution(MISS, {"e": 1, 0: 1}, [0]), "twice"),
        (lambda: output_distribution(MISS, {"e": (0, 1)}, [0]), "For a range"),
        (lambda: output_distribution(MISS, {"e": stats.norm(0, -1)}, [0]), "no quantiles"),
        (lambda: output_distribution(MISS, {"e": stats.beta}, [0]), "no quantiles"),
        (lambda: output_distribution(MISS, {"e": [0, np.nan]}, [0]), "NaN"),
        (lambda: output_distribution(MISS, {"e": [0, 1], "c": [0, 1, 2]}), "differ in number"),
        (lambda: output_distribution(MISS, NORMAL), "settings is needed"),
        (lambda: output_distribution(MISS, {"e": 0, "c": 0}, [0]), "nothing for settings"),
        (lambda: output_distribution(MISS, NORMAL, np.ones((3, 2))), "settings has shape"),
        (lambda: output_distribution(MISS, NORMAL, [0], draws=10**10), "limit"),
        (lambda: output_distribution(MISS, NORMAL, [0]).quantile(90), "probability must"),
        (lambda: output_distribution(lambda X: X * np.nan, {0: 1.0}), "first at \\[1.0\\]"),
        (lambda: output_distribution(METALS, {"metal": {"gold": 1}}, [0]), "'gold'"),
        (lambda: output_distribution(METALS, {"metal": {"tin": 0}}, [0]), "weight above 0"),
        (lambda: output_distribution(METALS, {"metal": stats.norm()}, [0]), "qualitative"),
        (lambda: best_setting(np.sum, {0: stats.norm()}), "bounds is needed"),
        (lambda: best_setting(MISS, {"e": 0, "c": 0}), "no setting to choose"),
        (lambda: g_robust(MISS, NORMAL), "must be a list"),
        (lambda: g_robust(MISS, []), "empty"),
        (lambda: g_robust(MISS, [NORMAL, {"c": 0}]), "same inputs"),
        (lambda: pi_robust(MISS, [NORMAL], [1, 1]), "weight for each"),
        (lambda: m_robust(MISS, NORMAL, 2, relative=True), "max_spread must"),
        (lambda: v_robust(MISS, NORMAL, min_mean=2, max_mean=1), "must not exceed"),
        (lambda: v_robust(MISS, NORMAL, min_mean=9), "nearest is 5"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
