"""What the notebooks use: captioned figures, sliders, tables, listings and exercise checks."""

from dace._base.tables import table
from dace.teaching.answers.ch3 import runs_with_one_fault
from dace.teaching.checks import WrongAnswer, check
from dace.teaching.figures import show
from dace.teaching.listings import listing
from dace.teaching.sliders import explore

__all__ = ["WrongAnswer", "check", "explore", "listing", "runs_with_one_fault", "show", "table"]
