"""When the solver adds jitter, and when it gives up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dace.ch3_prediction.solvers.least_squares import factorize, rounding_level

ONES = np.ones((2, 1))


def nearly_singular(eigenvalue):
    return np.array([[1, 1 - eigenvalue], [1 - eigenvalue, 1]])


@pytest.mark.parametrize(("eigenvalue", "levels"), [(1e-10, 0), (0, 1), (-1e-10, 1e5)])
def test_jitter_is_the_least_that_works(eigenvalue, levels):
    assert_allclose(factorize(nearly_singular(eigenvalue), ONES).jitter, levels * rounding_level(2))


@pytest.mark.parametrize("eigenvalue", [-0.01, np.nan])
def test_an_invalid_matrix_is_explained(eigenvalue):
    with pytest.raises(ValueError, match="not positive definite, by more than rounding"):
        factorize(nearly_singular(eigenvalue), ONES)


def test_only_the_lower_triangle_is_read_and_nothing_is_written():
    R = np.asfortranarray([[1.0, np.nan], [0.6, 1.0]])
    assert_allclose(factorize(R, ONES, np.array([1.0, 2.0])).log_det, np.log(2 * 3 - 0.36))
    assert_allclose(R, [[1.0, np.nan], [0.6, 1.0]])
