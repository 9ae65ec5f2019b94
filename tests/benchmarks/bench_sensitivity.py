"""Sobol' indices from an emulator, beside SALib's sampling; and the two screening methods.

Run it with `python tests/benchmarks/bench_sensitivity.py`. It prints Markdown. Name parts, such
as `many_runs`, to run only those.

Errors are the largest over all first-order and total indices. The references come from SciPy's
`sobol_indices`, with 2^17 points on an emulator and 2^19 on a simulator. Times are CPU seconds on
one thread.
"""

import platform
import sys
import tracemalloc
import warnings
from functools import cache

import numpy as np
from reporting import print_table, timed, verdict
from scipy import stats
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import dace
from dace.ch1_experiments import borehole, friedman, g_function, ishigami, piston, wing_weight
from dace.ch5_designs import latin_hypercube, maximin_lhd, sobol_sequence
from dace.ch7_sensitivity import group_screening, main_effects, reference_screening, sobol_indices

SEEDS = 20
ACTIVE = (2, 6, 9, 13, 17)


def by_scipy(function, d, n):
    found = stats.sobol_indices(
        func=lambda x: function(x.T), n=n, dists=[stats.uniform()] * d, rng=0
    )
    return np.array([found.first_order, found.total_order])


@cache
def truth(simulator):
    return by_scipy(simulator.on_unit_cube(), len(simulator.bounds), 2**19)


def both(indices):
    return np.array([indices.first, indices.total])


def emulator(simulator, n, seed, correlation=None, effort=0.1):
    X = maximin_lhd(n, len(simulator.bounds), effort=effort, rng=seed)
    return dace.fit(X, simulator.on_unit_cube()(X), correlation=correlation)


def textbook_totals(model):
    """Total indices from the quadratic forms of Santner et al. (2014), section 7.5.2."""
    w = model.product_terms(model.X)[0].coefficients[: len(model.y)]
    found = [model.correlation.integrals(x, 0, 1, j) for j, x in enumerate(model.X.T)]
    pairs = np.array([each.pair for each in found])
    singles = np.array([np.outer(each.single, each.single) for each in found])
    square = w @ pairs.prod(axis=0) @ w
    without = [
        w @ (np.delete(pairs, j, 0).prod(axis=0) * singles[j]) @ w for j in range(len(found))
    ]
    return (square - np.array(without)) / (square - w @ singles.prod(axis=0) @ w)


def against_sampling():
    print("### Plug-in indices against quasi-Monte Carlo on the same emulator\n")
    cases = [
        (ishigami, 100, dace.Gaussian()),
        (g_function([0, 1, 4.5, 9, 99]), 100, dace.PowerExponential()),
        (borehole, 80, dace.Gaussian()),
        (borehole, 80, dace.Cubic()),
        (piston, 200, dace.Matern(nu=2.5)),
        (wing_weight, 300, dace.Gaussian()),
        (wing_weight, 300, dace.Matern(nu=2.5)),
    ]
    rows = []
    for simulator, n, family in tqdm(cases, leave=False, disable=None):
        model, d = emulator(simulator, n, 0, family), len(simulator.bounds)
        found, seconds = timed(sobol_indices, model, [(0, 1)] * d)
        reference, interval_seconds = by_scipy(model, d, 2**17), timed(found.total_interval)[1]
        error = np.abs(both(found) - reference).max()
        textbook = np.abs(textbook_totals(model) - reference[1]).max()
        rows.append((simulator.name, n, repr(family), error, textbook, seconds, interval_seconds))
    header = "simulator", "runs", "family", "error", "textbook form's error", "seconds"
    print_table((*header, "seconds more for intervals"), rows)
    worst, slowest = max(row[3] for row in rows), max(row[5] for row in rows if row[1] == 300)
    verdict(worst < 1e-3, f"agreement to 1e-3 (worst {worst:.1e})")
    verdict(slowest < 2, f"wing weight with 300 runs in under 2 s ({slowest:.2f} s)")


