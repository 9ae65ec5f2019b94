"""Qualitative inputs in `fit`: from labels to codes, and from a correlation to its columns.

The model is that of Santner, Williams and Notz (2014), section 2.3: a mean for each level, and
the correlation tau[s, t] R(x - x') between level s at x and level t at x'.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import (
    as_numbers,
    as_points,
    as_runs,
    categorical_columns,
    column_label,
    column_names,
    listed,
)
from dace._base.labels import matched_columns
from dace._base.types import Array, IntArray, Names
from dace.ch2_processes.combinations import Product, Restricted, Sum
from dace.ch2_processes.correlation import Correlation, as_correlation
from dace.ch2_processes.families.exponential import Gaussian
from dace.ch2_processes.families.matern import Matern
from dace.ch2_processes.qualitative.cross_correlations import Exchangeable, Kronecker
from dace.ch2_processes.qualitative.levels import CrossCorrelation, Qualitative
from dace.ch2_processes.trend import FunctionBasis, PolynomialBasis, trend_basis
from dace.ch3_prediction.data.runs import Runs, prepare

# For each qualitative column, its labels in the order of their codes.
Labels: TypeAlias = dict[int, tuple[Any, ...]]


def usual_families() -> list[Correlation]:
    """What is tried for the numeric inputs when no correlation is given."""
    return [Gaussian(), Matern(nu=2.5)]


def qualitative_columns(X: Any, correlation: Any) -> list[int]:
    """A data frame's categorical columns, and any that a cross-correlation is placed on."""
    found = set(categorical_columns(X))
    for part, columns in parts(correlation):
        if isinstance(part, Qualitative):
            found.update(columns or ())
    return sorted(found)


def parts(
    correlation: Any, columns: tuple[int, ...] | None = None
) -> Iterator[tuple[Any, tuple[int, ...] | None]]:
    """The families in a combination, each with the columns it is restricted to, if any."""
    if isinstance(correlation, Product | Sum):
        yield from parts(correlation.first, columns)
        yield from parts(correlation.second, columns)
    elif isinstance(correlation, Restricted):
        if columns is not None:
            correlation._require_inputs(len(columns))
        seen = tuple(j if columns is None else columns[j] for j in correlation.columns)
        yield from parts(correlation.correlation, seen)
    elif isinstance(correlation, Kronecker) and columns is not None:
        correlation._require_inputs(len(columns))
        yield from ((each, (j,)) for each, j in zip(correlation.factors, columns, strict=True))
    else:
        yield correlation, columns


def prepare_with_levels(
    X: Any, y: Any, gradients: Any, trend: Any, noise: Any, columns: list[int]
) -> tuple[Runs, Labels]:
    """The runs with codes in place of labels, and with a mean for each level in their trend."""
    if gradients is not None:
        raise ValueError(
            "gradients cannot be used with a qualitative input, which has no derivative. Leave "
            "them out, or make one model for each level."
        )
    X = X.to_frame() if hasattr(X, "to_frame") else X
    names, cells = column_names(X, "X"), _cells(X)
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim != 2 or not cells.size or columns[-1] >= cells.shape[1]:
        raise ValueError(
            f"X has shape {cells.shape}, but needs a row for each run, and a column "
            f"{columns[-1]} for the qualitative input."
        )
    labels = {j: _labels(X, cells, j, names) for j in columns}
    coded: Any = _coded(cells, labels, names)
    if hasattr(X, "iloc"):  # so that rows are still compared with those of y
        coded = type(X)(coded, index=X.index, columns=X.columns)
    return prepare_coded(coded, y, trend, noise, labels), labels


def prepare_coded(coded: Any, y: Any, trend: Any, noise: Any, labels: Labels) -> Runs:
    if trend is None or callable(trend):
        return prepare(coded, y, trend, noise)
    terms = _level_terms(as_runs(coded, y)[0], trend, labels)
    runs = prepare(coded, y, terms, noise)
    return replace(runs, basis=LevelBasis(terms, runs.F.shape[1], runs.basis.radius))


def coded_points(X: Any, d: int, names: Names | None, labels: Labels) -> Array:
    """New points as an (m, d) array, with codes in place of their labels."""
    cells = _cells(matched_columns(X, d, names, "X"))
    shape = as_points(np.zeros(cells.shape), d).shape
    return as_points(_coded(cells.reshape(shape), labels, names), d)


def _cells(X: Any) -> np.ndarray:
    return X.to_numpy(dtype=object) if hasattr(X, "iloc") else np.asarray(X, dtype=object)


def _is_missing(label: Any) -> bool:
    return label is None or str(label) in ("<NA>", "NaT") or label != label


def _labels(X: Any, cells: np.ndarray, j: int, names: Names | None) -> tuple[Any, ...]:
    """The labels that occur, in the order of the column's categories or else sorted."""
    missing = [row for row, label in enumerate(cells[:, j]) if _is_missing(label)]
    if missing:
        raise ValueError(
            f"X has no level in {column_label(j, names)} at row{'s' * (len(missing) > 1)} "
            f"{listed(missing, 30)} (counting from 0). Repair or remove them; nothing is "
            "dropped for you."
        )
    present = set(cells[:, j])
    categories = getattr(X.dtypes.iloc[j], "categories", None) if hasattr(X, "iloc") else None
    if categories is None:
        categories = sorted(present, key=lambda label: (isinstance(label, str), label))
    labels = (label for label in categories if label in present)
    return tuple(label.item() if isinstance(label, np.generic) else label for label in labels)


