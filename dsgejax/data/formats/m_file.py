"""Dynare's .m data files, as far as they only assign numbers. They are parsed and never run."""

import re
from collections.abc import Iterator

import numpy as np

from dsgejax.core.errors import DataError
from dsgejax.data.formats.mat_file import from_variables
from dsgejax.data.formats.text import decode
from dsgejax.data.limits import MAX_CELLS, check_limit
from dsgejax.data.names import Request
from dsgejax.data.raw import RawTable, shown

_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|NaN|nan|NA|Inf|inf)", re.ASCII)
_BETWEEN = re.compile(r"[\s;,]*")
_STATEMENT = re.compile(
    r"""(?:
        INIT__ \s*=\s* '(?P<first>\w*)'
      | (?:FREQ|NAMES|TEX|OPS|TAGS)__ [\w.]* \s*=\s* (?: \{(?:[^{}]|\{[^{}]*\})*\} | [^;\n]* )
      | (?:clear|close)(?:\ all)? | clc
      | (?P<name>[A-Za-z]\w*) \s*=\s* (?:
            \[ (?P<numbers>[^\[\]]*) \] (?P<transposed>\.?')?
          | (?P<matrix>[A-Za-z]\w*) \( \s*:\s*,\s* (?P<column>\d{1,9}) \s* \)
          | (?P<scalar>[+-]?\d+(?:\.\d*)?)
        )
    ) [ \t]* (?=[;,\n]|\Z)""",
    re.VERBOSE,
)
_CONTINUED = "\v"  # Stands for a line end after "...", which counts as a line but ends no row.


class NotPlainScriptError(DataError):
    """A .m file does more than list numbers, so only an interpreter can read it."""


def read_m_file(origin: str, content: bytes, request: Request, encoding: str | None) -> RawTable:
    """The vectors of a script of statements like `y = [1; 2];` and `y = data(:, 1);`."""
    text = "".join(_code_lines(decode(origin, content, encoding)[0]))
    variables: dict[str, np.ndarray] = {}
    position, cells = _skip(text, 0), 0
    while position < len(text):
        match = _STATEMENT.match(text, position)
        if match is None:
            raise _not_plain(origin, text, position)
        if match["first"] is not None:
            variables["INIT__"] = np.array([match["first"]])
        elif match["name"]:
            variables[match["name"]] = _value(origin, match, variables)
            cells += variables[match["name"]].size
            check_limit(origin, cells, MAX_CELLS, "cells")
        position = _skip(text, match.end())
    return from_variables(origin, variables, request)


def _code_lines(text: str) -> Iterator[str]:
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        code = "" if depth else re.split("[%#]", line, maxsplit=1)[0]
        depth -= depth > 0 and line.strip() in ("%}", "#}")
        code, continued, _ = code.partition("...")
        yield code + (_CONTINUED if continued else "\n")


def _skip(text: str, position: int) -> int:
    match = _BETWEEN.match(text, position)
    return match.end() if match else position


def _value(origin: str, match: re.Match[str], variables: dict[str, np.ndarray]) -> np.ndarray:
    if match["scalar"]:
        return np.array([[float(match["scalar"])]])
    if match["matrix"]:
        matrix, column = variables.get(match["matrix"]), int(match["column"])
        if matrix is None or matrix.ndim != 2 or not 1 <= column <= matrix.shape[1]:
            raise DataError(
                f"{_line(origin, match.string, match.start())}: {shown(match[0])} has no such column."
            )
        return matrix[:, [column - 1]]
    rows: list[list[float]] = []
    for row in re.finditer(r"[^;\n]+", match["numbers"]):
        position = match.start("numbers") + row.start()
        words = row[0].replace(",", " ").split()
        if not all(map(_NUMBER.fullmatch, words)):
            raise _not_plain(origin, match.string, position)
        if rows and words and len(words) != len(rows[0]):
            where = _line(origin, match.string, position)
            raise DataError(f"{where} has {len(words)} numbers, but the rows above have {len(rows[0])}.")
        if words:
            rows.append([np.nan if word == "NA" else float(word.lower().replace("d", "e")) for word in words])
    values = np.array(rows, ndmin=2)
    return values.T if match["transposed"] else values


def _line(origin: str, text: str, position: int) -> str:
    line = 1 + text.count("\n", 0, position) + text.count(_CONTINUED, 0, position)
    return f"{origin}, line {line}"


def _not_plain(origin: str, text: str, position: int) -> NotPlainScriptError:
    statement = text[position : position + 100].strip().splitlines()[0]
    return NotPlainScriptError(
        f"{_line(origin, text, position)}: {shown(statement)} does more than list numbers, and .m files are "
        "never run here, only by `dsgejax run`. Run it in MATLAB or Octave, then `save -v7 data.mat`, and "
        "load that file."
    )
