"""Runs, checked and made ready for estimation."""
