"""Writing a model as a Python file.

A .mod file reaches the text only as plain identifiers, numbers, escaped string literals and printable
comments. So nothing in it can become code.
"""

import dataclasses
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping

from dsgejax.core import ModelError
from dsgejax.dynare.parse import functions
from dsgejax.dynare.parse.expressions import Call, Expression, Root, Routine, walk
from dsgejax.dynare.parse.functions import FUNCTIONS, REGIME
from dsgejax.dynare.printer import INDENT, WIDTH, Printer, numeral, quoted, wrapped
from dsgejax.dynare.reading import translated
from dsgejax.model.restrictions import MomentBounds, ResponseBounds


def convert(
    path: str | os.PathLike[str],
    *,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> str:
    """The text of a Python file that defines the model of a Dynare file. The options are `read_mod`'s."""
    translation, _ = translated(path, defines, parameters, None, None)
    if translation.planner:
        raise ModelError(
            f"{translation.file.path.name} asks for optimal policy, whose conditions are derived and "
            "not written out. "
            "Convert it with a policy rule in their place, and pass that model to `dj.ramsey` or "
            "`dj.discretion`."
        )
    extra = ", steady" if translation.equations.names("steady") else ""
    sections = [_function("equations", f"lag, now, lead, shock, p{extra}", translation.equations)]
    given = {key: value for key, value in translation.arguments.items() if value or value is False}
    arguments = {key: _literal(value, 1, len(key) + 1) for key, value in given.items()}
    for name, program in (("derived", translation.derived), ("steady_state", translation.steady_state)):
        if program.results:
            sections.append(_function(name, "p", program))
            arguments[name] = name
    forms = {name: f"static_{i}" for i, name in enumerate(translation.static, 1)}
    sections += [_function(forms[name], "steady, p", translation.static[name], single=True) for name in forms]
    if forms:
        arguments["static"] = _bracket("{", [f"{quoted(k)}: {v}" for k, v in forms.items()], "}", 1, 7)
    if arguments["sample"] == "dj.Sample()":
        del arguments["sample"]
    lines = "".join(f"{INDENT}{key}={text},\n" for key, text in arguments.items())
    sections.append(f"model = dj.Model(\n{INDENT}equations,\n{lines})\n")
    programs = [
        translation.equations,
        translation.derived,
        translation.steady_state,
        *translation.static.values(),
    ]
    body = "\n\n".join([*_helpers(programs), *sections])
    notes = "".join(map(_comment, translation.file.notes))
    return f'"""A model converted from a Dynare file."""\n\n{notes}{_imports(body)}\n\n{body}'


def _comment(note: str) -> str:
    """A warning stays with the model, since the Python file will not raise it again."""
    printable = "".join(c if c.isprintable() else " " for c in note)
    return textwrap.fill(printable, WIDTH, initial_indent="# ", subsequent_indent="# ") + "\n\n"


def _imports(body: str) -> str:
    lines = ["import jax\n"] if "jax." in body else []
    lines += ["import jax.numpy as jnp\n"] if "jnp." in body else []
    lines += ["from jax.scipy import special\n"] if "special." in body else []
    return "".join(lines) + ("\n" if lines else "") + "import dsgejax as dj\n"


def _parts(programs: Iterable[Routine]) -> Iterator[Expression]:
    for program in programs:
        for node in (
            node for part in (*program.steps.values(), *program.results.values()) for node in walk(part)
        ):
            yield node
            yield from _parts([node.body] if isinstance(node, Root) else [])


def _helpers(programs: Iterable[Routine]) -> list[str]:
    """The source of our own functions that the programs call, without its annotations."""
    nodes = list(_parts(programs))
    called = {node.function for node in nodes if isinstance(node, Call)}
    found: list[Callable[..., object]] = [FUNCTIONS[name].traced for name in sorted(called & set(FUNCTIONS))]
    found += [functions.regime] * any(name.startswith(REGIME) for name in called)
    found += [functions.root] * any(isinstance(node, Root) for node in nodes)
    found += [functions.root_between] * any(isinstance(node, Root) and node.is_bracketed for node in nodes)
    sources = [inspect.getsource(f) for f in map(inspect.unwrap, found) if inspect.getmodule(f) is functions]
    annotation = r"(?:Array|float|str|(?:Callable|Sequence|tuple)\[.*?\]+)"
    return [re.sub(rf": {annotation}(?: (=) )?| -> {annotation}", r"\1", source) for source in sources]


def _steps(program: Routine, printer: Printer, depth: int) -> list[str]:
    lines = []
    for local, step in program.steps.items():
        if isinstance(step, Root):
            inner = Printer()
            lines += [f"{INDENT * depth}def residuals(x, given):", *_steps(step.body, inner, depth + 1)]
            entries = [
                wrapped("", inner.text(result), ",", depth + 2) for result in step.body.results.values()
            ]
            lines += [f"{INDENT * (depth + 1)}return [", *entries, f"{INDENT * (depth + 1)}]", ""]
        lines.append(wrapped(f"{printer.define(local, step)} = ", printer.text(step), "", depth))
    return lines


def _restriction(bounds: ResponseBounds | MomentBounds) -> str:
    """A restriction on the prior as a function of the solution."""
    first, second = map(quoted, bounds[:2])
    if isinstance(bounds, ResponseBounds):
        responses = f"dj.irf(s, {max(bounds.periods) + 1})"
        terms = [f"s.parameters[{quoted(w)}] * {responses}[{quoted(e)}][{first}]" for e, w in bounds.weights]
        values = (
            f"({' + '.join(terms or [f'{responses}[{second}][{first}]'])})[jnp.array({list(bounds.periods)})]"
        )
    else:
        moments = f"dj.moments(s, lags={max(map(abs, bounds.leads))})"
        pairs = [(second, first, lead) if lead > 0 else (first, second, -lead) for lead in bounds.leads]
        items = [
            f"{moments}.std[{x}] ** 2"
            if (x, lag) == (y, 0)
            else f"{moments}.cross_correlation[{x}][{y}][{lag}]"
            for x, y, lag in pairs
        ]
        values = f"jnp.array([{', '.join(items)}])"
    return f"lambda s: jnp.any(({numeral(bounds.lower)} < (x := {values})) & (x < {numeral(bounds.upper)}))"


def _function(name: str, signature: str, program: Routine, *, single: bool = False) -> str:
    printer = Printer()
    lines = [f"def {name}({signature}):", *_steps(program, printer, 1)]
    if single:
        (result,) = program.results.values()
        lines.append(wrapped("return ", printer.text(result), "", 1))
    else:
        results = program.results.items()
        entries = [wrapped(f"{quoted(key)}: ", printer.text(result), ",", 2) for key, result in results]
        lines += [f"{INDENT}return {{", *entries, f"{INDENT}}}"]
    return "\n".join(lines) + "\n"


def _literal(value: object, depth: int, used: int = 0) -> str:
    """Plain data as Python. `used` columns of its first line are taken."""
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        return numeral(value)
    if isinstance(value, Mapping):
        items = [f"{_literal(key, depth + 1)}: {_literal(item, depth + 1)}" for key, item in value.items()]
        return _bracket("{", items, "}", depth, used)
    if isinstance(value, ResponseBounds | MomentBounds):
        return _restriction(value)
    if isinstance(value, list | tuple):
        opening, closing = "[]" if isinstance(value, list) else "()"
        return _bracket(opening, [_literal(item, depth + 1) for item in value], closing, depth, used)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = sorted(dataclasses.fields(value), key=lambda field: field.kw_only is True)
        given = [field.name for field in fields if getattr(value, field.name) not in (field.default, {})]
        items = [f"{name}={_literal(getattr(value, name), depth + 1)}" for name in given]
        return f"dj.{type(value).__name__}({', '.join(items)})"
    return repr(value)


def _bracket(opening: str, items: list[str], closing: str, depth: int, used: int) -> str:
    line = f"{opening}{', '.join(items)}{closing}"
    if len(INDENT) * depth + used + len(line) < WIDTH:
        return line
    indent = INDENT * depth
    return f"{opening}\n" + "".join(f"{indent}{INDENT}{item},\n" for item in items) + f"{indent}{closing}"
