"""Running `@#` directives and `@{...}` substitutions, and remembering where each line came from."""

import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsgejax.core import ModelError
from dsgejax.dynare.parse.macro import values
from dsgejax.dynare.parse.macro.evaluator import Evaluator, parse
from dsgejax.dynare.parse.macro.values import Array, LimitError, MacroError, Value
from dsgejax.dynare.parse.source import (
    DEEPEST_NESTING,
    MOST_CHARACTERS,
    Notes,
    Place,
    excerpt,
    exists,
    read_lines,
)

_DIRECTIVE = re.compile(r"[ \t]*@#[ \t]*([A-Za-z]*)(.*)")
_CONTINUED = re.compile(r"\\\\[ \t]*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
_OPTIONS_LINE = re.compile(r"\s*//\s*--\+\s*options:([^+]*)\+--")
_CLOSES = {"endfor": ("for",), **dict.fromkeys(("elseif", "else", "endif"), ("if", "ifdef", "ifndef"))}
_SILENT = ("echo", "echomacrovars", "line")


@dataclass
class _Line:
    """A line of text, or a directive with the lines that it governs and its further branches."""

    place: Place
    directive: str | None
    text: str
    body: list["_Line"] = field(default_factory=list)
    branches: list["_Line"] = field(default_factory=list)


def expand(path: Path, defines: Mapping[str, object], notes: Notes) -> list[tuple[Place, str]]:
    """The lines of a file once its macros have run, each with its origin."""
    expander = _Expander(path.parent, notes)
    lines = _outline(path)
    with np.errstate(all="ignore"):
        for line in [line for line in lines if line.text or line.directive][:1]:
            expander.take_options(line)
        for name, value in defines.items():
            expander.define_from_outside(name, value)
        expander.run(lines, depth=0)
    for name in sorted(set(defines) - expander.macros.consulted):
        notes.add(path.name, f"the define '{name}' has no effect, since no macro reads it. Check its name.")
    return expander.output


def _lines(path: Path) -> Iterator[_Line]:
    numbered = enumerate(read_lines(path), 1)
    for number, text in numbered:
        if match := _DIRECTIVE.match(text):
            pieces = [match[2]]
            while continued := _CONTINUED.search(pieces[-1]):
                pieces[-1:] = [pieces[-1][: continued.start()], next(numbered, (0, ""))[1]]
            yield _Line(Place(path, number), match[1].lower(), " ".join(pieces))
        else:
            yield _Line(Place(path, number), None, text)


def _outline(path: Path) -> list[_Line]:
    """A file's lines, with those of each loop and branch gathered under its directive."""
    top = _Line(Place(path, 0), None, "")
    stack = [top]
    for line in _lines(path):
        opener = stack[-1]
        if line.directive not in _CLOSES:
            (opener.branches or [opener])[-1].body.append(line)
            if line.directive in ("for", "if", "ifdef", "ifndef"):
                stack.append(line)
        elif opener.directive not in _CLOSES[line.directive]:
            raise line.place.error(f"`@#{line.directive}` has no `@#{_CLOSES[line.directive][0]}` before it.")
        elif line.directive.startswith("end"):
            stack.pop()
        elif opener.branches and opener.branches[-1].directive == "else":
            raise line.place.error(f"`@#{line.directive}` cannot follow `@#else`.")
        elif line.directive == "else" and re.match(r"\s*\w", line.text):
            raise line.place.error("`@#else` takes no condition. Write `@#elseif` as one word.")
        else:
            opener.branches.append(line)
    if len(stack) > 1:
        closer = "endfor" if stack[-1].directive == "for" else "endif"
        raise stack[-1].place.error(f"this `@#{stack[-1].directive}` is never closed. Add `@#{closer}`.")
    return top.body


class _Expander:
    def __init__(self, folder: Path, notes: Notes) -> None:
        self.macros = Evaluator()
        self.output: list[tuple[Place, str]] = []
        self._folders = [folder]
        self._notes = notes
        self._outside: dict[str, Value] = {}
        self._included: dict[Path, list[_Line]] = {}
        self._characters = 0

    def take_options(self, line: _Line) -> None:
        """A first line `// --+ options: ... +--` stands for Dynare's command line."""
        found = _OPTIONS_LINE.match(line.text)
        for option in re.findall(r"[^,\s]+", found[1] if found else ""):
            name, assigned, value = option.partition("=")
            if name.startswith("-D"):
                with self._at(line.place):
                    self.macros.variables[name[2:]] = self._read_define(value) if assigned else True
            elif name.startswith("-I"):
                self._folders.append(self._folders[0] / option[2:].strip('"'))
            elif name in ("exclude_eqs", "include_eqs"):
                raise line.place.error(f"`{name}` is not supported. Choose equations with `@#if` instead.")

    def define_from_outside(self, name: str, value: object) -> None:
        try:
            found = self._read_define(value) if isinstance(value, str) else _from_python(value)
        except MacroError as error:
            raise ModelError(f"In the define '{name}': {error}.") from None
        self.macros.variables[name] = self._outside[name] = found

    def _read_define(self, text: str) -> Value:
        """Text is a macro expression. A bare word or path is a string, since shells strip quotes."""
        try:
            return self.macros.value(parse(text))
        except MacroError:
            if re.fullmatch(r"[\w./\\: -]+", text):
                return text
            raise

    def run(self, lines: list[_Line], depth: int) -> None:
        for line in lines:
            with self._at(line.place):
                self.macros.budget.spend()
                if depth > DEEPEST_NESTING:
                    raise LimitError(
                        f"includes, loops and conditions nest deeper than the limit of {DEEPEST_NESTING}. "
                        "Look for a file that includes itself"
                    )
                self._run(line, depth + 1)

    @contextmanager
    def _at(self, place: Place) -> Iterator[None]:
        try:
            yield
        except MacroError as error:
            raise place.error(f"{error}.") from None
        # A caller's True plainly means 1. A file's own may rest on either meaning.
        if self.macros.equated_boolean_and_real and bool not in map(type, self._outside.values()):
            message = "we take `true` as equal to 1 and `false` to 0, as Dynare did only before 4.6."
            self._notes.add(place, message)
        if self.macros.unwrapped_range:
            self._notes.add(place, "a loop over `[a:b]` is read as one over `a:b`, as before Dynare 4.6.")
        self.macros.equated_boolean_and_real = self.macros.unwrapped_range = False

    def _run(self, line: _Line, depth: int) -> None:
        match line.directive:
            case None:
                self._write(line)
            case "define":
                self._define(line)
            case "for":
                with self._at(line.place):
                    turns = list(self.macros.bindings(parse(line.text, "loop"), {}))
                for bound in turns:
                    self.macros.variables.update(bound)
                    self.run(line.body, depth)
            case "if" | "ifdef" | "ifndef":
                branch = next(filter(self._holds, (line, *line.branches)), None)
                self.run(branch.body if branch else [], depth)
            case "include":
                self.run(self._include(line), depth)
            case "includepath":
                self._folders.append(self._folders[0] / self._string(line))
            case "error":
                raise MacroError(f"the file stops itself with the message {excerpt(self._string(line))}")
            case other if other not in _SILENT:
                raise MacroError(f"there is no macro directive `@#{other}`")

    def _string(self, line: _Line) -> str:
        return values.text(self.macros.value(parse(line.text)))

    def _holds(self, line: _Line) -> bool:
        if line.directive == "else":
            return True
        with self._at(line.place):
            tree = parse(line.text)
            if line.directive in ("ifdef", "ifndef"):
                if tree.data != "variable":
                    raise MacroError(f"`@#{line.directive}` takes the name of a macro variable")
                return self.macros.defined(str(tree.children[0])) == (line.directive == "ifdef")
            return values.truth(self.macros.value(tree))

    def _define(self, line: _Line) -> None:
        name, formals, body = parse(line.text, "definition").children
        if formals is not None:
            if body is None:
                raise MacroError(f"the macro function '{name}' needs a body")
            self.macros.functions[str(name)] = ([str(formal) for formal in formals.children], body)
            return
        value = True if body is None else self.macros.value(body)
        if self._outside.get(str(name), value) != value and name not in self.macros.consulted:
            self._notes.add(
                line.place,
                f"this `@#define` overrides the value given for '{name}', as it does in Dynare. "
                f"To make it a default, put it between `@#ifndef {name}` and `@#endif`.",
            )
        self.macros.variables[str(name)] = value

    def _include(self, line: _Line) -> list[_Line]:
        name = self._string(line)
        folders = (*self._folders, line.place.path.parent)
        self.macros.budget.spend(50 * len(folders))
        path = next(filter(exists, (folder / name.replace("\\", "/") for folder in folders)), None)
        if path is None:
            raise MacroError(
                f"there is no file {excerpt(name)} to include. Add its folder with `@#includepath`"
            )
        path = path.resolve()
        if path not in self._included:
            self._included[path] = _outline(path)
        return self._included[path]

    def _write(self, line: _Line) -> None:
        self._count(len(line.text) + 1)
        self.output.append((line.place, _SUBSTITUTION.sub(self._substitute, line.text)))

    def _substitute(self, match: re.Match[str]) -> str:
        try:
            if not match[2]:
                raise MacroError("`@{` is not closed on its line")
            text = values.text(self.macros.budget.weigh(self.macros.value(parse(match[1]))))
        except MacroError as error:
            commented = re.search(r"//|%", match.string[: match.start()])
            if commented and not isinstance(error, LimitError):
                self.macros.budget.spend(100)
                return match[0]
            raise
        self._count(len(text))
        return text.replace("\n", " ")

    def _count(self, characters: int) -> None:
        self._characters += characters
        if self._characters > MOST_CHARACTERS:
            raise LimitError(f"the macros write more than the limit of {MOST_CHARACTERS:,} characters")


def _from_python(value: object) -> Value:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | range | tuple):
        items = tuple(map(_from_python, value))
        return items if isinstance(value, tuple) else Array(items)
    raise MacroError(f"a value must be a number, a boolean, a string, a list or a tuple, not {value!r}")
