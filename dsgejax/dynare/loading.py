"""From a .mod file to a `Model`."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dsgejax.core import ModelError, ModelWarning
from dsgejax.dynare.blueprint import Blueprint, Formulas, draw_up
from dsgejax.dynare.expressions import Program
from dsgejax.model import Model


def read_mod(
    path: str | os.PathLike[str],
    *,
    defines: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    steady_state: Formulas | Mapping[str, float] | None = None,
    guess: Formulas | Mapping[str, float] | None = None,
) -> Model:
    """The model that stands at a Dynare file's first computing command. Nothing in the file is run.

    Args:
        path: the .mod file.
        defines: macro variables, as with Dynare's `-D`. Text is read as a macro expression.
        parameters: values that take the place of the file's assignments, so later assignments follow them.
        steady_state: a function of `p` in place of `steady_state_model` or a MATLAB steady-state file.
            It returns variables, and any parameters that it sets.
        guess: starting values for the steady state, in place of those of `initval`.
    """
    return plan_and_build(path, defines, parameters, steady_state, guess)[1]


def plan_and_build(
    path: str | os.PathLike[str],
    defines: Mapping[str, Any] | None,
    parameters: Mapping[str, float] | None,
    steady_state: Formulas | Mapping[str, float] | None,
    guess: Formulas | Mapping[str, float] | None,
) -> tuple[Blueprint, Model]:
    """A file's blueprint and its model. What the user must hear comes as warnings."""
    file = Path(path).expanduser()
    macros, given = _mapping(defines, "defines"), _finite(_mapping(parameters, "parameters"))
    closed_forms, start = _function(steady_state, "steady_state"), _function(guess, "guess")
    try:
        blueprint = draw_up(file, macros, given, closed_forms, start)
    except RecursionError:
        raise ModelError(
            f"{file.name} nests its definitions beyond the limit. Shorten their chain."
        ) from None
    try:
        model = _build(blueprint, closed_forms, guess if callable(guess) else None)
    except ModelError as error:
        raise ModelError(f"{file.name}: {error}") from error.__cause__
    for note in blueprint.notes:
        warnings.warn(note, ModelWarning, stacklevel=4)
    return blueprint, model


def _mapping(given: Any, keyword: str) -> Mapping[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise ModelError(f"`{keyword}` must be a dict with names as keys, not {given!r}.")
    return given or {}


def _finite(values: Mapping[str, Any]) -> dict[str, float]:
    for name, value in values.items():
        try:
            finite = math.isfinite(value)
        except TypeError:
            finite = False
        if not finite:
            raise ModelError(f"'{name}' in `parameters` must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in values.items()}


def _function(given: Any, keyword: str) -> Formulas | None:
    if callable(given):
        return given
    constants = dict(_mapping(given, keyword))
    return (lambda p: constants) if constants else None


def _build(blueprint: Blueprint, closed_forms: Formulas | None, guess: Formulas | None) -> Model:
    def equations(lag: Any, now: Any, lead: Any, shock: Any, p: Any, steady: Any) -> dict[str, Any]:
        return blueprint.equations.run(lag=lag, now=now, lead=lead, shock=shock, p=p, steady=steady)

    def derived(p: Any) -> dict[str, Any]:
        return blueprint.derived.run(p=p)

    def steady_state(p: Any) -> dict[str, Any]:
        found = closed_forms(p) if closed_forms else {}
        needed = {name: value for name, value in found.items() if name not in blueprint.unused}
        return needed | blueprint.steady_state.run(p=p, steady=found)

    arguments = dict(blueprint.arguments)
    if guess:
        arguments["guess"] = lambda p: {**blueprint.arguments["guess"], **guess(p)}
    return Model(
        equations,
        derived=derived if blueprint.derived.results else None,
        steady_state=steady_state if closed_forms or blueprint.steady_state.results else None,
        static={name: _condition(program, name) for name, program in blueprint.static.items()},
        **arguments,
    )


def _condition(program: Program, name: str) -> Callable[[Any, Any], Any]:
    return lambda steady, p: program.run(steady=steady, p=p)[name]
