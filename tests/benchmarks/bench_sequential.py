"""How many runs the sequential designs need, against one-shot designs of the same size.

Run it with `python tests/benchmarks/bench_sequential.py`. It prints Markdown.

Each search starts from a random Latin hypercube and refits with the defaults of `dace.fit`. The
one-shot rival is a maximin Latin hypercube; for a minimum, its last run is at the lowest of its
emulator's predictions at 16,384 points. Times are CPU seconds on one thread.
"""

import platform
import time
import warnings

import numpy as np
from reporting import print_table, timed, verdict
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import dace
from dace.ch1_experiments import borehole, branin, hartmann6, ishigami
from dace.ch5_designs import latin_hypercube, sobol_sequence
from dace.ch6_criteria import imse, imse_design
from dace.decisions.accuracy import next_runs_for_prediction
from dace.decisions.improvement import next_runs_for_optimum
from dace.decisions.level_sets import next_runs_for_level_set

BRANIN, BRANIN_MINIMUM, HARTMANN_MINIMUM = branin.on_unit_cube(), 5 / (4 * np.pi), -3.32237
SEEDS = range(10)


def grown(simulator, first, runs, seed, ask=next_runs_for_optimum, batch=1, **options):
    rng, bounds = np.random.default_rng(seed), simulator.bounds
    X = latin_hypercube(first, len(bounds), rng=rng)
    while len(X) < runs:
        new = ask(dace.fit(X, simulator(X)), batch, bounds=bounds, rng=rng, **options)
        X = np.vstack([X, new])
    return X


def one_shot(simulator, runs, seed):
    d = len(simulator.bounds)
    X, points = dace.maximin_lhd(runs - 1, d, effort=0.2, rng=seed), sobol_sequence(2**14, d, rng=0)
    return np.vstack([X, points[dace.fit(X, simulator(X))(points).argmin()]])


def optimisation_row(name, simulator, minimum, design, seeds=SEEDS):
    """Print a row of the table, and return the number of seeds that came within 1%."""
    started = time.process_time()
    outputs = np.array(
        [simulator(design(seed)) for seed in tqdm(seeds, name, leave=False, disable=None)]
    )
    seconds = (time.process_time() - started) / len(seeds)
    excess = (outputs - minimum) / abs(minimum)
    needed = [np.argmax(row < 0.01) + 1 for row in excess if row.min() < 0.01]
    runs = f"{np.median(needed):.0f} ({max(needed)})" if needed else "-"
    typical = np.median(excess.min(axis=1))
    hits = f"{len(needed)} of {len(seeds)}"
    print(f"| {name} | {outputs.shape[1]} | {hits} | {runs} | {typical:.1e} | {seconds:.2f} |")
    return len(needed)


def optimisation():
    print("| search | runs | seeds within 1% | runs needed: median (most) ", end="")
    print("| median relative excess | seconds a seed |\n|---|---|---|---|---|---|")
    two, six = (BRANIN, BRANIN_MINIMUM), (hartmann6, HARTMANN_MINIMUM)
    found = optimisation_row("Branin, one at a time", *two, lambda s: grown(BRANIN, 10, 35, s))
    optimisation_row("Branin, batches of 5", *two, lambda s: grown(BRANIN, 10, 35, s, batch=5))
    optimisation_row("Branin, one shot", *two, lambda s: one_shot(BRANIN, 35, s))
    optimisation_row(
        "Hartmann 6, one at a time", *six, lambda s: grown(hartmann6, 30, 70, s), range(4)
    )
    optimisation_row("Hartmann 6, one shot", *six, lambda s: one_shot(hartmann6, 70, s), range(4))
    print()
    verdict(found >= 9, f"Branin within 1% in 35 runs for 9 of 10 seeds ({found} of 10)")
    print()


def level_sets():
    points = sobol_sequence(2**14, 2, rng=0)
    designs = {
        "sequential": lambda s: grown(BRANIN, 12, 30, s, next_runs_for_level_set, threshold=20),
        "one shot": lambda s: dace.maximin_lhd(30, 2, effort=0.2, rng=s),
    }
    print("| Branin above 20, 30 runs | median share misjudged | worst |\n|---|---|---|")
    for name, design in designs.items():
        guesses = [dace.fit(X, BRANIN(X))(points) > 20 for X in map(design, SEEDS)]
        wrong = np.mean(guesses != (BRANIN(points) > 20), axis=1)
        print(f"| {name} | {np.median(wrong):.2%} | {wrong.max():.2%} |")


def accuracy():
    """The cost of a batch for prediction, and its IMSE beside that of the exact search."""
    cases = [(ishigami, 30, None), (branin, 12, dace.Matern(nu=2.5)), (hartmann6, 60, None)]
    rows, in_time = [], True
    for simulator, n, family in tqdm(
        [*cases, (borehole, 80, None), (borehole, 800, None)], disable=None
    ):
        function, d = simulator.on_unit_cube(), len(simulator.bounds)
        X = latin_hypercube(n, d, rng=0)
        model, fitting = timed(dace.fit, X, function(X), correlation=family)
        new, seconds = timed(next_runs_for_prediction, model, 4, bounds=function.bounds, rng=0)
        in_time &= seconds <= max(3 * fitting, 2)
        slow = ratio = "-"
        if n < 100:  # beyond that the exact search takes many minutes
            R = model.correlation
            exact, slow = timed(imse_design, 4, d, R, existing=X, rng=0)
            ratio = f"{imse([*X, *new], R) / imse([*X, *exact], R):.3f}"
        rows.append([simulator.name, n, d, fitting, seconds, slow, ratio])
    header = ["simulator", "runs", "inputs", "fit (s)", "4 more runs (s)", "`imse_design` (s)"]
    print_table([*header, "ratio of IMSEs"], rows, "Runs for prediction")
    verdict(in_time, "a batch of 4 within three times the fit, or 2 s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dace.DaceWarning)  # about fits to the first few runs
    print(f"## Sequential design\n\n{platform.machine()}, Python {platform.python_version()}\n")
    with threadpool_limits(1):
        optimisation()
        level_sets()
        accuracy()
