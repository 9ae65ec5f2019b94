"""Whether validate tells the truth: its scores and error bars beside those of 2,048 new points.

The error bars' allowances for folds were chosen with fit on STANDARD, on other designs than these.
It takes about three CPU minutes.
"""

import warnings

import numpy as np
from emulation_problems import STANDARD, UNTOUCHED
from reporting import print_table, timed, verdict
from scipy.stats import qmc

import dace

STUDIES = [
    ("fit, standard", dace.fit, STANDARD, 2),
    ("fit, untouched", dace.fit, UNTOUCHED, 2),
    ("emulate, both", dace.emulate, STANDARD | UNTOUCHED, 1),
]


def bars_hold(v, truth):
    bars = v.rmse_interval(), v.q2_interval(), v.crps_interval(), v.coverage_interval()
    values = truth.rmse, truth.q2, truth.crps, truth.coverage()
    held = [low <= value <= high for (low, high), value in zip(bars, values, strict=True)]
    return [*held, truth.rmse > bars[0][1]]


def one_fit(make, function, d, n, seed):
    X, new = qmc.LatinHypercube(d, rng=seed).random(n), qmc.Sobol(d, rng=seed).random(2048)
    test = np.random.default_rng(seed).random((50, d))
    model, fitting = timed(make, X, function(X))
    v, validating = timed(dace.validate, model)
    truth, loo = dace.validate(model, new, function(new)), model.loo()
    return {
        "coverage": truth.coverage(),
        "gap": 100 * (v.coverage() - truth.coverage()),
        "loo gap": 100 * (loo.coverage() - truth.coverage()),
        "error": v.rmse / truth.rmse,
        "loo error": loo.rmse / truth.rmse,
        "time": validating / fitting,
        "folds": bars_hold(v, truth),
        "50 test runs": bars_hold(dace.validate(model, test, function(test)), truth),
        "passed": v.verdict.startswith(("Fit for use", "A rough guide")),
    }


def main():
    warnings.simplefilter("ignore", dace.DaceWarning)
    medians, bars, verdicts = [], [], []
    for name, make, problems, designs in STUDIES:
        fits = [one_fit(make, *each, 100 + s) for each in problems.values() for s in range(designs)]
        found = {key: np.array([each[key] for each in fits]) for key in fits[0]}
        keys = "gap", "loo gap", "error", "loo error", "time"
        medians.append((name, len(fits), *(np.median(found[key]) for key in keys)))
        for how in ("folds", "50 test runs"):
            bars.append((name, how, *(f"{share:.0%}" for share in found[how].mean(axis=0))))
        groups = found["coverage"] < 0.85, found["coverage"] >= 0.92
        verdicts.append((name, *(f"{found['passed'][g].sum()} of {g.sum()}" for g in groups)))

    header = ["coverage: folds - real", "loo - real", "RMSE: folds / real", "loo / real"]
    print_table(["", "fits", *header, "time / fit"], medians, "Medians")
    print_table(
        ["", "by", "RMSE", "Q²", "CRPS", "coverage", "RMSE above its bar"],
        bars,
        "95% error bars that hold",
    )
    print_table(["", "really cover under 85%", "92% or more"], verdicts, "Fits that are passed")
    verdict(all(abs(row[2]) <= 5 for row in medians), "median coverage within 5 points of the real")


if __name__ == "__main__":
    main()
