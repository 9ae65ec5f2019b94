"""A simulator is given the design's own values, and its outputs keep their meaning."""

import numpy as np
import pandas as pd
import pytest

import dace

SEEDS = [2**60 + 1, 2**60 + 2]


@pytest.mark.parametrize(
    ("takes", "simulator"),
    [
        ("arguments", lambda seed, **_: seed),
        ("row", lambda x: x["seed"]),
        ("array", lambda X: X["seed"].tolist()[0]),
    ],
)
@pytest.mark.parametrize("other", [[0.5, 0.5], [True, True], np.ones(2, "uint64")])
@pytest.mark.parametrize("seeds", [SEEDS, pd.array(SEEDS, "Int64"), [3, 4], [False, True]])
def test_whole_numbers_and_flags_in_a_frame_arrive_as_they_are(takes, simulator, other, seeds):
    seen = []

    def spy(*arguments, **keywords):
        seen.append(np.asarray(simulator(*arguments, **keywords)).item())
        return [0]

    dace.evaluate(spy, pd.DataFrame({"other": other, "seed": seeds}), takes=takes)
    assert list(map(repr, seen)) == [repr(np.asarray(seed).item()) for seed in seeds]


@pytest.mark.parametrize("X", [np.array([[1, s] for s in SEEDS]), [[0.5, s] for s in SEEDS]])
@pytest.mark.parametrize(
    ("takes", "simulator"),
    [
        ("arguments", lambda a, s: s % 8),
        ("row", lambda x: x[1] % 8),
        ("array", lambda A: A[:, 1] % 8),
    ],
)
def test_large_whole_numbers_in_an_array_or_a_list(tmp_path, X, takes, simulator):
    options = {"takes": takes, "checkpoint": tmp_path / "runs"}
    assert dace.evaluate(simulator, X, **options).y.tolist() == [1, 2]
    again = dace.evaluate(simulator, X[::-1], **options)
    assert again.resumed == 2 and again.y.tolist() == [2, 1]


def test_a_row_of_floats_and_small_whole_numbers_still_suits_numpy():
    frame = pd.DataFrame({"a": [0.25, 4.0], "n": [9, 16]})
    assert dace.evaluate(lambda x: np.sqrt(x).sum(), frame).y.tolist() == [3.5, 6]


def forces(x):
    pairs = [("lift", x[0]), ("drag", 100 * x[0]), ("moment", -x[0])]
    return dict(pairs[int(x[0] - 1) % 3 :] + pairs[: int(x[0] - 1) % 3])


@pytest.mark.parametrize(
    ("simulator", "takes"),
    [
        (forces, "row"),
        (lambda x: pd.Series(forces(x)), "row"),
        (lambda X: pd.DataFrame([forces(X[0])], index=X[0]), "array"),
        (lambda X: {name: [y] for name, y in forces(X[0]).items()}, "array"),
    ],
)
def test_labelled_outputs_are_matched_within_a_call_and_between_calls(tmp_path, simulator, takes):
    for X, path in [([1, 2, 3], None), ([1, 2], tmp_path / "runs"), ([3, 2], tmp_path / "runs")]:
        campaign = dace.evaluate(simulator, X, takes=takes, checkpoint=path)
        assert campaign.output_names == ("lift", "drag", "moment")
        assert np.array_equal(campaign.y, np.outer(X, [1, 100, -1]))


def test_numbered_labels_and_both_axes_of_a_table_are_matched():
    table = pd.DataFrame([[1, 2], [3, 4]], columns=[10, 20])
    campaign = dace.evaluate(lambda x: table.iloc[:: int(x[0]), :: int(x[0])], [1, -1])
    assert campaign.y.tolist() == [[[1, 2], [3, 4]]] * 2


def test_outputs_that_cannot_be_matched_fail():
    answers = [{"a": 1, "c": 2}, {"a": 1, "b": 2}, {"b": 4, "a": 3}, [5, 6]]
    campaign = dace.evaluate(lambda x: answers[int(x[0])], range(4))
    assert campaign.successful[1].tolist() == [[1, 2], [3, 4]]
    assert campaign.failures[0].startswith("returned the labels a, c, where most runs have")
    assert campaign.failures[3].startswith("returned no labels")


def test_a_checkpoint_without_labels_resumes_and_says_so(tmp_path):
    options = {"checkpoint": tmp_path / "runs", "name": "forces"}
    dace.evaluate(lambda x: [1, 100, -1], [1], **options)
    with pytest.warns(dace.DaceWarning, match="row 0 of X have no labels.*lift, drag, moment"):
        assert dace.evaluate(forces, [1, 4], **options).y[:, 1].tolist() == [100, 400]
