"""Covariances of linear and pruned systems, and of samples."""
