"""The `lag`, `now`, `lead`, `shock` and `p` that a user's functions receive."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxtyping import Array

from dsgejax.core.errors import ModelError

# A number in a model's function: a constant, or a traced value.
Expression = Array | float


class Namespace:
    """Values by attribute or by key. It has no public methods, so any name is allowed."""

    __slots__ = ("__explain", "__values")

    def __init__(self, values: Mapping[str, Any], explain: Callable[[str], str]) -> None:
        self.__values = values
        self.__explain = explain

    def __getitem__(self, name: str) -> Array:
        if name not in self.__values:
            raise ModelError(self.__explain(name))
        return self.__values[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("__") and name.endswith("__"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: str) -> bool:
        return name in self.__values

    def __dir__(self) -> Iterable[str]:
        return list(self.__values)

    def __repr__(self) -> str:
        return f"Namespace({', '.join(self.__values)})"
