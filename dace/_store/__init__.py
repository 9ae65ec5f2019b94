"""The model file, and the registry that `load` asks."""
