"""Runs that crash, hang or are interrupted, on each kind of executor."""

import contextlib
import importlib
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from joblib.externals import loky

import dace
from dace.campaigns import dispatch

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")
FORK = multiprocessing.get_context("fork")
# Workers that are not forked have to import their simulators.
WORKERS_MODULE = """
import os, subprocess
offset, runs_here = 0, 0

def set_up(value):
    global offset
    offset = value

def crashing(x):
    global runs_here
    runs_here += 1
    if x[0] == 1:
        os._exit(3)
    return x[0] + offset, runs_here

def hanging(x, pipe):
    if x[0] == 1:
        os.system(f"sleep 600 > '{pipe}'")
    return x[0]
"""


class OwnPool(ProcessPoolExecutor):
    def __init__(self, **options):
        super().__init__(2, FORK, **options)


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("module")
    (folder / "for_workers.py").write_text(WORKERS_MODULE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("for_workers")


@pytest.mark.parametrize("kind", ["subclass", "loky", "fresh processes"])
def test_after_a_crash_the_other_runs_are_made_as_the_pool_would_make_them(workers, kind):
    options = {"initializer": workers.set_up, "initargs": (100,)}
    if kind == "fresh processes":
        pool = ProcessPoolExecutor(1, max_tasks_per_child=1, **options)
    else:
        pool = OwnPool(**options) if kind == "subclass" else loky.ProcessPoolExecutor(1, **options)
    with pool, pytest.warns(dace.DaceWarning, match="new processes took over"):
        campaign = dace.evaluate(workers.crashing, range(8), executor=pool)
        later = dace.evaluate(workers.crashing, [1, 9], executor=pool)
    assert campaign.failures == {1: "its worker died (BrokenProcessPool: exit code 3)"}
    assert campaign.successful[1][:, 0].tolist() == [100, *range(102, 108)]
    assert kind != "fresh processes" or set(campaign.successful[1][:, 1]) == {1}
    assert later.successful[1].tolist() == [[109, 1]]


def test_where_nothing_can_be_forked(workers, monkeypatch):
    monkeypatch.setattr("dace.campaigns.standby.CAN_FORK", False)
    monkeypatch.setattr("dace.campaigns.evaluation.CAN_FORK", False)
    with OwnPool() as pool, pytest.warns(dace.DaceWarning, match="the pool's initializer"):
        assert dace.evaluate(workers.crashing, [1, 2], executor=pool).y[1, 0] == 2
    with pytest.raises(ValueError, match="cannot fork.*subprocess.run"):
        dace.evaluate(sum, [1], timeout=5)


@pytest.mark.parametrize("kind", ["serial", "pool", "loky", "dask"])
def test_a_run_that_hangs_is_stopped_with_its_program(request, workers, tmp_path, kind):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with contextlib.ExitStack() as stack:
        executor, simulator = None, partial(workers.hanging, pipe=pipe)
        if kind == "dask":
            executor = request.getfixturevalue("client").get_executor()
            exec(WORKERS_MODULE, scope := {})  # so that it is sent by value
            simulator = partial(scope["hanging"], pipe=pipe)
        elif kind != "serial":
            executor = stack.enter_context(
                OwnPool() if kind == "pool" else loky.ProcessPoolExecutor(1)
            )
        campaign = dace.evaluate(simulator, [1, 2], executor=executor, timeout=2)
    assert campaign.failures == {0: "timed out after 2 seconds"} and campaign.y[1] == 2
    os.set_blocking(reader, True)
    with open(reader) as output:
        assert output.read() == ""  # it would wait for as long as the program lived


def test_with_a_time_limit_a_crash_is_only_a_failure(workers):
    campaign = dace.evaluate(workers.crashing, [1, 2], timeout=60)
    assert campaign.failures == {0: "its worker died (exit code 3)"} and campaign.y[1, 0] == 2


@pytest.mark.parametrize("threads", [False, True])
def test_a_program_that_dies_of_ctrl_c_stops_the_campaign(threads):
    started = []

    def simulator(x):
        started.append(x[0])
        if x[0] == 1:
            code = "import os, signal; signal.signal(2, signal.SIG_DFL); os.kill(os.getpid(), 2)"
            subprocess.run([sys.executable, "-Sc", code], check=True)
        return x[0]

    with pytest.raises(KeyboardInterrupt) as caught, ThreadPoolExecutor(1) as pool:
        dace.evaluate(simulator, range(4), executor=pool if threads else None)
    assert started == [0, 1] and list(caught.value.campaign.unfinished) == [1, 2, 3]


# `kill -INT 0` signals the whole process group, as a terminal does.
CTRL_C = """
import json, multiprocessing, os, signal, dace
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)

def heedless(x):
    os.system("kill -INT 0" if x[0] == 1 else f"echo {x[0]} >> outputs")
    return float(open("outputs").read().split()[-1])

def careful(x):
    if x[0] == 1 and os.system("trap 'exit 1' INT; kill -INT 0; sleep 1"):
        raise RuntimeError("the program failed")
    return heedless(x)

pool = lambda: ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
for simulator in (heedless, careful):
    for made in (lambda: None, lambda: ThreadPoolExecutor(1), pool):
        open("outputs", "w").close()
        executor = made()
        try:
            dace.evaluate(simulator, range(4), executor=executor)
        except KeyboardInterrupt as error:
            print(json.dumps([list(error.campaign.unfinished), open("outputs").read()]))
        executor and executor.shutdown()
"""


def test_ctrl_c_during_os_system_is_neither_a_failure_nor_a_result(tmp_path):
    command = [sys.executable, "-c", CTRL_C]
    printed = subprocess.check_output(command, cwd=tmp_path, start_new_session=True, timeout=300)
    assert list(map(json.loads, printed.splitlines())) == [[[1, 2, 3], "0.0\n"]] * 6


@pytest.mark.usefixtures("ctrl_c_works")
def test_ctrl_c_on_dask_keeps_the_runs_under_way_and_starts_no_more(client, tmp_path, monkeypatch):
    said = threading.Event()
    monkeypatch.setattr(dispatch, "print", lambda *_, **__: said.set(), raising=False)

    def simulator(x):
        (tmp_path / f"started {x[0]:.0f}").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return x[0]

    def press():
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("started*"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.5)  # for the second run's submit to return
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        said.wait(60)
        (tmp_path / "go").touch()

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        dace.evaluate(simulator, range(8), executor=client.get_executor())
    assert np.array_equal(caught.value.campaign.successful[1], [0, 1])
    assert len(list(tmp_path.glob("started*"))) == 2


def test_after_ctrl_c_a_local_cluster_that_has_ended_is_not_waited_for():
    worker = subprocess.Popen(["sleep", "600"])

    class Ended(Executor):
        """Like Dask's, when the Ctrl-C that comes during its first run ends its worker."""

        __module__, tasks = "distributed", 0

        def submit(self, *_):
            self.tasks, future = self.tasks + 1, Future()
            if self.tasks == 1:
                future.set_result((2, socket.gethostname(), worker.pid))
            if self.tasks == 3:
                worker.kill()
                worker.wait()
                raise KeyboardInterrupt
            return future

    with pytest.raises(KeyboardInterrupt) as caught:
        dace.evaluate(sum, range(3), executor=Ended())
    assert len(caught.value.campaign.unfinished) == 3


def test_a_ctrl_c_that_the_caller_is_handling_is_not_the_runs():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        assert list(dace.evaluate(lambda x: 1 / int(x[0]), range(2)).failures) == [0]


def test_seeds_on_dask(client):
    def noisy(x):
        return np.random.normal()  # noqa: NPY002

    there = dace.evaluate(noisy, [0, 0, 0], rng=1, executor=client.get_executor())
    assert np.array_equal(there.y, dace.evaluate(noisy, [0, 0, 0], rng=1).y)


def test_ctrl_c_before_any_run_has_ended_still_gives_a_campaign():
    def simulator(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        dace.evaluate(simulator, range(2))
    assert list(caught.value.campaign.unfinished) == [0, 1]
