"""How large a data file may be. Real ones have a few hundred rows."""

from dsgejax.core.errors import DataError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 100_000
MAX_CELLS = 5_000_000


def check_limit(origin: str, count: int, limit: int, unit: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if count > limit:
        raise DataError(
            f"{origin} is too large: the limit is {limit:,} {unit}. "
            "Save only the series and dates that you need, or pass a DataFrame."
        )


def check_shape(origin: str, rows: int, cells: int) -> None:
    """Refuse a file with too many rows or cells."""
    check_limit(origin, rows, MAX_ROWS, "rows")
    check_limit(origin, cells, MAX_CELLS, "cells")
