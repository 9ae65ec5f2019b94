"""The composite process of Ba and Joseph (2012)."""
