"""Errors, named tables, checked arguments and charts. This package knows no economics."""

from dsgejax.core.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ModelError,
    ModelWarning,
    listing,
    suggestion,
)
from dsgejax.core.export import csv_table, latex_table
from dsgejax.core.table import Axis, Result, Table, Unavailable, by_name, is_traced, positions
