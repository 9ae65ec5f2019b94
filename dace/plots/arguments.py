"""Checks on what a plot is given: a result, or axes to draw in."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def require_result(value: Any, name: str, kind: type | tuple[type, ...], maker: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {maker}, not a {type(value).__name__}.")


def drawing_area(ax: Any) -> tuple[Figure, Axes]:
    """The given axes and their figure, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, such as axes[0], or None, not a {type(ax).__name__}."
        )
    if ax is None:
        return plt.subplots(layout="constrained")
    figure = ax.figure.figure  # the second step leads out of a subfigure
    assert isinstance(figure, Figure)
    return figure, ax
