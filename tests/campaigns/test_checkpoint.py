"""A campaign that is stopped, in any way, resumes without repeating a finished run."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dace
from dace.campaigns.identity import name_of
from dace.ch1_experiments import branin

FORMAT_1 = Path(__file__).parent / "checkpoint_format_1.jsonl"
X = np.random.default_rng(0).random((5, 2))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


class Counted:
    """A simulator that remembers its runs."""

    def __init__(self, function=sum):
        self.function, self.runs = function, []

    def __call__(self, x):
        self.runs.append(list(x))
        return self.function(x)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def resume(design, path, **options):
    """The runs that had to be made, once the outputs have been checked."""
    simulator = Counted()
    campaign = dace.evaluate(simulator, design, checkpoint=path, name="Counted", **options)
    assert np.array_equal(campaign.y, np.sum(design, axis=1))
    assert campaign.resumed == len(design) - len(simulator.runs)
    return simulator.runs


def test_format_1_is_read_and_written_as_it_always_was(path, tmp_path):
    design = pd.DataFrame(
        {
            "load": [0.1, 9.0, 0.1, 1 / 3],
            "cells": [10, 20, 10, 40],
            "steel": pd.Categorical(["mild", "mild", "mild", "trempé"]),
        }
    )

    def beam(load, cells, steel):
        if load > 5:
            raise RuntimeError("the beam buckled")
        return load * cells, len(steel)

    dace.evaluate(beam, design, checkpoint=path)
    assert path.read_text() == FORMAT_1.read_text()
    copy = shutil.copy(FORMAT_1, tmp_path)
    campaign = dace.evaluate(Counted(), design.iloc[::-1, ::-1], checkpoint=copy, name="beam")
    assert campaign.resumed == 4 and campaign.failures == {2: "RuntimeError: the beam buckled"}
    assert campaign.successful[1].tolist() == [[1 / 3 * 40, 6], [1, 4], [1, 4]]


def test_the_names_that_checkpoints_hold():
    assert name_of(branin) == "Branin" and name_of(branin.gradient) == "Branin.gradient"
    assert name_of(branin.on_unit_cube()) == "Branin on the unit cube"
    assert name_of(Counted()) == "Counted"
    assert name_of(partial(resume, X, tol=np.float64(0.5), a="b")) == "resume(..., a='b', tol=0.5)"


@given(st.lists(st.lists(st.integers(0, 4), max_size=8), min_size=2, max_size=4))
def test_designs_may_grow_shrink_repeat_and_reorder(tmp_path_factory, designs):
    path, made = tmp_path_factory.mktemp("runs") / "runs.jsonl", []
    for rows in designs:
        made += resume(X[[*rows, 0]], path)
    most = [max([*rows, 0].count(i) for rows in designs) for i in range(5)]
    assert [made.count(x) for x in X.tolist()] == most


def test_replicates_keep_their_own_outputs(path):
    simulator = Counted(lambda x: len(simulator.runs))
    assert dace.evaluate(simulator, [7, 7, 8], checkpoint=path).y.tolist() == [1, 2, 3]
    assert dace.evaluate(simulator, [8, 7, 7, 7], checkpoint=path).y.tolist() == [3, 1, 2, 4]


def test_failed_runs_are_made_again_only_on_request(path):
    answers = iter([[1, 2], np.nan, *X[2:].sum(axis=1)])
    first = dace.evaluate(Counted(lambda x: next(answers)), X, checkpoint=path)
    again = dace.evaluate(Counted(), X, checkpoint=path, name="Counted")
    assert again.failures == first.failures and list(first.failures) == [0, 1]
    assert resume(X, path, retry_failed=True) == X[:2].tolist()
    assert resume(X, path) == []


def test_a_file_cut_short_anywhere_loses_only_the_torn_run(path):
    resume(X[:2], path)
    whole = path.read_bytes()
    ends = [i for i, byte in enumerate(whole) if byte == ord("\n")][1:]
    for size in [0, *range(30, len(whole), 3), *ends]:
        path.write_bytes(whole[:size])
        assert len(resume(X[:2], path)) == sum(end > size for end in ends)
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "line",
    [
        b"\0\0\xff",
        b"[]",
        b'{"x": [1], "repeat": 0, "y": 1}',
        b'{"x": [1, 2], "repeat": 0, "y": null}',
    ],
)
def test_a_damaged_line_costs_one_run(path, line):
    resume(X, path)
    lines = path.read_bytes().split(b"\n")
    path.write_bytes(b"\n".join([*lines[:2], line, *lines[3:]]))
    with pytest.warns(dace.DaceWarning, match="damaged at line 3"):
        assert resume(X, path) == [X[1].tolist()]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("cut", [0, 20])
def test_a_file_that_an_editor_saved_is_read_and_added_to_as_it_is(path, encoding, end, cut):
    resume(X, path)
    lines = [line + end for line in path.read_text().splitlines()]
    saved = "".join(lines[:4]).encode(encoding)
    path.write_bytes(saved[: len(saved) - cut])
    assert resume(X, path) == X[2 if cut else 3 :].tolist()
    assert path.read_bytes() == "".join(lines).encode(encoding)


@pytest.mark.parametrize(
    "tail",
    [b"my notes", b"\0\0\0", b"0.1,0.2,3", b'{"x": [0.1, see me', b'{"x": [1], "y": 2}', b"\xff"],
)
def test_a_last_line_that_is_not_ours_is_kept(path, tail):
    resume(X[:3], path)
    before = path.read_bytes() + tail
    path.write_bytes(before)
    for expected in (X[3:].tolist(), []):
        with pytest.warns(dace.DaceWarning, match="damaged at line 5,"):
            assert resume(X, path) == expected
    assert path.read_bytes().startswith(before + b"\n")


@pytest.mark.parametrize("between", ["", " ", "\u2028"])
def test_runs_joined_into_one_line_are_not_erased(path, between):
    resume(X, path)
    joined = path.read_text().replace("\n", between).encode()
    path.write_bytes(joined)
    with pytest.raises(ValueError, match="damaged first line"):
        resume(X, path)
    assert path.read_bytes() == joined


def test_what_others_add_during_a_campaign_is_kept(path):
    def scribble(x):
        if x[0] == X[2, 0]:
            with path.open("a") as file:
                file.write("a note")
        return sum(x)

    dace.evaluate(scribble, X, checkpoint=path, name="Counted")
    with pytest.warns(dace.DaceWarning, match="damaged at line 4,"):
        assert resume(X, path) == []
    assert "a note" in path.read_text().splitlines()


@posix
def test_a_file_deleted_during_a_campaign_loses_no_run(path):
    def tidy(x):
        if x[0] == X[2, 0]:
            path.unlink()
        return sum(x)

    with pytest.warns(dace.DaceWarning, match="replaced or deleted"):
        dace.evaluate(tidy, X, checkpoint=path, name="Counted")
    (copy,) = path.parent.glob("runs-*.jsonl")
    assert resume(X, copy) == []


HEADER = b'{"format": "dace checkpoint", "version": %s, "simulator": "%s", "inputs": %s}\n{"x": ['


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n1,2\n", "not a checkpoint"),
        (b"{", "not a checkpoint"),
        (b'{"format": "dace model", "version": 1}', "not a checkpoint"),
        (b"\x80\x04" * 100, "not a checkpoint"),
        (b'{"format": "dace checkpoint", "vers\n', "damaged first line"),
        (b'{"format": "dace checkpoint", "version": 1}\n', "damaged first line"),
        (HEADER % (b"2", b"Counted", b"2"), "format 2.*Upgrade"),
        (HEADER % (b"1", b"beam", b"2"), "runs of 'beam', not of 'Counted'.*name='beam'"),
        (HEADER % (b"1", b"Counted", b"3"), "3 unnamed inputs, but X has 2"),
        (HEADER % (b"1", b"Counted", b'["a", "b"]'), "the inputs a, b, but X has 2 unnamed"),
    ],
)
def test_a_file_that_is_not_this_campaigns_is_left_alone(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        resume(X, path)
    assert path.read_bytes() == content


def test_places_where_no_file_can_be(tmp_path):
    with pytest.raises(ValueError, match="ordinary file"):
        resume(X, tmp_path)
    with pytest.raises(ValueError, match="create that first"):
        resume(X, tmp_path / "missing" / "runs.jsonl")


def test_a_design_that_changed_by_accident(path):
    resume(X, path)
    with pytest.raises(ValueError, match="row 0, 1, 2, 3, 4 of X only by rounding.*round_trip"):
        resume(np.nextafter(X, 1), path)
    assert len(resume(np.vstack([X, np.nextafter(X, 1)]), path)) == 5
    with pytest.warns(dace.DaceWarning, match="none of the runs of X"):
        assert len(resume(X + 1, path)) == 5
    assert resume(X, path) == []


@posix
@pytest.mark.parametrize("freed", [True, False])
def test_a_full_disk_stops_nothing(path, freed):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def filling(x):
        if len(simulator.runs) == 2:  # leave room for part of a line
            resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 20, usual[1]))
        if len(simulator.runs) == 4 and freed:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        return sum(x)

    simulator = Counted(filling)
    try:
        with pytest.warns(dace.DaceWarning) as caught:
            campaign = dace.evaluate(simulator, X, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert np.array_equal(campaign.y, X.sum(axis=1))
    assert "could not be written" in str(caught[0].message)
    assert ("lacks 4 of the finished runs" in str(caught[-1].message)) != freed
    assert path.read_bytes().endswith(b"}\n")
    assert len(resume(X, path)) == (0 if freed else 4)


@posix
def test_a_file_system_without_locks(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(dace.DaceWarning, match="cannot be locked"):
        assert len(resume(X, path)) == 5


def test_another_thread_is_kept_out(path):
    def intrude(x):
        with ThreadPoolExecutor(1) as other:
            return other.submit(resume, X, path).result()

    with pytest.warns(dace.DaceWarning, match="in use by another campaign"):
        dace.evaluate(Counted(intrude), X, checkpoint=path)


@posix
def test_the_lock_outlasts_a_look_at_the_file_a_fork_and_another_name(path):
    link = path.with_name("link")

    def intrude(x):
        path.read_text()
        if not link.exists():
            os.link(path, link)
        if pid := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        try:
            resume(X, link)
        except ValueError as error:
            os._exit(7 * ("in use by another campaign" in str(error)))
        finally:
            os._exit(0)

    assert dace.evaluate(intrude, X[:2], checkpoint=path).y.tolist() == [7, 7]


@pytest.mark.usefixtures("ctrl_c_works")
def test_ctrl_c_keeps_what_had_finished(path):
    def impatient(x):
        if len(simulator.runs) == 4:
            signal.raise_signal(signal.SIGINT)
        return sum(x)

    simulator = Counted(impatient)
    with pytest.raises(KeyboardInterrupt, match="3 of the 5 runs") as caught:
        dace.evaluate(simulator, X, checkpoint=path)
    campaign = caught.value.campaign
    assert np.array_equal(campaign.successful[1], X[:3].sum(axis=1))
    assert campaign.unfinished == {3: "interrupted", 4: "interrupted"} and not campaign.failures
    assert resume(X, path) == X[3:].tolist()


CAMPAIGN = """
import multiprocessing, os, sys, time, dace
from concurrent.futures import ProcessPoolExecutor

def simulator(x):
    if x[0] == 3:
        while open(sys.argv[1]).read().count("\\n") < 4:
            time.sleep(0.01)
        print(os.getpid(), flush=True)
        time.sleep(60)
    return x[0]

pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
dace.evaluate(simulator, range(6), executor=pool, checkpoint=sys.argv[1], name="Counted")
"""


@posix
def test_a_second_process_is_kept_out_until_the_first_is_killed(path):
    design = np.arange(6.0)[:, None]
    command = [sys.executable, "-c", CAMPAIGN, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as first:
        worker = int(first.stdout.readline())
        try:
            with pytest.raises(ValueError, match="in use by another campaign"):
                resume(design, path)
            first.kill()
            first.wait()
            assert resume(design, path) == [[3], [4], [5]]  # though its worker lives on
        finally:
            first.kill()
            os.kill(worker, signal.SIGKILL)
