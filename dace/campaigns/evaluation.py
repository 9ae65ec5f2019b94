"""Running a design on a simulator that is slow, and that sometimes fails."""

import os
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from dace._base.checks import listed, warn
from dace._base.progress import Progress
from dace.campaigns.calling import WAYS, Outcome, Plan, as_plan, name_of
from dace.campaigns.campaign import Campaign, campaign_of, with_one_shape
from dace.campaigns.checkpoint import open_checkpoint
from dace.campaigns.dispatch import Dispatcher, as_executor, require_sendable


def evaluate(
    simulator: Any,
    X: ArrayLike,
    *,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    takes: str | None = None,
    name: str | None = None,
) -> Campaign:
    """Run a simulator at each row of a design, one call for each run.

    A run fails if it raises an error, kills its worker, or returns anything but finite numbers in
    the same shape as most other runs. Its reason is recorded, and the other runs go on.

    Parameters
    ----------
    simulator : a function that returns a number or an array for one run, a `Simulator`, or an
        emulator.
    X : (n, d) array or data frame of inputs, in the simulator's units. Text must be in
        categorical columns. A repeated row is run again, since the simulator may be random.
    executor : any `concurrent.futures.Executor`, such as a pool of threads or processes, or
        Dask's `client.get_executor()`. It is left open. None makes the runs here, in turn.
    checkpoint : a file to which each run is added as it ends. Runs already in it are not made
        again. They are known by their inputs, so the design may be extended, cut or reordered.
    retry_failed : whether to make again the runs that the checkpoint records as failed.
    takes : how to call the simulator. "arguments" is `f(length, load)`, by name if X has names.
        "row" is `f(x)`, with a flat array or a data frame's row. "array" is `f(X)`, with X of
        shape (1, d). By default a `Simulator` or an emulator takes an array, a function with a
        parameter for each input takes arguments, and any other function takes a row.
    name : what the checkpoint knows the simulator by; by default the function's own name. A file
        made under another name is refused. A change to the simulator's code cannot be seen, so
        put a version in the name, or start a new file.

    Returns
    -------
    A `Campaign`, with the outputs `y`, the `successful` runs, and the `failures`.

    Notes
    -----
    Ctrl-C cancels the runs that are waiting, collects those under way, and then raises
    `KeyboardInterrupt` as usual. The error's `campaign` attribute holds what had finished.

    When a worker dies, the runs lost with it are tried again, each alone, and only one that is
    lost again has failed. A broken `ProcessPoolExecutor` is replaced for the rest of the call.
    A result that had not yet left the dead worker is lost too, and its run is made again.
    Without worker processes, a simulator that crashes takes Python with it.
    """
    plan, executor = as_plan(simulator, X, takes), as_executor(executor)
    require_sendable(plan.function, executor)
    if retry_failed not in (True, False):
        raise TypeError(f"retry_failed must be True or False, not {retry_failed!r}.")
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, not {name!r}.")
    if retry_failed and checkpoint is None:
        raise ValueError(
            "retry_failed needs a checkpoint that says which runs failed. Without one, "
            "evaluate campaign.failed as a design of its own."
        )

    outcomes: dict[int, Outcome] = {}
    lost: dict[int, str] = {}
    resumed = 0
    try:
        with ExitStack() as stack:
            file = None
            if checkpoint is not None:
                known_as = name_of(simulator) if name is None else name
                opened = open_checkpoint(checkpoint, known_as, plan.names, plan.points)
                file = stack.enter_context(opened)
                outcomes = _successes(file.finished()) if retry_failed else file.finished()
            resumed = len(outcomes)
            rows = [row for row in range(len(plan.points)) if row not in outcomes]
            progress = stack.enter_context(Progress("running", len(rows), "runs"))

            def record(row: int, outcome: Outcome) -> None:
                outcomes[row] = outcome
                if file is not None:
                    file.add(row, outcome)
                progress.advance()

            if executor is None:
                for row in rows:
                    record(row, plan.task(row)())
            else:
                dispatcher = Dispatcher(plan, executor, record, lambda: progress.advance(0))
                lost = dispatcher.lost
                dispatcher.run(rows)
        campaign = campaign_of(plan.design, outcomes, lost, resumed)
        _caution(campaign, plan, guessed=takes is None, saved=checkpoint is not None)
    except BaseException as error:
        if outcomes:  # they may have taken days
            error.campaign = campaign_of(plan.design, outcomes, lost, resumed)  # type: ignore[attr-defined]
            error.add_note(
                f"{len(outcomes)} of the {len(plan.points)} runs had ended. They are in this "
                "error's `campaign`, which at a prompt is `sys.last_value.campaign`."
                + " Call evaluate again to resume from the checkpoint."
                * (checkpoint is not None)
            )
        raise
    return campaign


def _successes(outcomes: dict[int, Outcome]) -> dict[int, Outcome]:
    return {row: y for row, y in with_one_shape(outcomes).items() if not isinstance(y, str)}


def _caution(campaign: Campaign, plan: Plan, *, guessed: bool, saved: bool) -> None:
    """Some failures are to be expected. Warn of what suggests a fault in the set-up."""
    n, d = len(plan.points), len(plan.points[0])
    if campaign.unfinished:
        warn(
            f"The executor did not finish row {listed(campaign.unfinished)} of X "
            f"({next(iter(campaign.unfinished.values()))}). Check that it is open and that its "
            "workers can import the simulator, and evaluate those runs again"
            + (" by repeating this call." if saved else ".")
        )
    elif len(campaign.failures) == n:
        others = " or ".join(f'takes="{way}" for {WAYS[way]}' for way in WAYS if way != plan.takes)
        warn(
            f"Every run failed, the first with: {campaign.failures[0]}. The simulator was given "
            f"{WAYS[plan.takes]}. If it expects something else, pass {others}."
            + " Once the cause is mended, pass retry_failed=True."
            * saved
        )
    elif guessed and plan.takes == "row" and d > 1 and campaign.y.shape[1:2] == (d,):
        warn(
            f"The simulator returned {d} outputs for the {d} inputs of each run, so it may have "
            f'taken them for {d} runs. If it is a function of an (m, d) array, pass takes="array"'
            f'{" and a new checkpoint" * saved}. If the outputs are right, pass takes="row".'
        )
