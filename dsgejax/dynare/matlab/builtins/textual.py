"""MATLAB's functions of texts and structs, and those that ask about the installation."""

import re
from collections.abc import Callable

import numpy as np

from dsgejax.dynare.matlab.builtins.library import Builtin
from dsgejax.dynare.matlab.datatypes import (
    Cell,
    Excerpt,
    Value,
    cell,
    check_size,
    column,
    element,
    known,
    plain,
    shape_of,
    text,
    texts,
)
from dsgejax.dynare.matlab.operators import joined

_FIELD = re.compile(r"%%|%[-+0 ]?\d{0,2}(?:\.\d{0,2})?[diusfeEgG]")


def _sprintf(form: Value, *values: Value) -> str:
    template = text(form).replace("\\n", "\n").replace("\\t", "\t")
    waiting = [
        part for value in values for part in ([value] if isinstance(value, str) else plain(value).T.flat)
    ]
    check_size(len(template) + sum(len(str(part)) for part in waiting[:1000]), len(waiting))

    def filled(field: re.Match[str]) -> str:
        if field[0] == "%%" or not waiting:
            return "%" * (field[0] == "%%")
        value = waiting.pop(0)
        if isinstance(value, str):
            return (field[0][:-1] + "s") % value
        return (field[0] if field[0][-1] in "feEgG" or value.is_integer() else "%e") % value

    result = _FIELD.sub(filled, template)
    while waiting and set(_FIELD.findall(template)) - {"%%"}:
        result += _FIELD.sub(filled, template)
    return result


def _num2str(value: Value, form: Value | None = None) -> str:
    if isinstance(value, str):
        return value
    if form is not None:
        return _sprintf(form if isinstance(form, str) else f"%.{int(element(form))}g", value)  # type: ignore[arg-type]
    number = float(element(value))
    digits = max(int(np.log10(abs(number))) + 5, 5) if np.isfinite(number) and abs(number) >= 1 else 5
    return f"{number:.0f}" if number.is_integer() else f"{number:.{min(digits, 16)}g}"


def _items(value: Value) -> np.ndarray:
    return (value if isinstance(value, Cell) else cell([known(value)])).items


def _compared(first: Value, second: Value, fold: Callable[[str], str] = str) -> object:
    a, b = _items(first), _items(second)
    check_size(*np.broadcast_shapes(a.shape, b.shape), 10)

    def same(x: Value, y: Value) -> bool:
        return isinstance(known(x), str) and isinstance(known(y), str) and fold(str(x)) == fold(str(y))

    return np.vectorize(same, otypes=[bool])(a, b)


def _strmatch(wanted: Value, names: Value, exact: Value | None = None) -> np.ndarray:
    word = text(wanted).rstrip()
    fits = [name.rstrip() == word or (exact is None and name.startswith(word)) for name in texts(names)]
    return np.flatnonzero(fits)[:, None] + 1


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


def _strrep(value: Value, old: Value, new: Value) -> str:
    check_size(len(text(value)) + text(value).count(text(old)) * len(text(new)))
    return text(value).replace(text(old), text(new))


def _version(value: Value) -> list[int]:
    return [int(part) for part in re.findall(r"\d{1,9}", text(value))]


TEXTUAL: dict[str, Builtin] = {
    "sprintf": _sprintf,
    "num2str": _num2str,
    "int2str": lambda value: f"{float(element(value)):.0f}",
    "str2double": lambda value: float(text(value)),
    "strcmp": _compared,
    "strcmpi": lambda first, second: _compared(first, second, str.lower),
    "strmatch": _strmatch,
    "ismember": _ismember,
    "varlist_indices": lambda wanted, names: column([texts(names).index(name) + 1 for name in texts(wanted)]),
    "strcat": lambda *values: joined([text(value).rstrip() for value in values], 1),
    "strfind": lambda value, part: [
        found.start() + 1 for found in re.finditer(f"(?={re.escape(text(part))})", text(value))
    ],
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
    "fullfile": lambda *values: joined([part for value in values for part in ("/", text(value))][1:], 1),
    # We stand for a recent MATLAB with its toolboxes. A solver's tolerances cannot improve on ours.
    "isoctave": lambda: False,
    **dict.fromkeys(("matlab_ver_less_than", "octave_ver_less_than", "verLessThan"), lambda *_: False),
    "dynare_version": lambda: "5.3",
    "ver_less_than": lambda first, second: _version(first) < _version(second),
    "user_has_matlab_license": lambda _: True,
    "optimset": lambda *_: Excerpt(),
    "optimoptions": lambda *_: Excerpt(),
}
