"""Input that is awkward but valid gives the same result as the plainest form of it."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dace

NAMES = ["cost $a_$", "<b>x</b>"]
POINTS = {"X", "X1", "X2", "points", "sites", "existing", "pending", "failed", "candidates"}
SLOW = {"morris_designs"}  # the ledger runs it
HOLD_A_FUNCTION = {"Entry", "Simulator", "Simulator.on_unit_cube"}


def only(wanted):
    def mark(test):
        test.only = wanted
        return test

    return mark


def arrays(call):
    return {k: v for k, v in call.arguments.items() if isinstance(v, np.ndarray)}


def read_only(array):
    array = np.asfortranarray(
        array.astype(np.float32) if np.all(array.astype(np.float32) == array) else array.copy()
    )
    array.flags.writeable = False
    return array


@only(lambda call: call.function.__name__ not in SLOW)
def test_a_result_is_finite_frozen_picklable_and_its_own(call, sweep):
    given = {name: array.copy() for name, array in arrays(call).items()}
    result = call(**given)
    seen = [array.copy() for array in sweep.arrays_in(result)]
    assert not any(np.isnan(array).any() for array in seen)
    for name, array in given.items():
        assert np.array_equal(array, call.arguments[name]), f"{name} was changed"
        array[...] = np.nan
    if not isinstance(result, Figure):
        assert sweep.agree(result, seen), "an argument is kept by reference"
    if dataclasses.is_dataclass(result):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, dataclasses.fields(result)[0].name, None)
        assert not any(a.ndim and a.flags.writeable for a in sweep.arrays_in(result))
        assert len(repr(result)) < 2000
        if call.function.__qualname__ not in HOLD_A_FUNCTION:
            assert sweep.agree(pickle.loads(pickle.dumps(result)), result)


@only(lambda call: arrays(call))
def test_lists_float32_and_read_only_fortran_arrays_give_the_same_result(call, sweep):
    expected = sweep.plain(call)
    lists = {k: (v[:, None] if k == "y" else v).tolist() for k, v in arrays(call).items()}
    assert sweep.agree(call(**lists), expected)
    assert sweep.agree(call(**{k: read_only(v) for k, v in arrays(call).items()}), expected)


@only(lambda call: "bounds" in arrays(call))
@pytest.mark.filterwarnings("ignore:The columns of the result are in the order")
def test_ranges_may_be_named(call, sweep):
    """They are matched to a data frame's names if there is one, and taken in order if not."""
    ranges = dict(zip(NAMES, map(tuple, call.arguments["bounds"]), strict=False))
    frames = {k: pd.DataFrame(v, columns=NAMES) for k, v in arrays(call).items() if k in POINTS}
    assert sweep.agree(call(bounds=ranges), sweep.plain(call))
    if not frames:
        return
    if "existing" in frames or "model" in call.arguments or "_unit" in call.function.__name__:
        frames = {k: frame[NAMES[::-1]] for k, frame in frames.items()}  # the ranges give the order
        lacking = {k: frame[NAMES[:1]] for k, frame in frames.items()} | {"bounds": ranges}
    else:
        ranges = dict(reversed(ranges.items()))
        lacking = frames | {"bounds": {NAMES[0]: (0, 1), "other": (0, 2)}}
    result = call(bounds=ranges, **frames)
    assert sweep.agree(result, sweep.plain(call))
    with pytest.raises(ValueError, match="has no (range for|column) '<b>x</b>'"):
        call(**lacking)


def test_ranges_may_be_a_table():
    runs = pd.DataFrame({"a": [1.0, 3.0, 2.0], "b": [10.0, 20.0, 50.0]})
    R = dace.Gaussian([1, 0.01])
    expected = dace.ch6_criteria.imse(runs, R, bounds=[[1, 3], [10, 50]])
    ends = runs[["b", "a"]].agg(["min", "max"])
    for table in (ends, ends.T, ends.reset_index(drop=True)):
        assert dace.ch6_criteria.imse(runs, R, bounds=table) == expected


RANDOM = """latin_hypercube random_design halton_sequence sobol_sequence niederreiter_sequence
    stratified_design cascading_lhd sliced_lhd oa_lhd randomized_oa grow_lhd Region.sample
    annealed_designs radial_design Estimator.simulate simulate_queue
    next_runs_for_optimum minimax_design plot_process"""


@only(lambda call: "rng" in call.parameters and call.function.__name__ not in SLOW)
def test_a_seed_repeats_and_a_generator_moves_on(call, sweep):
    generator = np.random.default_rng(0)
    assert sweep.agree(call(rng=generator), sweep.plain(call))
    if call.function.__qualname__ in RANDOM.split():
        first, second = sweep.arrays_in(sweep.plain(call)), sweep.arrays_in(call(rng=generator))
        assert not all(map(np.array_equal, first, second))


def takes_new_points(call):
    three = np.shape(call.arguments.get("X")) == (3, 2)
    return three and call.function.__name__ not in ("lagrange_mixture", "gap_on")


@only(takes_new_points)
def test_one_flat_point_and_no_points(call, sweep):
    whole, X = sweep.arrays_in(sweep.plain(call)), call.arguments["X"]
    assert sweep.agree(call(X=X[1]), [array[1:2] for array in whole])
    assert sweep.agree(call(X=X[:0]), [array[:0] for array in whole])


@only(lambda call: any(np.shape(call.arguments.get(k)) == (8, 2) for k in ("X", "sites")))
@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_repeats_near_repeats_and_a_constant_column_give_no_nan(call, sweep):
    name = "X" if "X" in call.arguments else "sites"
    X = call.arguments[name]
    for runs in (np.r_[X[:7], X[:1]], np.r_[X[:7], X[:1] + 1e-10], X * [1, 0] + [0, 0.5]):
        outputs = {"y": runs[:, 0] + runs[:, 1] ** 2} if "y" in call.arguments else {}
        try:
            result = call(**{name: runs}, **outputs)
        except ValueError as error:
            assert error.args[0].startswith(("X is degenerate", "X is not a Latin", "The paper's"))
        else:
            assert not any(np.isnan(array).any() for array in sweep.arrays_in(result))


def test_a_constant_column_is_ignored_by_the_regressions(sweep):
    X, y = sweep.calls["regression_measures"].arguments.values()
    padded = pd.DataFrame({"fixed": 7.0, "a": X[:, 0], "b": X[:, 1]})
    with pytest.warns(dace.DaceWarning, match="constant in 'fixed'"):
        measures = dace.ch7_sensitivity.regression_measures(padded, y)
        steps = dace.ch7_sensitivity.stepwise_entry(padded, y)
    assert_allclose(measures.partial, [0, *sweep.calls["regression_measures"]().partial])
    assert steps.order == tuple(j + 1 for j in sweep.calls["stepwise_entry"]().order)


def test_the_limiting_predictor_merges_repeats_and_works_in_blocks(sweep):
    X, y = sweep.calls["limiting_predictor"].arguments.values()
    plain, rows = dace.asymptotic_design.limiting_predictor(X, y), [*range(8), 2]
    merged = pickle.loads(pickle.dumps(dace.asymptotic_design.limiting_predictor(X[rows], y[rows])))
    assert_allclose(merged(np.tile(X, (20_000, 1))), np.tile(y, 20_000))
    assert_allclose(merged(X / 2), plain(X / 2))
    with pytest.raises(ValueError, match='Rows 2 and 8 .*noise="fit"'):
        dace.asymptotic_design.limiting_predictor(X[rows], np.r_[y, 0])
