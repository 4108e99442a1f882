"""A statement taken apart into its keyword, its options and its list of names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from dsgejax.dynare.parse.keywords import KEYWORDS
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt

_MARK = re.compile(r"""'[^']*'|"[^"]*"|\$[^$]*\$|[][(){},]""")
_OPTION = re.compile(r"(\w+)\s*(?:=(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Command(Statement):
    """A command or a block. MATLAB code and assignments have no options.

    Attributes:
        options: the text of each value, by lower-case name; empty for a flag.
        rest: what follows the options.
    """

    options: Mapping[str, str] = field(default_factory=dict)
    rest: str = ""

    @property
    def names(self) -> list[str]:
        """The list of names after the options."""
        return self.rest.replace(",", " ").split()

    @property
    def body(self) -> Statement:
        """The text after the options, with the lines that it stands on."""
        head = self.text[: len(self.text) - len(self.rest)]
        return self.saying(re.sub(r"[^\n]", " ", head) + self.rest)


def as_command(statement: Statement) -> Command:
    """Take a statement apart."""
    keyword, options = statement.keyword, dict[str, str]()
    rest = statement.text[len(keyword) :].strip() if keyword in KEYWORDS else ""
    if rest.startswith("(") and keyword != "planner_objective":
        items, rest = _bracketed(rest, statement)
        for item in filter(None, items):
            option = _OPTION.fullmatch(item)
            options |= {option[1].lower(): (option[2] or "").strip()} if option else {item: ""}
    return Command(keyword, statement.text, statement.places, statement.entries, options, rest)


def _bracketed(text: str, statement: Statement) -> tuple[list[str], str]:
    """The items between the commas of an opening bracket, and the text after it closes."""
    items, depth, start = [], 0, 1
    for mark in _MARK.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth == 0 or (depth == 1 and mark[0] == ","):
            items.append(text[start : mark.start()].strip())
            start = mark.end()
        if depth == 0:
            return items, text[start:].strip()
    raise statement.place.error(f"the parentheses of {excerpt(statement.text)} do not match.")


def check_ended(command: Command, declared: Mapping[str, str]) -> None:
    """A command without its semicolon takes the next statement for its list of names."""
    words = [word for word in re.findall(r"\w+|=", command.rest) if word not in declared]
    if any(word == "=" or word.lower() in KEYWORDS for word in words):
        raise command.place.error(f"`{command.keyword}` lacks its semicolon.")


def unquoted(text: str) -> str:
    """An option's value without its quotes."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def first_word(text: str) -> str:
    """The name that a statement starts with, if any."""
    match = re.match(r"[A-Za-z_][A-Za-z0-9_]*", text)
    return match[0] if match else ""
