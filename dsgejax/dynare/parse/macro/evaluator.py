"""Evaluating macro expressions by walking their syntax trees."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import lark

from dsgejax.dynare.parse.macro import values
from dsgejax.dynare.parse.macro.values import Array, Budget, LimitError, MacroError, Value
from dsgejax.dynare.parse.source import DEEPEST_NESTING, excerpt, parser, too_deep, unexpected

Scope = dict[str, Value]
_CONSTANTS: Scope = {"true": True, "false": False, "inf": float("inf"), "nan": float("nan")}


@lru_cache(maxsize=4096)
def parse(text: str, start: str = "expression") -> lark.Tree:
    """The syntax tree of an expression, a definition or a loop's head."""
    try:
        tree = parser("macro/grammar.lark", "expression", "definition", "loop").parse(text, start=start)
    except lark.UnexpectedInput as error:
        raise MacroError(f"{unexpected(error)} in the macro text {excerpt(text)}") from None
    if too_deep(tree):
        raise LimitError(f"a macro expression nests deeper than the limit of {DEEPEST_NESTING}")
    return tree


class Evaluator:
    """The macro variables and functions, and the value of expressions given them."""

    def __init__(self) -> None:
        self.variables: Scope = {}
        self.functions: dict[str, tuple[list[str], lark.Tree]] = {}
        self.consulted: set[str] = set()
        self.equated_boolean_and_real = self.unwrapped_range = False
        self.budget = Budget()
        self._depth = 0

    def value(self, tree: Any, local: Scope | None = None) -> Value:
        """The value of an expression; `local` holds function arguments and comprehension indices."""
        self.budget.spend()
        if self._depth >= DEEPEST_NESTING:
            raise LimitError(f"macro calls nest deeper than the limit of {DEEPEST_NESTING}")
        self._depth += 1
        try:
            return getattr(self, f"_{tree.data}")(local or {}, *tree.children)
        finally:
            self._depth -= 1

    def defined(self, name: str) -> bool:
        """Whether a variable or a function has this name."""
        self.consulted.add(name)
        return name in self.variables or name in self.functions

    def bindings(self, loop: Any, local: Scope) -> Iterator[Scope]:
        """The indices of each turn of `targets in array when condition`."""
        targets, source, condition = loop.children
        array = self.value(source, local)
        if isinstance(array, Array) and array.bracketed_range:
            array, self.unwrapped_range = array.items[0], True
        for item in values.elements(array):
            self.budget.spend()
            bound = _bind(targets.children, item)
            if condition is None or values.truth(self.value(condition, local | bound)):
                yield bound

    def _number(self, local: Scope, token: str) -> Value:
        return float(token.lower().replace("d", "e"))

    def _string(self, local: Scope, token: str) -> Value:
        return token[1:-1]

    def _variable(self, local: Scope, name: str) -> Value:
        if name in local:
            return local[name]
        self.consulted.add(name)
        if name in self.variables:
            return self.variables[name]
        if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        raise MacroError(
            f"the macro variable '{name}' is not defined. Add `@#define {name} = ...`, "
            f"or pass it: `-D {name}=...` on the command line, `defines=` in Python"
        )

    def _array(self, local: Scope, items: lark.Tree) -> Value:
        parts: list[Any] = items.children
        is_range = len(parts) == 1 and parts[0].data == "range"
        return self.budget.weigh(Array(tuple(self.value(part, local) for part in parts), is_range))

    def _tuple(self, local: Scope, *items: lark.Tree) -> Value:
        return self.budget.weigh(tuple(self.value(item, local) for item in items))

    def _index(self, local: Scope, name: str, items: lark.Tree) -> Value:
        positions = values.elements(self._array(local, items))
        return self.budget.weigh(values.index(self._variable(local, name), list(positions)))

    def _range(self, local: Scope, *parts: lark.Tree) -> Value:
        start, *step, end = (values.real(self.value(part, local)) for part in parts)
        return values.span(start, step[0] if step else 1.0, end, self.budget)

    def _member(self, local: Scope, item: lark.Tree, collection: lark.Tree) -> Value:
        return self.value(item, local) in values.elements(self.budget.weigh(self.value(collection, local)))

    def _either(self, local: Scope, *parts: lark.Tree) -> Value:
        return any(values.truth(self.value(part, local)) for part in parts)

    def _both(self, local: Scope, *parts: lark.Tree) -> Value:
        return all(values.truth(self.value(part, local)) for part in parts)

    def _chain(self, local: Scope, first: lark.Tree, *rest: Any) -> Value:
        left = self.value(first, local)
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            right = self.value(operand, local)
            if symbol in ("==", "!=") and type(left) is not type(right) and left == right:
                self.equated_boolean_and_real = True
            left = values.binary(str(symbol), left, right, self.budget)
        return left

    def _prefix(self, local: Scope, symbol: str, operand: lark.Tree) -> Value:
        value = self.value(operand, local)
        if symbol == "!":
            return not values.truth(value)
        if symbol in ("+", "-"):
            return values.real(value) if symbol == "+" else -values.real(value)
        return values.cast(symbol[1:-1].strip(), self.budget.weigh(value))

    def _filter(self, local: Scope, head: lark.Tree, condition: lark.Tree) -> Value:
        pattern = head.children[0] if head.data == "member" else head
        names: list[Any] = pattern.children if pattern.data == "tuple" else [pattern]
        if head.data != "member" or any(name.data != "variable" for name in names):
            raise MacroError("a filter has the form `[name in array when condition]`")
        targets = [name.children[0] for name in names]
        items = values.elements(self.value(head.children[1], local))
        kept = (item for item in items if values.truth(self.value(condition, local | _bind(targets, item))))
        return Array(tuple(kept))

    def _comprehension(self, local: Scope, item: lark.Tree, loop: lark.Tree) -> Value:
        items = tuple(self.value(item, local | bound) for bound in self.bindings(loop, local))
        return self.budget.weigh(Array(items))

    def _call(self, local: Scope, name: str, items: Any) -> Value:
        if name == "defined" and [item.data for item in items.children] == ["variable"]:
            return self.defined(items.children[0].children[0])
        arguments = values.elements(self._array(local, items))
        if name in self.functions:
            formals, body = self.functions[name]
            _check_count(name, (len(formals),), len(arguments))
            return self.value(body, dict(zip(formals, arguments, strict=True)))
        if name.lower() not in values.FUNCTIONS:
            raise MacroError(
                f"there is no macro function '{name}'. Define it with `@#define {name}(x) = ...`"
            )
        counts, function = values.FUNCTIONS[name.lower()]
        _check_count(name, counts, len(arguments))
        try:
            return function(*arguments)
        except (ValueError, ArithmeticError):
            raise MacroError(f"`{name}` is not defined at {excerpt(values.text(arguments))}") from None


def _check_count(name: str, counts: tuple[int, ...], given: int) -> None:
    if given not in counts:
        raise MacroError(f"`{name}` takes {' or '.join(map(str, counts))} arguments, not {given}")


def _bind(names: list[Any], item: Value) -> Scope:
    if len(names) == 1:
        return {str(names[0]): item}
    if not isinstance(item, tuple) or len(item) != len(names):
        raise MacroError(f"each element must be a tuple of {len(names)}, to match ({', '.join(names)})")
    return dict(zip(map(str, names), item, strict=True))
