"""Arrays whose axes have names, so that nobody counts axes."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from dsgejax.core.errors import ModelError, suggestion
from dsgejax.core.export import latex_table

if TYPE_CHECKING:
    import pandas as pd


class Axis(NamedTuple):
    """What an axis counts (`"shock"`, `"period"`) and the label of each position."""

    kind: str
    labels: Sequence[Hashable]


class UnknownNameError(ModelError, KeyError):
    """A result was asked for a name that it lacks."""

    __str__ = ValueError.__str__


class Result(eqx.Module):
    """A pytree that prints as the table that `to_frame` gives, in a terminal or a notebook."""

    def to_frame(self) -> "pd.DataFrame":
        """The result as a DataFrame."""
        raise NotImplementedError

    def to_latex(self, *, digits: int = 4) -> str:
        """The result as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self.to_frame(), digits)

    def __repr__(self) -> str:
        if is_traced(self):
            return f"<traced {type(self).__name__}>"
        return repr(self.to_frame())

    def _repr_html_(self) -> str:
        return str(self.to_frame()._repr_html_())


class Table(Result):
    """An array indexed by name: `table[shock][variable]` is a path, `table[variable]` a number.

    Each `[name]` removes one of the `named` axes, and the last gives a plain array. The `inner`
    axes, such as the period, follow those in `array`. Axes that `vmap` or `sweep` add come first.
    A table reads like a dict over its first named axis.
    """

    array: Array
    named: tuple[Axis, ...] = eqx.field(static=True)
    inner: tuple[Axis, ...] = eqx.field(static=True, default=())

    def __getitem__(self, name: str) -> Any:
        first, *rest = self.named
        if name not in first.labels:
            raise UnknownNameError(f"There is no {first.kind} '{name}'. {suggestion(name, self.keys())}")
        later_axes = (slice(None),) * (len(rest) + len(self.inner))
        part = self.array[(..., first.labels.index(name), *later_axes)]
        return self._part(part, tuple(rest)) if rest else part

    def _part(self, array: Array, named: tuple[Axis, ...]) -> "Table":
        """What indexing gives while named axes remain. A subclass may keep its own type."""
        return Table(array, named, self.inner)

    def keys(self) -> tuple[str, ...]:
        """The names along the first axis."""
        return tuple(map(str, self.named[0].labels))

    def values(self) -> list[Any]:
        """The entries along the first axis."""
        return [self[name] for name in self]

    def items(self) -> list[tuple[str, Any]]:
        """Pairs of a name and its entry."""
        return [(name, self[name]) for name in self]

    def get(self, name: str, default: Any = None) -> Any:
        """The entry of `name`, or `default`."""
        return self[name] if name in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.named[0].labels)

    def __contains__(self, name: object) -> bool:
        return name in self.named[0].labels

    def to_frame(self) -> "pd.DataFrame":
        """The table as a DataFrame. Periods and draws, if any, are rows and names are columns."""
        import pandas as pd

        array = np.asarray(self.array)
        added = array.shape[: array.ndim - len(self.named) - len(self.inner)]
        draws = [Axis("draw" if i == 0 else f"draw {i + 1}", range(n)) for i, n in enumerate(added)]
        if draws or self.inner:
            rows, columns = [*draws, *self.inner], list(self.named)
            array = np.moveaxis(array, range(len(draws), len(draws) + len(columns)), range(-len(columns), 0))
        elif len(self.named) > 1:
            rows, columns = list(self.named[:-1]), [self.named[-1]]
        else:
            return pd.DataFrame({"value": array}, index=_index(self.named))
        row_index, column_index = _index(rows), _index(columns)
        return pd.DataFrame(array.reshape(len(row_index), len(column_index)), row_index, column_index)


Mapping.register(Table)  # type: ignore[attr-defined]


class Unavailable(eqx.Module):
    """Stands for a part that a result lacks, and says why when it is used."""

    _reason: str = eqx.field(static=True)

    def __getitem__(self, name: str) -> NoReturn:
        raise ModelError(self._reason)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else ModelError(self._reason)

    def __repr__(self) -> str:
        return self._reason


def by_name(array: Any, kind: str, names: Sequence[str]) -> Table:
    """A table with one number for each name."""
    return Table(array, (Axis(kind, tuple(names)),))


def positions(names: Sequence[str], chosen: Iterable[str]) -> np.ndarray:
    """Where each of the `chosen` names stands in `names`."""
    place = {name: i for i, name in enumerate(names)}
    return np.array([place[name] for name in chosen], dtype=int)


def is_traced(tree: Any) -> bool:
    """Whether a JAX transformation hides any of the values in `tree`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _index(axes: Sequence[Axis]) -> "pd.Index":
    import pandas as pd

    if len(axes) == 1:
        return pd.Index(list(axes[0].labels), name=axes[0].kind)
    return pd.MultiIndex.from_product([list(a.labels) for a in axes], names=[a.kind for a in axes])
