"""Accuracy, coverage and cost of `dace.emulate`, beside `dace.fit` and five other packages.

Run it with `python tests/benchmarks/bench_emulation.py`, or name some of its parts: standard,
untouched, real, sensitivity, large. It prints Markdown.

Runs are random Latin hypercubes. The error (RMSE) and the CRPS are at 512 Sobol' points, over the
output's standard deviation. The CRPS is twice the mean pinball loss of 20 quantiles. Coverage is
that of 95% intervals. Times are CPU seconds on one thread.

The real runs are not in the repository. To score them, set DACE_REAL_RUNS to a folder that holds
irsn5d/train.csv, irsn5d/test.csv, goldstein/runs.csv and al5083/runs.csv.
"""

import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from bench_fitting import compare, peak_megabytes
from emulation_problems import STANDARD, UNTOUCHED, welch
from reporting import print_table, timed
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import dace
from dace.ch3_prediction.prediction import Prediction
from dace.ch7_sensitivity import main_effects

SEEDS = range(5)
PROBABILITIES = (np.arange(20) + 0.5) / 20
SLOW = ["SMT"]  # one fit takes seconds, so it gets only the first seed
OURS = {
    "emulate": lambda X, y: dace.emulate(X, y).predict,
    "fit": lambda X, y: dace.fit(X, y).predict,
}
ERROR, CRPS, COVERAGE, HALF_COVERAGE, SECONDS = range(5)


def everyone():
    from peers import UNCERTAIN

    def normal(fitter):
        def fitted(X, y):
            moments = fitter(X, y)

            def predict(points):
                mean, variance = map(np.ravel, moments(points))
                return Prediction(mean, np.sqrt(np.maximum(variance, 0)))

            return predict

        return fitted

    return OURS | {name: normal(fitter) for name, fitter in UNCERTAIN.items()}


def experiment(function, d, n, seed):
    X, new = qmc.LatinHypercube(d, rng=seed).random(n), qmc.Sobol(d, rng=1000 + seed).random(512)
    return X, function(X), new, function(new)


