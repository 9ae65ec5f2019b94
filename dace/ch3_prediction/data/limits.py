"""How many runs can be fitted, and the memory that it takes."""

import os

from dace._base.checks import MAX_RUNS
from dace._base.messages import warn

# The most n by n matrices that a search holds at once, measured for the default families by
# tests/benchmarks/bench_scaling.py. With "cv" or a sum of families it is up to 7.
MATRICES = 4
MATRICES_WITH_GRADIENTS = 10  # whose side is the number of values and derivatives
MATRICES_OF_COMPOSITE, MOST_COMPOSITE = 22, 5_000


def require_room_to_fit(
    side: int, what: str, matrices: int = MATRICES, most: int = MAX_RUNS
) -> None:
    """Refuse, before allocating them, matrices beyond the limit; warn if they will not fit here."""

    def memory(side: int) -> float:
        return 8 * matrices * side**2 / 2**30

    if side > most:
        raise ValueError(
            f"{what} would take about {memory(side):,.0f} GiB of memory. The limit is matrices "
            f"of {most:,} by {most:,}, at which a fit takes about {memory(most):.0f} GiB. Use "
            "a well-spread subset of the runs."
        )
    if memory(side) > max(_installed_memory(), 1):
        warn(
            f"{what} takes about {memory(side):.0f} GiB of memory, but this computer has "
            f"{_installed_memory():.0f} GiB. If it stalls, use a well-spread subset of the runs."
        )


def _installed_memory() -> float:
    """In GiB; infinite if the system does not say."""
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    except (AttributeError, OSError, ValueError):
        return float("inf")
    return size if size > 0 else float("inf")
