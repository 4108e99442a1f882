"""`fsolve`, `fzero` and `csolve`. In traced code their result is a `Root`, which has derivatives."""

from collections.abc import Callable, Sequence

import numpy as np

from dsgejax.dynare.matlab.datatypes import Excerpt, UnknownError, Value, array, check_size, numbers, plain
from dsgejax.dynare.matlab.symbolic import Element, Recording, Traced, formula_of, number_of
from dsgejax.dynare.parse.expressions import Call, Expression, Number, Root, Routine, Symbol
from dsgejax.dynare.parse.functions import plain_root, plain_root_between

Residuals = Callable[[np.ndarray], Sequence[float]]
# Where each solver's further arguments for the function begin.
EXTRA_ARGUMENTS = {"fsolve": 3, "fzero": 3, "csolve": 5}


def solved(
    name: str, function: Callable[[Value], Value], guess: Value, tape: Recording | None
) -> list[Value]:
    """A solver's results, in its order."""
    start = np.vectorize(number_of, otypes=[float])(numbers(guess))
    check_size(start.size, start.size, 10)
    bracket = start.ravel() if name == "fzero" and start.size == 2 else None
    start = start if bracket is None else array(start.mean())

    def search(residuals: Residuals) -> np.ndarray:
        if len(residuals(start.ravel())) != start.size:
            raise ValueError(f"`{name}` needs as many equations as unknowns here")

        def real_residuals(x: np.ndarray) -> Sequence[float]:
            try:
                return residuals(x)
            except UnknownError:  # a trial step may lead to complex numbers, and is then taken back
                return [np.nan] * start.size

        if bracket is None:
            return plain_root(real_residuals, start.ravel().tolist())
        found = plain_root_between(real_residuals, *bracket)
        if np.isnan(found).any():
            raise ValueError("`fzero` needs a function that has opposite signs at the ends of the bracket")
        return found

    if tape is None:
        root = array(search(lambda x: plain(function(x.reshape(start.shape))).ravel().tolist()))
    else:
        root = _traced_root(function, numbers(guess).ravel().tolist(), start, search, tape)
    found = np.isfinite(number_of(root.flat[0]))
    root = root.reshape(start.shape)
    if name == "csolve":
        return [root, array(0 if found else 4)]
    return [root, np.full(start.shape, 0 if found else np.nan), array(1 if found else -2), Excerpt()]


def _traced_root(
    function: Callable[[Value], Value],
    guess: Sequence[Element],
    start: np.ndarray,
    search: Callable[[Residuals], np.ndarray],
    tape: Recording,
) -> np.ndarray:
    """Trace the function once, cut its steps off the tape, and search on that program."""
    earlier = set(tape.steps)
    scope = f"x{len(tape.open_roots)}"
    unknowns = [tape.input(str(i), scope, x) for i, x in enumerate(start.flat)]
    tape.open_roots.append(scope)
    try:
        residuals = numbers(function(array(unknowns).reshape(start.shape))).ravel()
    finally:
        tape.open_roots.pop()
        steps = {name: tape.steps.pop(name) for name in list(tape.steps) if name not in earlier}
    given: dict[Symbol, int] = {}

    def closed(symbol: Symbol) -> Expression:
        if symbol.scope == "local" and symbol.name in steps:
            return symbol
        if symbol.scope == scope:
            return Symbol(symbol.name, "x")
        return Symbol(str(given.setdefault(symbol, len(given))), "given")

    body = Routine.of(steps, {str(i): formula_of(r) for i, r in enumerate(residuals)}).rewritten(closed)
    values = {str(place): tape.values[symbol] for symbol, place in given.items()}
    root = search(lambda x: list(body.numbers(x={str(i): v for i, v in enumerate(x)}, given=values).values()))
    is_moving = any(isinstance(entry, Traced) for entry in guess)
    if not (given or is_moving):
        return array(root)
    starts: list[Sequence[Element]] = [np.where(np.isfinite(root), root, start.ravel()).tolist()]
    is_bracketed = len(guess) > start.size
    if is_bracketed:
        starts = [guess[:1], guess[1:], *starts]
    elif is_moving:
        # Of several roots, the file's guess picks one. So the search starts from a root that moves with it.
        starts.insert(0, [x + (entry - number_of(entry)) for x, entry in zip(starts[0], guess, strict=True)])
    arguments = (*(formula_of(entry) for vector in starts for entry in vector), *given)
    vector = tape.record("root", Root(body, len(starts), arguments, is_bracketed), root)
    return array([Traced(x, Call("[]", (vector, Number(float(i)))), tape, 3) for i, x in enumerate(root)])
