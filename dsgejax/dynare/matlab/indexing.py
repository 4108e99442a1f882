"""Reading and replacing parts of arrays, cell arrays and structs."""

from collections.abc import Sequence

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Excerpt,
    Unknown,
    Value,
    array,
    cell,
    check_size,
    is_logical,
    known,
    numbers,
    plain,
    text,
)

# A mark, `(`, `{` or `.`, and the indices or the field's name.
Subscript = tuple[str, Sequence[Value]]


def _is_colon(index: Value) -> bool:
    return isinstance(index, str) and index == ":"


def true_places(mask: np.ndarray) -> np.ndarray:
    """Return the positions from 0 of the entries that are not zero: a row for a row, and else a column."""
    places = np.flatnonzero(mask.ravel("F"))
    if mask.shape in ((0, 0), (1, 1)):
        return places.reshape(places.size, places.size)
    return places.reshape((1, -1) if len(mask) == 1 else (-1, 1))


def _positions(index: Value, length: int) -> np.ndarray:
    """An index as positions from 0, in its own shape."""
    if _is_colon(index):
        return np.arange(length)[:, None]
    if is_logical(index):
        return true_places(np.asarray(index))
    wanted = plain(index)
    if not np.all((wanted >= 1) & (wanted == np.floor(wanted))):
        raise IndexError("an index is not a whole number from 1")
    check_size(wanted.max(initial=0))
    return wanted.astype(int) - 1


def _picked(items: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
    if len(indices) == 1:
        places = _positions(indices[0], items.size)
        if 1 in items.shape and 1 in places.shape and items.size > 1 and not _is_colon(indices[0]):
            places = places.reshape((1, -1) if len(items) == 1 else (-1, 1))
        return (
            items[np.unravel_index(places, items.shape, "F")]
            if places.size
            else np.empty(places.shape, items.dtype)
        )
    rows, columns = (_positions(i, n).ravel("F") for i, n in zip(indices or "::", items.shape, strict=True))
    check_size(len(rows), len(columns))
    return items[np.ix_(rows, columns)]


def parts(value: Value, subscript: Subscript) -> list[Value]:
    """What a subscript reads. Braces can give several values."""
    (mark, indices), value = subscript, known(value)
    if mark == "." and isinstance(value, Cell):  # an array of structs, as `M_.det_shocks` is
        return [part for struct in value.items.ravel("F") for part in parts(struct, subscript)]
    if mark == ".":
        if not isinstance(value, dict) or text(indices[0]) not in value:
            raise LookupError(f"we do not have the field `{text(indices[0])}` here")
        return [value[text(indices[0])]]
    if isinstance(value, Cell):
        picked = _picked(value.items, indices)
        return list(picked.ravel("F")) if mark == "{" else [Cell(picked)]
    if mark == "{" or not isinstance(value, np.ndarray | str):
        raise TypeError("only arrays and cell arrays take such an index")
    if isinstance(value, str):
        return ["".join(chr(int(code)) for code in _picked(numbers(value), indices).flat)]
    picked = _picked(value, indices)
    return [picked.item() if picked.size == 1 and isinstance(picked.item(), Unknown) else array(picked)]


def replaced(value: Value | None, subscripts: Sequence[Subscript], new: Value) -> Value:
    """A copy of `value`, which is `None` if there is none yet, with the part at `subscripts` replaced."""
    if not subscripts:
        return new
    (mark, indices), *rest = subscripts
    if value is None and mark == "(" and is_logical(new):
        value = EMPTY.astype(bool)
    elif value is None or (isinstance(known(value), np.ndarray) and np.shape(value) == (0, 0)):  # type: ignore[arg-type]
        value = {} if mark == "." else cell([], (0, 0)) if mark == "{" or isinstance(new, Cell) else EMPTY
    if mark == "." and isinstance(value, Cell) and value.items.size == 1:
        return cell([replaced(value.items.item(), subscripts, new)])
    if mark == ".":
        if not isinstance(value, dict):
            raise TypeError("only a struct has fields")
        name = text(indices[0])
        absent = rest and name not in value and isinstance(value, Excerpt) and rest[0][0] == "."
        return type(value)(value | {name: replaced(Excerpt() if absent else value.get(name), rest, new)})
    if rest:
        if mark == "(" and not (isinstance(value, Cell) and value.items.size):
            raise TypeError("arrays of structs are not supported")
        try:
            (inner,) = parts(value, (mark, indices))
        except (IndexError, ValueError):
            inner = EMPTY
        new = replaced(inner, rest, new)
    removes = mark == "(" and isinstance(new, np.ndarray) and new.shape == (0, 0)
    if isinstance(value, Cell):
        entries = new.items if mark == "(" and isinstance(new, Cell) else cell([new]).items
        return Cell(
            _removed(value.items, indices) if removes else _written(value.items, indices, entries, EMPTY)
        )
    if not isinstance(value, np.ndarray) or mark == "{":
        raise TypeError("only arrays and cell arrays take such an index")
    if removes:
        return _removed(value, indices)
    entries = new if isinstance(new, np.ndarray) else array(new) if isinstance(new, Unknown) else numbers(new)
    if is_logical(value) and entries.dtype == float:  # a mask stays one, whatever is written into it
        entries = entries != 0
    return array(_written(value, indices, entries, 0.0))


def _written(items: np.ndarray, indices: Sequence[Value], entries: np.ndarray, blank: object) -> np.ndarray:
    shape = items.shape
    if len(indices) == 1:
        places = _positions(indices[0], items.size).ravel("F")
        if (needed := places.max(initial=-1) + 1) > items.size:
            if min(shape) > 1:
                raise IndexError("one index cannot make a matrix grow")
            shape = (needed, 1) if shape[0] != 1 and shape[1] == 1 else (1, needed)
        rows, columns = np.unravel_index(places, shape, "F")
    else:
        lengths = items.shape if items.size else entries.shape
        if not items.size and 1 in entries.shape and sum(map(_is_colon, indices)) == 1:
            lengths = (entries.size, entries.size)
        down, across = (_positions(i, n).ravel("F") for i, n in zip(indices, lengths, strict=True))
        shape = (max(shape[0], down.max(initial=-1) + 1), max(shape[1], across.max(initial=-1) + 1))
        check_size(len(down), len(across))
        if (
            entries.size > 1
            and 1 not in (len(down), len(across))
            and entries.shape != (len(down), len(across))
        ):
            raise ValueError("the two sides of the assignment differ in shape")
        rows, columns = np.tile(down, len(across)), np.repeat(across, len(down))
    check_size(*shape)
    grown = np.empty(shape, np.result_type(items, entries))
    grown.fill(blank)
    grown[: len(items), : items.shape[1]] = items
    grown[rows, columns] = entries.ravel("F")
    return grown


def _removed(items: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
    if len(indices) == 1:
        places = _positions(indices[0], items.size)
        if places.size == 0 or _is_colon(indices[0]):
            return items[:0, :0] if places.size else items
        if 1 not in items.shape and places.size > 1:
            raise IndexError("MATLAB and Octave differ on what is left of a matrix without some elements")
        kept = np.delete(items.ravel("F"), places)
        return kept.reshape((-1, 1) if len(items) > items.shape[1] == 1 else (1, -1))
    axis = int(_is_colon(indices[0]))
    if len(indices) != 2 or not _is_colon(indices[1 - axis]):
        raise IndexError("only whole rows or columns can be removed")
    return np.delete(items, _positions(indices[axis], items.shape[axis]), axis)
