"""The designs that Morris, Mitchell and Ylvisaker (1993) compare, and their annealing search.

Their Latin hypercubes have the levels 0, 1 / (n - 1), ..., 1, and so touch the cube's faces.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dace._base.checks import as_choice, as_count, as_generator, as_inputs, as_number, require_room
from dace._base.multistart import as_starts
from dace._base.progress import Progress, tracked
from dace._base.types import Array, ArrayLike, Seed
from dace.ch5_designs.cube import as_size
from dace.ch5_designs.latin import random_levels

Move: TypeAlias = Callable[[Array, np.random.Generator], Array]

STEP, REVERSAL = 0.3, 0.3  # the paper's: a perturbation's sd, and the chance of reversing a level
HOTTEST, COOLING = 0.01, 0.7  # ours, as the paper gives none; T is a change in log(phi)
COLDEST = 1e-3  # over p: too cold to add one closest pair to a hundred, or anything worse
TIE = 1e-11  # changes in log phi below this are rounding error
MOST_RUNS = 100
MOST_TRIALS = 10**7


def annealed_designs(
    n: int,
    d: int,
    *,
    among: str = "cube",
    starts: int = 10,
    p: float = 1000,
    patience: int | None = None,
    rng: Seed = None,
) -> Array:
    """Maximin designs by the simulated annealing of Morris et al. (1993), sections 3 and 4.

    Each search perturbs a random design again and again. It accepts every change that lowers
    `phi_p` (eq. 3.1), and one that raises log(phi_p) by c with probability exp(-c / T). When
    its best design has stood for `patience` trials it lowers T, or stops if no trial at that T
    went downhill. This suits small designs; see `dace.ch5_designs.maximin_design` and
    `maximin_lhd` for faster searches.

    Parameters
    ----------
    among : "cube" moves a run by normal steps, cut off at the faces of the unit cube;
        "corners" keeps runs at the corners and reverses some levels of one; "latin" keeps a
        Latin hypercube and exchanges two entries of a column.
    starts : how many independent searches to make.
    p : the power in `phi_p`. A large one ranks designs by smallest distance, then by index.
    patience : by default 8 n d.
    rng : a seed or a NumPy Generator.

    Returns
    -------
    The (starts, n, d) best designs of the searches, in order of merit.
    """
    n, d = as_size(n, d, least=2)
    as_choice(among, "among", tuple(_MOVES))
    starts, p = as_starts(starts), as_number(p, "p", 1, 1e6, "[]")
    patience = 8 * n * d if patience is None else as_count(patience, "patience", most=MOST_TRIALS)
    if n > MOST_RUNS:
        raise ValueError(
            f"n is {n}, but this search is too slow beyond {MOST_RUNS} runs. Use "
            "dace.ch5_designs.maximin_design or maximin_lhd."
        )
    if among == "corners" and n > 2**d:
        raise ValueError(f"n is {n}, but a cube in {d} inputs has only {2**d} corners.")
    require_room(starts * n, max(n, d), "The searches")
    generator = as_generator(rng)
    initial = np.array([_start(n, d, among, generator) for _ in range(starts)])
    with Progress("annealing", unit="trials") as progress:
        designs, values = _anneal(initial, _MOVES[among], p, patience, generator, progress)
    return designs[np.argsort(values.round(9), kind="stable")]


def _anneal(
    designs: Array,
    move: Move,
    p: float,
    patience: int,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Array, Array]:
    """The searches run side by side, as NumPy takes little longer over ten than over one."""
    count = len(designs)
    log_phi = _log_phi(designs.shape[1], p)
    values = log_phi(designs)
    best, best_values = designs.copy(), values.copy()
    temperature, waited = np.full(count, HOTTEST), np.zeros(count, dtype=int)
    went_downhill, running = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    while running.any():
        progress.advance()
        trials = move(designs.copy(), generator)
        trial_values = log_phi(trials)
        change = trial_values - values
        # An exponential variable exceeds c / T with probability exp(-c / T).
        accepted = running & (change < TIE + temperature * generator.standard_exponential(count))
        waited += 1
        if accepted.any():
            designs[accepted], values[accepted] = trials[accepted], trial_values[accepted]
            went_downhill |= accepted & (change < -TIE)
            record = values < best_values - TIE
            best[record], best_values[record], waited[record] = designs[record], values[record], 0
        if (stalled := waited >= patience).any():
            running &= ~stalled | (went_downhill & (temperature > COLDEST / p))
            temperature[stalled] *= COOLING
            waited[stalled], went_downhill[stalled] = 0, False
    return best, best_values


def _log_phi(n: int, p: float) -> Callable[[Array], Array]:
    """log(phi_p) of a stack of designs, with the smallest distance taken out against overflow."""
    first, second = np.triu_indices(n, 1)

    def log_phi(designs: Array) -> Array:
        gaps = designs.take(first, axis=1) - designs.take(second, axis=1)
        logs = np.log(np.einsum("spj,spj->sp", gaps, gaps) + 1e-300)  # runs may coincide
        least = logs.min(axis=1)
        terms = np.exp(np.maximum(p / 2 * (least[:, None] - logs), -50.0))
        return np.log(terms.sum(axis=1)) / p - least / 2

    return log_phi


def _start(n: int, d: int, among: str, generator: np.random.Generator) -> Array:
    if among == "latin":
        return random_levels(n, d, generator) / (n - 1)
    uniform = generator.random((n, d))
    return uniform if among == "cube" else uniform.round()


def _one_run(designs: Array, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    count, n, _ = designs.shape
    return np.arange(count), (n * generator.random(count)).astype(int)


def _step(designs: Array, generator: np.random.Generator) -> Array:
    chosen = _one_run(designs, generator)
    moved = designs[chosen] + generator.normal(0, STEP, designs[:, 0].shape)
    designs[chosen] = np.minimum(np.maximum(moved, 0.0), 1.0)
    return designs


def _reverse(designs: Array, generator: np.random.Generator) -> Array:
    chosen = _one_run(designs, generator)
    designs[chosen] = designs[chosen] != (generator.random(designs[:, 0].shape) < REVERSAL)
    return designs


def _exchange(designs: Array, generator: np.random.Generator) -> Array:
    count, n, d = designs.shape
    row, shift, column = (generator.random((count, 3)) * (n, n - 1, d)).astype(int).T
    one, other = (np.arange(count), row, column), (np.arange(count), (row + 1 + shift) % n, column)
    designs[one], designs[other] = designs[other], designs[one]
    return designs


_MOVES: dict[str, Move] = {"cube": _step, "corners": _reverse, "latin": _exchange}


def least_collinear_lhd(n: int, d: int, *, candidates: int = 100, rng: Seed = None) -> Array:
    """Of `candidates` random Latin hypercubes, the one whose columns are hardest to predict.

    It has the smallest largest R^2 in the regressions of each column on the others (Morris
    et al. 1993, section 4). That needs more runs than inputs. `rng` is a seed or a NumPy Generator.
    """
    n, d = as_size(n, d, least=2)
    candidates, generator = as_count(candidates, "candidates", most=MOST_TRIALS), as_generator(rng)
    if n <= d:
        raise ValueError(
            f"n is {n} and d is {d}, but with no more runs than inputs every design has a "
            "column that the others predict exactly. Use more runs."
        )

    def largest_r2(levels: np.ndarray) -> float:
        # Column j has R^2 = 1 - 1 / (C^-1)_jj, where C holds the correlations of the columns.
        eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(levels.T)))
        return round(1 - 1 / np.max(vectors**2 @ (1 / np.maximum(eigenvalues, 1e-14))), 10)

    draws = (random_levels(n, d, generator) for _ in tracked(range(candidates), "candidates"))
    return min(draws, key=largest_r2) / (n - 1)


def spread_to_lhd(X: ArrayLike, *, rng: Seed = None) -> Array:
    """A random Latin hypercube whose columns are in the same order as those of X.

    Runs that share a value of an input get neighbouring levels, in random order. Applied to a
    two-level maximin design, this is the "modified maximin" design of Morris et al. (1993). `rng`
    is a seed or a NumPy Generator.
    """
    design, generator = as_inputs(X), as_generator(rng)
    n, d = design.shape
    if n < 2:
        raise ValueError("X has one run, but levels from 0 to 1 need at least two.")
    order = np.lexsort((random_levels(n, d, generator), design), axis=0)
    return order.argsort(axis=0) / (n - 1)
