"""Filters for solutions of any kind. They use the law of motion alone."""
