"""Handing runs to an executor, and telling a run that kills its worker from its neighbours.

A simulator's own errors come back as results. So an error from a future is the executor's: a
worker has died, perhaps because of some other run. Such runs are tried again, each with a worker
to itself, and only one that is lost then too is said to have failed.
"""

import os
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from dace._base.messages import warn
from dace.campaigns.calling import Plan
from dace.campaigns.cluster import Cluster
from dace.campaigns.interrupts import unless_interrupted
from dace.campaigns.outcomes import Outcome, Output, reason_for
from dace.campaigns.standby import Reserve, leave_standby

PATIENCE = 0.5  # seconds between looks at the executor, when no run ends
LONGEST_QUEUE = 1024  # of a process pool, which has to be emptied after Ctrl-C


def as_executor(executor: Any) -> Executor | None:
    if executor is None or isinstance(executor, Executor):
        return executor
    example = "client.get_executor()" if hasattr(executor, "get_executor") else None
    raise TypeError(
        f"executor must be None or a concurrent.futures.Executor, such as "
        f"{example or 'ProcessPoolExecutor(4)'}, not {executor!r}."
    )


def require_sendable(function: Any, executor: Executor | None) -> None:
    if getattr(type(executor), "submit", None) is ProcessPoolExecutor.submit:
        try:
            ForkingPickler.dumps(function)
        except Exception as error:
            raise TypeError(
                f"simulator cannot be sent to another process ({reason_for(error)}). Define it "
                "with def at the top level of a module, or use a ThreadPoolExecutor."
            ) from None


def _comes_from(executor: Executor, package: str) -> bool:
    return any(package in kind.__module__.split(".") for kind in type(executor).__mro__)


def _perform(
    task: Callable[[], Any], ticket: str, gate: Path | None = None, standby: str | None = None
) -> Any:
    """In a worker: the task's result, or None after Ctrl-C.

    The ticket makes each call unique, since Dask would make equal calls only once. Nothing starts
    once the file `gate` is gone, which stops even the runs that are too late to be cancelled.
    """
    try:
        if gate and not gate.exists():
            return None
        if standby:
            leave_standby(standby)
        return unless_interrupted(task)
    except KeyboardInterrupt:
        if gate:
            gate.unlink(missing_ok=True)
        return None


def _arrive(function: Any) -> None:
    """A task that can go wrong only if the executor cannot deliver the simulator."""


