"""Orthogonal arrays, and the designs built on them (Santner et al. 2014, 5.2.4 and 5.3.1).

An array has strength t if any t of its columns show every combination of symbols equally often.
Let the rows be all vectors a of length k over a field with s elements, and let a column be the
products a . c for a fixed vector c. The strength is t if any t of the c are linearly independent.
"""

from collections.abc import Iterator
from itertools import count, islice, product

import numpy as np

from dace._base.checks import as_choice, as_count, as_generator
from dace._base.types import Array, IntArray, Seed
from dace.ch5_designs.cube import as_size, require_few_inputs
from dace.ch5_designs.galois import field_tables, prime_power
from dace.ch5_designs.latin import place, ranks


def _most_columns(s: int, k: int, strength: int) -> int:
    if k < strength:
        return 0
    return (s**k - 1) // (s - 1) if strength == 2 else (s + 2 - s % 2) * 2 ** (k - 3)


def _field_for(n: int, d: int, strength: int) -> tuple[int, int, int] | None:
    """(p, e, k) for the largest field, of s = p^e elements, that gives d columns of s^k rows."""
    p, exponent = prime_power(n) or (0, 0)
    for e in range(exponent, 0, -1):
        if exponent % e == 0 and d <= _most_columns(p**e, exponent // e, strength):
            return p, e, exponent // e
    return None


def _nearest_sizes(n: int, d: int, strength: int) -> list[int]:
    """The possible numbers of runs just below and just above n."""
    possible: list[int] = []
    for s in count(2):
        if prime_power(s):
            k = next(k for k in count(strength) if d <= _most_columns(s, k, strength))
            possible += [s**power for power in range(k, k + n.bit_length() + 1)]
            if s**strength > n and k == strength:
                break
    below = [size for size in possible if size < n]
    return sorted(below)[-1:] + [min(size for size in possible if size > n)]


def _independent_in_pairs(s: int, k: int) -> Iterator[tuple[int, ...]]:
    """One vector in each direction (Rao 1947), starting with the axes so that no row repeats."""
    yield from (tuple(int(i == j) for j in range(k)) for i in range(k))
    for zeros in range(k):
        for tail in product(range(s), repeat=k - 1 - zeros):
            if any(tail):
                yield (0,) * zeros + (1, *tail)


def _independent_in_threes(s: int, k: int, times: IntArray) -> list[tuple[int, ...]]:
    """Points on a parabola (Bush 1952); each further dimension doubles their number."""
    vectors: list[tuple[int, ...]] = [(1, x, times[x, x]) for x in range(s)]
    vectors += [(0, 0, 1)] + [(0, 1, 0)] * (s % 2 == 0)
    for known in range(3, k):
        low, high = [(*c, 0) for c in vectors], [(*c, 1) for c in vectors]
        vectors = low[:known] + high + low[known:]  # the first ones span the whole space
    return vectors


def orthogonal_array(n: int, d: int, *, strength: int = 2) -> IntArray:
    """An (n, d) orthogonal array of strength 2 or 3 on the symbols 0, ..., s - 1.

    n must be a power of a prime. As many symbols are used as n and d allow: n = s^2 gives up
    to s + 1 columns of strength 2, and n = s^3 as many of strength 3 (one more for even s).
    More columns need fewer symbols. An impossible n is an error that names the nearest possible.
    """
    n, d = as_size(n, d)
    strength = as_choice(as_count(strength, "strength"), "strength", (2, 3))
    require_few_inputs(d, "An orthogonal array")
    if d < strength:
        raise ValueError(f"An array of strength {strength} needs d >= {strength}, not d={d}.")
    field = _field_for(n, d, strength)
    if field is None:
        sizes = " or ".join(map(str, _nearest_sizes(n, d, strength)))
        raise ValueError(
            f"No orthogonal array of strength {strength} with n={n} runs and d={d} columns can "
            f"be built here: n must be a high enough power of a prime. The nearest n is {sizes}."
        )
    p, e, k = field
    s, (plus, times) = p**e, field_tables(p, e)
    vectors = _independent_in_pairs(s, k) if strength == 2 else _independent_in_threes(s, k, times)
    columns = np.array(list(islice(vectors, d)))
    array = np.zeros((n, d), dtype=np.intp)
    for a, c in zip(np.indices((s,) * k).reshape(k, n), columns.T, strict=True):
        array = plus[array, times[a[:, None], c]]
    return array


def relabelled(array: IntArray, generator: np.random.Generator) -> IntArray:
    """The array with the symbols of each column permuted at random, which keeps its strength."""
    return np.column_stack([generator.permutation(array.max() + 1)[column] for column in array.T])


def oa_levels(array: IntArray, generator: np.random.Generator) -> IntArray:
    """Give the r runs with symbol l the levels l r, ..., l r + r - 1 in random order."""
    return ranks(relabelled(array, generator) + generator.random(array.shape))


def randomized_oa(
    n: int, d: int, *, strength: int = 2, centred: bool = False, rng: Seed = None
) -> Array:
    """One run in each cell named by a randomly relabelled `orthogonal_array` (Owen 1992b).

    Seen in any `strength` inputs, it is a stratified sample, or a grid if `centred`. The other
    arguments are as for `latin_hypercube`.
    """
    array, generator = orthogonal_array(n, d, strength=strength), as_generator(rng)
    return place(relabelled(array, generator), array.max() + 1, centred, generator)


def oa_lhd(n: int, d: int, *, strength: int = 2, centred: bool = False, rng: Seed = None) -> Array:
    """A Latin hypercube that is also stratified in any `strength` inputs (Tang 1993).

    The possible sizes are those of `orthogonal_array`. The other arguments are as for
    `latin_hypercube`.
    """
    array, generator = orthogonal_array(n, d, strength=strength), as_generator(rng)
    return place(oa_levels(array, generator), n, centred, generator)
