"""The criteria for a model's parameters, and the search for their minimum."""
