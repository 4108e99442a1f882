"""Tables that know how to draw themselves."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from dsgejax.core import Axis, ModelError, Table
from dsgejax.core.arguments import Names, checked_count, chosen
from dsgejax.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12

SomeTable = TypeVar("SomeTable", bound=Table)
Entry = TypeVar("Entry")


class Paths(Table):
    """A path over time for each name, as in `paths["y"]`."""

    model: Model = eqx.field(static=True, kw_only=True)

    def plot(self, *, variables: Names = None, periods: int | None = None) -> "Figure":
        """One panel for each name, or for those in `variables`; of all periods, or only the first."""
        from dsgejax.core import charts

        kind, names = self.named[0].kind, shown(self.model, variables, self.named[0])
        kept = slice(None if periods is None else checked_count(periods, "periods"))
        lines = {name: {key: host(each)[name][kept] for key, each in self._lines().items()} for name in names}
        unit = {"shock": "standard deviations", "constraint": "regime"}.get(kind, "level")
        return charts.line_panels(
            titled(self.model, lines),
            (self.inner[0].kind, self.inner[0].labels[kept]),
            unit,
            zero=kind == "shock",
        )

    def _lines(self) -> dict[str, Table]:
        """What each panel shows, by its name in the legend."""
        return {"": self}


class Shares(Table):
    """Percent of each variable's variance that each shock explains, as in `shares["y"]["e"]`."""

    model: Model = eqx.field(static=True, kw_only=True)

    def plot(self, *, variables: Names = None) -> "Figure":
        """A stacked bar for each variable, or a panel for each if the shares depend on the horizon."""
        from dsgejax.core import charts

        table, model = host(self), self.model
        shown(model, None, self.named[1])
        parts = {name: titled(model, dict(table[name])) for name in shown(model, variables, self.named[0])}
        if self.inner:
            return charts.stacked_panels(titled(model, parts), self.inner[0], "percent of variance")
        return charts.share_bars(titled(model, parts), "percent of variance")


def paths(model: Model, array: Array, kind: str, names: Sequence[str], periods: Sequence[Hashable]) -> Paths:
    """Name the rows of an array (names, periods)."""
    return Paths(array, (Axis(kind, tuple(names)),), (Axis("period", periods),), model=model)


def host(table: SomeTable) -> SomeTable:
    """One draw's table with NumPy arrays, for drawing."""
    if table.array.ndim > len(table.named) + len(table.inner):
        raise ModelError(
            "This holds the results of many draws. Draw one: `jax.tree.map(lambda x: x[0], result).plot()`."
        )
    return jax.tree.map(np.asarray, table)


def shown(model: Model, variables: Names, axis: Axis) -> tuple[str, ...]:
    """The names asked for. By default all or, of many, those that the model labels or observes."""
    known = tuple(map(str, axis.labels))
    if not known:
        raise ModelError(f"There are no {axis.kind}s, so there is nothing to draw.")
    if variables is not None or len(known) <= _MOST_PANELS or axis.kind == "shock":
        return chosen(variables, known, axis.kind)
    labelled = [name for name in model.labels if name in known]
    choices = ([name for name in labelled if name not in model.observables], labelled, model.observables)
    first = next((names for names in choices if len(names) > 2 and set(names) <= set(known)), known)
    return tuple(first[:_MOST_PANELS])


def titled(model: Model, entries: dict[str, Entry]) -> dict[str, Entry]:
    """The entries under their long names. Entries that share one also show their short name."""
    labels = [model.labels.get(name, name) for name in entries]
    return {
        label if labels.count(label) == 1 else f"{label} ({name})": entry
        for label, (name, entry) in zip(labels, entries.items(), strict=True)
    }
