"""Reading `shocks` blocks and the older `Sigma_e` matrix."""

import math
import re
from dataclasses import replace

from dsgejax.dynare.matlab.datatypes import Cell
from dsgejax.dynare.parse.command import Command, first_word
from dsgejax.dynare.parse.expressions import Call, Expression, Number, symbols, walk
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.translate.script.block_readers import formula, learnt_in
from dsgejax.dynare.translate.script.det_shocks import add_span, clear_spans, span_of
from dsgejax.dynare.translate.script.state import Operation, PathEntry, ShockMoment, State
from dsgejax.dynare.translate.script.workspace import Workspace


def subject(file: ModFile, statement: Statement, *names: str) -> tuple[str, ...]:
    """One or two shocks, or observables with measurement errors, in declared order."""
    kinds = {file.kinds[file.require(name, statement, "varexo", "var")] for name in names}
    if len(kinds) > 1 or len(set(names)) < len(names):
        raise statement.place.error("a correlation needs two different shocks, or two different observables.")
    for name in names:
        if kinds == {"var"} and name not in file.observables:
            raise statement.place.error(
                f"'{name}' is endogenous, so this is a measurement error. Add '{name}' to `varobs`."
            )
    return tuple(sorted(map(str, names), key=list(file.kinds).index))


def read_shocks(block: Command, space: Workspace) -> None:
    """Take a block's variances, and its paths. `conditional_forecast_paths` has the same form."""
    state = space.state
    if "overwrite" in block.options or block.keyword == "conditional_forecast_paths":
        _overwrite(block, state)
    current, periods, correlations = "", list[list[float]](), []
    spans: list[list[PathEntry]] = []
    for entry in block.entries:
        word = first_word(entry.text).lower()
        if word == "periods" and current:
            periods = listed_items(entry, space)
            continue
        if word in ("values", "add", "multiply"):
            spans += _spans(current, periods, entry, space, _operation(block, entry, state))
            current, periods = "", []
            continue
        tree = parse(entry, "shock_entry")
        *names, expression = tree.children
        if bool(current) != (tree.data == "stderr"):
            raise entry.place.error("`var NAME;` and `stderr VALUE;` must come in pairs.")
        if tree.data == "shock":
            current = space.file.require(expression, entry, "varexo", "varexo_det", "var")
            continue
        key, current = subject(space.file, entry, *(names or [current])), ""
        state.moments[key] = _moment(tree.data, expression, entry, space)
        correlations += [key] if tree.data == "correlation" else []
    if current:
        raise block.entries[-1].place.error(f"`var {current};` needs a `stderr` after it.")
    _keep_paths(block, state, spans)
    for key in correlations:
        errors = (state.moments.get((name,)) for name in key)
        scale = math.prod(error.value.number if error else 0.0 for error in errors)
        state.moments[key] = replace(state.moments[key], scale=scale)


def listed_items(entry: Statement, space: Workspace) -> list[list[float]]:
    """The items after an entry's first word, which blanks or commas part as in a cell array."""
    items = space.evaluate("{" + entry.text[len(first_word(entry.text)) :] + "}", entry)
    return list(map(space.listed, items.items.flat if isinstance(items, Cell) else [items]))


def _spans(
    name: str, periods: list[list[float]], entry: Statement, space: Workspace, operation: Operation
) -> list[list[PathEntry]]:
    """Return the entries of each range of periods."""
    values = listed_items(entry, space)
    if len(values) != len(periods):
        raise entry.place.error(
            "a path needs `var NAME; periods ...; values ...;`, with a value for each period."
        )
    try:
        return [span_of(name, *pair, operation) for pair in zip(periods, values, strict=True)]
    except ValueError as error:
        raise entry.place.error(f"{error}.") from None


