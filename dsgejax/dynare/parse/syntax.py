"""Parsing one statement, with its expressions as `expressions` trees."""

from functools import lru_cache
from typing import Any

import lark

from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt, parser, too_deep, unexpected

DEEPEST_EXPRESSION = 150
_STARTS = ("declaration", "assignment", "model_entry", "shock_entry", "estimated_entry", "expression")


@lark.v_args(inline=True)
class _Expressions(lark.Transformer):
    def number(self, text: str) -> Expression:
        return Number(float(text.lower().replace("d", "e")))

    def name(self, text: str) -> Expression:
        return Symbol(str(text))

    def call(self, name: str, *arguments: Expression) -> Expression:
        return Call(str(name), arguments)

    def applied(self, name: str, *arguments: Expression) -> Expression:
        return Call(f"{name}()", arguments)

    def signed(self, sign: str, operand: Expression) -> Expression:
        if sign == "+":
            return operand
        return Number(-operand.value) if isinstance(operand, Number) else Call("-", (operand,))

    def chain(self, *children: Any) -> Expression:
        return Chain("".join(symbol[-1] for symbol in children[1::2]), children[::2])

    def binary(self, left: Expression, symbol: str, right: Expression) -> Expression:
        return Call(symbol.lstrip(".").replace("~", "!"), (left, right))


def parse(statement: Statement, start: str) -> Any:
    """The tree of a statement, read by the grammar's rule `start`."""
    try:
        tree = _tree(statement.text, start)
    except lark.UnexpectedInput as error:
        position = error.pos_in_stream or 0
        raise statement.place_at(position).error(
            f"{unexpected(error)} in {excerpt(statement.text)}. {_cure(statement.text, position)}"
        ) from None
    if tree is None:
        raise statement.place.error(
            f"an expression nests deeper than the limit of {DEEPEST_EXPRESSION}. Name some of its parts."
        )
    return tree


@lru_cache(maxsize=512)  # loops and the steady state come back to the same statements
def _tree(text: str, start: str) -> lark.Tree | Expression | None:
    tree = parser("grammar.lark", *_STARTS).parse(text, start=start)
    return None if too_deep(tree, DEEPEST_EXPRESSION) else _Expressions().transform(tree)


def _cure(text: str, position: int) -> str:
    if text.count("(") != text.count(")"):
        return "Its parentheses do not match."
    if text[position : position + 1] == "^":
        return "Dynare does not chain powers: write `(a^b)^c` or `a^(b^c)`."
    return "Look for a missing operator or semicolon."


def pairs(tree: lark.Tree | None) -> dict[str, str]:
    """An equation's tags, or a declared name's labels."""
    entries: Any = (pair.children for pair in (tree.children if tree else ()))
    return {key.lower(): value[1:-1] if value else "" for key, value in entries}
