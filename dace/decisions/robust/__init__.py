"""Settings that do well when other inputs are beyond control."""
