"""Lattices: designs whose run i is i times a fixed vector, wrapped around the cube."""

from itertools import combinations
from math import comb, gcd

import numpy as np

from dace._base.checks import as_count, as_generator, is_list, require_room
from dace._base.messages import listed
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike, IntArray
from dace.ch5_designs.cube import as_size, require_few_inputs
from dace.ch5_designs.discrepancy import centred_discrepancy
from dace.ch5_designs.latin import ranks


def _lattice(n: int, vector: ArrayLike) -> Array:
    return ((np.arange(1, n + 1)[:, None] * np.asarray(vector) - 1) % n + 0.5) / n


def good_lattice_points(n: int, d: int, *, vector: list[int] | None = None) -> Array:
    """The Latin hypercube with x_ik = the fractional part of (i h_k - 1/2) / n, i = 1, ..., n.

    Parameters
    ----------
    vector : the generating vector h: d whole numbers that have no factor in common with n. By
        default it has the least centred discrepancy of those tried: all of them if they are few,
        otherwise Korobov's (1, a, a^2, ...) and a fixed random selection.
    """
    n, d = as_size(n, d, least=2)
    if vector is not None:
        given = list(vector) if is_list(vector) else [vector]
        steps = [as_count(h, "Each entry of vector") % n for h in given]
        if len(steps) != d or any(gcd(h, n) > 1 for h in steps):
            raise ValueError(
                f"vector must hold d={d} numbers with no factor in common with n={n}, "
                f"not {listed(given)}."
            )
        return _lattice(n, steps)
    require_few_inputs(d, "The search for a vector")
    require_room(n, n, "The search for a vector")
    units = [h for h in range(2, n) if gcd(h, n) == 1]
    if len(units) < d - 1:
        larger = next(m for m in range(n, 3 * (n + d)) if _totient(m) >= d)
        raise ValueError(
            f"A lattice of n={n} runs has only {len(units) + 1} different columns, fewer than "
            f"d={d}. The next n with enough is {larger}."
        )
    budget, generator = min(max(10**8 // (n * n * d), 8), 1000), as_generator(0)
    vectors: list[tuple[int, ...]]
    if comb(len(units), d - 1) <= budget:
        vectors = [(1, *rest) for rest in combinations(units, d - 1)]
    else:
        powers = [
            tuple(pow(a, k, n) for k in range(d)) for a in generator.permutation(units).tolist()
        ]
        vectors = [h for h in powers if len(set(h)) == d][:budget]
        draws = range(budget - len(vectors))
        vectors += [(1, *generator.choice(units, d - 1, replace=False)) for _ in draws]
    scores = np.array([centred_discrepancy(_lattice(n, h)) for h in tracked(vectors, "lattices")])
    # Many vectors give the same design with its inputs reordered; rounding must not choose.
    return _lattice(n, vectors[np.argmax(scores <= scores.min() * (1 + 1e-6))])


def _totient(n: int) -> int:
    return sum(gcd(h, n) == 1 for h in range(1, n))


def lattice_starts(n: int, d: int, count: int, tries: int, rng: np.random.Generator) -> IntArray:
    """The `count` lattice-like Latin hypercubes with the largest smallest distance among many.

    In two or three inputs the best known maximin designs are periodic (Husslage et al. 2011),
    and annealing seldom finds such a crystal by itself. Column k ranks
    (shift_k + i h_k) mod m over the runs i, for a modulus m near n.
    """
    moduli = rng.integers(max(n - 3, 2), n + 5, (tries, 1))
    steps = np.sort(rng.integers(1, moduli // 2 + 1, (tries, d - 1)), axis=1)
    distinct = np.unique(np.hstack([moduli, steps]), axis=0)
    moduli, steps = distinct[:, :1], distinct[:, 1:]
    # With opposite faces of the cube joined, a distance depends only on the lag between runs.
    # That makes a cheap first sieve. No design can keep runs further apart than the last lag.
    lags = range(1, min(int(2 * n ** (1 - 1 / d)) + 1, n))
    wrapped = np.full(len(moduli), np.inf)
    for lag in lags:
        turn = lag * steps % moduli
        gaps = np.minimum(turn, moduli - turn) * n // moduli
        wrapped = np.minimum(wrapped, lag**2 + (gaps**2).sum(axis=1))
    kept = np.argsort(-wrapped, kind="stable")[: max(tries // max(2 * n, 200), 5)].repeat(20)
    moduli, steps = moduli[kept], steps[kept]
    shifts = rng.integers(0, moduli, steps.shape)
    shifts[::20] = steps[::20] - 1  # leaves out the lattice point in the corner
    i = np.arange(n)
    residues = (shifts[:, :, None] + steps[:, :, None] * i) % moduli[:, :, None]
    tie_breaks = rng.choice([-1, 1], (*steps.shape, 1)) * i
    columns = ranks(2 * n * residues + tie_breaks, axis=2)
    smallest = np.full(len(columns), np.inf)
    for lag in lags:
        squares = ((columns[:, :, lag:] - columns[:, :, :-lag]) ** 2).sum(axis=1)
        smallest = np.minimum(smallest, lag**2 + squares.min(axis=1))
        if lag**2 >= smallest.max():
            break
    chosen = columns[np.argsort(-smallest, kind="stable")[:count]]
    return np.array([np.column_stack([i, *others]) for others in chosen])
