"""The syntax trees of MATLAB code."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsgejax.dynare.parse.scanner import Statement


class Constant(NamedTuple):
    """Numbers or text, written out."""

    value: np.ndarray | str


class Name(NamedTuple):
    """A variable or a function. Inside an index, `end` and `:` are names too, as is `~` for an output."""

    name: str


class Applied(NamedTuple):
    """An operator on one operand or on two. A range, `:`, has two or three."""

    operator: str
    operands: tuple["Node", ...]


class Series(NamedTuple):
    """Binary operators applied from left to right. It is flat so that long sums do not nest."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


class Access(NamedTuple):
    """`base(...)`, `base{...}` or `base.field`, by its `mark`. A field's name is its one argument."""

    base: "Node"
    mark: str
    arguments: tuple["Node", ...]


class Brackets(NamedTuple):
    """The rows of a matrix or of a cell array."""

    rows: tuple[tuple["Node", ...], ...]
    is_cell: bool


class Anonymous(NamedTuple):
    """`@(x) body`, or `@name`, which has no parameters of its own."""

    parameters: tuple[str, ...] | None
    body: "Node"


class Unreadable(NamedTuple):
    """Text that is not in the subset."""

    problem: str


Node = Constant | Name | Applied | Series | Access | Brackets | Anonymous | Unreadable


@dataclass
class Line:
    """An assignment to `targets`, or an expression without any.

    A `word` marks `break`, `continue`, `return` and `global`, and `dynare` a command of the .mod file.
    """

    statement: Statement
    word: str = ""
    targets: Sequence[Node] = ()
    value: Node | None = None


@dataclass
class Compound:
    """`if`, `for`, `while`, `switch`, `try` or `function`. Each clause has its opening line and its body."""

    clauses: list[tuple[Line, "Body"]] = field(default_factory=list)


Body = list[Line | Compound]
