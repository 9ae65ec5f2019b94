"""The solver for a Gaussian correlation too flat for Cholesky's method."""
