"""Cheap first looks at which inputs matter."""
