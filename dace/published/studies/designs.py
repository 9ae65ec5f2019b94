"""The three designs of the study in section 3.4 of Santner, Williams and Notz (2014)."""

from math import comb

import numpy as np
from scipy.optimize import minimize

from dace._base.checks import as_count, as_generator, require_room
from dace._base.progress import tracked
from dace._base.types import Array, Seed
from dace.ch2_processes.trend import PolynomialBasis, monomial_powers
from dace.ch5_designs import maximin_lhd, sobol_sequence

DESIGNS = ("maximin LHD", "Sobol'", "D-optimal")


def study_designs(n: int, *, rng: Seed = 0) -> dict[str, Array]:
    """The maximin Latin hypercube, Sobol' and cubic D-optimal designs of n runs in two inputs.

    The draft prints none of its designs, so these are ours. The Sobol' sequence is the plain
    one, without its first point, which is the origin.
    """
    return {name: study_design(name, n, rng) for name in DESIGNS}


def study_design(name: str, n: int, rng: Seed) -> Array:
    if name == "maximin LHD":
        return maximin_lhd(n, 2, rng=rng)
    if name == "Sobol'":
        return sobol_sequence(n, 2, start=1, scramble=False)
    return _in_standard_position(d_optimal_design(n, 2, rng=rng))


def d_optimal_design(n: int, d: int, *, trend: int = 3, starts: int = 40, rng: Seed = 0) -> Array:
    """The n runs in the unit cube that maximise det F'F for a polynomial of degree `trend`.

    It is the best of `starts` local searches. With many runs, some will be repeats.
    """
    n, d, trend = as_count(n, "n"), as_count(d, "d"), as_count(trend, "trend")
    starts, terms, generator = as_count(starts, "starts"), comb(d + trend, d), as_generator(rng)
    if n < terms:
        raise ValueError(f"n is {n}, but a polynomial of degree {trend} has {terms} terms.")
    require_room(n * d, terms, "The search")
    basis = PolynomialBasis(monomial_powers(d, trend), np.full(d, 0.5), np.full(d, 0.5))
    best, lowest = generator.random((n, d)), np.inf
    for k in tracked(range(starts), "searching", "starts"):
        # The local optima differ in how many runs lie on each face, so most searches start from
        # the best design so far with two runs thrown elsewhere.
        start, moved = best.copy(), generator.choice(n, 2 if k % 5 else n, replace=False)
        start[moved] = generator.random((len(moved), d))
        found = minimize(
            negative_log_determinant,
            start.ravel(),
            args=(basis,),
            jac=True,
            bounds=[(0, 1)] * (n * d),
            options={"ftol": 1e-13, "gtol": 1e-8},
        )
        if found.fun < lowest - 1e-6:
            best, lowest = found.x.reshape(n, d), found.fun
    return best


def negative_log_determinant(flat: Array, basis: PolynomialBasis) -> tuple[float, Array]:
    X = flat.reshape(-1, len(basis.centre))
    F = basis(X)
    # The ridge keeps the value finite when a trial step throws two runs into the same corner.
    information = F.T @ F + 1e-10 * np.eye(F.shape[1])
    gradient = -2 * np.einsum("pi,ipj->ij", np.linalg.solve(information, F.T), basis.gradient(X))
    return -float(np.linalg.slogdet(information)[1]), gradient.ravel()


def _in_standard_position(X: Array) -> Array:
    """One of the square's eight images of X, the same whichever of them X is.

    All are equally D-optimal, so rounding error decides which one a search finds. But the test
    surfaces are not symmetric, and a study should not depend on the processor.
    """
    flips = [(0, 0), (0, 1), (1, 0), (1, 1)]
    images = [np.abs(flip - turned) for turned in (X, X[:, ::-1]) for flip in flips]
    chosen = max(images, key=lambda image: np.exp(image @ [3.0, 1.0]).sum()).round(4)
    return chosen[np.argsort(chosen @ [np.pi, 1.0])]