def _operation(block: Command, entry: Statement, state: State) -> Operation:
    word = first_word(entry.text).lower()
    is_revision = learnt_in(block, state) > 1
    if word != "values" and not (is_revision and block.keyword == "shocks"):
        raise entry.place.error(
            f"{excerpt(entry.text)} revises a path, which needs `shocks(learnt_in=...)` with a period "
            "after the first. Here, give `values`."
        )
    if block.keyword != "mshocks":
        return {"values": Operation.SET, "add": Operation.ADD, "multiply": Operation.MULTIPLY}[word]
    if "relative_to_initval" in block.options:
        return Operation.SCALE_INITIAL
    return Operation.SCALE_TERMINAL if is_revision else Operation.MULTIPLY


def _kind_of_path(block: Command) -> str:
    if block.keyword == "conditional_forecast_paths":
        return "conditions"
    return "surprise" if "surprise" in block.options else "deterministic"


def _overwrite(block: Command, state: State) -> None:
    """Remove what the earlier blocks of this kind have set."""
    if (period := learnt_in(block, state)) > 1:
        state.learnt.pop((period, "shocks"), None)
    elif (kind := _kind_of_path(block)) != "deterministic":
        state.paths.pop(kind, None)
    else:
        clear_spans(state)
        if block.keyword == "shocks":
            state.moments = {}


def _keep_paths(block: Command, state: State, spans: list[list[PathEntry]]) -> None:
    entries = [entry for span in spans for entry in span]
    if not entries:
        return
    if (period := learnt_in(block, state)) > 1:
        if any(entry.period < period for entry in entries):
            raise block.place.error(f"what is learnt in period {period} cannot change an earlier period.")
        state.learnt[period, "shocks"] = (*state.learnt.get((period, "shocks"), ()), *entries)
    elif (kind := _kind_of_path(block)) != "deterministic":
        state.paths[kind] = (*state.paths.get(kind, ()), *entries)
    else:
        declared = list(state.file.kinds)
        for span in sorted(spans, key=lambda span: declared.index(span[0].name)):  # as Dynare lists them
            add_span(state, span)


def _moment(form: str, expression: Expression, entry: Statement, space: Workspace) -> ShockMoment:
    variance = 0.0
    if form == "variance":
        match expression:
            case Call("^", (root, Number(2.0))):
                form, expression = "stderr", root
            case _:
                variance = space.compute(expression, entry).number
                expression = Call("sqrt", (expression,))
    value = space.compute(expression, entry)
    if variance < 0:
        value = replace(value, problem=f"a variance cannot be negative, and this one is {variance:g}")
    if form == "stderr" and value.number < 0:
        expression, value = Call("-", (expression,)), replace(value, number=-value.number)
    kind = {"covariance": "cov", "correlation": "corr"}.get(form, "stderr")
    names = {symbol.name for symbol in symbols(expression)}
    is_resolved = all(space.file.function(node) for node in walk(expression) if isinstance(node, Call))
    if (
        value.problem
        or not (names and is_resolved)
        or any(space.file.kinds.get(name) != "parameters" for name in names)
    ):
        return ShockMoment(kind, value)
    inputs = {name: space.state.value(name).number for name in names}
    return ShockMoment(kind, value, formula(expression, entry, space), inputs)


def read_matrix(statement: Command, space: Workspace) -> None:
    """Take `Sigma_e = [...]`: the upper or the lower triangle of the shocks' covariance matrix."""
    shocks = space.file.named("varexo")
    inside = statement.text.partition("[")[2][:-1]
    rows = [cells for row in inside.split(";") if (cells := _cells(row))]
    lengths, rising = [len(row) for row in rows], list(range(1, len(shocks) + 1))
    if lengths not in (rising, rising[::-1]):
        raise statement.place.error("`Sigma_e` must be a triangle with a row for each shock. Use `shocks`.")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row, 0 if lengths == rising else i):
            key = tuple(shocks[k] for k in sorted({i, j}))
            expression = parse(statement.saying(cell), "expression")
            form = "variance" if i == j else "covariance"
            space.state.moments[key] = _moment(form, expression, statement, space)


def _cells(row: str) -> list[str]:
    cells, depth = [""], 0
    for piece in re.split(r"([\s,()])", row):
        depth += (piece == "(") - (piece == ")")
        if depth == 0 and (piece.isspace() or piece == ","):
            cells.append("")
        else:
            cells[-1] += piece
    return [cell for cell in cells if cell]
