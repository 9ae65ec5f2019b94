"""Correlations between the levels of qualitative inputs."""
