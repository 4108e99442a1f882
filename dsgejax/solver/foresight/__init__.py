"""Nonlinear paths under perfect foresight."""
