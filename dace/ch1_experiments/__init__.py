"""Chapter 1: simulators to experiment on, the ranges of their inputs, and running a design."""

from dace.ch1_experiments.benchmarks import (
    branin,
    friedman,
    hartmann6,
    ishigami,
    otl_circuit,
    piston,
    wing_weight,
)
from dace.ch1_experiments.examples import (
    borehole,
    damped_cosine,
    g_function,
    lim_nonpolynomial,
    lim_polynomial,
)
from dace.ch1_experiments.scaling import from_unit, to_unit
from dace.ch1_experiments.simulator import Simulator
from dace.ch1_experiments.tower_drop import fall_time, tower

__all__ = [
    "Simulator",
    "borehole",
    "branin",
    "damped_cosine",
    "fall_time",
    "friedman",
    "from_unit",
    "g_function",
    "hartmann6",
    "ishigami",
    "lim_nonpolynomial",
    "lim_polynomial",
    "otl_circuit",
    "piston",
    "to_unit",
    "tower",
    "wing_weight",
]