class Dispatcher:
    """Makes runs on an executor, and passes each outcome to `record` in the calling thread.

    `lost` has the reason for each run that the executor did not finish. `tick` is called now and
    then while nothing happens.
    """

    def __init__(
        self,
        plan: Plan,
        executor: Executor,
        record: Callable[[int, Outcome], None],
        tick: Callable[[], None],
    ) -> None:
        self._plan, self._executor, self._record, self._tick = plan, executor, record, tick
        self.lost: dict[int, str] = {}
        self._suspects: list[int] = []
        self._under_way: dict[Future, tuple[int, Executor]] = {}
        self._ended: SimpleQueue[Future] = SimpleQueue()
        self._is_pool = isinstance(executor, ProcessPoolExecutor) or _comes_from(executor, "loky")
        is_dask = _comes_from(executor, "distributed")
        self._cluster = Cluster(partial(self._start, executor)) if is_dask else None
        self._gate: Path | None = None
        self._reserve: Reserve | None = None
        self._refused = self._broken = False

    def run(self, rows: Sequence[int]) -> None:
        with ExitStack() as stack:
            if self._is_pool or isinstance(self._executor, ThreadPoolExecutor):
                folder = tempfile.TemporaryDirectory(prefix="dace", ignore_cleanup_errors=True)
                self._gate = Path(stack.enter_context(folder), "open")
                self._gate.touch()
                self._reserve = Reserve(self._executor, folder.name) if self._is_pool else None
            try:
                for row in rows:
                    # Runs that end while others are being handed out are saved at once.
                    while len(self._under_way) >= self._places() or not self._ended.empty():
                        self._collect()
                    self._submit(row, self._executor)
                while self._under_way:
                    self._collect()
                if self._suspects:
                    self._try_alone(deque(sorted(self._suspects)))
            except KeyboardInterrupt:
                self._wind_down()
                raise
            finally:
                if self._reserve:
                    self._reserve.close(busy=bool(self._under_way))
                else:
                    for future in self._under_way:
                        future.cancel()

    def _places(self) -> float:
        if self._cluster:
            return self._cluster.threads()
        return LONGEST_QUEUE if self._is_pool else float("inf")

    def _start(self, executor: Executor, *call: Any) -> Future:
        try:
            future = executor.submit(*call)
        except Exception as error:
            future, self._refused = Future(), True
            future.set_exception(error)
        # Unlike as_completed, a callback also hears of futures cancelled by a shutdown.
        future.add_done_callback(self._ended.put)
        return future

    def _submit(self, row: int, executor: Executor) -> None:
        standby = self._reserve.address if self._reserve and executor is self._executor else None
        call = _perform, self._plan.run(row), uuid4().hex, self._gate, standby
        self._under_way[self._start(executor, *call)] = row, executor

    def _next_to_end(self) -> Future | None:
        """The future of a run that has ended or been given up, if there is one soon."""
        try:
            future = self._ended.get(timeout=PATIENCE)
        except Empty:
            self._tick()
            if self._gate:
                with suppress(OSError):  # temporary files that look unused get cleared away
                    os.utime(self._gate)
            # Before Python 3.12, a pool that breaks during a submit can forget its futures.
            for future, (_, executor) in self._under_way.items():
                forgotten = self._broken or (self._refused and not future.running())
                if forgotten and executor is self._executor and not self._cluster:
                    self._ended.put(future)
            return None
        if future.done() and not future.cancelled() and future in self._under_way:
            self._broken |= self._is_pool and isinstance(future.exception(), BrokenExecutor)
        return future if future in self._under_way else None

    def _collect(self) -> tuple[int, Executor, bool] | None:
        """If a run ends soon, return its row, its executor, and whether that lost it."""
        if self._cluster:
            self._cluster.forget_the_dead()
        if (future := self._next_to_end()) is None:
            return None
        row, executor = self._under_way[future]
        suspect = False
        if future.cancelled():
            self.lost[row] = "cancelled"
        elif not future.done():
            self.lost[row], suspect = "the executor broke", True
        elif (error := future.exception()) and not isinstance(error, KeyboardInterrupt):
            self.lost[row], suspect = reason_for(error), True
        elif error or future.result() is None:
            raise KeyboardInterrupt
        else:
            self._record(row, future.result())
            self.lost.pop(row, None)
            if self._reserve and not self._broken:
                self._reserve.tidy()
        if suspect:
            self._suspects.append(row)
        # Dask makes a finished run again if its worker dies while anyone holds the future.
        del self._under_way[future]
        return row, executor, suspect

    def _try_alone(self, rows: deque[int]) -> None:
        """One death breaks a process pool for good, so the copies of its workers take over."""
        reserve = self._reserve if self._broken else None
        idle = list(filter(self._works, reserve.take_over() if reserve else [self._executor]))
        replaced, self._refused = reserve and idle[:], False
        while (rows and idle) or self._under_way:  # with no worker left, rows stay unfinished
            while rows and idle:
                self._submit(rows.popleft(), idle.pop())
            if ended := self._collect():
                row, worker, suspect = ended
                if suspect:
                    self._record(row, f"its worker died ({self.lost.pop(row)})")
                if not (suspect and rows) or self._works(worker):
                    idle.append(worker)
        if reserve and replaced:
            warn(
                "A worker died, which broke the process pool, so new processes took over. "
                + "They could not be given the pool's initializer, if it had one. "
                * (reserve.address is None)
                + "Make a new executor for further work."
            )

    def _works(self, executor: Executor) -> bool:
        """Whether it can deliver the simulator. If not, no run is to blame for being lost."""
        try:
            executor.submit(_perform, partial(_arrive, self._plan.function), uuid4().hex).result()
        except Exception:
            return False
        return True

    def _wind_down(self) -> None:
        """After Ctrl-C, start nothing new, and keep what the runs already started bring back."""
        if self._gate:
            self._gate.unlink(missing_ok=True)
        # Dask would cancel runs under way too, and a pool that breaks trips over cancelled ones.
        if not (self._cluster or self._is_pool):
            self._under_way = {f: run for f, run in self._under_way.items() if not f.cancel()}
        if waiting := sum(not future.done() for future in self._under_way):
            runs = "the runs" if self._is_pool else f"{waiting} run{'s' * (waiting > 1)}"
            print(
                f"Waiting for {runs} already under way. Interrupt again to stop at once.",
                file=sys.stderr,
            )
        for started in self._under_way:
            started.add_done_callback(self._ended.put)  # the interrupt may have eaten its notice
        while self._under_way:
            if future := self._next_to_end():
                returned = future.done() and not future.cancelled() and not future.exception()
                # A failure now is likely to be the interrupt's doing, so it is not recorded.
                if returned and isinstance(future.result(), Output):
                    self._record(self._under_way[future][0], future.result())
                del self._under_way[future]
            elif self._cluster and self._cluster.has_ended():
                return
