"""Tables as LaTeX and CSV, in which a user's text stays text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def latex_table(frame: "pd.DataFrame", digits: int = 4) -> str:
    """A DataFrame as a LaTeX `tabular`, with names escaped."""
    style = frame.style.format(
        lambda cell: f"{cell:.{digits}g}" if isinstance(cell, float) else cell, escape="latex", na_rep=""
    )
    for axis in (0, 1):
        style = style.format_index(escape="latex", axis=axis).format_index_names(escape="latex", axis=axis)
    return str(style.to_latex(hrules=True))


def csv_table(frame: "pd.DataFrame") -> str:
    """A DataFrame as CSV, with a quote before any text that a spreadsheet would run as a formula."""
    safe = frame.rename(index=_inert, columns=_inert)
    for place, kind in enumerate(safe.dtypes):
        if kind.kind not in "fiub":
            safe.isetitem(place, safe.iloc[:, place].map(_inert))
    return str(safe.to_csv(lineterminator="\n"))


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
