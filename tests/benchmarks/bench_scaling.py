"""How the time and memory of an emulator grow with the number of runs.

Run it with `python tests/benchmarks/bench_scaling.py [SMALL LARGE [LARGEST]]`. Every task is
measured at SMALL and LARGE runs (200 and 2,000), and one fit at LARGEST (5,000). With the default
sizes that takes about ten CPU minutes. It prints Markdown.

The runs are a SciPy Latin hypercube of the borehole function's 8 inputs, and the fit is
`dace.fit(X, y)`. That picks the Gaussian family at some sizes and the Matérn at others, which
would pass for growth, so the other tasks use one Matérn 5/2 correlation at every size. Each task
has a fresh process and one thread. Time is CPU seconds. Memory is the rise in the process's peak
resident size during the task.
"""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import scipy
from reporting import print_table, verdict
from scipy.stats import qmc

import dace
from dace.ch1_experiments import borehole
from dace.ch3_prediction.data.limits import MATRICES

TASKS = ("fit", "predict", "loo", "save", "load", "sobol_indices")
POINTS = 10_000
MIB = 2**20


def peak_memory():
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS


def reset_peak_memory():
    """So that what the set-up took does not hide the task. Only Linux can."""
    if os.access("/proc/self/clear_refs", os.W_OK):
        Path("/proc/self/clear_refs").write_text("5")


def measure_here(task, n, path):
    """The fit leaves a Matérn model at `path`, and the other tasks start from that."""
    warnings.simplefilter("ignore", dace.DaceWarning)
    X, simulator = qmc.LatinHypercube(8, rng=0).random(n), borehole.on_unit_cube()
    y, points = simulator(X), np.random.default_rng(1).random((POINTS, 8))
    dace.fit(X[:20], y[:20]).predict(points[:5])  # the libraries set themselves up on first use
    model = None if task in ("fit", "load") else dace.load(path)
    work = {
        "fit": lambda: dace.fit(X, y),
        "predict": lambda: model.predict(points),
        "loo": lambda: model.loo(),
        "save": lambda: model.save(path),
        "load": lambda: dace.load(path),
        "sobol_indices": lambda: dace.sobol_indices(model),
    }[task]
    reset_peak_memory()
    before, start = peak_memory(), time.process_time()
    result = work()
    found = {"seconds": time.process_time() - start, "bytes": peak_memory() - before}
    if task == "fit":
        pilot = qmc.LatinHypercube(8, rng=1).random(100)
        matern = dace.fit(pilot, simulator(pilot), correlation=dace.Matern(nu=2.5)).correlation
        dace.fit(X, y, correlation=matern).save(path)
        truth = simulator(points)
        found["error"] = float(np.sqrt(np.mean((result(points) - truth) ** 2)) / truth.std())
        found["file"] = os.path.getsize(path)
    print(json.dumps(found))


def measure(task, n, folder):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [sys.executable, __file__, "--here", task, str(n), f"{folder}/{n}.json"]
    return json.loads(subprocess.check_output(command, env=os.environ | threads))


def exponent(found, task, key, small, large):
    """The k in cost = c n^k. A cost too small to measure is taken to be 1 ms or 1 MiB."""
    least = {"seconds": 1e-3, "bytes": MIB}[key]
    low, high = (max(found[task, n][key], least) for n in (small, large))
    return np.log(high / low) / np.log(large / small)


def main(sizes):
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    print(f"# Growth with the number of runs ({platform.machine()}, {versions})\n", flush=True)
    jobs = [(task, n) for n in sizes[:2] for task in TASKS] + [("fit", n) for n in sizes[2:]]
    with tempfile.TemporaryDirectory() as folder:
        found = {job: measure(*job, folder) for job in jobs}

    steps = [(task, *sizes[:2]) for task in TASKS]
    steps += [("fit", small, large) for small, large in zip(sizes[1:], sizes[2:], strict=False)]
    growth = np.array(
        [[exponent(found, task, key, *ns) for key in ("seconds", "bytes")] for task, *ns in steps]
    )
    rows = [
        (
            f"{task} ({POINTS:,} points)" if task == "predict" else task,
            f"{small:,} → {large:,}",
            " → ".join(f"{found[task, n]['seconds']:.3f}" for n in (small, large)),
            f"{in_time:z.1f}",
            " → ".join(f"{found[task, n]['bytes'] / MIB:,.0f}" for n in (small, large)),
            f"{in_memory:z.1f}",
        )
        for (task, small, large), (in_time, in_memory) in zip(steps, growth, strict=True)
    ]
    print_table(["task", "runs", "CPU seconds", "exponent", "peak MiB", "exponent"], rows)
    fits = {n: found["fit", n] for n in sizes}
    print_table(
        ["runs", "peak of the fit, in n by n matrices", "saved file, kB", "RMSE / sd"],
        [
            (
                f"{n:,}",
                f"{x['bytes'] / (8 * n**2):.1f}",
                f"{x['file'] / 1e3:,.0f}",
                f"{x['error']:.1e}",
            )
            for n, x in fits.items()
        ],
    )
    in_time, in_memory = growth.max(axis=0).round(1)
    verdict(in_time <= 3, f"time grows no faster than n³ (largest exponent {in_time:.1f})")
    verdict(in_memory <= 2, f"memory grows no faster than n² (largest exponent {in_memory:.1f})")
    # Up to a point a search also keeps the gaps between the runs, in at most 256 MiB.
    stated = all(x["bytes"] <= MATRICES * 8 * n**2 + 300 * MIB for n, x in fits.items())
    verdict(stated, f"a fit takes at most {MATRICES} matrices of n by n, and 300 MiB more")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        measure_here(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    else:
        given = [int(size) for size in sys.argv[1:]] or [200, 2000, 5000]
        if len(given) < 2 or given != sorted(set(given)) or given[0] < 20:
            sys.exit("Give two or more increasing numbers of runs, from 20 up.")
        main(given)
