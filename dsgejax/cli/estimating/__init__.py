"""The commands that estimate a model, or read a saved run."""
