"""Occasionally binding constraints, with a solution that is linear in each regime."""
