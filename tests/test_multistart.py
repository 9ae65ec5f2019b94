"""The driver of every search, on a function whose minima are known."""

import numpy as np

from dace._base.multistart import multistart, well_apart

DEPTHS = {0: 3.0, 1: 1.0 + 1e-9, 2: 1.0, 3: 2.0}


def to_nearest_well(start, progress):
    return DEPTHS[round(start)], round(start)


def wells(*arguments, **options):
    return [well for _, well in multistart(to_nearest_well, *arguments, **options)]


def test_minima_come_best_first_and_a_tie_goes_to_the_earlier_start():
    assert wells([0.1, 0.9, 2.2, 3.0]) == [2, 1, 3, 0]
    assert wells([0.1, 0.9, 2.2, 3.0], tie=1e-6) == [1, 2, 3, 0]


def test_no_start_is_drawn_once_a_minimum_is_good_enough():
    starts = iter([0.1, 2.2, 3.0])
    assert wells(starts, enough=1.0) == [2, 0] and list(starts) == [3.0]


def test_a_start_near_a_better_one_is_passed_over():
    scan = np.array([[0.0, 0.0], [0.5, 0.5], [0.55, 0.45], [0.5, 0.9]])
    assert well_apart(scan, np.array([2, 1, 3, 0]), 2, gap=0.1) == [2, 3]
    assert well_apart(scan, np.array([2, 1, 3, 0]), 9, gap=0.1) == [2, 3, 0]
