"""Finite fields, the arithmetic behind orthogonal arrays and Niederreiter's sequence.

A polynomial with coefficients modulo a prime is a tuple, constant term first.
"""

from collections.abc import Iterator
from functools import cache
from itertools import count, product
from math import isqrt
from typing import TypeAlias

import numpy as np

from dace._base.types import IntArray

Polynomial: TypeAlias = tuple[int, ...]


def prime_power(n: int) -> tuple[int, int] | None:
    """(p, k) with p prime and n = p^k, or None if there are none."""
    if n < 2:
        return None
    p = next((factor for factor in range(2, isqrt(n) + 1) if n % factor == 0), n)
    k = round(np.log(n) / np.log(p))
    return (p, k) if p**k == n else None


def divide(top: Polynomial, bottom: Polynomial, p: int) -> tuple[Polynomial, Polynomial]:
    """Quotient and remainder by long division. The leading coefficient of `bottom` is 1."""
    rest, degree, quotient = list(top), len(bottom) - 1, []
    for shift in reversed(range(len(top) - degree)):
        quotient.append(rest[shift + degree])
        for k, coefficient in enumerate(bottom):
            rest[shift + k] = (rest[shift + k] - quotient[-1] * coefficient) % p
    return tuple(reversed(quotient)), tuple(rest[:degree])


def multiply(first: Polynomial, second: Polynomial, p: int) -> Polynomial:
    return tuple((np.convolve(first, second) % p).tolist())


def irreducible_polynomials(p: int) -> Iterator[Polynomial]:
    """The polynomials with leading coefficient 1 and no factors, in order of size."""
    found: list[Polynomial] = []
    for degree in count(1):
        factors = [f for f in found if 2 * (len(f) - 1) <= degree]
        for digits in product(range(p), repeat=degree):
            candidate = (*reversed(digits), 1)
            if all(any(divide(candidate, factor, p)[1]) for factor in factors):
                found.append(candidate)
                yield candidate


@cache
def field_tables(p: int, k: int) -> tuple[IntArray, IntArray]:
    """The addition and multiplication tables of the field with p^k elements.

    An element's digits in base p are the coefficients of a polynomial, and products are
    reduced modulo an irreducible polynomial of degree k.
    """
    modulus = next(f for f in irreducible_polynomials(p) if len(f) == k + 1)
    place_values = p ** np.arange(k)
    digits = np.arange(p**k)[:, None] // place_values % p
    sums = (digits[:, None] + digits) % p
    products, shifted = np.zeros_like(sums), digits
    for power in range(k):
        products += digits[:, None, power, None] * shifted
        # Multiply by x, replacing x^k by the lower terms of -modulus.
        raised = np.pad(shifted, ((0, 0), (1, 0)))
        shifted = (raised - raised[:, -1:] * np.array(modulus))[:, :k] % p
    return sums @ place_values, products % p @ place_values
