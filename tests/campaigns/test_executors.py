"""`evaluate` on real threads, processes and a Dask cluster, whose workers really die."""

import json
import multiprocessing
import os
import re
import signal
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dace
from dace.ch1_experiments import branin
from dace.published.studies import accuracy_study

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")
ROWS = np.arange(10.0)


def processes(count, **options):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"), **options)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def fragile_simulator():
    def fragile(x, *, folder, always=(), once=()):
        """Logs each start, and kills its own process at the given rows."""
        row = int(x[0])
        own = folder / f"started by {os.getpid()}"
        earlier = own.read_text().split() if own.exists() else []
        with own.open("a") as log:
            print(row, file=log)
        marks = {k: folder / f"row {k} has had its one death" for k in once}
        if row in always or (row in once and not marks[row].exists()):
            if row in once:
                marks[row].touch()
            # A result that has not yet left its worker dies with it, and is rightly made again.
            # And a death ends a pool's other runs, so those of `once` must have begun by then.
            for _ in range(600):
                time.sleep(0.1)
                saved = all(f"[{k}.0]" in (folder / "runs").read_text() for k in ["0", *earlier])
                if saved and all(mark.exists() for mark in marks.values()):
                    break
            time.sleep(0.5)
            os.kill(os.getpid(), signal.SIGKILL)
        return row**2

    return fragile


sent_by_value = fragile_simulator()  # Dask's workers cannot import this file


def fragile(x, **options):
    return sent_by_value(x, **options)


def starts(folder):
    return Counter(int(k) for log in folder.glob("started*") for k in log.read_text().split())


def test_results_are_in_the_designs_order_whichever_ends_first(tmp_path):
    path = tmp_path / "runs"

    def backwards(x):
        wait_until(lambda: path.read_text().count("\n") == 4 - x[0])  # later rows are on the disk
        return 1 / int(x[0])

    with ThreadPoolExecutor(4) as pool:
        campaign = dace.evaluate(backwards, range(4), executor=pool, checkpoint=path)
        assert pool.submit(abs, -1).result() == 1  # left open
    assert campaign.y[1:].tolist() == [1, 1 / 2, 1 / 3]
    assert campaign.failures == {0: "ZeroDivisionError: division by zero"}


def test_the_books_listing_for_a_separate_program(tmp_path, monkeypatch):
    page = Path(__file__).parents[2] / "book/campaigns.ipynb"
    text = "".join("".join(cell["source"]) for cell in json.loads(page.read_bytes())["cells"])
    (listing,) = re.findall(r"```python\n(.*?)```", text, re.S)
    program = tmp_path / "program"
    program.write_text('#!/bin/sh\n[ "$1" = 0 ] && echo no current >&2 && exit 1\necho "$4"\n')
    program.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    design = np.arange(15).reshape(3, 5)
    names = {"dace": dace, "tempfile": tempfile, "ThreadPoolExecutor": ThreadPoolExecutor}
    names |= {"program": program, "design": pd.DataFrame(design)}
    exec(listing, names)
    assert names["campaign"].failures[0].endswith("no current")
    assert names["campaign"].y[1:].tolist() == [8, 13]


def test_processes():
    X = np.random.default_rng(0).random((20, 2))
    with processes(2) as pool:
        with pytest.raises(TypeError, match="cannot be sent to another process.*top level"):
            dace.evaluate(lambda x: 0, X, executor=pool)
        assert dace.evaluate(branin, X, executor=pool).y == pytest.approx(branin(X), rel=1e-14)


def test_only_the_runs_that_kill_their_workers_fail(tmp_path):
    simulator = partial(fragile, folder=tmp_path, always=[2, 7], once=[1])
    with processes(2) as pool:
        with pytest.warns(dace.DaceWarning, match="new processes took over"):
            first = dace.evaluate(simulator, ROWS, executor=pool, checkpoint=tmp_path / "runs")
        before = starts(tmp_path)
        again = dace.evaluate(simulator, ROWS, executor=pool, checkpoint=tmp_path / "runs")
    assert list(first.failures) == [2, 7] and not first.unfinished
    assert first.failures[2].startswith("its worker died (BrokenProcessPool")
    assert np.array_equal(first.successful[1], np.delete(ROWS, [2, 7]) ** 2)
    assert again.failures == first.failures and starts(tmp_path) == before
    assert (before[0], before[1], before[9]) == (1, 2, 1)


def test_a_pool_that_cannot_work_blames_no_run(tmp_path):
    simulator = partial(fragile, folder=tmp_path)
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for pool in (closed, processes(2, initializer=os._exit, initargs=(1,))):
        with pool, pytest.warns(dace.DaceWarning) as caught:
            campaign = dace.evaluate(simulator, ROWS, executor=pool, checkpoint=tmp_path / "runs")
        assert "did not finish row 0, 1" in str(caught[-1].message)
        assert len(campaign.unfinished) == 10 and not campaign.failures and not len(campaign.failed)
    assert np.array_equal(dace.evaluate(simulator, ROWS, checkpoint=tmp_path / "runs").y, ROWS**2)


