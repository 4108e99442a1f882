"""From MATLAB's statements to syntax trees.

The parser is written by hand, since blanks separate elements inside brackets, a quote is a transpose or a
string by what precedes it, and `load x` is a call. No context-free grammar says that.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from dsgejax.dynare.matlab import nodes
from dsgejax.dynare.matlab.nodes import Access, Applied, Body, Compound, Constant, Line, Name, Node
from dsgejax.dynare.parse.command import first_word
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt

DEEPEST_CODE = 50
_NUMBER = r"(?:\d+(?:\.(?![*/\\^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"([^\S\n]*)({_NUMBER}|[A-Za-z_]\w*|[=~!<>]=|&&|\|\||\.[*/\\^']|[-+*/^]=|\"[^\"]*\"|.|\Z)",
    re.ASCII | re.DOTALL,
)
_STRING = re.compile(r"'((?:[^'\n]|'')*+)'")
_PLAIN_MATRIX = re.compile(
    rf"(?:[\s,;]*+[-+]?(?:{_NUMBER}|NaN|nan|Inf|inf)(?=[\s,;\]]))++[\s,;]*+\]", re.ASCII
)
_COMMAND_SYNTAX = re.compile(r"([A-Za-z]\w*)[ \t]++((?![=(]|[-+*/\\^<>&|~=.:]+\s).*)", re.DOTALL)
_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / \\ .* ./ .\\")
_LEVEL = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CLAUSES = {"elseif": "if", "else": "if", "case": "switch", "otherwise": "switch", "catch": "try"}
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")


class _Parser:
    """Precedence climbing over one statement's text."""

    def __init__(self, text: str) -> None:
        self.text, self.position, self._depth = text, 0, 0

    def peek(self) -> tuple[bool, str, int]:
        """Whether a blank precedes the next token, the token, and where it ends."""
        found = _TOKEN.match(self.text, self.position)
        assert found
        return bool(found[1]), found[2], found.end()

    def take(self, *wanted: str) -> str:
        """The next token, if it is wanted."""
        _, token, end = self.peek()
        if token not in wanted:
            return ""
        self.position = end
        return token

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            raise SyntaxError

    def name(self) -> str:
        token = self.peek()[1]
        if not (token.isidentifier() or token == "~"):
            raise SyntaxError
        return self.take(token)

    def expression(self, listed: bool = False, least: int = 0) -> Node:
        """`listed`: between brackets, where a blank can end an element."""
        left, depth = self._unary(listed), self._deeper()
        while (level := _LEVEL.get(self._operator(listed), -1)) >= least:
            operators, operands = [], [left]
            while _LEVEL.get(operator := self._operator(listed)) == level:
                operators.append(self.take(operator))
                operands.append(self.expression(listed, level + 1))
            if operators[0] == ":":
                left = Applied(":", tuple(operands))
            else:
                left = nodes.Series(tuple(operators), tuple(operands))
        self._depth = depth
        return left

    def _deeper(self) -> int:
        self._depth += 1
        if self._depth > DEEPEST_CODE:
            raise SyntaxError
        return self._depth - 1

    def _operator(self, listed: bool) -> str:
        blank, token, end = self.peek()
        is_sign = listed and blank and token in ("+", "-") and not self.text[end : end + 1].isspace()
        return "" if is_sign else token

    def _unary(self, listed: bool, exponent: bool = False) -> Node:
        depth = self._deeper()
        if sign := self.take("+", "-", "~", "!"):
            node: Node = Applied(sign, (self._unary(listed, exponent),))
        else:
            node = self._postfix(listed)
            while not exponent and (mark := self._power_or_transpose(listed)):
                node = (
                    Applied("'", (node,))
                    if "'" in mark
                    else nodes.Series((mark,), (node, self._unary(listed, True)))
                )
                self._deeper()
        self._depth = depth
        return node

    def _power_or_transpose(self, listed: bool) -> str:
        blank, token, _ = self.peek()
        return "" if listed and blank and token == "'" else self.take("^", ".^", "'", ".'")

    def _postfix(self, listed: bool) -> Node:
        node = self._primary()
        while not (listed and self.peek()[0]) and (mark := self.take("(", "{", ".")):
            if mark != ".":
                node = Access(node, mark, self._arguments(")" if mark == "(" else "}"))
            else:
                node = Access(node, ".", self._arguments(")") if self.take("(") else (Constant(self.name()),))
            self._deeper()
        return node

    def _arguments(self, closing: str) -> tuple[Node, ...]:
        arguments: list[Node] = []
        while not self.take(closing):
            if arguments:
                self.expect(",")
            while self.take("\n"):
                pass
            arguments.append(Name(":") if self.take(":") else self.expression())
        return tuple(arguments)

    def _primary(self) -> Node:
        _, token, end = self.peek()
        self.position = end
        if token == "'" and (string := _STRING.match(self.text, end - 1)):
            self.position = string.end()
            return Constant(string[1].replace("''", "'"))
        if token[:1] == '"' and token[1:]:
            return Constant(token[1:-1])
        if re.match(r"\.?[0-9]", token):
            return Constant(np.array([[_number(token)]]))
        if token.isidentifier():
            return Name(token)
        if token in ("[", "{"):
            return self._brackets("]" if token == "[" else "}")
        if token == "(":
            node = self.expression()
            self.expect(")")
            return node
        if token != "@":
            raise SyntaxError
        if not self.take("("):
            return nodes.Anonymous(None, Name(self.name()))
        return nodes.Anonymous(self.names(")"), self.expression())

    def names(self, closing: str) -> tuple[str, ...]:
        """The names up to a closing bracket."""
        names = []
        while not self.take(closing):
            names.append(self.name())
            self.take(",")
        return tuple(names)

    def _brackets(self, closing: str) -> Node:
        if closing == "]" and (plain := _PLAIN_MATRIX.match(self.text, self.position)):
            lines = [line.replace(",", " ").split() for line in re.split("[;\n]", plain[0][:-1])]
            if len({len(line) for line in lines if line}) == 1:
                self.position = plain.end()
                return Constant(np.array([list(map(_number, line)) for line in lines if line]))
        rows: list[list[Node]] = [[]]
        while not self.take(closing):
            if self.take(";", "\n"):
                rows.append([])
            elif re.match(r"\s*~\s*[,\]]", self.text[self.position : self.position + 20]):
                rows[-1].append(Name(self.name()))
            elif not self.take(","):
                rows[-1].append(self.expression(listed=True))
        return nodes.Brackets(tuple(tuple(row) for row in rows if row), closing == "}")


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _unreadable(text: str) -> Node:
    return nodes.Unreadable(f"{excerpt(text)} is not in the subset of MATLAB that we read")


