"""The functional analysis of variance of a formula, in exact arithmetic (section 7.4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from dace._base.messages import listed
from dace._base.progress import tracked
from dace._base.tables import Table, Tabulated, table

MOST_INPUTS = 8  # there is a term for every subset


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalAnova(Tabulated):
    """y = mean + the sum of `effects` (Santner et al. 2014, eq. 7.4.9), all as sympy expressions.

    Attributes
    ----------
    inputs : the symbols, in order.
    effects, variances : the centred effect y_Q and its variance, for each tuple Q of inputs.
    variance : that of y, which is the sum of `variances`.
    """

    inputs: tuple[Any, ...]
    mean: Any
    variance: Any
    effects: dict[tuple[Any, ...], Any]
    variances: dict[tuple[Any, ...], Any]

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the symbols."""
        return tuple(map(str, self.inputs))

    @property
    def indices(self) -> dict[tuple[Any, ...], Any]:
        """The share of the variance in each effect."""
        return {subset: self._share(part) for subset, part in self.variances.items()}

    @property
    def first(self) -> tuple[Any, ...]:
        """The first-order index of each input."""
        return tuple(self._share(self.variances[x,]) for x in self.inputs)

    @property
    def total(self) -> tuple[Any, ...]:
        """The total index of each input."""
        parts = self.variances.items()
        return tuple(self._share(sum(v for Q, v in parts if x in Q)) for x in self.inputs)

    def _share(self, part: Any) -> Any:
        return (part / self.variance).factor()

    def _tables(self) -> list[Table]:
        rows = [
            (listed(Q), self.effects[Q], part, self._share(part))
            for Q, part in self.variances.items()
            if part != 0
        ]
        whole = ("mean", self.mean, "", "")
        return [table(("inputs", "effect", "variance", "index"), [whole, *rows])]


class _Average:
    """Averages over one input. A sum of products needs only a few integrals, which are kept."""

    def __init__(self, x: Any, low: Any, high: Any, density: Any) -> None:
        import sympy as sp

        self._x, self._known = x, {}  # type: ignore[var-annotated]
        self._t = sp.Dummy("t", real=True)  # real, so that |x| can be split at its kink
        self._limits, self._density = (self._t, low, high), sp.S.One
        if low == high:
            return
        if density is None and not (high - low).is_finite and (high - low).is_number:
            raise ValueError(f"{x} has an infinite range, so it needs an entry in densities.")
        weight = sp.sympify(1 if density is None else density, strict=True)
        if weight.is_zero:
            raise ValueError(f"The density of {x} is zero.")
        self._density = (weight / self._integral(weight)).subs(x, self._t)
        self._known.clear()  # that integral was without the density

    def __call__(self, expression: Any) -> Any:
        import sympy as sp

        pairs = (
            term.as_independent(self._x, as_Add=False) for term in sp.Add.make_args(expression)
        )
        return sp.expand(sp.Add(*(rest * self._integral(own) for rest, own in pairs)))

    def _integral(self, own: Any) -> Any:
        import sympy as sp

        _, low, high = self._limits
        if low == high:  # the input is held fixed
            return own.subs(self._x, low)
        if own not in self._known:
            integrand = own.subs(self._x, self._t) * self._density
            if integrand.has(sp.Abs, sp.Min, sp.Max):
                integrand = sp.piecewise_fold(integrand.rewrite(sp.Piecewise))
            value = sp.integrate(integrand, self._limits)
            if value.has(sp.Integral, sp.oo, -sp.oo, sp.zoo, sp.nan):
                raise ValueError(
                    f"The average of {own} over {self._x} is infinite, or sympy cannot find it. "
                    "If it is finite, use sobol_indices on a numerical function."
                )
            self._known[own] = value
        return self._known[own]