def test_a_broken_executor_that_forgets_its_futures_does_not_hang_us():
    class Forgetful(Executor):
        _broken = False

        def submit(self, *_):
            if self._broken:
                raise RuntimeError("broken")
            self._broken = True
            return Future()

    with pytest.warns(dace.DaceWarning, match="the executor broke"):
        assert len(dace.evaluate(sum, ROWS, executor=Forgetful()).unfinished) == 10


def test_cancelled_runs_are_made_next_time(tmp_path):
    pool, path = ThreadPoolExecutor(1), tmp_path / "runs"

    def simulator(x):
        if x[0] == 2:
            wait_until(lambda: pool._work_queue.qsize() == 7)
            pool.shutdown(wait=False, cancel_futures=True)
        return x[0]

    with pytest.warns(dace.DaceWarning, match="repeating this call"):
        campaign = dace.evaluate(simulator, ROWS, executor=pool, checkpoint=path)
    assert campaign.unfinished == dict.fromkeys(range(3, 10), "cancelled")
    again = dace.evaluate(simulator, ROWS, checkpoint=path)
    assert again.resumed == 3 and np.array_equal(again.y, ROWS)


@pytest.mark.usefixtures("ctrl_c_works")
def test_ctrl_c_cancels_waiting_runs_and_keeps_those_under_way(tmp_path, capsys):
    path, started, told = tmp_path / "runs", [], []
    # No run ends until all are handed out, so the interrupt cannot land inside a submit.
    both_free = threading.Barrier(2, lambda: wait_until(lambda: pool._work_queue.qsize() == 8))

    def simulator(x):
        started.append(x[0])
        if x[0] < 2:
            both_free.wait(60)
        if x[0] == 3:
            wait_until(lambda: path.read_text().count("\n") == 3 and 2 in started)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            wait_until(lambda: told.append(capsys.readouterr().err) or "again" in "".join(told))
            raise OSError("a casualty of the interrupt")
        if x[0] == 2:
            wait_until(lambda: "again" in "".join(told))
        return x[0]

    with pytest.raises(KeyboardInterrupt) as caught, ThreadPoolExecutor(2) as pool:
        dace.evaluate(simulator, ROWS, executor=pool, checkpoint=path)
    assert sorted(started) == [0, 1, 2, 3] and "Waiting for 2 runs" in "".join(told)
    assert list(caught.value.campaign.unfinished) == list(range(3, 10))
    again = dace.evaluate(lambda x: x[0], ROWS, checkpoint=path, name="simulator")
    assert again.resumed == 3 and np.array_equal(again.y, ROWS)


def interrupted_at_2(x, folder):
    fragile(x, folder=folder)
    if x[0] == 2:
        signal.raise_signal(signal.SIGINT)  # a terminal's Ctrl-C reaches the workers too
    return x[0]


@pytest.mark.usefixtures("ctrl_c_works")
def test_after_ctrl_c_a_process_pool_starts_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt) as caught, processes(1) as pool:
        dace.evaluate(partial(interrupted_at_2, folder=tmp_path), ROWS, executor=pool)
    assert starts(tmp_path) == Counter([0, 1, 2])
    assert caught.value.campaign.successful[1].tolist() == [0, 1]


def test_dask_makes_every_replicate(client):
    with pytest.raises(TypeError, match="client.get_executor()"):
        dace.evaluate(sum, ROWS, executor=client)
    executor = client.get_executor()
    campaign = dace.evaluate(lambda x: int.from_bytes(os.urandom(6)), [1] * 6, executor=executor)
    assert len(set(campaign.successful[1])) == 6


def test_a_study_on_dask(client):
    options = {"runs": 11, "designs": "Sobol'", "predictors": "cubic"}
    shared = accuracy_study(2, executor=client.get_executor(), **options)
    assert np.array_equal(shared.values, accuracy_study(2, **options).values)


def test_dask_with_a_worker_killed_midway(client, tmp_path):
    simulator = partial(sent_by_value, folder=tmp_path, once=[5])
    options = {"executor": client.get_executor(), "checkpoint": tmp_path / "runs"}
    before = set(client.nthreads())
    assert np.array_equal(dace.evaluate(simulator, ROWS, **options).y, ROWS**2)
    assert len(before - set(client.nthreads())) == 1
    assert dace.evaluate(simulator, ROWS, **options).resumed == 10
    assert starts(tmp_path) == Counter([*range(10), 5])


def test_dask_with_a_run_that_kills_every_worker_it_meets(client, tmp_path):
    simulator = partial(sent_by_value, folder=tmp_path, always=[5])
    campaign = dace.evaluate(
        simulator, ROWS, executor=client.get_executor(), checkpoint=tmp_path / "runs"
    )
    assert list(campaign.failures) == [5] and "worker died (KilledWorker" in campaign.failures[5]
    assert np.array_equal(campaign.successful[1], np.delete(ROWS, 5) ** 2)
