"""What an emulator returns: predictions at new points, and at runs left out one by one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dace._base.checks import as_number
from dace._base.tables import Table, table
from dace._base.types import Array, IntArray


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The mean and standard deviation of the output at each of m points.

    Attributes
    ----------
    mean, sd : arrays with a row for each point, and a column for each output if there are several.
    """

    mean: Array
    sd: Array

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high): pointwise normal intervals, which take the estimates as known.

        Parameters
        ----------
        level : the probability that an interval is to hold, between 0 and 1.
        """
        half = -ndtri((1 - as_number(level, "level", 0, 1)) / 2) * self.sd
        return self.mean - half, self.mean + half

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2, linewidth=200):
            return f"Prediction(mean={self.mean}, sd={self.sd})"


@dataclass(frozen=True, eq=False, repr=False)
class LeaveOneOut(Prediction):
    """Each run predicted from all the others, with beta refitted and the other estimates kept.

    Attributes
    ----------
    mean, sd : of each run's output, given the others. `sd` includes the run's noise.
    y : the outputs that were observed.
    rows : where each run stood in the X given to `fit`.
    """

    y: Array
    rows: IntArray

    @property
    def residuals(self) -> Array:
        """Observed minus predicted."""
        return self.y - self.mean

    @property
    def standardized(self) -> Array:
        """Residuals over their standard deviations: about standard normal if the model holds."""
        return np.divide(self.residuals, self.sd, out=np.zeros(len(self.y)), where=self.sd > 0)

    @property
    def rmse(self) -> float:
        """The root mean square of the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def q2(self) -> float:
        """The share of the variance of y that is predicted: 1 is perfect, 0 or less useless."""
        return 1 - self.rmse**2 / float(self.y.var()) if np.ptp(self.y) else 1.0

    def coverage(self, level: float = 0.95) -> float:
        """The share of the runs inside their own leave-one-out interval of this `level`."""
        low, high = self.interval(level)
        return float(np.mean((low <= self.y) & (self.y <= high)))

    def _table(self) -> Table:
        worst = np.abs(self.standardized).argmax()
        inside = round(self.coverage() * len(self.y))
        rows = [
            ("leave-one-out RMSE", f"{self.rmse:.3g}"),
            ("leave-one-out Q²", f"{self.q2:.4f}"),
            ("inside 95% intervals", f"{inside} of {len(self.y)}"),
            ("largest surprise", f"{self.standardized[worst]:+.1f} sd, in row {self.rows[worst]}"),
        ]
        return table((), rows)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
