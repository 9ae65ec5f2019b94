# For type checkers: the names of __init__.py, and those that dace/_moved.py keeps here.
from dace.campaigns import Campaign, evaluate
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
from dace.decisions import (
    OutputDistribution,
    Setting,
    best_setting,
    g_robust,
    m_robust,
    output_distribution,
    pi_robust,
    v_robust,
)

__all__ = [
    "Campaign",
    "OutputDistribution",
    "Setting",
    "Simulator",
    "best_setting",
    "borehole",
    "branin",
    "damped_cosine",
    "evaluate",
    "fall_time",
    "friedman",
    "from_unit",
    "g_function",
    "g_robust",
    "hartmann6",
    "ishigami",
    "lim_nonpolynomial",
    "lim_polynomial",
    "m_robust",
    "otl_circuit",
    "output_distribution",
    "pi_robust",
    "piston",
    "to_unit",
    "tower",
    "v_robust",
    "wing_weight",
]
