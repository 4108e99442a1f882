"""The commands that analyse a solved model."""
