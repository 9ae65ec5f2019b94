"""Latin hypercubes with exactly uncorrelated columns (Ye 1998; Santner et al. 2014, 5.3.2)."""

import numpy as np

from dace._base.checks import as_flag, as_generator
from dace._base.types import Array, Seed
from dace.ch5_designs.cube import as_size, require_few_inputs


def _exponent(n: int, d: int) -> int:
    """The m for which n is 2^m or 2^m + 1, if its 2m - 2 columns are enough."""
    m, least = n.bit_length() - 1, max((d + 3) // 2, 2)
    if m >= least and n - 2**m <= 1:
        return m
    nearest = f"{2**m + 1} or {2 ** (m + 1)}" if m >= least else f"{2**least:,}"
    raise ValueError(
        f"Ye's construction has 2^m or 2^m + 1 runs and at most 2m - 2 inputs, which rules out "
        f"n={n} with d={d}. The nearest n is {nearest}; symmetric_lhd takes any size."
    )


def orthogonal_lhd(n: int, d: int, *, scramble: bool = True, rng: Seed = None) -> Array:
    """A centred Latin hypercube in which every input is uncorrelated with every other.

    Each is also uncorrelated with all squares and products of two inputs. n must be 2^m or
    2^m + 1, and d at most 2m - 2.

    Parameters
    ----------
    scramble : permute the first column and reverse inputs at random, which keeps these
        properties. False gives the design of Example 5.6, whose runs lie on few lines.
    rng : a seed or a NumPy Generator.
    """
    n, d = as_size(n, d)
    require_few_inputs(d, "Ye's construction")
    m, generator = _exponent(n, d), as_generator(rng)
    rows = np.arange(2 ** (m - 1))
    e = generator.permutation(rows) if as_flag(scramble, "scramble") else rows
    # A_k of (5.3.1) reverses blocks of 2^k rows, so it flips the last k bits of the row number.
    flips = [2**k - 1 for k in range(m)]
    flips += [flips[-1] ^ flip for flip in flips[1:-1]]
    # a_k is -1 or +1 according to bit k of the row number.
    a = [2 * (rows >> k & 1) - 1 for k in range(m - 1)]
    signs = [np.ones_like(rows), *a, *(a[0] * other for other in a[1:])]
    # Without a run at the centre, the magnitudes are 1/2, 3/2, ... instead of 1, 2, ...
    magnitudes = e + (1 if n % 2 else 0.5)
    half = np.array([magnitudes[rows ^ f] * sign for f, sign in zip(flips, signs, strict=True)]).T
    design = np.vstack([half, np.zeros((n % 2, 2 * m - 2)), -half[::-1]])[:, :d]
    if scramble:
        design = design * generator.choice([-1, 1], d)
    return (design + n / 2) / n
