"""Matching a file's column names to a model's observables."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from dsgejax.core.errors import DataError, listing, suggestion
from dsgejax.data.raw import Column, RawTable
from dsgejax.model.aggregates import Aggregates

YEAR_NAMES = frozenset(["year", "years", "yr", "jahr", "année", "annee", "año", "anno", "ano"])
QUARTER_NAMES = frozenset(["quarter", "quarters", "qtr", "quartal", "trimestre"])
MONTH_NAMES = frozenset(["month", "months", "monat", "mois"])
DATE_NAMES = frozenset(
    ["date", "dates", "time", "period", "observation_date", "time_period", "datum", "fecha", "sasdate"]
)
COUNTER_NAMES = frozenset(["t", "obs", "observation"])
DATING_NAMES = YEAR_NAMES | QUARTER_NAMES | MONTH_NAMES | DATE_NAMES


@lru_cache(maxsize=1024)
def loose(name: str) -> str:
    """A name without the differences of case and spacing that people do not mean."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


@dataclass(frozen=True)
class Request:
    """The series to look for (None for all), the user's map from a file's names to them, and aggregates."""

    observables: Sequence[str] | None = None
    renames: Mapping[str, str] = field(default_factory=dict)
    aggregates: Aggregates = field(default_factory=dict)

    @cached_property
    def sought(self) -> frozenset[str]:
        """The names that mark a header."""
        kept = set(self.observables or ()) - set(self.renames.values())
        return frozenset(map(loose, [*kept, *self.renames]))

    def matches(self, cells: Sequence[object]) -> int:
        """How many of the names sought are among the cells."""
        if not self.sought:
            return 0
        texts = (cell for cell in cells if isinstance(cell, str) and len(cell) < 200)
        return len(self.sought.intersection(map(loose, texts)))


def narrowed(request: Request, table: RawTable) -> Request:
    """Return the part of a request that one of several sources can meet."""
    renames = {old: new for old, new in request.renames.items() if _find(table, old, request.renames)}
    if request.observables is None:
        return replace(request, renames=renames)
    # As in a single source, a column gives way to another that `columns` gives its name.
    elsewhere = set(request.renames.values()) - set(renames.values())
    table = renamed(table, replace(request, renames=renames))
    found = [n for n in request.observables if n not in elsewhere and _find(table, n, request.observables)]
    if not found:
        names = [column.name[:40] for column in table.columns if column.name]
        raise DataError(
            f"{table.origin} has none of the observables {listing(request.observables)}. Its columns are "
            f"{listing(names, 20)}. Give their names in the model with `columns`, or leave the source out."
            + encoding_hint(table)
        )
    return replace(request, observables=found, renames=renames)


def renamed(table: RawTable, request: Request) -> RawTable:
    """The table with the user's names. A column that already had one of those gives way."""
    new_names: dict[Column, str] = {}
    for old, new in request.renames.items():
        column = _find(table, old, request.renames)
        if column is None:
            raise DataError(_not_renamed(table, old, new))
        if request.observables and new not in request.observables and loose(new) not in DATING_NAMES:
            raise DataError(
                f"`columns` maps '{old}' to '{new}', which is not an observable. "
                + suggestion(new, request.observables)
            )
        new_names[column] = new
    taken = set(new_names.values())
    kept = [column for column in table.columns if column in new_names or column.name not in taken]
    return replace(table, columns=[replace(each, name=new_names.get(each, each.name)) for each in kept])


def observed_columns(table: RawTable, observables: Sequence[str]) -> list[Column]:
    """The column of each observable, in order."""
    found = {name: _find(table, name, observables) for name in observables}
    absent = [name for name, column in found.items() if column is None]
    if absent:
        unused = [column.name for column in table.columns if column.name and column not in found.values()]
        raise DataError(_absent(table, absent, unused))
    return [column for column in found.values() if column]


def refuse_repeat(table: RawTable, first: Column, second: Column) -> DataError:
    """The error for two columns of one name."""
    return DataError(f"{table.origin}: {second} repeats {first}. Delete or rename one of them.")


def _find(table: RawTable, name: str, rivals: Sequence[str] | Mapping[str, str]) -> Column | None:
    """The column of exactly this name, or else of another case: `r` and `R` may be two series."""
    found = [column for column in table.columns if column.name == name]
    if not found and sum(loose(rival) == loose(name) for rival in rivals) == 1:
        found = [column for column in table.columns if loose(column.name) == loose(name)]
    if len(found) > 1:
        raise refuse_repeat(table, found[0], found[1])
    return found[0] if found else None


def _not_renamed(table: RawTable, old: str, new: str) -> str:
    names = [column.name for column in table.columns if column.name]
    start = f"`columns` names '{old}', but {table.origin} has no such column."
    if new in names:
        return f"{start} It maps the file's names to the model's: try columns={{'{new}': '{old}'}}."
    return f"{start} {suggestion(old, names)}{encoding_hint(table)}"


def _absent(table: RawTable, absent: list[str], unused: list[str]) -> str:
    plural = "s" if len(absent) > 1 else ""
    start = f"{table.origin} has no column for the observable{plural} {listing(absent)}."
    unused = [name for name in unused if loose(name) not in DATING_NAMES]
    if not unused:
        return f"{start} Add the series, or take it out of the model's observables."
    close = difflib.get_close_matches(absent[0], unused, n=1, cutoff=0.45) or ["its name"]
    return (
        f"{start} Its other columns are {listing([name[:40] for name in unused], 20)}. If a series has "
        f"another name there, pass columns={{'{close[0]}': '{absent[0]}'}}.{encoding_hint(table)}"
    )


def encoding_hint(table: RawTable) -> str:
    """A sentence for a header that may have been decoded wrongly; empty if it cannot have been."""
    if not table.guessed_encoding or all(column.name.isascii() for column in table.columns):
        return ""
    return (
        " The file is not UTF-8 and was read as Western European. "
        "If its names look wrong, pass its code page, such as encoding='cp1251'."
    )