@lru_cache(maxsize=1024)
def read_expression(text: str) -> Node:
    """The tree of one expression."""
    parser = _Parser(text)
    try:
        node = parser.expression()
    except SyntaxError:
        return _unreadable(text)
    return _unreadable(text) if parser.peek()[1] else node


def _action(statement: Statement) -> Line:
    """An assignment or a call. Of one that cannot be read, we keep what it assigns."""
    text, parser = statement.text, _Parser(statement.text)
    if words := _COMMAND_SYNTAX.fullmatch(text):
        arguments = tuple(Constant(word.strip("'\"")) for word in words[2].split())
        return Line(statement, "", (), Access(Name(words[1]), "(", arguments))
    if counted := re.fullmatch(r"(\w+)\s*([-+])\2", text):
        return _action(statement.saying(f"{counted[1]} {counted[2]}= 1"))
    try:
        left = parser.expression()
    except SyntaxError:
        return Line(statement, "", (), _unreadable(text))
    if not (sign := parser.take("=", "+=", "-=", "*=", "/=", "^=")):
        return Line(statement, "", (), _unreadable(text) if parser.peek()[1] else left)
    right = read_expression(text[parser.position :].strip())
    targets = left.rows[0] if isinstance(left, nodes.Brackets) and len(left.rows) == 1 else (left,)
    return Line(statement, "", targets, right if sign == "=" else nodes.Series((sign[0],), (left, right)))


def _opening(statement: Statement, word: str) -> tuple[Line, str]:
    """The line that opens a clause, and the text of any statement that follows it without a comma."""
    rest = statement.text[len(word) :].strip()
    if word in ("else", "try", "otherwise", "catch"):
        return Line(statement, word), "" if word == "catch" and rest.isidentifier() else rest
    if word in ("for", "parfor") and re.fullmatch(r"\(\s*\w+\s*=.*\)", rest, re.DOTALL):
        rest = rest[1:-1]
    parser, targets = _Parser(rest), list[Node]()
    try:
        if word == "function":
            if "=" in rest:
                targets += map(Name, parser.names("]") if parser.take("[") else [parser.name()])
                parser.expect("=")
            name, inputs = parser.name(), parser.names(")") if parser.take("(") else ()
            return Line(statement, word, targets, Access(Name(name), "(", tuple(map(Name, inputs)))), ""
        if word in ("for", "parfor"):
            word, targets = "for", [Name(parser.name())]
            parser.expect("=")
        return Line(statement, word, targets, parser.expression()), rest[parser.position :].strip()
    except SyntaxError:
        return Line(statement, word, targets, _unreadable(statement.text)), ""


def read_body(statements: Iterable[Statement]) -> Body:
    """Statements nested into their blocks. A block without its `end` runs to the last of them."""
    top: Body = []
    stack: list[Compound] = []
    waiting = list(statements)[::-1]
    while waiting:
        statement = waiting.pop()
        word = first_word(statement.text)
        if word == "function" and stack and stack[0].clauses[0][0].word == "function":
            stack.clear()
        body = stack[-1].clauses[-1][1] if stack else top
        if statement.keyword != "matlab":
            body.append(Line(statement, "dynare"))
        elif word in _CLOSERS and statement.text == word:
            stack.pop() if stack else _unknown_block(top)
        elif word in _OPENERS or (stack and _CLAUSES.get(word) == stack[-1].clauses[0][0].word):
            if word in _OPENERS:
                stack.append(Compound())
                body.append(stack[-1])
            if len(stack) > DEEPEST_CODE:
                raise statement.place.error(f"MATLAB blocks nest deeper than the limit of {DEEPEST_CODE}.")
            line, following = _opening(statement, word)
            stack[-1].clauses.append((line, []))
            waiting += [statement.saying(following)] if following else []
        elif word in ("break", "continue", "return", "global"):
            body.append(Line(statement, word, [Name(name) for name in statement.text.split()[1:]]))
        else:
            body.append(_action(statement))
    return top


def _unknown_block(body: Body) -> None:
    """An `end` that closes nothing: what it ends is a block of some other Dynare, opened by a bare word."""
    for place, line in reversed(list(enumerate(body))):
        if not isinstance(line, Line) or line.word:
            return
        if re.fullmatch(r"[a-z]+(_[a-z]+)+\s*(\(.*\))?", line.statement.text):
            body[place:] = [Line(line.statement, "unknown block")]
            return
