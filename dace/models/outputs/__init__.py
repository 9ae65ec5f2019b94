"""Several outputs of the same runs."""
