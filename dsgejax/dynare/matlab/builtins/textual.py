"""MATLAB's functions of texts and structs, and those that ask about the installation."""

import re
from collections import deque
from collections.abc import Callable
from itertools import islice

import numpy as np

from dsgejax.dynare.matlab.builtins.arranging import Builtin
from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Excerpt,
    Value,
    cell,
    check_size,
    element,
    known,
    plain,
    shape_of,
    text,
    texts,
    whole,
)
from dsgejax.dynare.matlab.operators import elementwise, joined

_FIELD = re.compile(r"(%[-+0 ]?\d{0,2}(?:\.\d{0,2})?[diusfeEgG]|%%?)")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\"}
_NUMBER = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)\s*", re.IGNORECASE | re.ASCII)


def _sprintf(form: Value, *values: Value) -> str:
    """Return the format filled with the values, and repeated for as long as they last."""
    pieces = _FIELD.split(re.sub(r"\\(.?)", _unescaped, text(form)))
    if "%" in pieces:
        raise ValueError("this format has a field that is not supported")
    waiting = deque(entry for value in values for entry in _printed_entries(value))
    check_size(len(text(form)) + sum(len(str(entry)) for entry in islice(waiting, 1000)), len(waiting))
    has_fields = bool(set(pieces[1::2]) - {"%%"})
    parts = []
    while True:
        for piece in pieces:
            if piece == "%%" or not piece.startswith("%"):
                parts.append(piece.replace("%%", "%"))
            elif waiting:
                parts.append(_filled(piece, waiting.popleft()))
            else:
                return "".join(parts)
        if not (waiting and has_fields):
            return "".join(parts)


def _unescaped(escape: re.Match[str]) -> str:
    if escape[1] not in _ESCAPES:
        raise ValueError("this format has an escape that is not supported")
    return _ESCAPES[escape[1]]


def _printed_entries(value: Value) -> list[str | float]:
    """Return what fills a field each: a whole text, each number of an array, or an empty text for `[]`."""
    return [value] if isinstance(value, str) else plain(value).ravel("F").tolist() or [""]


def _filled(field: str, entry: str | float) -> str:
    layout, kind = field[:-1], field[-1]
    if isinstance(entry, str):
        if entry and kind != "s":
            raise TypeError("a text fills only `%s`")
        return f"{layout}s" % entry if entry or kind == "s" else ""
    if kind == "s":
        raise TypeError("a number does not fill `%s`")
    if not np.isfinite(entry):
        return (f"{layout.replace('%0', '%')}f" % entry).replace("nan", "NaN").replace("inf", "Inf")
    fits = entry.is_integer() and abs(entry) < 2**63 and (kind != "u" or entry >= 0)
    return (field if kind in "feEgG" or fits else f"{layout}g") % entry


def _num2str(value: Value, form: Value | None = None) -> str:
    if isinstance(value, str):
        return value
    number = float(element(value))
    if form is None:
        digits = int(np.log10(abs(number))) + 5 if np.isfinite(number) and abs(number) >= 1 else 5
        form = "%d" if number.is_integer() and abs(number) < 1e15 else f"%.{min(digits, 16)}g"
    return _sprintf(form if isinstance(form, str) else f"%.{whole(form)}g", value).strip()


def _str2double(value: Value) -> float:
    if not _NUMBER.fullmatch(text(value)):
        raise ValueError("the text is no plain number")
    return float(text(value))


def _items(value: Value) -> np.ndarray:
    return (value if isinstance(value, Cell) else cell([known(value)])).items


def _compared(first: Value, second: Value, fold: Callable[[str], str]) -> object:
    if any(isinstance(known(value), np.ndarray) for value in (first, second)):
        return False
    a, b = _items(first), _items(second)
    check_size(*np.broadcast_shapes(a.shape, b.shape), 10)

    def same(x: Value, y: Value) -> bool:
        return isinstance(known(x), str) and isinstance(known(y), str) and fold(str(x)) == fold(str(y))

    return np.vectorize(same, otypes=[bool])(a, b)


def _strmatch(wanted: Value, names: Value, exact: Value | None = None) -> np.ndarray:
    word = text(wanted).rstrip()
    fits = [name.rstrip() == word or (exact is None and name.startswith(word)) for name in texts(names)]
    return np.flatnonzero(fits)[:, None] + 1 if word and any(fits) else EMPTY


