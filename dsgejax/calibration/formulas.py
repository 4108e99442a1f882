"""Statistics written as text, such as `400*(Rk - R)` or `std(c)/std(y)`. They are parsed, never run."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from dsgejax.analysis import irf, moments
from dsgejax.core import ModelError, suggestion
from dsgejax.solver import Solution

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"log": jnp.log, "exp": jnp.exp, "sqrt": jnp.sqrt}
_MOMENTS = {
    "std": ("variable",),
    "autocorrelation": ("variable",),
    "correlation": ("variable", "variable"),
    "variance_decomposition": ("variable", "shock"),
}
_USAGE = dict.fromkeys(_FUNCTIONS, ("number",)) | _MOMENTS | {"irf": ("shock", "variable", "period")}
_LONGEST, _LAST_PERIOD = 500, 1000


def evaluate_formula(text: str, solution: Solution, *, hp_lambda: float | None = None) -> Any:
    """The value of a formula. A variable stands for its steady state, and `hp_lambda` filters moments."""
    # A prefix lets a name be one of Python's keywords, as `lambda` is.
    source = re.sub(r"(?<![\w.])(?=[^\W\d])", "_", text.strip()).replace("^", "**")
    try:
        if len(text) > _LONGEST:
            raise ModelError(f"It is longer than {_LONGEST} characters.")
        return _value(ast.parse(source, mode="eval").body, solution, hp_lambda)
    except ModelError as error:
        problem = str(error)
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        problem = "Write it with names, numbers, + - * / ^, parentheses and functions such as std(y)."
    raise ModelError(f"Cannot read the statistic '{text[:80]}'. {problem}")


def _value(node: ast.expr, solution: Solution, hp_lambda: float | None) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return jnp.asarray(float(number))
        case ast.Name(id=name):
            known = dict(solution.parameters) | dict(solution.steady_state)
            if name[1:] not in known:
                raise ModelError(f"'{name[1:]}' is no variable or parameter. {suggestion(name[1:], known)}")
            return known[name[1:]]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, solution, hp_lambda))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](*(_value(side, solution, hp_lambda) for side in (left, right)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name[1:], arguments, solution, hp_lambda)
    raise SyntaxError


def _call(name: str, arguments: list[ast.expr], solution: Solution, hp_lambda: float | None) -> Any:
    if name not in _USAGE:
        raise ModelError(f"There is no function '{name}'. {suggestion(name, _USAGE)}")
    names = [each.id[1:] for each in arguments if isinstance(each, ast.Name)]
    match arguments:
        case [argument] if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, solution, hp_lambda))
        case [ast.Name(), ast.Name(), ast.Constant(value=int() as period)] if name == "irf":
            if period > _LAST_PERIOD:
                raise ModelError(f"The period must be at most {_LAST_PERIOD}.")
            return irf(solution, period + 1)[names[0]][names[1]][period]
        case _ if name in _MOMENTS and len(names) == len(arguments) == len(_MOMENTS[name]):
            first = getattr(moments(solution, hp_lambda=hp_lambda), name)[names[0]]
            return first[names[1]] if names[1:] else first
    raise ModelError(f"Write {name}({', '.join(_USAGE[name])}).")
