"""What a `Kriging` shows of itself."""

from typing import Any

import numpy as np

from dace._base.messages import listed
from dace._base.tables import Table, table


def summary(model: Any, *remarks: tuple[str, str]) -> list[Table]:
    """The estimates and their accuracy, then a row for each input if it has its own parameters."""
    n, d = model.X.shape
    parameters = model.correlation._parameters()
    per_input = {k: v for k, v in parameters.items() if isinstance(v, np.ndarray) and len(v) > 1}
    correlation = repr(model.correlation)
    if per_input:
        shown = [
            f"{name} by input" if name in per_input else f"{name}={np.ravel(value)[0]:.4g}"
            for name, value in parameters.items()
        ]
        correlation = f"{type(model.correlation).__name__}({', '.join(shown)})"
    terms = [
        f"{value:.4g}" + ("" if term == "1" else f" {term}")
        for value, term in zip(model.beta, model.trend_terms, strict=True)
    ]
    trend = " + ".join(terms).replace("+ -", "- ") if len(terms) <= 6 else f"{len(terms)} terms"
    runs = f"{n} runs"
    if model.gradients is not None:
        known = np.isfinite(model.gradients).sum()
        runs += " with gradients" if known == n * d else f" with {known} of {n * d} derivatives"
    rows = [
        ("Kriging", f"{runs}, {d} input{'s' * (d > 1)}, method {model.method!r}"),
        ("correlation", correlation),
        ("trend", trend or "zero"),
        ("process sd", f"{np.sqrt(model.variance):.3g}"),
    ]
    if np.any(model.noise):
        low, high = np.sqrt([np.min(model.noise), np.max(model.noise)])
        rows.append(("noise sd", f"{low:.3g}" + (f" to {high:.3g}" if high > low else "")))
    kind = "log-likelihood" if model.method == "ml" else "restricted log-likelihood"
    rows += [(kind, f"{model.log_likelihood:.2f}")]
    rows += [("jitter", f"{model.jitter:.1e}" if model.jitter else "none"), *remarks]
    essential = model._runs.essential
    if len(essential):
        rows.append(("leave-one-out", f"undefined: the trend needs row {listed(essential)}"))
    else:
        rows += [(label, value) for label, value in model.loo()._tables()[0].rows]
        if model._settings.families(model.inputs)[0]._unknown():
            rows.append(("caution", "leave-one-out reuses the estimates; see dace.validate"))
    if not per_input:
        return [table((), rows)]
    columns = [model.input_names, np.ptp(model.X, axis=0), *per_input.values()]
    by_input = table(("input", "range", *per_input), zip(*columns, strict=True), ".3g")
    return [table((), rows), by_input]
