"""What has to be found out about a Dask cluster, whose futures never say that they are running.

After Ctrl-C there would be no telling the runs under way from those that wait. So a cluster is
given only as many runs as it has threads, and all of them are under way.
"""

import os
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from uuid import uuid4

from dace.campaigns.isolation import has_ended

ASK_AGAIN = 1.0  # seconds, since workers come and go


def _look_around(ticket: str) -> tuple[int, str, int]:
    """In a worker: the number of threads in the cluster, and which process this is."""
    from distributed import get_client

    return sum(get_client().nthreads().values()), socket.gethostname(), os.getpid()


class Cluster:
    """`submit` hands the cluster a task."""

    def __init__(self, submit: Callable[..., Future]) -> None:
        self._submit = submit
        self._threads: float = 0
        self._question: Future | None = None
        self._answered = -ASK_AGAIN
        self._local_workers: set[int] = set()

    def threads(self) -> float:
        """The latest count, which is 0 until a worker has answered."""
        if self._question is None and time.monotonic() > self._answered + ASK_AGAIN:
            self._question = self._submit(_look_around, uuid4().hex)
        if self._question and self._question.done():
            try:
                self._threads, host, pid = self._question.result()
                self._local_workers |= {pid} if host == socket.gethostname() else set()
            except Exception:  # the runs will show what is wrong
                self._threads = self._threads or float("inf")
            self._question, self._answered = None, time.monotonic()
        return self._threads

    def forget_the_dead(self) -> None:
        self._local_workers = {pid for pid in self._local_workers if not has_ended(pid)}

    def has_ended(self) -> bool:
        """A terminal's Ctrl-C ends a local cluster, whose runs then wait for ever for a worker."""
        return bool(self._local_workers) and all(map(has_ended, self._local_workers))
