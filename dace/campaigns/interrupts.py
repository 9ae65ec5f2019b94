"""Noticing a Ctrl-C that Python did not hear.

While `os.system` waits, Python ignores Ctrl-C, and so does every thread but the main one. The
program is stopped all the same, and the run then fails, or reads the last run's output file. So
an idle process is kept beside the simulator as a witness: if that has died, the run is spoilt.
"""

import os
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")


class _Witness:
    """A `cat` process, which ends when this object does."""

    def __init__(self) -> None:
        (its_input, self._ask), (self._hear, its_output) = os.pipe(), os.pipe()
        ends = [(os.POSIX_SPAWN_DUP2, its_input, 0), (os.POSIX_SPAWN_DUP2, its_output, 1)]
        self._lock = threading.Lock()
        try:
            self._pid = os.posix_spawn("/bin/cat", ["cat"], {}, file_actions=ends)
        finally:
            os.close(its_input)
            os.close(its_output)
        self._end = weakref.finalize(self, _end, os.getpid(), self._pid, self._ask, self._hear)

    def has_ended(self) -> bool:
        """A quick look, which can miss a signal that is still on its way."""
        import select

        waiting = select.poll()
        waiting.register(self._hear, select.POLLHUP)
        return bool(waiting.poll(0))

    def answers(self) -> bool:
        with self._lock, suppress(BrokenPipeError):
            os.write(self._ask, b".")
            return bool(os.read(self._hear, 1))
        return False


def _end(owner: int, pid: int, *pipes: int) -> None:
    if os.getpid() == owner:  # and not a forked copy of it
        with suppress(OSError):
            if not os.waitpid(pid, os.WNOHANG)[0]:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        for pipe in pipes:
            os.close(pipe)


_witnesses: dict[int, _Witness] = {}  # by process, since a forked one needs its own


def unless_interrupted(run: Callable[[], Result]) -> Result:
    """Make a run, and raise KeyboardInterrupt if Ctrl-C reached a program that it ran."""
    if sys.platform == "win32" or not os.path.exists("/bin/cat"):
        return run()
    import resource

    witness = _witnesses.get(os.getpid())
    if witness is None or witness.has_ended():
        witness = _witnesses[os.getpid()] = _Witness()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = run()
    a_program_ended = resource.getrusage(resource.RUSAGE_CHILDREN) != before
    if a_program_ended and not witness.answers():
        raise KeyboardInterrupt
    return result


def dismiss_witness() -> None:
    _witnesses.pop(os.getpid(), None)


def came_of_ctrl_c(error: BaseException | None, earlier: BaseException | None) -> bool:
    """Whether a run's error came of Ctrl-C. `earlier` was being handled before the run began."""
    while error is not None and error is not earlier:
        status = error.returncode if isinstance(error, subprocess.CalledProcessError) else None
        if isinstance(error, KeyboardInterrupt) or status == -signal.SIGINT:
            return True
        error = error.__context__
    return False
