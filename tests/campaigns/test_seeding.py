"""Replicates of a random simulator are independent, and can be made again."""

import multiprocessing
import os
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dace

# ruff: noqa: NPY002

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork")
X = [0.0, 0.0, 0.0, 1.0]


def forked(count, **options):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"), **options)


def noisy(x):
    return np.random.normal(), random.random(), stats.norm.rvs()


def test_a_run_has_the_same_numbers_wherever_and_whenever_it_is_made(tmp_path):
    before = np.random.get_state()[1].tolist(), random.getstate()
    y = dace.evaluate(noisy, X, rng=5).y
    assert (np.random.get_state()[1].tolist(), random.getstate()) == before
    assert len(np.unique(y)) == 12 and not np.isin(dace.evaluate(noisy, X, rng=6).y, y).any()
    with forked(2) as pool:
        assert np.array_equal(dace.evaluate(noisy, X, rng=5, executor=pool).y, y)
    assert np.array_equal(dace.evaluate(noisy, X, rng=5, timeout=60).y, y)
    dace.evaluate(noisy, [1, 0], rng=5, checkpoint=tmp_path / "runs")
    assert np.array_equal(dace.evaluate(noisy, X, rng=5, checkpoint=tmp_path / "runs").y, y)
    for other in (6, None):
        with pytest.raises(ValueError, match="made with rng=5"):
            dace.evaluate(noisy, X, rng=other, checkpoint=tmp_path / "runs")


def test_a_parameter_rng_is_given_a_generator_even_on_threads():
    frame = pd.DataFrame({"a": np.zeros(300), "b": 1})
    y = dace.evaluate(lambda a, b, rng: rng.normal(), frame, rng=0).y
    assert stats.kstest(y, "norm").pvalue > 0.01 and abs(np.corrcoef(y[1:], y[:-1])[0, 1]) < 0.15
    with ThreadPoolExecutor(3) as pool:
        threaded = dace.evaluate(
            lambda x, rng: rng.normal(), frame[["b", "a"]], rng=0, executor=pool
        )
    assert np.array_equal(threaded.y, y)


def test_a_generator_passed_twice_gives_other_numbers():
    rng = np.random.default_rng(0)
    assert not np.isin(dace.evaluate(noisy, X, rng=rng).y, dace.evaluate(noisy, X, rng=rng).y).any()


both_workers, shared = multiprocessing.Barrier(2), np.random.default_rng(0)


def on_both_workers(x, source):
    both_workers.wait(60)
    return {"numpy": np.random.normal, "random": random.random, "shared": shared.normal}[source]()


@pytest.mark.parametrize("source", ["numpy", "random", "shared"])
def test_workers_with_copies_of_one_generator_are_pointed_out(source):
    with (
        forked(2, initializer=random.seed, initargs=(0,)) as pool,
        pytest.warns(dace.DaceWarning, match="Row 0, 1 of X drew the same random numbers"),
    ):
        y = dace.evaluate(partial(on_both_workers, source=source), [0, 0], executor=pool).y
    assert y[0] == y[1]


def draw(x, source):
    return source.rvs() if hasattr(source, "rvs") else source.random()


@pytest.mark.parametrize("source", [np.random.default_rng(0), random.Random(0), stats.norm()])
def test_a_generator_sent_with_each_run_is_pointed_out(source):
    with forked(1) as pool, pytest.warns(dace.DaceWarning, match="same random numbers"):
        dace.evaluate(partial(draw, source=source), X, executor=pool)


def seeded_by_design(x):
    both_workers.wait(60)
    np.random.seed(3)
    return np.random.normal()


def test_no_warning_where_nothing_is_amiss():
    with forked(2) as pool:
        dace.evaluate(seeded_by_design, [0, 1], executor=pool)
    assert len(np.unique(dace.evaluate(noisy, X, timeout=60).y)) == 12
