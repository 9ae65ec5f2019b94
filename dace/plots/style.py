"""The look that the book's figures share."""

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"


def use_style() -> None:
    """Give all later figures the book's size and colours, which are "C0" to "C6"."""
    mpl.rcParams.update(
        {
            "figure.figsize": (7.0, 3.4),
            "figure.constrained_layout.use": True,
            "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY]),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": "medium",
            "font.size": 10,
            "image.cmap": "cividis",
            "legend.frameon": False,
            "legend.fontsize": 9,
            "lines.linewidth": 1.6,
            "lines.markersize": 5,
        }
    )


def literal(name: str) -> str:
    """A user's name for an input, protected from being read as a formula."""
    return name.replace("$", r"\$")


def legend_above(ax: Axes) -> None:
    """A legend in one row over the axes, where it cannot hide a curve."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, borderaxespad=0.1)