def _coded(cells: np.ndarray, labels: Labels, names: Names | None) -> Array:
    coded = cells.copy()
    for j, known in labels.items():
        code_of = {label: code for code, label in enumerate(known)}
        codes = [code_of.get(label, -1) for label in cells[:, j]]
        if -1 in codes:
            row = codes.index(-1)
            raise ValueError(
                f"X has {cells[row, j]!r} in {column_label(j, names)} at row {row}, but that "
                f"input is qualitative, and the runs have only its levels "
                f"{listed(map(repr, known))}. There is nothing between levels to move along or "
                "average over: work on one level at a time."
            )
        coded[:, j] = codes
    # Checking cell by cell is slow, and needed only if something other than a number is there.
    if set(map(type, coded.flat)) <= {int, float, np.float64}:
        return coded.astype(float)
    return as_numbers(coded, "X", names)


@dataclass(frozen=True, eq=False)
class LevelTerms:
    """A polynomial in the numeric inputs, then an indicator for each of some levels."""

    polynomial: PolynomialBasis
    columns: IntArray
    codes: IntArray
    labels: Names

    def __call__(self, X: Array) -> Array:
        return np.hstack([self.polynomial(X), X[:, self.columns] == self.codes])


@dataclass(frozen=True, eq=False)
class LevelBasis(FunctionBasis):
    function: LevelTerms

    def in_user_units(self, coefficients: Array) -> Array:
        polynomial = self.function.polynomial
        own, shifts = np.split(coefficients, [len(polynomial.powers)])
        return np.concatenate([polynomial.in_user_units(own), shifts])

    def term_names(self, names: Names) -> Names:
        pairs = zip(self.function.columns, self.function.labels, strict=True)
        shifts = tuple(f"[{names[j]} = {label}]" for j, label in pairs)
        return self.function.polynomial.term_names(names) + shifts


def _level_terms(X: Array, degree: Any, labels: Labels) -> LevelTerms:
    numeric = X.copy()
    numeric[:, list(labels)] = 0  # a polynomial leaves out a constant column
    polynomial = trend_basis(degree, numeric)
    assert isinstance(polynomial, PolynomialBasis)
    # The constant stands for each input's first level. A level that the others imply, as when
    # each supplier sells one material, needs no mean of its own either.
    span, kept = np.linalg.qr(polynomial(X))[0], []
    for j, known in labels.items():
        for code in range(1, len(known)):
            indicator = (X[:, j] == code).astype(float)
            new = indicator - span @ (indicator @ span)
            if new @ new > 1e-12:
                span = np.column_stack([span, new / np.sqrt(new @ new)])
                kept.append((j, code))
    columns, codes = np.array(kept, dtype=np.intp).reshape(-1, 2).T
    return LevelTerms(polynomial, columns, codes, tuple(str(labels[j][c]) for j, c in kept))


def placed_families(
    correlation: Correlation | None, runs: Runs, labels: Labels
) -> list[Correlation]:
    """The families to try, with each part on its own kind of column and nothing left out."""
    d = runs.X.shape[1]
    numeric = [j for j in range(d) if j not in labels]
    family = _placed(
        Exchangeable() if correlation is None else as_correlation(correlation),
        numeric,
        list(labels),
    )
    family._require_inputs(d)
    seen: set[int] = set()
    for part, columns in parts(family):
        assert columns is not None
        seen.update(columns)
        for j in set(columns) & set(labels):
            _require_match(part, len(labels[j]), column_label(j, runs.names))
    if left_out := [j for j in labels if j not in seen]:
        family *= _placed(Exchangeable(), numeric, left_out)
    if not numeric or seen & set(numeric):
        return [family]
    return [each.on(*numeric) * family for each in usual_families()]


def _placed(family: Correlation, numeric: list[int], qualitative: list[int]) -> Correlation:
    if isinstance(family, Restricted):
        return family
    if isinstance(family, Product | Sum):
        first, second = (_placed(f, numeric, qualitative) for f in (family.first, family.second))
        return replace(family, first=first, second=second)
    if isinstance(family, CrossCorrelation) and len(qualitative) > 1:
        family = Kronecker([family] * len(qualitative))
    if isinstance(family, Qualitative):
        return family.on(*qualitative)
    if not numeric:
        raise ValueError(f"{family!r} is for numeric inputs, but every column of X is qualitative.")
    return family.on(*numeric)


def _require_match(part: Correlation, size: int, where: str) -> None:
    if not isinstance(part, CrossCorrelation):
        raise ValueError(
            f"{part!r} is placed on {where} of X, which is qualitative, and would treat its "
            "levels as numbers. Give that column a cross-correlation such as Exchangeable()."
        )
    if part._size not in (None, size):
        raise ValueError(f"{part!r} is for {part._size} levels, but {where} of X has {size}.")
