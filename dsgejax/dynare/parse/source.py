"""Files, places in them, and the limits that keep a bad file from running away."""

import codecs
import re
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path

import lark

from dsgejax.core import ModelError
from dsgejax.core.encodings import evident_encoding

MOST_CHARACTERS = 5_000_000
MOST_MACRO_STEPS = 1_000_000
DEEPEST_NESTING = 100
LONGEST_SHIFT = 1000

# Text pasted from a web page or a PDF brings these along. Before a letter of another script, as in a
# Persian label, an invisible character is part of the spelling.
_INVISIBLE = re.compile(r"[\xad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]++(?![^\x00-\x7f])")
_ODD_SPACE = re.compile(r"[\xa0\u2000-\u200a\u202f\u205f\u3000]")


class PlacedError(ModelError):
    """A refusal whose message begins with the file and the line."""


@dataclass(frozen=True)
class Place:
    """A line of a file."""

    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path.name}, line {self.line}"

    def error(self, message: str) -> ModelError:
        """A refusal that names this line."""
        return PlacedError(f"{self}: {message}")


class Notes(list[str]):
    """What the user must hear about a file that was read."""

    def add(self, place: Place | str, message: str) -> None:
        """Keep a message, once however many lines give rise to it."""
        if not any(note.endswith(message) for note in self):
            self.append(f"{place}: {message}")


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file in UTF-8, UTF-16 or Latin-1, as they look in an editor."""
    try:
        if not path.is_file():
            raise ModelError(f"There is no file '{path}'. Check the path.")
        if path.stat().st_size > MOST_CHARACTERS:
            raise ModelError(f"'{path}' is longer than the limit of {MOST_CHARACTERS:,} characters.")
        content = path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    try:
        text = content.decode(evident_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if text.count("\0") > len(text) / 20:
        raise ModelError(f"'{path}' is full of zero bytes, so it is not text that we read. Save it as UTF-8.")
    text = _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text))
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n")


def exists(path: Path) -> bool:
    """Whether there is such a file; no, if the system cannot even spell its name."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def excerpt(text: str) -> str:
    """A piece of the file for a message: in backticks, short, printable and on one line."""
    words = "".join(c if c.isprintable() else "?" for c in " ".join(text[:400].split()))
    return f"`{words[:57]}...`" if len(words) > 60 else f"`{words}`"


@cache
def parser(grammar: str, *starts: str) -> lark.Lark:
    """The parser of one of this package's grammars."""
    text = resources.files("dsgejax.dynare.parse").joinpath(grammar).read_text(encoding="utf-8")
    return lark.Lark(text, parser="lalr", start=list(starts), maybe_placeholders=True)


def unexpected(error: lark.UnexpectedInput) -> str:
    """What a parser stumbled on."""
    if isinstance(error, lark.UnexpectedCharacters):
        return f"unexpected character {error.char!r}"
    if isinstance(error, lark.UnexpectedToken) and error.token.type != "$END":
        return f"unexpected {excerpt(error.token)}"
    return "unexpected end"


def too_deep(tree: lark.Tree | lark.Token, limit: int = DEEPEST_NESTING) -> bool:
    """Whether a syntax tree nests beyond a limit."""
    level = [tree]
    for _ in range(limit):
        level = [child for node in level if isinstance(node, lark.Tree) for child in node.children]
        if not level:
            return False
    return True