def inside(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


def score(fitter, X, y, new, truth):
    predict, seconds = timed(fitter, X, y)
    found = predict(new)
    gaps = truth - np.array([found.quantile(p) for p in PROBABILITIES])
    crps = 2 * np.mean(gaps * (PROBABILITIES[:, None] - (gaps < 0)))
    error = np.sqrt(np.mean((found.mean - truth) ** 2))
    covered = [inside(found.interval(level), truth).mean() for level in (0.95, 0.5)]
    return error / truth.std(), crps / truth.std(), *covered, seconds


def compare_on(title, problems, fitters):
    """Prints the tables, and returns `emulate`'s (problems, seeds, 5) scores and their ratios."""
    scores = {}
    for name, fitter in fitters.items():
        seeds = SEEDS[:1] if name in SLOW else SEEDS
        each = tqdm(problems.values(), name, leave=False)
        scores[name] = np.array([[score(fitter, *experiment(*p, s)) for s in seeds] for p in each])
    ratios = {name: x / scores["fit"][:, : x.shape[1]] for name, x in scores.items()}

    def summary(name):
        covered, ratio = scores[name][..., COVERAGE], gmean(ratios[name], axis=(0, 1))
        halves = scores[name][..., HALF_COVERAGE]
        shares = np.median(halves), np.median(covered), np.mean(covered < 0.85), covered.min()
        sizes = ratio[ERROR], ratio[CRPS], ratio[SECONDS]
        return [name, *(f"{x:.2f}" for x in sizes), *(f"{x:.1%}" for x in shares)]

    header = ["", "error", "CRPS", "time", "median coverage of 50%", "of 95%", "under 85%", "least"]
    print_table(header, map(summary, fitters), f"{title}: geometric means over fit's, and coverage")
    rows = [
        [
            f"{name} ({d}, {n})",
            gmean(ours[:, ERROR]),
            *gmean(ratio[:, [ERROR, CRPS, SECONDS]]),
            " ".join(f"{x:.0%}" for x in ours[:, COVERAGE]),
        ]
        for (name, (_, d, n)), ours, ratio in zip(
            problems.items(), scores["emulate"], ratios["emulate"], strict=True
        )
    ]
    header = ["emulate on (inputs, runs)", "error", "over fit's", "CRPS over", "time over"]
    print_table([*header, "coverage"], rows)

    covered, by_problem = scores["emulate"][..., COVERAGE], gmean(ratios["emulate"], axis=1)
    for what, column in (("error", ERROR), ("CRPS", CRPS)):
        compare(f"{what} over fit's", gmean(by_problem[:, column]), "at most", 0.45)
        compare(f"{what} over fit's, at worst,", by_problem[:, column].max(), "at most", 1.3)
    compare("median coverage", np.median(covered), "at least", 0.93)
    compare("median coverage", np.median(covered), "at most", 0.98)
    compare("share of fits that cover under 85%", np.mean(covered < 0.85), "at most", 0.1)
    compare("least coverage", covered.min(), "at least", 0.7)
    compare("time over fit's", gmean(by_problem[:, SECONDS]), "at most", 15)


def standard():
    compare_on("Standard functions", STANDARD, everyone())


def untouched():
    fitters = {name: fitter for name, fitter in everyone().items() if name not in SLOW}
    compare_on("Untouched functions, against the same targets", UNTOUCHED, fitters)


def real():
    if "DACE_REAL_RUNS" not in os.environ:
        print("\nThe real runs were skipped, since DACE_REAL_RUNS is not set.")
        return

    def read(name):
        return np.loadtxt(Path(os.environ["DACE_REAL_RUNS"], name), delimiter=",", skiprows=1)

    # Each has its runs, how many are fitted, the columns of X and y, and the target for the error.
    sets = {
        "irsn5d": (
            np.vstack([read("irsn5d/train.csv"), read("irsn5d/test.csv")]),
            50,
            0,
            5,
            5,
            0.09,
        ),
        "goldstein": (read("goldstein/runs.csv"), 70, 1, 19, 25, 0.062),  # average.SAT
        "al5083": (read("al5083/runs.csv"), 110, 0, 11, 12, 0.28),  # shot104_V6
    }
    fitters, scores = everyone(), {}
    for name, (runs, n, first, end, output, _) in tqdm(sets.items(), "real runs", leave=False):
        X, y = runs[:, first:end], runs[:, output]
        X = (X - X[:n].min(axis=0)) / np.ptp(X[:n], axis=0)  # which some of the peers need
        scores[name] = {k: score(f, X[:n], y[:n], X[n:], y[n:]) for k, f in fitters.items()}
    cell = "{:.3f} / {:.3f} / {:.0%}".format
    rows = [[k, *(cell(*scores[name][k]) for name in sets)] for k in fitters]
    print_table(["", *sets], rows, "Real runs: error / CRPS / coverage")
    for name, found in scores.items():
        compare(f"error on {name}", found["emulate"][ERROR], "at most", sets[name][-1])
        compare(f"coverage on {name}", found["emulate"][COVERAGE], "at least", 0.87)


@cache
def true_totals(function, d):
    """By Jansen's estimator, at so many points that its error is about 1e-5."""
    A, B = np.hsplit(qmc.Sobol(2 * d, rng=0).random(2**17), 2)
    y = function(A)
    moved = [function(np.where(np.arange(d) == j, B, A)) for j in range(d)]
    return np.mean((moved - y) ** 2, axis=1) / (2 * y.var())


def true_effect(function, d, j, grid):
    points = qmc.Sobol(d, rng=0).random(2**14)
    return np.array([function(np.where(np.arange(d) == j, x, points)).mean() for x in grid])


def sensitivity():
    """Intervals for the total indices above 0.01, and bands for those inputs' main effects."""
    found = {"emulate": [], "fit": []}
    for function, d, n in tqdm(STANDARD.values(), "indices and effects", leave=False):
        truth, bounds = true_totals(function, d), [(0, 1)] * d
        active = np.flatnonzero(truth > 0.01)
        for name, rows in found.items():
            covered, widths, bands = [], [], []
            for seed in SEEDS[:3]:
                model = getattr(dace, name)(*experiment(function, d, n, seed)[:2])
                low, high = dace.sobol_indices(model, bounds, n=1024).total_interval()
                covered += list(inside((low, high), truth)[active])
                widths += list((high - low)[active])
                effects = main_effects(model, bounds, grid=5) if seed == 0 else ()
                for j, effect in enumerate(effects):
                    if j in active:
                        curve = true_effect(function, d, j, effect.grid[0])
                        bands += list(inside(effect.interval(), curve))
            rows.append((covered, widths, bands))

    def cells(covered, widths, bands):
        return f"{np.mean(covered):.0%}", np.median(widths), f"{np.mean(bands):.0%}"

    pooled = {
        name: [np.concatenate(x) for x in zip(*rows, strict=True)] for name, rows in found.items()
    }
    rows = [[name, *cells(*row)] for name, row in zip(STANDARD, found["emulate"], strict=True)]
    rows += [[f"all, by {name}", *cells(*row)] for name, row in pooled.items()]
    header = ["", "total indices covered", "median width", "main effects covered"]
    print_table(header, rows, "95% intervals for indices, and bands for effects")
    compare("coverage of total indices", pooled["emulate"][0].mean(), "at least", 0.88)


def large():
    data = experiment(*STANDARD["wing weight"][:2], 1000, seed=0)
    scores = {name: score(fitter, *data) for name, fitter in OURS.items()}
    rows = [
        [name, x[ERROR], x[CRPS], f"{x[COVERAGE]:.0%}", x[SECONDS]] for name, x in scores.items()
    ]
    print_table(["", "error", "CRPS", "coverage", "seconds"], rows, "1,000 runs in 10 inputs")
    compare("time over fit's", scores["emulate"][SECONDS] / scores["fit"][SECONDS], "at most", 8)
    subprocess.run([sys.executable, __file__, "memory"], check=True)


def memory():
    """Runs in a process of its own, so that the peak is this fit's."""
    found = score(OURS["emulate"], *experiment(welch, 20, 2000, seed=0))
    row = [found[ERROR], f"{found[COVERAGE]:.0%}", f"{found[SECONDS]:.0f}"]
    print_table(["error", "coverage", "seconds"], [row], "2,000 runs in 20 inputs")
    compare("peak memory in MB", peak_megabytes(), "at most", 1000)


if __name__ == "__main__":
    for variable in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"
    os.environ["DACE_PROGRESS"] = "0"
    warnings.simplefilter("ignore")  # mostly the peers' optimisers, reaching their bounds
    parts = {part.__name__: part for part in (standard, untouched, real, sensitivity, large)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            (parts | {"memory": memory})[name]()
