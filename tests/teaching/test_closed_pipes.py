"""`dace ... | head -1`: a reader that has stopped reading is no failure, and hides none."""

import os
import subprocess
import sys

import pytest

from dace import published
from dace.__main__ import main
from dace.published import Entry, ledger


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        yield pipe


@pytest.mark.parametrize(
    ("command", "unbuffered"),
    [("notebooks d", ""), ("notebooks d", "1"), ("reproduce", ""), ("--help", "")],
)
def test_a_command_ends_quietly(command, unbuffered, closed_pipe, tmp_path):
    finished = subprocess.run(
        [sys.executable, "-m", "dace", *command.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        stdout=closed_pipe,
        stderr=subprocess.PIPE,
    )
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert (tmp_path / "d/README.md").exists() == ("notebooks" in command)  # it is written last


def test_a_failure_to_write_is_still_one(closed_pipe, tmp_path, monkeypatch):
    (tmp_path / "notes").touch()
    monkeypatch.setattr(sys, "stderr", closed_pipe)
    assert main(["notebooks", str(tmp_path / "notes")]) == 1


def test_the_ledger_stops_and_still_reports_what_it_has_found(monkeypatch):
    reading, writing = os.pipe()
    computed = []

    def compute():
        computed.append(1)
        os.close(reading)  # the reader goes after the first title
        return 1.0

    monkeypatch.setattr(ledger, "entries", lambda _: [Entry("Table 1", "one", "2.0", compute)])
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["reproduce"]) == 1
    assert len(computed) == 1 < len(published.SOURCES)
