"""Statistics and objectives as text, such as `std(c)/std(y)` or `log(c)`. They are parsed, never run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from dsgejax.analysis import irf, moments
from dsgejax.core import ModelError, suggestion
from dsgejax.model import Namespace
from dsgejax.model.objective import Objective
from dsgejax.solver import Solution

_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Array]] = {"log": jnp.log, "exp": jnp.exp, "sqrt": jnp.sqrt}
_MOMENTS = {
    "mean": ("variable",),
    "std": ("variable",),
    "autocorrelation": ("variable",),
    "correlation": ("variable", "variable"),
    "variance_decomposition": ("variable", "shock"),
}
_USAGE = dict.fromkeys(_FUNCTIONS, ("number",)) | _MOMENTS | {"irf": ("shock", "variable", "period")}
_LONGEST, _LAST_PERIOD = 500, 1000


def evaluate_formula(text: str, solution: Solution, *, hp_lambda: float | None = None) -> Array:
    """The value of a statistic. A variable stands for its steady state, and `hp_lambda` filters moments."""
    known = dict(solution.parameters) | dict(solution.steady_state)
    return _evaluate(text, "statistic", known, partial(_statistic, solution, hp_lambda))


def objective_of(text: str) -> Objective:
    """A period's utility or loss, from a formula in variables, their lags as in `c(-1)`, and parameters."""

    def objective(lag: Namespace, now: Namespace, p: Namespace) -> Array:
        def lagged(name: str, arguments: list[ast.expr]) -> Array:
            match arguments:
                case [ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=1))] if name in lag:
                    return lag[name]
            raise ModelError(f"'{name}(...)' must be log, exp or sqrt, or a variable's lag, as in c(-1).")

        return _evaluate(
            text, "formula", {name: each[name] for each in (p, now) for name in dir(each)}, lagged
        )

    return objective


def _evaluate(
    text: str, what: str, known: Mapping[str, Array], call: Callable[[str, list[ast.expr]], Array]
) -> Array:
    def value(node: ast.expr) -> Array:
        match node:
            case ast.Constant(value=int() | float() as number):
                return jnp.asarray(float(number))
            case ast.Name(id=name):
                if name[1:] not in known:
                    raise ModelError(
                        f"'{name[1:]}' is no variable or parameter. {suggestion(name[1:], known)}"
                    )
                return known[name[1:]]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(power))) if 2 <= power <= 4:
                return value(left) ** power  # a whole power has all its derivatives at zero
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name[1:] in _FUNCTIONS:
                return _FUNCTIONS[name[1:]](value(argument))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return call(name[1:], arguments)
        raise SyntaxError

    # A prefix lets a name be one of Python's keywords, as `lambda` is.
    source = re.sub(r"(?<![\w.])(?=[^\W\d])", "_", text.strip()).replace("^", "**")
    try:
        if len(text) > _LONGEST:
            raise ModelError(f"It is longer than {_LONGEST} characters.")
        return value(ast.parse(source, mode="eval").body)
    except ModelError as error:
        problem = str(error)
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        problem = "Write it with names, numbers, + - * / ^, parentheses and functions such as log(y)."
    raise ModelError(f"Cannot read the {what} '{text[:80]}'. {problem}")


def _statistic(solution: Solution, hp_lambda: float | None, name: str, arguments: list[ast.expr]) -> Array:
    if name not in _USAGE:
        raise ModelError(f"There is no function '{name}'. {suggestion(name, _USAGE)}")
    names = [each.id[1:] for each in arguments if isinstance(each, ast.Name)]
    match arguments:
        case [ast.Name(), ast.Name(), ast.Constant(value=int() as period)] if name == "irf":
            if period > _LAST_PERIOD:
                raise ModelError(f"The period must be at most {_LAST_PERIOD}.")
            return irf(solution, period + 1)[names[0]][names[1]][period]
        case _ if name in _MOMENTS and len(names) == len(arguments) == len(_MOMENTS[name]):
            first = getattr(moments(solution, hp_lambda=hp_lambda), name)[names[0]]
            return first[names[1]] if names[1:] else first
    raise ModelError(f"Write {name}({', '.join(_USAGE[name])}).")
