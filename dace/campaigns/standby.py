"""Processes that take over when a crash breaks a process pool.

A pool does not tell how it was set up, so a new one could lack its initializer. Instead, each
worker forks an idle copy of itself before its first run. If the pool breaks, the copies make the
remaining runs, each run in a fresh process.
"""

import os
import pickle
import socket
import stat
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Client, Connection
from typing import Any

from dace.campaigns.isolation import CAN_FORK, has_ended, in_own_process

_left_for: set[str] = set()  # in a worker: the addresses that have a copy of it
_taken_over: weakref.WeakKeyDictionary[Executor, list["Standby"]] = weakref.WeakKeyDictionary()


def leave_standby(address: str) -> None:
    """In a worker: fork a copy that waits for tasks from `address`, unless there is one."""
    if address in _left_for:
        return
    _left_for.add(address)
    with suppress(OSError), Client(address, "AF_UNIX") as line:
        line.send(os.getpid())
        if pid := os.fork():
            os.waitpid(pid, 0)
            return
        try:
            os.setsid()  # out of reach of Ctrl-C
            _let_go_of_pipes()
            if not os.fork():  # and no child of the worker, which loky would kill with it
                _serve(line)
        finally:
            os._exit(0)


def _let_go_of_pipes() -> None:
    """A pool learns of a worker's death when a pipe closes, so the copy must not hold it open."""
    nothing = os.open(os.devnull, os.O_RDWR)
    for file in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            if file > 2 and stat.S_ISFIFO(os.fstat(file).st_mode):
                os.dup2(nothing, file)


def _serve(line: Connection) -> None:
    while True:  # until the line is closed
        task = partial(_unpickled, line.recv_bytes())
        try:
            line.send((True, in_own_process(task, caller=line)))
        except BaseException as error:
            line.send((False, error))


def _unpickled(task: bytes) -> Any:
    return pickle.loads(task)()


class Standby(ThreadPoolExecutor):
    """One worker's copy, as an executor."""

    def __init__(self, connection: socket.socket, dumps: Callable[[Any], bytes]) -> None:
        super().__init__(1)
        connection.setblocking(True)
        self._line, self._dumps = Connection(os.dup(connection.fileno())), dumps
        self.dismiss = weakref.finalize(self, _hang_up, os.getpid(), connection)
        self.worker = self._line.recv()

    def submit(self, function: Callable, /, *args: Any, **keywords: Any) -> Future:
        return super().submit(self._ask, self._dumps(partial(function, *args, **keywords)))

    def _ask(self, task: bytes) -> Any:
        self._line.send_bytes(task)
        returned, value = self._line.recv()
        if returned:
            return value
        raise value


def _hang_up(owner: int, connection: socket.socket) -> None:
    with connection, suppress(OSError):
        if os.getpid() == owner:
            connection.shutdown(socket.SHUT_RDWR)  # closing is not enough if we have forked


class NewProcesses(ThreadPoolExecutor):
    """What takes over where nothing can be forked: a plain new process for each task."""

    def submit(self, function: Callable, /, *args: Any, **keywords: Any) -> Future:
        def alone() -> Any:
            with ProcessPoolExecutor(1) as pool:
                return pool.submit(function, *args, **keywords).result()

        return super().submit(alone)


class Reserve:
    """The copies of one pool's workers, for one call of `evaluate`."""

    def __init__(self, pool: Executor, folder: str) -> None:
        self._pool, self._standbys = pool, list[Standby]()
        self._listener: socket.socket | None = None
        self.address: str | None = None
        if CAN_FORK:
            self._listener, address = socket.socket(socket.AF_UNIX), os.path.join(folder, "s")
            self._listener.setblocking(False)
            with suppress(OSError):  # the folder's name may be too long for a socket
                self._listener.bind(address)
                self._listener.listen(1024)
                self.address = address

    def tidy(self) -> None:
        """While the pool works, keep no copy of a worker that it has retired, but for the last."""
        if self._admit():
            for standby in self._standbys[:-1]:
                if has_ended(standby.worker):
                    self._standbys.remove(standby)
                    standby.dismiss()

    def take_over(self) -> list[Executor]:
        """The copies. They stay with the broken pool, and serve any later call on it."""
        if self.address is None:
            return [NewProcesses(1)]
        self._admit()
        kept = _taken_over.setdefault(self._pool, [])
        kept += self._standbys
        self._standbys = []
        return list(kept)

    def close(self, *, busy: bool) -> None:
        """If runs are still under way, no one will collect them, so they are stopped."""
        self._admit()
        for standby in self._standbys + (_taken_over.pop(self._pool, []) if busy else []):
            standby.dismiss()
        if self._listener:
            self._listener.close()

    def _admit(self) -> bool:
        known = len(self._standbys)
        with suppress(OSError, EOFError):  # no more are waiting
            while self._listener:
                self._standbys.append(Standby(self._listener.accept()[0], self._dumps()))
        return len(self._standbys) > known

    def _dumps(self) -> Callable[[Any], bytes]:
        """The pool's way of sending a function: by name, or for loky by value."""
        if not isinstance(self._pool, ProcessPoolExecutor):
            with suppress(ImportError):
                from cloudpickle import dumps

                return dumps
        return pickle.dumps
