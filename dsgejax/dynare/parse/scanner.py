"""Cutting a file into statements, without comments.

Dynare decides by a statement's first word. A keyword or a declared name starts a statement that ends
at a semicolon. Anything else makes the rest of the line MATLAB code.
"""

import bisect
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from dsgejax.dynare.parse.keywords import BLOCKS, KEYWORDS
from dsgejax.dynare.parse.source import Place, excerpt

_COMMENT = r"//[^\n]*|%[^\n]*|/\*.*?\*/"
_BLANK = re.compile(rf"(?:[\s;]+|{_COMMENT})*+", re.DOTALL)
_START = re.compile(rf"([A-Za-z_][A-Za-z0-9_]*)((?:\s+|{_COMMENT})*+=(?!=))?", re.DOTALL)
_DYNARE_PIECE = re.compile(rf"""(?P<comment>{_COMMENT})|/\*|;|'[^']*'|"[^"\n]*"|\$[^$]*\$""", re.DOTALL)
_MATLAB_PIECE = re.compile(
    rf"""(?P<comment>\.\.\.[^\n]*\n?|#[^\n]*|{_COMMENT})|/\*"""
    rf"""|(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|[][(){{}};,\n]""",
    re.DOTALL,
)
_MATLAB_BLOCK_COMMENT = re.compile(r"[ \t]*%\{[ \t]*\n.*?(\n[ \t]*%\}|\Z)", re.DOTALL)
# Stands for the line end after MATLAB's `...`, which counts as a line but ends no row.
CONTINUED = "\v"
_VERBATIM = re.compile(r"verbatim\s*;", re.IGNORECASE)
_FIELD = re.compile(r"\w+\.")
_END = re.compile(r"end\s*;", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """A statement's text, and the place of each of its lines.

    `keyword` is a Dynare keyword in lower case, `=` for an assignment to a declared name, `matlab`,
    or empty for an entry of a block.
    """

    keyword: str
    text: str
    places: Sequence[Place]
    entries: Sequence["Statement"] = ()

    @property
    def place(self) -> Place:
        """Where the statement starts."""
        return self.places[0]

    def place_at(self, position: int) -> Place:
        """The place of a character."""
        lines = sum(self.text.count(end, 0, max(position, 0)) for end in ("\n", CONTINUED))
        return self.places[min(lines, len(self.places) - 1)]

    def place_of(self, name: str) -> Place:
        """The place where a name first appears."""
        found = re.search(rf"(?<![\w'])\b{re.escape(name)}\b", self.text)
        return self.place_at(found.start() if found else 0)

    def saying(self, text: str) -> "Statement":
        """Other text at the same place."""
        return replace(self, text=text)


class Scanner:
    """The statements of some lines. `declared` may grow while they are read."""

    def __init__(self, lines: Sequence[tuple[Place, str]], declared: Container[str]) -> None:
        self._places = [place for place, _ in lines]
        self._text = "".join(f"{text}\n" for _, text in lines)
        self._starts = [0, *accumulate(len(text) + 1 for _, text in lines)][:-1]
        self._declared = declared
        self._position = 0

    def __iter__(self) -> Iterator[Statement]:
        while self._skip_blanks():
            start = _START.match(self._text, self._position)
            word, assigned = start.groups() if start else ("", None)
            if verbatim := _VERBATIM.match(self._text, self._position):
                yield from self._verbatim(verbatim)
            elif assigned and (word in self._declared or word.lower() == "sigma_e"):
                yield self._until_semicolon("=") if word in self._declared else self._covariance_matrix()
            elif word.lower() in KEYWORDS and not assigned and not _FIELD.match(self._text, self._position):
                statement = self._until_semicolon(word.lower())
                yield self._block(statement) if statement.keyword in BLOCKS else statement
            else:
                yield from self._matlab_line()

    def _skip_blanks(self) -> bool:
        """Move to the next statement, if there is one."""
        blank = _BLANK.match(self._text, self._position)
        self._position = blank.end() if blank else self._position
        return self._position < len(self._text)

    def _line(self, position: int) -> int:
        return bisect.bisect_right(self._starts, position) - 1

    def _place(self, position: int) -> Place:
        return self._places[self._line(position)]

    def _statement(self, keyword: str, text: str, start: int) -> Statement:
        return Statement(
            keyword, text.strip(), self._places[self._line(start) : self._line(self._position) + 1]
        )

    def _pieces(self, pattern: re.Pattern[str]) -> Iterator[tuple[str, str]]:
        """Pairs of plain text and the mark after it. A comment is no mark, and leaves its line breaks."""
        while piece := pattern.search(self._text, self._position):
            plain, self._position = self._text[self._position : piece.start()], piece.end()
            if piece[0] == "/*":
                raise self._place(piece.start()).error("this comment is never closed. Add `*/`.")
            ends = (CONTINUED if piece[0].startswith("...") else "\n") * piece[0].count("\n")
            yield (f"{plain} {ends}", "") if piece["comment"] else (plain, piece[0])

    def _until_semicolon(self, keyword: str) -> Statement:
        start, parts = self._position, list[str]()
        for plain, mark in self._pieces(_DYNARE_PIECE):
            if mark == ";":
                return self._statement(keyword, "".join([*parts, plain]), start)
            parts += [plain, mark]
        raise self._place(start).error(f"{excerpt(self._text[start:])} does not end with a semicolon.")

    def _covariance_matrix(self) -> Statement:
        """`Sigma_e = [...]` holds semicolons. With anything else on the right, it is plain MATLAB."""
        statement = next(self._matlab_line())
        return replace(statement, keyword="sigma_e") if statement.text.endswith("]") else statement

    def _block(self, header: Statement) -> Statement:
        entries: list[Statement] = []
        while self._skip_blanks():
            entry = self._until_semicolon("")
            if entry.text.lower() == "end":
                return replace(header, entries=entries)
            if entry.text.lower() in BLOCKS:
                break
            entries.append(entry)
        raise header.place.error(
            f"this `{header.keyword}` block has no `end;`. Add it, or the semicolon of the entry before it."
        )

    def _verbatim(self, opening: re.Match[str]) -> Iterator[Statement]:
        self._position = opening.end()
        for statement in self.matlab():
            if _END.fullmatch(statement.text + self._text[self._position - 1]):
                return
            yield statement

    def matlab(self) -> Iterator[Statement]:
        """The statements of text that is all MATLAB code."""
        while self._position < len(self._text):
            if comment := _MATLAB_BLOCK_COMMENT.match(self._text, self._position):
                self._position = comment.end()
            yield from self._matlab_line()

    def _matlab_line(self) -> Iterator[Statement]:
        """The MATLAB statements up to the end of the line, or further inside brackets."""
        start, depth = self._position, 0
        parts: list[str] = []
        for plain, mark in self._pieces(_MATLAB_PIECE):
            parts.append(plain)
            depth = max(depth + (mark in ("(", "[", "{")) - (mark in (")", "]", "}")), 0)
            if depth or mark not in (";", ",", "\n"):
                parts.append(mark)
                continue
            if text := "".join(parts).strip():
                yield self._statement("matlab", text, start)
            if mark == "\n":
                return
            start, parts = self._position, []
        if depth:
            raise self._place(start).error(f"a bracket in {excerpt(self._text[start:])} is never closed.")
        self._position = len(self._text)
