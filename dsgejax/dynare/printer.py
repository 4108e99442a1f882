"""Expression trees as Python text."""

import keyword
import math
import re
from itertools import accumulate, pairwise

import numpy as np

from dsgejax.dynare.parse.expressions import (
    Call,
    Chain,
    Expression,
    Number,
    Root,
    Symbol,
    evaluate,
    fresh,
    walk,
)
from dsgejax.dynare.parse.functions import COMPARISONS, FUNCTIONS, function_named

WIDTH = 110
INDENT = "    "
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_RESERVED = {
    "lag",
    "now",
    "lead",
    "shock",
    "steady",
    "p",
    "jnp",
    "special",
    "dj",
    "jax",
    "x",
    "given",
    "residuals",
    "root",
    "root_between",
    "regime",
    *keyword.kwlist,
}
_RESERVED |= {function.spelling for function in FUNCTIONS.values()}
_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
# Whole numbers below this are written as Python's integers.
_LARGE = 1e9


class Printer:
    """One function's expressions, with the parentheses that keep their order of evaluation."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._taken = set(_RESERVED)
        self._constants: dict[str, float] = {}

    def define(self, name: str, step: Expression) -> str:
        """The Python name of a new local definition."""
        wanted = name if _PLAIN.fullmatch(name) else "local"
        self._names[name] = fresh(f"{wanted}_" if wanted in _RESERVED else wanted, self._taken)
        self._taken.add(self._names[name])
        if (value := self._constant(step)) is not None:
            self._constants[name] = value
        return self._names[name]

    def text(self, node: Expression, context: int = _SUM) -> str:
        """An expression on one line, in parentheses if it binds less tightly than its context."""
        text, level = self._spelled(self._tamed(node))
        return f"({text})" if level < context else text

    def _constant(self, node: Expression) -> float | None:
        for part in walk(node):
            if isinstance(part, Root) or (
                isinstance(part, Symbol) and not (part.scope == "local" and part.name in self._constants)
            ):
                return None
        with np.errstate(all="ignore"):
            return float(evaluate(node, lambda symbol: np.float64(self._constants[symbol.name])))

    def _tamed(self, node: Expression) -> Expression:
        """Python's own numbers raise on `1/0` and grow without end, so such constants go in as values."""
        if isinstance(node, Call):
            value = self._constant(node)
            return node if value is None or abs(value) < _LARGE else Number(value)
        if not isinstance(node, Chain):
            return node
        tamed, value = node, self._constant(node.arguments[0])
        for i, symbol in enumerate(node.operators, 1):
            if value is None or (operand := self._constant(node.arguments[i])) is None:
                break
            value = self._constant(Chain(symbol, (Number(value), Number(operand))))
            if value is not None and not abs(value) < _LARGE:
                tamed = Chain(node.operators[i:], (Number(value), *node.arguments[i + 1 :]))
        return tamed if tamed.operators else tamed.arguments[0]

    def _spelled(self, node: Expression) -> tuple[str, int]:
        match node:
            case Number(value):
                whole = value.is_integer() and abs(value) < _LARGE and repr(value) != "-0.0"
                text = str(int(value)) if whole else numeral(value)
                return text, _SIGN if text.startswith("-") else _ATOM
            case Symbol(name, "local"):
                return self._names[name], _ATOM
            case Symbol(place, "x" | "given" as scope):
                return f"{scope}[{place}]", _ATOM
            case Root():
                starts, given = node.split(list(map(self.text, node.arguments)))
                vectors = ", ".join(f"[{', '.join(start)}]" for start in starts)
                solver = "root_between" if node.is_bracketed else "root"
                return f"{solver}({', '.join(['residuals', f'[{vectors}]', *given])})", _ATOM
            case Call("[]", (vector, place)):
                return f"{self.text(vector)}[{self.text(place)}]", _ATOM
            case Symbol(name, scope):
                plain = _PLAIN.fullmatch(name) and not keyword.iskeyword(name)
                return f"{scope}.{name}" if plain else f"{scope}[{quoted(name)}]", _ATOM
            case Chain(operators, (first, *rest)):
                level = _SUM if operators[0] in "+-" else _PRODUCT
                later = (
                    f" {s} {self.text(part, level + 1)}" for s, part in zip(operators, rest, strict=True)
                )
                return self.text(first, level) + "".join(later), level
            case Call("-", (operand,)):
                return f"-{self.text(operand, _POWER)}", _SIGN
            case Call("^", (base, exponent)):
                sides = self.text(base, _ATOM), self.text(exponent, _SIGN)
                return ("**" if re.fullmatch(r"[\w.-]+", "".join(sides)) else " ** ").join(sides), _POWER
            case Call(symbol, (left, right)) if symbol in COMPARISONS:
                return f"jnp.where({self.text(left)} {symbol} {self.text(right)}, 1.0, 0.0)", _ATOM
        assert isinstance(node, Call)
        return f"{function_named(node.function).spelling}({', '.join(map(self.text, node.arguments))})", _ATOM


def numeral(value: float) -> str:
    """A float that reads back exactly."""
    text = repr(float(value))
    return text if math.isfinite(value) else re.sub("inf|nan", r"jnp.\g<0>", text)


def quoted(text: str) -> str:
    """A string literal."""
    literal = repr(str(text))
    return literal if '"' in text or "'" in text else f'"{literal[1:-1]}"'


def wrapped(head: str, text: str, tail: str, depth: int) -> str:
    """A statement on one line, or with its expression broken over several."""
    indent = INDENT * depth
    if len(line := f"{indent}{head}{text}{tail}") <= WIDTH:
        return line
    return "\n".join([f"{indent}{head}(", *_broken(text, depth + 1), f"{indent}){tail}"])


def _broken(text: str, depth: int) -> list[str]:
    """Break before the loosest operators, or else inside the longest parentheses."""
    indent = INDENT * depth
    if len(indent + text) <= WIDTH:
        return [indent + text]
    levels = list(accumulate((c == "(") - (c == ")") for c in text))
    for operators in (r" [-+] ", r" [*/] "):
        cuts = [found.start() for found in re.finditer(operators, text) if levels[found.start()] == 0]
        if cuts:
            pieces = (text[start:end].strip() for start, end in pairwise([0, *cuts, len(text)]))
            return [line for piece in pieces for line in _broken(piece, depth)]
    edges = [i for i, c in enumerate(text) if (c, levels[i]) in (("(", 1), (")", 0))]
    if not edges:
        return [indent + text]
    start, end = max(zip(edges[::2], edges[1::2], strict=True), key=lambda pair: pair[1] - pair[0])
    return [indent + text[: start + 1], *_broken(text[start + 1 : end], depth + 1), indent + text[end:]]
