"""A sampler's state, and the named arrays that a checkpoint holds of it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SamplerState:
    """All that a sampler needs in order to go on, as numbers and NumPy arrays.

    The fields' names are part of the saved format. A new field needs a default that continues older runs.
    A field's metadata may give it another `name` in a checkpoint; or a `prefix` for the keys of a dict of
    arrays; or the named tuple whose fields a stored array has as its rows (`rows_of`).
    """

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def to_arrays(self) -> Arrays:
        """Return the arrays for a checkpoint. A field that is `None` is left out."""
        arrays: Arrays = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if prefix := field.metadata.get("prefix"):
                arrays |= {prefix + key: np.asarray(array) for key, array in value.items()}
            elif value is not None:
                arrays[field.metadata.get("name", field.name)] = np.asarray(value)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Return the state that a checkpoint holds."""
        values: dict[str, Any] = {}
        for field in dataclasses.fields(cls):
            array = arrays.get(field.metadata.get("name", field.name))
            if prefix := field.metadata.get("prefix"):
                keys = [name.removeprefix(prefix) for name in arrays if name.startswith(prefix)]
                values[field.name] = {key: arrays[prefix + key] for key in keys}
            elif array is None:
                continue
            elif kind := field.metadata.get("rows_of"):
                values[field.name] = kind(*array)
            else:
                values[field.name] = array if array.ndim else array.item()
        return cls(**values)


def appended(draws: np.ndarray | None, new: Any) -> np.ndarray:
    """Return draws by chain and draw, with `new` ones after them. An array can be extended only once.

    The result is a view of an array with room to spare, since copying all draws each time would dominate
    a long run.
    """
    old = new[:, :0].copy() if draws is None else draws
    start = old.shape[1]
    end = start + new.shape[1]
    room = old.base
    if not (isinstance(room, np.ndarray) and room.strides == old.strides and room.shape[1] >= end):
        room = np.empty((len(old), end + end // 4, *old.shape[2:]), np.result_type(old, new))
        room[:, :start] = old
    room[:, start:end] = new
    return room[:, :end]