def _checked_ranges(expression: Any, bounds: Any) -> dict[Any, tuple[Any, Any]]:
    import sympy as sp

    if bounds is None:
        bounds = sorted(expression.free_symbols, key=lambda x: (len(str(x)), str(x)))
    if isinstance(bounds, list | tuple) and all(isinstance(x, sp.Symbol) for x in bounds):
        bounds = dict.fromkeys(bounds, (0, 1))
    if isinstance(bounds, Mapping) and all(isinstance(name, str) for name in bounds):
        symbols = {str(x): x for x in expression.free_symbols}
        if unknown := [repr(name) for name in bounds if name not in symbols]:
            raise ValueError(f"bounds names {listed(unknown)}, which the expression does not use.")
        bounds = {symbols[name]: ends for name, ends in bounds.items()}
    if not isinstance(bounds, Mapping) or not all(isinstance(x, sp.Symbol) for x in bounds):
        raise TypeError("bounds must be a list of symbols, or map symbols to (lower, upper).")
    if not 1 <= len(bounds) <= MOST_INPUTS:
        raise ValueError(f"There must be from 1 to {MOST_INPUTS} inputs, not {len(bounds)}.")
    ranges = {}
    for x, pair in bounds.items():
        ends = [sp.sympify(end, strict=True) for end in pair] if hasattr(pair, "__len__") else []
        if len(ends) != 2 or sp.nan in ends or (ends[1] - ends[0]).is_extended_negative:
            raise ValueError(f"bounds must give (lower, upper) with lower < upper for {x}.")
        if any(end.free_symbols & set(bounds) for end in ends):
            raise ValueError(f"The range of {x} depends on an input, but they must be independent.")
        ranges[x] = (_exact(ends[0]), _exact(ends[1]))
    return ranges


def _exact(expression: Any) -> Any:
    """Decimals such as 0.25 as the fractions that they stand for."""
    import sympy as sp

    return expression.xreplace({c: sp.Rational(str(c)) for c in expression.atoms(sp.Float)})


def functional_anova(
    expression: Any, bounds: Any = None, *, densities: Mapping[Any, Any] | None = None
) -> FunctionalAnova:
    """Split a sympy expression into main effects and interactions, with their Sobol' indices.

    Parameters
    ----------
    expression : the output. Decimals in it are read as exact fractions.
    bounds : a dictionary from the inputs' symbols, or their names, to (lower, upper); or a list
        of symbols that range over [0, 1]. Other symbols stay as parameters. By default every
        symbol is an input. Equal ends hold an input fixed.
    densities : for any input that is not uniform, its density up to a constant factor.
    """
    import sympy as sp

    if not isinstance(expression, sp.Expr):
        raise TypeError(
            f"expression must be a sympy expression, not a {type(expression).__name__}. For a "
            "numerical function, use sobol_indices."
        )
    if not isinstance(densities, Mapping | None):
        raise TypeError("densities must be a dictionary from symbols to formulas, such as {x: x}.")
    ranges, densities = _checked_ranges(expression, bounds), densities or {}
    for x, density in densities.items():
        if x not in ranges or getattr(density, "free_symbols", set()) & (set(ranges) - {x}):
            raise ValueError(f"densities must map an input to a formula in it alone; see {x}.")
    laws = {x: _exact(sp.sympify(density, strict=True)) for x, density in densities.items()}
    average = {x: _Average(x, *ranges[x], laws.get(x)) for x in ranges}

    held = {x: low for x, (low, high) in ranges.items() if low == high}

    # Each input in turn splits every piece into its average over that input, and the rest.
    pieces: dict[tuple[Any, ...], Any] = {(): sp.expand(_exact(expression).subs(held))}
    for x in tracked(list(ranges), "splitting", "inputs"):
        for subset, piece in list(pieces.items()):
            pieces[subset] = average[x](piece)
            pieces[*subset, x] = sp.expand(piece - pieces[subset])

    subsets = [Q for size in range(len(ranges)) for Q in combinations(ranges, size + 1)]
    variances = {}
    for subset in tracked(subsets, "integrating", "effects"):
        square = sp.expand(pieces[subset] ** 2)
        for x in subset:
            square = average[x](square)
        variances[subset] = sp.factor(square)
    variance = sp.factor(sum(variances.values()))
    if variance == 0:
        raise ValueError("expression does not vary with the inputs, so it has no indices.")
    effects = {subset: sp.factor(pieces[subset]) for subset in subsets}
    return FunctionalAnova(tuple(ranges), sp.factor(pieces[()]), variance, effects, variances)
