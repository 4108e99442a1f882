"""`M_.det_shocks`: the deterministic paths as an array of structs, which we hold as a cell array."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Value,
    array,
    cell,
    column,
    known,
    plain,
    text,
    weight,
    whole,
)
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.translate.script.state import Operation, PathEntry, State

LONGEST_PATH = 100_000
# Dynare 6 has the field `type` where Dynare 5 has `multiplicative`.
_TYPES = {
    "level": Operation.SET,
    "multiply_steady_state": Operation.SCALE_TERMINAL,
    "multiply_initial_steady_state": Operation.SCALE_INITIAL,
}


def add_span(state: State, span: Sequence[PathEntry]) -> None:
    """Add the entries of one variable in one range of periods to the deterministic paths."""
    state.paths["deterministic"] = (*state.paths.get("deterministic", ()), *span)
    state.spans = (*state.spans, len(span))


def clear_spans(state: State) -> None:
    """Remove the deterministic paths."""
    state.paths.pop("deterministic", None)
    state.spans = ()


def span_of(
    name: str, periods: Sequence[float], values: Sequence[float], operation: Operation
) -> list[PathEntry]:
    """Return an entry for each period, or raise a `ValueError`. A single value holds in all of them."""
    if not periods or len(values) not in (1, len(periods)):
        raise ValueError("a path needs a value for each period")
    if not (all(0 <= t <= LONGEST_PATH and t == int(t) for t in periods) and np.isfinite(values).all()):
        raise ValueError(f"a path needs finite values, in whole periods up to {LONGEST_PATH:,}")
    return [PathEntry(name, int(t), values[i % len(values)], operation) for i, t in enumerate(periods)]


def show_det_shocks(state: State) -> Value:
    """Return `M_.det_shocks` as MATLAB code reads it."""
    entries = state.paths.get("deterministic", ())
    ends = accumulate(state.spans)
    spans = [entries[end - length : end] for length, end in zip(state.spans, ends, strict=True)]
    return cell([_as_struct(state.file, span) for span in spans]) if spans else EMPTY


def take_det_shocks(state: State, new: Value) -> None:
    """Replace the deterministic paths. A value of another form raises a `TypeError` or its like."""
    structs = list(new.items.ravel("F")) if isinstance(new, Cell) else [new] if weight(known(new)) else []
    spans = [_as_span(state.file, struct) for struct in structs]
    clear_spans(state)
    for span in spans:
        add_span(state, span)


def _as_struct(file: ModFile, span: Sequence[PathEntry]) -> dict[str, Value]:
    name, _, first_value, operation = span[0]
    kind = file.kinds[name]
    values = [entry.value for entry in span]
    struct: dict[str, Value] = {
        "exo_det": array(float(kind == "varexo_det")),
        "exo_id": array(file.named(kind).index(name) + 1),
        "multiplicative": array(float(operation != Operation.SET)),
        "periods": array([entry.period for entry in span]),
        "value": array(first_value) if len(set(values)) == 1 else column(values),
    }
    if operation not in (Operation.SET, Operation.MULTIPLY):
        struct["type"] = next(word for word, meaning in _TYPES.items() if meaning == operation)
    return struct


def _as_span(file: ModFile, struct: object) -> list[PathEntry]:
    if not isinstance(struct, Mapping):
        raise TypeError("`M_.det_shocks` must hold structs")
    names = file.named("varexo_det" if whole(struct["exo_det"]) else "varexo")
    if not 1 <= (number := whole(struct["exo_id"])) <= len(names):
        raise ValueError(f"there is no exogenous variable number {number}")
    if "type" in struct:
        operation = _TYPES[text(struct["type"])]
    else:
        operation = Operation.MULTIPLY if whole(struct["multiplicative"]) else Operation.SET
    periods = plain(struct["periods"]).ravel().tolist()
    return span_of(names[number - 1], periods, plain(struct["value"]).ravel().tolist(), operation)
