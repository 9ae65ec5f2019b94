"""Sharing out the output's variance among the inputs."""
