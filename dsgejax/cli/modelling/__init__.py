"""The commands that load, solve and diagnose a model."""
