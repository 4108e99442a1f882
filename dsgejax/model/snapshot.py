"""Copying a function together with the values that it reads from outside itself.

Python looks up a closure's variables and a module's globals when a function runs, not when it is defined.
So functions made in a loop all see the loop's last value. A copy keeps the values of the moment.
"""

import argparse
import copy
import dis
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np


def snapshot(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a copy of the function that later changes to its surroundings do not reach.

    It holds copies of the numbers, arrays, containers, objects and helper functions that the function
    names. Classes, and the objects of installed libraries, are shared with the original.
    """
    return _Copier().copy(function)


class _Globals(dict[str, Any]):
    """A copy's global names. One that is defined only later is looked up in the original module."""

    def __init__(self, original: dict[str, Any]) -> None:
        super().__init__({name: value for name, value in original.items() if name.startswith("__")})
        self._original = original

    def __missing__(self, name: str) -> Any:
        return self._original[name]


class _Copier:
    """Copies each object once, so that shared and circular references stay as they are."""

    def __init__(self) -> None:
        # The original is kept beside its copy, so that no other object can take its id.
        self._copies: dict[int, tuple[Any, Any]] = {}

    def copy(self, value: Any) -> Any:
        if isinstance(value, float | int | str | type | ModuleType):
            return value
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        home = type(value).__module__
        match value:
            case FunctionType():
                return self._function(value)
            case MethodType():
                return MethodType(self.copy(value.__func__), self.copy(value.__self__))
            case partial() if type(value) is partial:
                return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
            case np.ndarray() | set():
                return self._remember(value, value.copy())
            case dict() | list():
                return self._container(value)
            case tuple() if type(value) is tuple:
                return self._remember(value, tuple(map(self.copy, value)))
            case tuple() if hasattr(value, "_make") and not _is_library(home):
                return self._remember(value, value._make(map(self.copy, value)))
            case _ if home.startswith("pandas") and hasattr(value, "iloc"):
                return self._remember(value, value.copy())
            case _ if isinstance(value, SimpleNamespace | argparse.Namespace) or not _is_library(home):
                return self._object(value)
        return value

    def _remember(self, original: Any, duplicate: Any) -> Any:
        self._copies[id(original)] = (original, duplicate)
        return duplicate

    def _function(self, function: FunctionType) -> FunctionType:
        scope, code = function.__globals__, function.__code__
        is_users = not _is_library(scope.get("__name__", ""))
        if not is_users and not function.__closure__:
            return function
        if is_users:
            scope = self._copies.setdefault(id(scope), (scope, _Globals(scope)))[1]
        cells = function.__closure__ or ()
        # A variable that has no value yet keeps its cell, and so gets its value later.
        new_cells = tuple(CellType() if _is_filled(cell) else cell for cell in cells)
        duplicate = self._remember(function, FunctionType(code, scope, function.__name__, None, new_cells))
        duplicate.__defaults__ = self.copy(function.__defaults__)
        duplicate.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(duplicate).update(vars(function))
        for cell, new_cell in zip(cells, new_cells, strict=True):
            if new_cell is not cell:
                new_cell.cell_contents = self._read_by(code, cell.cell_contents)
        for name in _global_names(code) if is_users else ():
            if name in function.__globals__:
                scope[name] = self._read_by(code, function.__globals__[name])
        return duplicate

    def _read_by(self, code: CodeType, value: Any) -> Any:
        """Return a copy of the value. Of a user's module, only what the code names is copied."""
        if not isinstance(value, ModuleType) or _is_library(value.__name__):
            return self.copy(value)
        if id(value) not in self._copies:
            vars(self._remember(value, ModuleType(value.__name__)))["__getattr__"] = partial(getattr, value)
        attributes = vars(self._copies[id(value)][1])
        for name in (name for inner in _nested(code) for name in inner.co_names):
            if name in vars(value) and name not in attributes:
                attributes[name] = None  # two modules may import each other
                attributes[name] = self._read_by(code, vars(value)[name])
        return self._copies[id(value)][1]

    def _container(self, container: dict | list) -> dict | list:
        duplicate = self._shallow_copy(container)
        if duplicate is container:
            return container
        if isinstance(container, dict):
            items = [(self.copy(key), self.copy(entry)) for key, entry in container.items()]
            duplicate.clear()
            duplicate.update(dict(items))
        else:
            duplicate[:] = map(self.copy, container)
        return duplicate

    def _object(self, value: Any) -> Any:
        duplicate = self._shallow_copy(value)
        if duplicate is not value and hasattr(value, "__dict__"):
            vars(duplicate).update({name: self.copy(field) for name, field in vars(value).items()})
        return duplicate

    def _shallow_copy(self, value: Any) -> Any:
        """Return a shallow copy, or the object itself if it refuses to be copied or owns a resource."""
        try:
            return self._remember(value, value if hasattr(type(value), "__del__") else copy.copy(value))
        except Exception:  # a user's class can raise anything here, and is still usable as it is
            return self._remember(value, value)


def _is_filled(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _is_library(module: str) -> bool:
    """Return whether the module of this name belongs to Python, to us or to an installed package."""
    package = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return is_installed(file) or package == "dsgejax" or package in sys.stdlib_module_names


def is_installed(path: str) -> bool:
    """Return whether a path lies among the installed packages."""
    return "site-packages" in path or "dist-packages" in path


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=256)
def _global_names(code: CodeType) -> frozenset[str]:
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
