"""A run in a forked process of its own, which can be stopped, and whose crash harms nothing."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

import numpy as np

CAN_FORK = hasattr(os, "fork")
LOOK_AGAIN = 0.1  # seconds


def in_own_process(
    task: Callable[[], Any], timeout: float | None = None, caller: Connection | None = None
) -> Any:
    """The task's result. TimeoutError means it was stopped, and BrokenProcessPool that it died.

    The process is stopped too if this one ends, or if `caller` hangs up.
    """
    ours, theirs = Pipe()
    _flush()
    if not (pid := os.fork()):
        ours.close()
        _serve(task, theirs)
    theirs.close()
    deadline = time.monotonic() + (timeout or np.inf)
    status = None
    try:
        # A process that the task forked may hold the pipe open, so silence is no proof of life.
        while status is None and not wait([ours], LOOK_AGAIN):
            if time.monotonic() > deadline or (caller and caller.poll()):
                raise TimeoutError
            ended, code = os.waitpid(pid, os.WNOHANG)
            status = code if ended else None
        with suppress(EOFError, ConnectionError):
            if ours.poll():
                returned, value = ours.recv()
                if returned:
                    return value
                raise value
        status = os.waitpid(pid, 0)[1] if status is None else status
        code = os.waitstatus_to_exitcode(status)
        raise BrokenProcessPool(f"exit code {code}" if code >= 0 else signal.strsignal(-code))
    except BaseException:
        with suppress(OSError):  # the group holds any programs that the task started
            os.killpg(pid, signal.SIGKILL)
        if status is None:
            os.kill(pid, signal.SIGKILL)  # it may not have made its group yet
        raise
    finally:
        if status is None:
            os.waitpid(pid, 0)
        ours.close()


def has_ended(pid: int) -> bool:
    """Whether a process is known to be gone. Only where there is fork is it safe to ask."""
    try:
        if CAN_FORK:
            os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _serve(task: Callable[[], Any], line: Connection) -> NoReturn:
    try:
        os.setsid()
        threading.Thread(target=_end_with, args=(line,), daemon=True).start()
        np.random.seed()  # noqa: NPY002 (or every run would draw the same numbers)
        try:
            answer = True, task()
        except BaseException as error:
            answer = False, error
        _flush()
        line.send(answer)
    finally:
        os._exit(0)


def _end_with(line: Connection) -> None:
    """Nothing is ever sent this way, so the wait ends only if the parent has died."""
    wait([line])
    os.killpg(0, signal.SIGKILL)


def _flush() -> None:
    """Text left in a buffer would be printed twice after a fork, and never after `os._exit`."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