def by_salib(simulator, n, seed):
    from SALib.analyze import sobol as salib_analyze  # only this part needs SALib
    from SALib.sample import sobol as salib_sample

    d = len(simulator.bounds)
    problem = {"num_vars": d, "names": list(simulator.input_names), "bounds": [[0, 1]] * d}
    X = salib_sample.sample(problem, n, calc_second_order=False, seed=seed)
    y = simulator.on_unit_cube()(X)
    found = salib_analyze.analyze(problem, y, calc_second_order=False, num_resamples=2, seed=seed)
    return np.array([found["S1"], found["ST"]])


def against_salib():
    print(f"\n### Borehole: error against the number of simulator runs, over {SEEDS} seeds\n")
    exact, seeds = truth(borehole), range(SEEDS)
    ours = [
        sobol_indices(emulator(borehole, 80, seed), [(0, 1)] * 8)
        for seed in tqdm(seeds, leave=False, disable=None)
    ]
    mine = np.array([np.abs(both(each) - exact).max() for each in ours])
    theirs = {
        10 * n: np.array([np.abs(by_salib(borehole, n, seed) - exact).max() for seed in seeds])
        for n in tqdm([2**k for k in range(5, 15)], leave=False, disable=None)
    }
    rows = [
        (method, runs, np.median(errors), errors.max(), f"{np.sum(errors < 0.01)} of {SEEDS}")
        for method, runs, errors in [("dace", 80, mine), *(("SALib", *t) for t in theirs.items())]
    ]
    print_table(("method", "runs", "median error", "worst error", "within 0.01"), rows)
    verdict(mine.max() < 0.01, f"every index within 0.01 from 80 runs (worst {mine.max():.4f})")
    aims = {
        "to match our median error": lambda errors: np.median(errors) <= np.median(mine),
        "to be within 0.01 for every seed, as we are": lambda errors: errors.max() < 0.01,
        "to be within 0.01 for half of the seeds": lambda errors: np.median(errors) < 0.01,
    }
    for aim, reached in aims.items():
        runs = next((runs for runs, errors in theirs.items() if reached(errors)), max(theirs))
        verdict(runs >= 4000, f"SALib needs 50 times our runs {aim} ({runs:,}, or {runs // 80}x)")
    intervals = np.array([each.total_interval() for each in ours])
    covered = (intervals[:, 0] <= exact[1]) & (exact[1] <= intervals[:, 1])
    share = covered[:, exact[1] > 0.01].mean()
    print(f"\nThe 95% intervals cover {share:.0%} of the total indices above 0.01.")


