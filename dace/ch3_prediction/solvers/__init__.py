"""The solvers, each of which owns one way to factorise the runs' correlations."""
