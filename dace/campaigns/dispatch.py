"""Handing runs to an executor, and telling a run that kills its worker from its neighbours.

A simulator's own errors come back as results. So an error from a future is the executor's: a
worker has died, perhaps because of some other run. Such runs are tried again, each with a worker
to itself, and only one that is lost then too is said to have failed.
"""

import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import partial
from multiprocessing.reduction import ForkingPickler
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from dace._base.checks import warn
from dace.campaigns.calling import Outcome, Plan, reason_for

PATIENCE = 0.5  # seconds between looks at the executor, when no run ends


def as_executor(executor: Any) -> Executor | None:
    if executor is None or isinstance(executor, Executor):
        return executor
    example = "client.get_executor()" if hasattr(executor, "get_executor") else None
    raise TypeError(
        f"executor must be None or a concurrent.futures.Executor, such as "
        f"{example or 'ProcessPoolExecutor(4)'}, not {executor!r}."
    )


def require_sendable(function: Any, executor: Executor | None) -> None:
    if type(executor) is ProcessPoolExecutor:
        try:
            ForkingPickler.dumps(function)
        except Exception as error:
            raise TypeError(
                f"simulator cannot be sent to another process ({reason_for(error)}). Define it "
                "with def at the top level of a module, or use a ThreadPoolExecutor."
            ) from None


def _perform(task: Callable[[], Any], ticket: str) -> Any:
    """The ticket makes each call unique. Dask would make equal calls only once."""
    return task()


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
        self._own_pools: list[ProcessPoolExecutor] = []

    def run(self, rows: Sequence[int]) -> None:
        # A process pool cannot cancel the runs at the head of its queue, so it is given no queue.
        executor: Any = self._executor
        is_pool = type(executor) is ProcessPoolExecutor
        places = executor._max_workers if is_pool else len(rows)
        try:
            for row in rows:
                self._submit(row, executor)
                # Runs that end while others are being handed out are saved at once.
                while self._under_way and (
                    len(self._under_way) >= places or not self._ended.empty()
                ):
                    self._collect()
            while self._under_way:
                self._collect()
            if self._suspects:
                self._try_alone(deque(sorted(self._suspects)))
        except KeyboardInterrupt:
            self._wind_down()
            raise
        finally:
            for future in self._under_way:
                future.cancel()
            for pool in self._own_pools:
                pool.shutdown(wait=not self._under_way)

    def _submit(self, row: int, executor: Executor) -> None:
        try:
            future = executor.submit(_perform, self._plan.task(row), uuid4().hex)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._under_way[future] = row, executor
        # Unlike as_completed, a callback also hears of futures cancelled by a shutdown.
        future.add_done_callback(self._ended.put)

    def _next_to_end(self) -> Future:
        while True:
            try:
                future = self._ended.get(timeout=PATIENCE)
            except Empty:
                self._tick()
                # Before Python 3.12, a pool that breaks during a submit can forget its futures.
                for future, (_, executor) in self._under_way.items():
                    if getattr(executor, "_broken", False):
                        self._ended.put(future)
            else:
                if future in self._under_way:
                    return future

    def _collect(self) -> tuple[int, Executor, bool]:
        """Wait for a run to end. Return its row, its executor, and whether that lost it."""
        future = self._next_to_end()
        row, executor = self._under_way[future]
        suspect = False
        if future.cancelled():
            self.lost[row] = "cancelled"
        elif not future.done():
            self.lost[row], suspect = "the executor broke", True
        elif (error := future.exception()) is None:
            self._record(row, future.result())
            self.lost.pop(row, None)
        elif isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt
        else:
            self.lost[row], suspect = reason_for(error), True
        if suspect:
            self._suspects.append(row)
        # Dask makes a finished run again if its worker dies while anyone holds the future.
        del self._under_way[future]
        return row, executor, suspect

    def _try_alone(self, rows: deque[int]) -> None:
        """One death breaks a process pool for good, so it gives way to pools of one worker."""
        executor: Any = self._executor
        replace = type(executor) is ProcessPoolExecutor and bool(
            getattr(executor, "_broken", False)
        )
        places = executor._max_workers if replace else 1
        idle: list[Executor] = []
        tried = False
        while rows or self._under_way:
            while rows and len(self._under_way) < places:
                if worker := idle.pop() if idle else self._working(replace):
                    self._submit(rows.popleft(), worker)
                    tried = True
                else:
                    rows.clear()  # the executor is at fault, so these stay unfinished
            if self._under_way:
                row, worker, suspect = self._collect()
                if not suspect:
                    idle.append(worker)
                    continue
                self._record(row, f"its worker died ({self.lost.pop(row)})")
                if replace:
                    worker.shutdown()
        if replace and tried:
            warn(
                "A worker died, which broke the process pool, so new processes took over. "
                "Make a new executor for further work."
            )

    def _working(self, replace: bool) -> Executor | None:
        """The executor, or a new pool of one worker like it, once it has shown that it works."""
        executor: Any = self._executor
        try:
            if replace:
                settings = executor._mp_context, executor._initializer, executor._initargs
                executor = ProcessPoolExecutor(1, *settings)
                self._own_pools.append(executor)
            executor.submit(_perform, partial(_arrive, self._plan.function), uuid4().hex).result()
        except Exception:
            return None
        return executor

    def _wind_down(self) -> None:
        """After Ctrl-C, start nothing new, and keep what the runs already started bring back."""
        started = [future for future in self._under_way if not future.cancel()]
        if waiting := sum(not future.done() for future in started):
            print(
                f"Waiting for {waiting} run{'s' * (waiting > 1)} already under way. "
                "Interrupt again to stop at once.",
                file=sys.stderr,
            )
        self._under_way = {future: self._under_way[future] for future in started}
        for future in started:
            future.add_done_callback(self._ended.put)  # the interrupt may have eaten its notice
        while self._under_way:
            future = self._next_to_end()
            returned = future.done() and not future.cancelled() and future.exception() is None
            # A failure now is likely to be the interrupt's doing, so it is not recorded.
            if returned and not isinstance(future.result(), str):
                self._record(self._under_way[future][0], future.result())
            del self._under_way[future]
