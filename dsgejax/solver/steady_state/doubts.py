"""The former name of `warnings.py`, until its last importer has moved."""

from dsgejax.solver.steady_state.warnings import branches_of, warn_of_steady_state

__all__ = ["branches_of", "warn_of_steady_state"]
