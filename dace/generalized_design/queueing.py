"""A stochastic simulation whose answer is known: the wait in a queue with one server (M/M/1).

Service times are exponential with mean 1, and customers arrive at random at the rate `load`.
The length of a run is its number of customers, and its output is their mean wait for service.
"""

import numpy as np

from dace._base.checks import as_count, as_flag, as_generator, as_points, in_range, require_room
from dace._base.progress import Progress
from dace._base.types import Array, ArrayLike, Seed
from dace.generalized_design.fields import values_at

BLOCK = 2**16  # customers simulated at once
MOST_CUSTOMERS = 1e11


def _loads(loads: ArrayLike) -> Array:
    return in_range(as_points(loads, 1, name="loads")[:, 0], "loads", 0, 1)


def queue_wait(loads: ArrayLike) -> Array:
    """The mean wait in the steady state, load / (1 - load), for loads between 0 and 1."""
    x = _loads(loads)
    return x / (1 - x)


def queue_variance(loads: ArrayLike) -> Array:
    """v(load): a long run of t customers has a mean wait of variance about v / t.

    v = x (2 + 5 x - 4 x^2 + x^3) / (1 - x)^4 at load x. Long is many times 1 / (1 - x)^2.
    """
    x = _loads(loads)
    return x * (2 + 5 * x - 4 * x**2 + x**3) / (1 - x) ** 4


def simulate_queue(
    loads: ArrayLike,
    customers: ArrayLike,
    count: int = 1,
    *,
    common_numbers: bool = False,
    start_empty: bool = False,
    rng: Seed = None,
) -> Array:
    """The (count, n) mean waits in `count` replications of a run at each of n loads.

    Parameters
    ----------
    loads : the arrival rates, between 0 and 1.
    customers : the length of each run, or one length for all; rounded up to a whole number.
    common_numbers : whether the runs of a replication share their random numbers.
    start_empty : whether the first customer finds the server free, which biases a short run
        downwards. By default the first wait is drawn from the steady state.
    rng : a seed or a NumPy Generator.
    """
    x, count, generator = _loads(loads), as_count(count, "count"), as_generator(rng)
    lengths = np.ceil(
        in_range(values_at(customers, x[:, None], "customers"), "customers", 0, np.inf)
    )
    require_room(count, max(len(x), 1), "The outputs")
    if count * lengths.sum() > MOST_CUSTOMERS:
        raise ValueError(
            f"count and customers ask for {count * lengths.sum():.3g} customers in all. "
            f"The limit is {MOST_CUSTOMERS:.0e}."
        )
    common_numbers = as_flag(common_numbers, "common_numbers")
    start_empty = as_flag(start_empty, "start_empty")
    seeds = generator.integers(2**63, size=len(x))
    means = np.empty((count, len(x)))
    with Progress("simulating", count * int(lengths.sum()), "customers") as progress:
        for i, load in enumerate(x):
            stream = np.random.default_rng(seeds[0 if common_numbers else i])
            # In the steady state P(wait > w) = load exp(-(1 - load) w).
            first = np.maximum(np.log(load) + stream.standard_exponential(count), 0) / (1 - load)
            first *= not start_empty
            means[:, i] = _mean_waits(load, int(lengths[i]), first, stream, progress)
    return means


def _mean_waits(
    load: float, customers: int, first: Array, stream: np.random.Generator, progress: Progress
) -> Array:
    """Lindley's recursion, next wait = max(wait + service - gap, 0), for many queues at once."""
    wait, total, size = first, first.copy(), max(BLOCK // len(first), 1)
    for start in range(1, customers, size):
        draws = stream.standard_exponential((min(size, customers - start), 2, len(first)))
        # The recursion is a random walk, lifted by the deepest that it has yet been below zero.
        walk = wait + np.cumsum(draws[:, 0] - draws[:, 1] / load, axis=0)
        waits = walk - np.minimum(np.minimum.accumulate(walk, axis=0), 0)
        wait, total = waits[-1], total + waits.sum(axis=0)
        progress.advance(waits.size)
    return total / customers
