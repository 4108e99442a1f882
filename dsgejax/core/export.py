"""Tables as LaTeX and CSV, in which a user's text stays text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        # LaTeX's default font has other signs in the places of these three.
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


def latex_table(frame: "pd.DataFrame", digits: int = 4) -> str:
    """Return a DataFrame as a LaTeX `tabular`, in which every label and text prints as it is spelled."""

    def cell(value: Any) -> str:
        return f"{value:.{digits}g}" if isinstance(value, float) else _latex_text(value)

    def label(value: Any) -> str:
        return f"{value:f}" if isinstance(value, float) else _latex_text(value)

    named = frame.copy()
    for index in (named.index, named.columns):
        index.names = [None if name is None else _latex_text(name) for name in index.names]
    style = named.style.format(cell, na_rep="").format_index(label, axis=0).format_index(label, axis=1)
    return str(style.to_latex(hrules=True))


def _latex_text(value: Any) -> str:
    text = str(value).translate(_LATEX)
    # At the start of a row, `[` and `*` would be options of the `\\` or the rule before it.
    return "{}" + text if text.lstrip().startswith(("[", "*")) else text


def csv_table(frame: "pd.DataFrame") -> str:
    """A DataFrame as CSV, with a quote before any text that a spreadsheet would run as a formula."""
    safe = frame.rename(index=_inert, columns=_inert)
    for place, kind in enumerate(safe.dtypes):
        if kind.kind not in "fiub":
            safe.isetitem(place, safe.iloc[:, place].map(_inert))
    return str(safe.to_csv(lineterminator="\n"))


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
