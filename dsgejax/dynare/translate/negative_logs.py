"""Logarithms and roots of negative numbers whose imaginary parts cancel.

Dynare computes in complex numbers, and accepts what comes out real. We write out the real part instead,
for the signs that hold where the search for the steady state starts.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dsgejax.dynare.parse.expressions import (
    ONE,
    ZERO,
    Call,
    Chain,
    Expression,
    Number,
    Root,
    Routine,
    Symbol,
    chain,
    evaluate,
    fresh,
)

Level = Callable[[Symbol], float]


class _Complex(NamedTuple):
    real: Expression
    imaginary: Expression = ZERO


class _Splitter:
    """Rewrites a program's expressions as real and imaginary parts."""

    def __init__(self, program: Routine, level: Level) -> None:
        self.steps: dict[str, Expression] = dict(program.steps)
        self._level, self._values, self._locals = level, dict[str, float](), dict[str, _Complex]()
        for name, step in program.steps.items():
            self._values[name] = self._value(step)
            if not isinstance(step, Root) and math.isnan(self._values[name]):
                self._locals[name] = self._named(self.split(step), name)

    def _value(self, node: Expression) -> float:
        return evaluate(
            node, lambda s: np.float64(self._values[s.name] if s.scope == "local" else self._level(s))
        )

    def _named(self, number: _Complex, name: str = "part") -> _Complex:
        parts = []
        for label, part in zip((f"{name}_real", f"{name}_imaginary"), number, strict=True):
            if not isinstance(part, Number | Symbol):
                key = fresh(label, self.steps)
                self.steps[key], self._values[key], part = part, self._value(part), Symbol(key, "local")
            parts.append(part)
        return _Complex(*parts)

    def split(self, node: Expression) -> _Complex:
        """An expression that is real already stays as it is."""
        if isinstance(node, Symbol):
            return self._locals.get(node.name, _Complex(node)) if node.scope == "local" else _Complex(node)
        if not isinstance(node, Call | Chain) or not math.isnan(self._value(node)):
            return _Complex(node)
        first, *rest = parts = list(map(self.split, node.arguments))
        if isinstance(node, Chain):
            for symbol, part in zip(node.operators, rest, strict=True):
                first = self._combined(symbol, first, part)
            return first
        match node.function:
            case "-":
                return self._combined("-", _Complex(ZERO), first)
            case "exp":
                return self._exp(first)
            case "log" | "ln" | "log10" | "log2":
                base = node.function[3:]
                return self._combined(
                    "/", self._log(first), _Complex(Number(math.log(int(base))) if base else ONE)
                )
            case "^" | "power" | "sqrt":
                return self._exp(
                    self._combined("*", rest[0] if rest else _Complex(Number(0.5)), self._log(first))
                )
        is_real = all(part.imaginary == ZERO for part in parts)
        return _Complex(Call(node.function, tuple(part.real for part in parts)) if is_real else node)

    def _combined(self, symbol: str, left: _Complex, right: _Complex) -> _Complex:
        if symbol in "+-":
            return _Complex(
                *(
                    chain(symbol, a, b) if (a, b) != (ZERO, ZERO) else ZERO
                    for a, b in zip(left, right, strict=True)
                )
            )
        if right.imaginary == ZERO:
            return _Complex(*(part if part == ZERO else chain(symbol, part, right.real) for part in left))
        (a, b), (c, d) = self._named(left), self._named(right)
        if symbol == "/":
            size = _Complex(chain("+", chain("*", c, c), chain("*", d, d)))
            return self._combined(
                "/", self._combined("*", _Complex(a, b), _Complex(c, Call("-", (d,)))), size
            )
        if b == ZERO:
            return _Complex(chain("*", a, c), chain("*", a, d))
        return _Complex(
            chain("-", chain("*", a, c), chain("*", b, d)), chain("+", chain("*", a, d), chain("*", b, c))
        )

    def _log(self, number: _Complex) -> _Complex:
        if number.imaginary != ZERO:
            a, b = self._named(number)
            size = Call("log", (chain("+", chain("*", a, a), chain("*", b, b)),))
            return _Complex(chain("/", size, Number(2.0)), Call("atan2", (b, a)))
        if self._value(number.real) < 0:
            return _Complex(Call("log", (Call("-", (number.real,)),)), Number(math.pi))
        return _Complex(Call("log", (number.real,)))

    def _exp(self, number: _Complex) -> _Complex:
        if number.imaginary == ZERO:
            return _Complex(Call("exp", (number.real,)))
        size, angle = self._named(_Complex(Call("exp", (number.real,)), number.imaginary))
        return _Complex(*(chain("*", size, Call(function, (angle,))) for function in ("cos", "sin")))


def _at(program: Routine, level: Level) -> dict[str, float]:
    scopes = ("lag", "now", "lead", "shock", "steady", "p")
    return program.numbers(**{s: {name: level(Symbol(name, s)) for name in program.names(s)} for s in scopes})


def real_parts(program: Routine, levels: Mapping[str, float]) -> tuple[Routine, list[str]]:
    """The program with such results rewritten, if they are real at and near `levels`; and their names."""

    def level(symbol: Symbol) -> float:
        return 0.0 if symbol.scope == "shock" else levels.get(symbol.name, math.nan)

    random = np.random.default_rng(0)

    def nearby(symbol: Symbol) -> float:
        return level(symbol) + 1e-4 * (abs(level(symbol)) + 1e-2) * random.random()

    failing = [name for name, value in _at(program, level).items() if math.isnan(value)]
    if not failing:
        return program, []
    with np.errstate(all="ignore"):
        splitter = _Splitter(program, level)
        parts = {name: splitter.split(program.results[name]) for name in failing}
    real, imaginary = (Routine.of(splitter.steps, {name: parts[name][i] for name in failing}) for i in (0, 1))
    sizes, rests = _at(real, level), _at(imaginary, nearby)
    cured = [
        name
        for name in failing
        if math.isfinite(sizes[name]) and abs(rests[name]) < 1e-12 * (1 + abs(sizes[name]))
    ]
    return Routine.of(
        splitter.steps, {**program.results, **{name: parts[name].real for name in cured}}
    ), cured
