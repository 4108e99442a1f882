"""MATLAB's values. All are immutable by convention: a change makes a copy.

Numbers are two-dimensional arrays of floats or truths, or of objects if some are `Traced`. Text is a `str`,
and a struct is a dict.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dsgejax.dynare.matlab.symbolic import Element, Traced
from dsgejax.dynare.parse.source import Place

LARGEST_ARRAY = 2_000_000


@dataclass(frozen=True)
class Unknown:
    """What only MATLAB could find, with the place where the trouble began."""

    place: Place
    problem: str


class UnknownError(Exception):
    """An operation met an `Unknown`, which is then its result too."""

    def __init__(self, value: Unknown) -> None:
        self.value = value


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell array."""

    items: np.ndarray


@dataclass(frozen=True, eq=False)
class Handle:
    """A function as a value. It takes the arguments and the number of results wanted."""

    call: Callable[[Sequence["Value"], int], list["Value"]]


class Excerpt(dict[str, "Value"]):
    """A struct of which we have only some fields."""


Value: TypeAlias = np.ndarray | str | Cell | Handle | Unknown | dict[str, "Value"]
EMPTY = np.zeros((0, 0))


def check_size(*lengths: float) -> None:
    """Refuse to make an array beyond the limit."""
    if math.prod(max(length, 1) for length in lengths) > LARGEST_ARRAY:
        raise MemoryError(f"{LARGEST_ARRAY:,} elements in an array")


def array(values: object) -> np.ndarray:
    """Numbers as a value. A flat sequence becomes a row."""
    found = np.atleast_2d(np.asarray(values))
    if found.ndim > 2:
        raise ValueError("arrays have at most two dimensions here")
    if found.dtype.kind == "c":
        raise ValueError("complex numbers are not supported")
    if found.dtype == object and any(isinstance(element, Traced | Unknown) for element in found.flat):
        return found
    return found if found.dtype.kind == "b" else found.astype(float, copy=False)


def column(values: Sequence[object]) -> np.ndarray:
    """A column of numbers."""
    return array(values).reshape(-1, 1)


def cell(values: Sequence[Value], shape: tuple[int, int] = (-1, 1)) -> Cell:
    """A cell array of some values; a column by default."""
    items = np.empty(len(values), object)
    for place, value in enumerate(values):
        items[place] = value
    return Cell(items.reshape(shape, order="F"))


def known(value: Value) -> Value:
    """A value that an operation can use."""
    if isinstance(value, Unknown):
        raise UnknownError(value)
    return value


def numbers(value: Value) -> np.ndarray:
    """A value as an array for arithmetic."""
    if isinstance(known(value), str):
        return array([ord(letter) for letter in str(value)]) if value else EMPTY
    if not isinstance(value, np.ndarray):
        raise TypeError("it needs numbers")
    if value.dtype == object:
        for element in value.flat:
            known(element)
    return value.astype(float) if value.dtype == bool else value


def plain(value: Value) -> np.ndarray:
    """An array that does not follow the parameters."""
    return numbers(value).astype(float, copy=False)


def element(value: Value) -> Element:
    """One number."""
    found = numbers(value)
    if found.size != 1:
        raise ValueError(f"it needs one number, and has {found.size}")
    return found.item()


def whole(value: Value) -> int:
    """One whole number."""
    if not (number := float(element(value))).is_integer():
        raise ValueError(f"it needs a whole number, not {number}")
    return int(number)


def text(value: Value) -> str:
    """Text, which may be alone in a cell array."""
    if isinstance(value, Cell) and value.items.size == 1:
        value = value.items.item()
    if not isinstance(known(value), str):
        raise TypeError("it needs text")
    return str(value)


def text_of(codes: np.ndarray) -> str:
    """Return the text that a row of character codes spells."""
    if codes.size and len(codes) > 1:
        raise ValueError("a text of several rows is not supported")
    return "".join(chr(int(code)) for code in codes.flat)


def is_logical(value: Value | None) -> bool:
    """Return whether a value is an array of truths, which as an index is a mask."""
    return isinstance(value, np.ndarray) and value.dtype == bool


def texts(value: Value) -> list[str]:
    """The texts of a cell array, or one text."""
    return list(map(text, value.items.ravel("F"))) if isinstance(value, Cell) else [text(value)]


def shape_of(value: Value) -> tuple[int, ...]:
    """Rows and columns."""
    if isinstance(known(value), str):
        return (1, len(str(value))) if value else (0, 0)
    return value.items.shape if isinstance(value, Cell) else getattr(value, "shape", (1, 1))


def weight(value: Value) -> int:
    """How many elements a value holds itself."""
    return (
        len(value)
        if isinstance(value, dict)
        else 1
        if isinstance(value, Unknown)
        else math.prod(shape_of(value))
    )
