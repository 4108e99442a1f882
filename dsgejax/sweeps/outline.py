"""The nesting and the names of a sweep's results, in plain values, so that they open without the function."""

import ast
from collections.abc import Hashable, Mapping, Sequence
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from dsgejax.core import Axis, Table
from dsgejax.solver import Solution

# `{kind: content}`, nested as the result is.
Outline = dict[str, PyTree]

# What a `Solution` shows of its arrays, and the arrays' paths in folders that have no outline.
_OF_SOLUTIONS = {
    "status": "_code",
    "parameters": "_parameters",
    "steady_state": "_steady",
    "decision_rule": "_rule",
}


class SavedTable(Table):
    """A table that had further fields, such as a simulation's `shocks`."""

    others: dict[str, PyTree] = eqx.field(kw_only=True)

    def __getattr__(self, name: str) -> PyTree:
        if name == "others" or name not in self.others:
            raise AttributeError(name)
        return self.others[name]


def outline_of(result: PyTree) -> Outline:
    """The outline of one draw's result, whose leaves need only a shape and a type."""
    leaves, structure = jax.tree.flatten(result)
    # Each stands for its file, and any view of it is known by its base.
    files = [np.empty((1, *leaf.shape), leaf.dtype) for leaf in leaves]
    numbers = {id(array): number for number, array in enumerate(files)}

    def outline(node: PyTree) -> Outline:
        if isinstance(node, np.ndarray):
            return {"array": [numbers[id(node if node.base is None else node.base)], node.shape[1:]]}
        if isinstance(node, Table):
            return {"table": [fields_of(node), _plain(node.named), _plain(node.inner)]}
        if not jax.tree.leaves(node):
            return {"none": None}
        if isinstance(node, Mapping):
            return {"dict": [[_plain_label(key), outline(child)] for key, child in node.items()]}
        if type(node) in (list, tuple):
            return {type(node).__name__: list(map(outline, node))}
        return fields_of(node)

    def fields_of(node: PyTree) -> Outline:
        children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
        fields = {jax.tree_util.keystr(path, simple=True): child for path, child in children}
        if isinstance(node, Solution):
            # A decision rule of higher order is computed from several arrays, and so has no file.
            shown = [name for name in _OF_SOLUTIONS if node.order == 1 or name != "decision_rule"]
            fields = {name: getattr(node, name) for name in shown} | fields
        return {"fields": [[name, outline(child)] for name, child in fields.items()]}

    return outline(jax.tree.unflatten(structure, files))


def rebuilt(outline: Outline, files: Sequence[np.ndarray]) -> PyTree:
    """The result with this outline. An object that is not a table becomes a namespace of its fields."""
    ((kind, content),) = outline.items()
    match kind:
        case "array":
            return files[content[0]][(..., *map(slice, content[1]))]
        case "table":
            named, inner = (tuple(map(_axis, axes)) for axes in content[1:])
            others = vars(rebuilt(content[0], files))
            array = others.pop("array")
            return SavedTable(array, named, inner, others=others) if others else Table(array, named, inner)
        case "list" | "tuple":
            return (list if kind == "list" else tuple)(rebuilt(child, files) for child in content)
        case "dict" | "fields":
            children = {key: rebuilt(child, files) for key, child in content}
            return children if kind == "dict" else SimpleNamespace(**children)
    return None


def by_paths(paths: Sequence[str], files: Sequence[np.ndarray]) -> PyTree:
    """The result of a folder without an outline, nested as paths like `['irf'].array` say."""

    def nested(entries: list[tuple[list[tuple[bool, Hashable]], np.ndarray]]) -> PyTree:
        if not entries[0][0]:
            return entries[0][1]
        is_field, keys = entries[0][0][0][0], dict.fromkeys(steps[0][1] for steps, _ in entries)
        children = {
            key: nested([(steps[1:], a) for steps, a in entries if steps[0][1] == key]) for key in keys
        }
        if is_field:
            shown = {name: children[field] for name, field in _OF_SOLUTIONS.items() if field in children}
            return SimpleNamespace(**{str(name): child for name, child in (shown or children).items()})
        return list(children.values()) if list(children) == list(range(len(children))) else children

    try:
        return nested(
            [
                (_steps(ast.parse(f"_{path}", mode="eval").body), a)
                for path, a in zip(paths, files, strict=True)
            ]
        )
    except (SyntaxError, ValueError):  # a user's own class, or a key that is no literal
        return dict(zip(paths, files, strict=True))


def _steps(path: ast.expr) -> list[tuple[bool, Hashable]]:
    """For each step of a path, whether it takes a field, and its name or key."""
    if isinstance(path, ast.Attribute):
        return [*_steps(path.value), (True, path.attr)]
    if isinstance(path, ast.Subscript):
        return [*_steps(path.value), (False, ast.literal_eval(path.slice))]
    return []


def _plain(axes: Sequence[Axis]) -> list[tuple[str, list[str | float]]]:
    return [(axis.kind, list(map(_plain_label, axis.labels))) for axis in axes]


def _plain_label(label: Hashable) -> str | float:
    label = label.item() if isinstance(label, np.number) else label
    return label if isinstance(label, int | float) else str(label)


def _axis(plain: tuple[str, list[str | float]]) -> Axis:
    return Axis(plain[0], tuple(plain[1]))
