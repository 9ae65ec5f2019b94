"""Latin hypercubes chosen by a criterion: where the search starts, and how long it runs."""

from collections.abc import Callable
from math import ceil, comb

import numpy as np

from dace._base.checks import as_choice, as_count, as_flag, as_generator, as_number, require_room
from dace._base.progress import Progress
from dace._base.types import Array, IntArray, Seed
from dace.ch5_designs.annealing import WARM, Restriction, anneal, ranking
from dace.ch5_designs.cube import as_size
from dace.ch5_designs.discrepancy import centred_discrepancy
from dace.ch5_designs.distances import min_distance
from dace.ch5_designs.latin import random_levels, symmetric_levels
from dace.ch5_designs.lattices import lattice_starts
from dace.ch5_designs.orthogonal_arrays import oa_levels, orthogonal_array
from dace.ch5_designs.scorers import ScorerFactory, scorer_factory
from dace.ch5_designs.swaps import Criterion, FunctionScorer

MAX_EFFORT = 30


def as_effort(effort: float) -> float:
    return as_number(effort, "effort", 0, MAX_EFFORT, "(]")


def _budget(scorer_for: ScorerFactory, example: IntArray, effort: float) -> tuple[int, int]:
    """The numbers of chains and of steps."""
    n, d = example.shape
    require_room(n, 4 * n, "The search")
    scorer = scorer_for(example[None])
    # A small design leaves NumPy idle, so several chains cost little more than one.
    chains = min(max(scorer.swaps_per_step // (8 * n), 1), 16)
    size_factor = min(n / 10, 1) * max(n / 100, 1) ** (1 / 3)
    free_inputs = max(d - 1, 1)  # one column only numbers the runs
    return chains, ceil(effort * scorer.steps_per_input * free_inputs * size_factor)


def search_class(
    draw: Callable[[], IntArray],
    restriction: Restriction,
    criterion: Criterion,
    effort: float,
    generator: np.random.Generator,
) -> IntArray:
    """The best levels found in a class of Latin hypercubes, from the starts that `draw` makes."""
    example = draw()
    scorer_for = scorer_factory(criterion, example.shape[1])
    chains, steps = _budget(scorer_for, example, effort)
    starts = np.array([draw() for _ in range(chains)])
    with Progress("design search", steps) as progress:
        return anneal(starts, scorer_for, steps, restriction, generator, progress)[0]


def _symmetry_is_harmless(n: int, d: int) -> bool:
    """Whether a symmetric design can fit each polynomial, up to a cubic, that n runs could.

    A run and its mirror image give one equation for the even terms and one for the odd.
    """
    terms = [comb(d + degree - 1, degree) for degree in range(4)]
    fitted = [terms[: top + 1] for top in (1, 2, 3) if top == 1 or sum(terms[: top + 1]) <= n]
    return all(sum(t[::2]) <= ceil(n / 2) and sum(t[1::2]) <= n // 2 for t in fitted)


def _search_all(
    n: int, d: int, criterion: Criterion, effort: float, generator: np.random.Generator
) -> IntArray:
    """Anneal from random starts, add structured rivals, and polish the best of them all."""
    scorer_for, free = scorer_factory(criterion, d), Restriction()
    chains, steps = _budget(scorer_for, random_levels(n, d, generator), effort)
    starts = np.array([random_levels(n, d, generator) for _ in range(chains)])
    with Progress("design search", steps) as progress:
        if isinstance(scorer_for(starts), FunctionScorer):  # too costly to spread the effort
            return anneal(starts, scorer_for, steps, free, generator, progress)[0]
        polish = steps // 5
        # The symmetric class is far smaller, so its good designs are easier to find.
        symmetric = 2 * steps // 5 if _symmetry_is_harmless(n, d) and steps >= 200 else 0
        found = [anneal(starts, scorer_for, steps - polish - symmetric, free, generator, progress)]
        if symmetric:
            starts = np.array([symmetric_levels(n, d, generator) for _ in range(chains)])
            mirror = Restriction(symmetric=True)
            found.append(anneal(starts, scorer_for, symmetric, mirror, generator, progress))
        if d in (2, 3):
            found.append(lattice_starts(n, d, chains, ceil(15_000 * min(effort, 5)), generator))
        rivals = np.concatenate(found)
        finalists = rivals[ranking(scorer_for(rivals).values())[:chains]]
        return anneal(finalists, scorer_for, polish, free, generator, progress, WARM, 0.6)[0]


def optimal_lhd(
    n: int,
    d: int,
    criterion: Criterion,
    *,
    symmetric: bool = False,
    strength: int = 1,
    effort: float = 1.0,
    rng: Seed = None,
) -> Array:
    """The best centred Latin hypercube that a search by simulated annealing finds.

    Parameters
    ----------
    criterion : a function of an (n, d) design on the unit cube, to be made small. It may return
        infinity for a design to avoid. The one exception is `min_distance` itself, which is made
        large. This chapter's criteria are recognised and scored by fast updates; choose their
        settings with `functools.partial`, as in `partial(phi_p, p=2, projections=(2, 3))`.
        Any other function is called about 3000 * (d - 1) * effort times.
    symmetric : search only designs that hold 1 - x with each run x.
    strength : 2 or 3 searches only the designs that `oa_lhd` draws from.
    effort : the length of the search as a multiple of the default, up to 30. The search counts
        steps, not seconds, so the same `rng` gives the same design.
    """
    n, d = as_size(n, d, least=2)
    effort, generator = as_effort(effort), as_generator(rng)
    strength = as_choice(as_count(strength, "strength"), "strength", (1, 2, 3))
    if as_flag(symmetric, "symmetric") and strength > 1:
        raise ValueError("Choose either symmetric=True or strength above 1, not both.")
    if symmetric:
        mirror = Restriction(symmetric=True)
        levels = search_class(
            lambda: symmetric_levels(n, d, generator), mirror, criterion, effort, generator
        )
    elif strength > 1:
        array = orthogonal_array(n, d, strength=strength)
        # Two runs may trade levels if they share a symbol.
        by_symbol = Restriction(groups=np.sort(array, axis=0))
        levels = search_class(
            lambda: oa_levels(array, generator), by_symbol, criterion, effort, generator
        )
    else:
        levels = _search_all(n, d, criterion, effort, generator)
    # In random order, the first runs of an unfinished experiment are not all on one side.
    return (generator.permutation(levels) + 0.5) / n


def maximin_lhd(n: int, d: int, *, effort: float = 1.0, rng: Seed = None) -> Array:
    """A centred Latin hypercube, (n, d) on the unit cube, whose closest runs are far apart.

    This is `optimal_lhd` with the criterion `min_distance`. Up to 100 runs in 10 inputs it takes
    about a second, and comes within a few per cent of the best published designs.

    Parameters
    ----------
    effort : the length of the search as a multiple of the default, up to 30.
    rng : a seed or a NumPy Generator.
    """
    return optimal_lhd(n, d, min_distance, effort=effort, rng=rng)


def uniform_lhd(n: int, d: int, *, effort: float = 1.0, rng: Seed = None) -> Array:
    """A uniform design (Fang et al. 2000): `optimal_lhd` with `centred_discrepancy`.

    The arguments are as for `maximin_lhd`.
    """
    return optimal_lhd(n, d, centred_discrepancy, effort=effort, rng=rng)