def _varlist_indices(wanted: Value, names: Value) -> np.ndarray:
    """Return the place of each name, once however often it is wanted."""
    places = [texts(names).index(name) + 1 for name in dict.fromkeys(texts(wanted))]
    return np.reshape(places, (1, -1) if shape_of(wanted)[0] == 1 else (-1, 1))


def _ismember(wanted: Value, among: Value) -> object:
    is_text = isinstance(among, Cell)
    items, others = (
        texts(value) if is_text else plain(value).ravel("F").tolist() for value in (wanted, among)
    )
    first = {item: place for place, item in reversed(list(enumerate(others, 1)))}
    shape = (1, 1) if isinstance(wanted, str) else shape_of(wanted)
    places = np.reshape([first.get(item, 0) for item in items], shape, order="F")
    return places > 0, places


def _struct(*values: Value) -> dict[str, Value]:
    if any(isinstance(value, Cell) for value in values):
        raise TypeError("arrays of structs are not supported")
    return {text(name): value for name, value in zip(values[::2], values[1::2], strict=True)}


def _isfield(struct: Value, name: Value) -> bool:
    if isinstance(struct, Excerpt) and text(name) not in struct:
        raise LookupError(f"we do not have the field `{text(name)}` here")
    return isinstance(known(struct), dict) and text(name) in struct  # type: ignore[operator]


def _fieldnames(struct: Value) -> Cell:
    if not isinstance(known(struct), dict) or isinstance(struct, Excerpt):
        raise TypeError("we do not have all the fields of this struct")
    return cell(list(struct))  # type: ignore[arg-type]


def _occurrences(value: Value, part: Value) -> list[int]:
    """Return where a part begins in a text, from 0. Occurrences may overlap."""
    found = re.finditer(f"(?={re.escape(text(part))})", text(value))
    return [match.start() for match in found] if text(part) else []


def _strrep(value: Value, old: Value, new: Value) -> str:
    places = _occurrences(value, old)
    check_size(len(text(value)) + len(places) * len(text(new)))
    starts = [0, *(place + len(text(old)) for place in places)]
    return text(new).join(text(value)[start:end] for start, end in zip(starts, [*places, None], strict=True))


def _version(value: Value) -> list[int]:
    return [*map(int, re.findall(r"\d{1,9}", text(value))), 0, 0][:3]


TEXTUAL: dict[str, Builtin] = {
    "sprintf": _sprintf,
    "num2str": _num2str,
    "int2str": lambda value: _num2str(elementwise("round", value)),
    "str2double": _str2double,
    "strcmp": lambda first, second: _compared(first, second, str),
    "strcmpi": lambda first, second: _compared(first, second, str.lower),
    "strmatch": _strmatch,
    "ismember": _ismember,
    "varlist_indices": _varlist_indices,
    "strcat": lambda *values: joined([text(value).rstrip() for value in values], 1),
    "strfind": lambda value, part: [place + 1 for place in _occurrences(value, part)] or EMPTY,
    "strrep": _strrep,
    "deblank": lambda value: text(value).rstrip(),
    "strtrim": lambda value: text(value).strip(),
    "upper": lambda value: text(value).upper(),
    "lower": lambda value: text(value).lower(),
    "char": lambda *values: (
        cell(names) if len(names := [n for value in values for n in texts(value)]) != 1 else names[0]
    ),
    "cellstr": lambda value: value if isinstance(value, Cell) else cell([text(value)]),
    "struct": _struct,
    "isfield": _isfield,
    "fieldnames": _fieldnames,
    "filesep": lambda: "/",
    "fullfile": lambda *values: re.sub("/+", "/", "/".join(filter(None, map(text, values)))),
    # We stand for a recent MATLAB with its toolboxes. A solver's tolerances cannot improve on ours.
    "isoctave": lambda: False,
    **dict.fromkeys(("matlab_ver_less_than", "octave_ver_less_than", "verLessThan"), lambda *_: False),
    "dynare_version": lambda: "5.3",
    "ver_less_than": lambda first, second: _version(first) < _version(second),
    "user_has_matlab_license": lambda _: True,
    "optimset": lambda *_: Excerpt(),
    "optimoptions": lambda *_: Excerpt(),
}