def many_runs():
    print("\n### Exact indices of the borehole from many runs\n")
    rows = []
    for n in (500, 2000):
        X = dace.from_unit(latin_hypercube(n, 8, rng=0), borehole.bounds)
        model, fitting = timed(dace.fit, X, borehole(X))
        tracemalloc.start()
        found, seconds = timed(sobol_indices, model, borehole.bounds)
        megabytes = round(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        rows.append((n, fitting, seconds, megabytes, np.abs(both(found) - truth(borehole)).max()))
    print_table(("runs", "seconds to fit", "seconds for indices", "megabytes", "error"), rows)
    quick = all(seconds <= max(3 * fitting, 2) for _, fitting, seconds, *_ in rows)
    verdict(quick, "the indices take no longer than three fits, or 2 s")


class Opaque(dace.Emulator):
    """An emulator with its short cuts hidden, so that it has to be sampled."""

    def __init__(self, model):
        super().__init__(model.X, model.y)
        self.model = model

    def mean_at(self, points):
        return self.model.mean_at(points)

    def moments_at(self, points):
        return self.model.moments_at(points)

    def covariance_at(self, first, second):
        return self.model.covariance_at(first, second)


def from_the_process(seed):
    """A function of four inputs drawn from a Gaussian process, and an emulator that knows it."""
    generator, theta = np.random.default_rng(seed), np.array([4, 2, 1, 0.5])
    frequencies = np.sqrt(2 * theta) * generator.standard_normal((1000, 4))
    phases, heights = generator.uniform(0, 2 * np.pi, 1000), generator.normal(0, 500**-0.5, 1000)

    def function(X):
        return np.cos(X @ frequencies.T + phases) @ heights

    X = latin_hypercube(40, 4, rng=generator)
    model = dace.fit(X, function(X), correlation=dace.Gaussian(theta), variance=1.0)
    return model, function, by_scipy(function, 4, 2**11)[1]


def from_simulator(simulator, n):
    def problem(seed):
        model = emulator(simulator, n, seed, dace.Matern(nu=2.5))
        return model, simulator.on_unit_cube(), truth(simulator)[1]

    return problem


def true_effects(function, d, grid):
    sample = sobol_sequence(1024, d, rng=1)
    return np.array(
        [[function(np.where(np.arange(d) == j, x, sample)).mean() for x in grid] for j in range(d)]
    )


def fallback():
    print(f"\n### Nominal 95% intervals by the fallback and exactly, over {SEEDS} seeds\n")
    problems = {
        "draws from the process, 40 runs": from_the_process,
        "Friedman, 50 runs": from_simulator(friedman, 50),
        "Ishigami, 100 runs": from_simulator(ishigami, 100),
        "borehole, 40 runs": from_simulator(borehole, 40),
    }
    rows = []
    for name, problem in problems.items():
        results = {"exact": [], "fallback": []}
        for seed in tqdm(range(SEEDS), leave=False, disable=None):
            model, function, totals = problem(seed)
            cube = [(0, 1)] * len(totals)
            curves = true_effects(function, len(totals), np.linspace(0, 1, 5))
            for route, each in zip(results, (model, Opaque(model)), strict=True):
                ends, seconds = timed(lambda m, b: sobol_indices(m, b).total_interval(), each, cube)
                bands = np.swapaxes([e.interval() for e in main_effects(each, cube, grid=5)], 0, 1)
                indices = judged(np.array(ends)[:, totals > 0.01], totals[totals > 0.01])
                results[route].append((*indices, *judged(bands, curves), seconds))
        for route, found in results.items():
            covered, width, inside, band, seconds = np.mean(found, axis=0)
            rows.append((name, route, f"{covered:.0%}", width, f"{inside:.0%}", band, seconds))
    header = "totals above 0.01 covered", "width", "main effects covered", "width", "seconds"
    print_table(("problem", "route", *header), rows)


def judged(ends, values):
    """The share of the values that their intervals cover, and the mean width of those."""
    return np.mean((ends[0] <= values) & (values <= ends[1])), np.mean(ends[1] - ends[0])


def screening():
    print("\n### Finding Friedman's five inputs among 20, over 10 seeds\n")

    def simulator(X):
        return friedman(X[:, ACTIVE])

    def by_reference(seed):
        X = maximin_lhd(60, 20, effort=0.1, rng=seed)
        return reference_screening(X, simulator(X), rng=seed).active, len(X)

    def by_groups(seed):
        found = group_screening(simulator, [(0, 1)] * 20, rng=seed)
        return found.active, len(found.y)

    rows = []
    for name, method in (("reference input", by_reference), ("groups", by_groups)):
        results = [timed(method, seed) for seed in tqdm(range(10), leave=False, disable=None)]
        found = [set(active) for (active, _), _ in results]
        hits, false = (
            sum(len(f & set(ACTIVE)) for f in found),
            sum(len(f - set(ACTIVE)) for f in found),
        )
        runs, seconds = np.median([(runs, seconds) for (_, runs), seconds in results], axis=0)
        rows.append((name, round(runs), f"{hits} of 50", f"{false} of 150", seconds))
    print_table(("method", "runs", "active inputs found", "inert inputs kept", "seconds"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dace.DaceWarning)
    print(f"## Sensitivity analysis\n\n{platform.platform()}, NumPy {np.__version__}\n")
    with threadpool_limits(1):
        for part in (against_sampling, against_salib, many_runs, fallback, screening):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
