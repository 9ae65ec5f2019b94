"""The minimiser, on functions whose minima are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from dace._base.progress import Progress
from dace.ch2_processes.search_space import Coordinate
from dace.ch3_prediction.estimation.search import LONGEST_STEP, Problem, descend, search


def problem(function, gradient, limits, guesses=(0.0,)):
    coordinates = [Coordinate(low, high, guesses) for low, high in limits]
    return Problem(lambda u: (function(u), lambda: gradient(u)), coordinates, runs=10)


def test_follows_a_curved_valley():
    found = descend(problem(rosen, rosen_der, [(-5, 5)] * 3), np.array([-1.2, 1, 0]), Progress(""))
    assert_allclose(found.point, 1, atol=0.02)


def test_slides_along_a_limit():
    A = np.array([[2.0, 1.0], [1.0, 2.0]])
    bowl = problem(lambda u: u @ A @ u, lambda u: 2 * A @ u, [(1, 9), (-9, 9)])
    assert_allclose(descend(bowl, np.array([20.0, 5.0]), Progress("")).point, [1, -0.5], atol=0.01)


def test_steps_are_short():
    visited = []

    def steep(u):
        visited.append(u[0])
        return 1000 * u[0]

    descend(problem(steep, lambda u: np.array([1000.0]), [(-9, 9)]), np.array([9.0]), Progress(""))
    assert visited[-1] == -9
    assert np.abs(np.diff(visited)).max() <= LONGEST_STEP + 1e-12


@pytest.mark.parametrize(("runner_up", "found"), [(-2.5, -3), (-1.5, 3)])
def test_by_default_only_a_close_runner_up_gets_a_search(runner_up, found):
    wells = problem(
        lambda u: (u[0] ** 2 - 9) ** 2 + u[0],
        lambda u: 4 * u * (u**2 - 9) + 1,
        [(-9, 9)],
        guesses=(-9.0, -8.0, runner_up, 3.0),
    )
    assert_allclose(search([wells], None, None, Progress("")).point, found, atol=0.03)


def test_a_second_start_finds_the_deeper_well():
    wells = problem(
        lambda u: (u[0] ** 2 - 9) ** 2 + u[0],
        lambda u: 4 * u * (u**2 - 9) + 1,
        [(-9, 9)],
        guesses=(3.0, -1.5, 8.0, 9.0),
    )
    one, two = (search([wells], k, np.random.default_rng(0), Progress("")) for k in (1, 2))
    assert_allclose([one.point[0], two.point[0]], [3, -3], atol=0.03)
