"""Low-discrepancy sequences: designs that can be continued one run at a time (section 5.6)."""

import warnings

import numpy as np
from scipy.stats import qmc

from dace._base.checks import as_count, as_flag, as_generator
from dace._base.progress import tracked
from dace._base.types import Array, IntArray, Seed
from dace.ch5_designs.cube import as_size
from dace.ch5_designs.galois import Polynomial, divide, irreducible_polynomials, multiply

BITS = 30
MOST_INPUTS = qmc.Sobol.MAXDIM
MOST_HALTON_INPUTS = 2000  # its scrambling tables grow faster than the square of this


def _checked(n: int, d: int, start: int, scramble: bool) -> tuple[int, int, int]:
    (n, d), start = as_size(n, d), as_count(start, "start", least=0)
    as_flag(scramble, "scramble")
    as_count(d, "d", most=MOST_INPUTS)
    if start + n > 2**BITS:
        raise ValueError(f"start + n must be at most {2**BITS:,}, not {start + n:,}.")
    return n, d, start


def halton_sequence(
    n: int, d: int, *, start: int = 0, scramble: bool = True, rng: Seed = None
) -> Array:
    """n points of Halton's (1960) sequence, from SciPy; `start` passes over the first points.

    Input k of point i is i written in the k-th prime base and mirrored about the point. The
    arguments are as for `sobol_sequence`.
    """
    n, d, start = _checked(n, d, start, scramble)
    as_size(start + n, d)  # SciPy computes the points that it passes over
    as_count(d, "d", most=MOST_HALTON_INPUTS)
    return qmc.Halton(d, scramble=scramble, rng=as_generator(rng)).random(start + n)[start:]


def sobol_sequence(
    n: int, d: int, *, start: int = 0, scramble: bool = True, rng: Seed = None
) -> Array:
    """n points of Sobol's (1967) sequence, from SciPy; `start` passes over the first points.

    Any n is allowed, but the points are best balanced when start + n is a power of 2.

    Parameters
    ----------
    n, d : the numbers of runs and of inputs.
    start : a call with `start=n` and the same seed continues a design of n runs.
    scramble : randomise the digits, which keeps the balance. Otherwise the origin comes first.
    rng : a seed or a NumPy Generator, used only to scramble.
    """
    n, d, start = _checked(n, d, start, scramble)
    engine = qmc.Sobol(d, scramble=scramble, bits=BITS, rng=as_generator(rng))
    if start:
        engine.fast_forward(start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return engine.random(n)


def _direction_numbers(polynomial: Polynomial) -> IntArray:
    """The columns of one input's generating matrix, each packed into a whole number.

    Row j = q e + u, for a polynomial p of degree e, holds the coefficients of 1/x, 1/x^2, ...
    in the expansion of x^(e - 1 - u) / p(x)^(q + 1).
    """
    degree, power = len(polynomial) - 1, polynomial
    matrix = np.zeros((BITS, BITS), dtype=np.intp)
    for row in range(BITS):
        if row and row % degree == 0:
            power = multiply(power, polynomial, 2)
        # Multiplying by x^BITS turns the first terms of the expansion into a quotient.
        quotient, _ = divide((0,) * (BITS + degree - 1 - row % degree) + (1,), power, 2)
        matrix[row, BITS - len(quotient) :] = quotient[::-1]
    return 2 ** np.arange(BITS)[::-1] @ matrix


def niederreiter_sequence(
    n: int, d: int, *, start: int = 0, scramble: bool = True, rng: Seed = None
) -> Array:
    """n points of Niederreiter's (1988) sequence in base 2; `start` passes over the first points.

    It is built like Sobol's, but from all irreducible polynomials, not only the primitive ones.
    The numerators are taken in falling order, which makes the first 2^m points a Latin hypercube.
    `scramble` flips the same randomly chosen binary digits in all points. The other arguments are
    as for `sobol_sequence`.
    """
    n, d, start = _checked(n, d, start, scramble)
    generator = as_generator(rng)
    polynomials = irreducible_polynomials(2)
    directions = np.array(
        [_direction_numbers(next(polynomials)) for _ in tracked(range(d), "inputs")]
    )
    index = np.arange(start, start + n)[:, None]
    digits = np.zeros((n, d), dtype=np.intp)
    for bit in range((start + n - 1).bit_length()):
        digits ^= (index >> bit & 1) * directions[:, bit]
    if scramble:
        digits ^= generator.integers(0, 2**BITS, d)
    return digits / 2**BITS
