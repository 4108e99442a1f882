"""From a .mod file to the `Model` that stands at its first computing command."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

from dsgejax.core import ModelError, ModelWarning, listing, suggestion
from dsgejax.dynare.parse.modfile import read_file
from dsgejax.dynare.parse.omissions import Reminder
from dsgejax.dynare.translate.building import build
from dsgejax.dynare.translate.first_command import FirstCommand
from dsgejax.dynare.translate.parametrization import Parametrization
from dsgejax.dynare.translate.script.closed_forms import assigned_names
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare.translate.translation import Translation, translate
from dsgejax.model import Model, Namespace
from dsgejax.model.declaration import ClosedForms
from dsgejax.model.tracing import explained

Given = ClosedForms | Mapping[str, float] | None


def read_mod(
    path: str | os.PathLike[str],
    *,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
    steady_state: Given = None,
    guess: Given = None,
) -> Model:
    """The model that stands at a Dynare file's first computing command.

    Args:
        path: the .mod file.
        defines: macro variables, as with Dynare's `-D`. Text is read as a macro expression.
        parameters: values that take the place of the file's assignments, so later assignments follow them.
        steady_state: a function of `p` in place of `steady_state_model` or a MATLAB steady-state file.
            It returns variables, and any parameters that it sets.
        guess: starting values for the steady state, in place of those of `initval`.

    Returns:
        The model. What the file asks beyond it comes as warnings.

    Raises:
        ModelError: with the file, the line and the way round.
    """
    return translated(path, defines, parameters, steady_state, guess)[1]


def translated(
    path: str | os.PathLike[str],
    defines: Mapping[str, object] | None,
    parameters: Mapping[str, float] | None,
    steady_state: Given,
    guess: Given,
) -> tuple[Translation, Model]:
    """A file's translation and its model."""
    closed_forms, start = _function(steady_state, "steady_state"), _function(guess, "guess")
    with within_limits(path := Path(path).expanduser()):
        file = read_file(path, named(defines, "defines"))
        script = FirstCommand(
            file, finite(parameters), has_steady_state=bool(closed_forms), has_guess=bool(start)
        )
        state, purpose = script.read()
        outside = {}
        if closed_forms:
            free = Parametrization(state, purpose, ()).free
            outside = _call(
                closed_forms, "steady_state", {n: v.number for n, v in free.items() if not v.problem}
            )
            _check_names(outside, state)
        guessed = (lambda values: _call(start, "guess", values)) if start else None
        translation = translate(script.block, state, script.closed_forms(state), purpose, outside, guessed)
        if closed_forms:
            _check_replacement(translation, state, outside, script.found_steady_state)
        script.note_differences(translation)
    model = build(translation, closed_forms, guess if callable(guess) else None)
    for note in file.notes:
        warnings.warn(note, note.category if isinstance(note, Reminder) else ModelWarning, stacklevel=4)
    return translation, model


@contextmanager
def within_limits(path: Path) -> Iterator[None]:
    """Refuse a file whose definitions lead deeper than Python can follow."""
    try:
        yield
    except RecursionError:
        raise ModelError(
            f"{path.name} nests its definitions beyond the limit. Shorten their chain."
        ) from None


def named(given: object, keyword: str) -> Mapping[str, object]:
    """An argument that must be a dict from names, if it is given."""
    if given is None or (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        return given or {}
    raise ModelError(f"`{keyword}` must be a dict with names as keys, not {given!r}.")


def finite(parameters: Mapping[str, float] | None) -> dict[str, float]:
    """The caller's parameters, checked."""
    named(parameters, "parameters")
    for name, value in (parameters or {}).items():
        try:
            is_finite = math.isfinite(value)
        except TypeError:
            is_finite = False
        if not is_finite:
            raise ModelError(f"'{name}' in `parameters` must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in (parameters or {}).items()}


def _function(given: Given, keyword: str) -> ClosedForms | None:
    if callable(given):
        return given
    constants = dict(given) if named(given, keyword) and given else {}
    return (lambda p: constants) if constants else None


def _call(function: ClosedForms, keyword: str, numbers: Mapping[str, float]) -> dict[str, float]:
    """Run a function from the caller once, to learn which names it sets."""
    p = Namespace(numbers, lambda name: f"no parameter '{name}' has a value. {suggestion(name, numbers)}")
    with explained(f"`{keyword}`"), jax.ensure_compile_time_eval():
        found = function(p)
        if not isinstance(found, Mapping):
            raise ModelError(f"it must return a dict from names to values, not {found!r}.")
        return {name: float(np.reshape(value, ())) for name, value in found.items()}


def _check_names(outside: Mapping[str, float], state: State) -> None:
    known = state.file.named("var", "parameters")
    for name in (name for name in outside if name not in known):
        raise ModelError(
            f"`steady_state` returns '{name}', which is no variable or parameter. {suggestion(name, known)}"
        )


def _check_replacement(
    translation: Translation, state: State, outside: Mapping[str, float], ran_steady: bool
) -> None:
    file, used = state.file, translation.used
    if lost := [n for n in assigned_names(file) if n in used and n not in outside and n not in state.given]:
        raise file.steady_state[0].place.error(
            f"`steady_state` takes the place of this block, which also sets {listing(lost)}. "
            "Return those parameters too."
        )
    # After `steady`, Dynare's assignments see what the steady state has set. The caller's comes too late.
    for name, value in translation.parametrization.free.items():
        if ran_steady and name in used and (read := [other for other in outside if other in value.sources]):
            file.notes.add(
                value.place,
                f"'{name}' is computed from the file's own {listing(read)}, not from what `steady_state` "
                "returns. If it should follow that, return it too.",
            )
