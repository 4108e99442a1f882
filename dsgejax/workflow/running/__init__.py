"""Carrying out a Dynare file's commands, one step for each."""
