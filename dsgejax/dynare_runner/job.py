"""What a command works with: the file's state, its model, and what earlier commands have left."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsgejax.core import ModelError
from dsgejax.dynare.matlab.datatypes import Value
from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.translate.building import build
from dsgejax.dynare.translate.parametrization import Purpose
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.execution import Script
from dsgejax.dynare.translate.script.state import Key, PathEntry, State
from dsgejax.dynare.translate.translation import Translation, translate
from dsgejax.dynare_runner.steps import Step, Tabular
from dsgejax.model import Model, structure_of
from dsgejax.solver import Solution, Status, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEPT_MODELS = 8


@dataclass
class Memory:
    """What commands leave for later ones, beyond the file's state.

    Attributes:
        models: those compiled lately, each under what sets it apart.
        estimates: the estimated values, by Dynare's `parameter_set`.
        smoothed: the last smoothed levels of the variables and the shocks, without trends.
        expectations: the exogenous paths that agents expect, by the period in which they learn of them.
        has_path: whether a deterministic path was solved for, and no decision rule since.
        surprises: those of `occbin_setup`.
        order: that of the last solution.
    """

    models: list[tuple[object, Model]] = field(default_factory=list)
    estimates: dict[str, dict[Key, float]] = field(default_factory=dict)
    smoothed: dict[str, np.ndarray] = field(default_factory=dict)
    expectations: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    has_path: bool = False
    surprises: tuple[PathEntry, ...] | None = None
    order: int = 1


@dataclass
class Translated:
    """A command's model. `shared` is one that is compiled already, and gives it at `parameters`."""

    translation: Translation
    compiled: Model | None

    @cached_property
    def own(self) -> Model:
        """The model with these parameters as its defaults."""
        is_same = self.compiled and dict(self.compiled.parameters) == self.parameters
        return self.compiled if self.compiled and is_same else build(self.translation)

    @property
    def shared(self) -> Model:
        """A model that differs at most in its defaults."""
        return self.compiled or self.own

    @property
    def parameters(self) -> dict[str, float]:
        """The free parameters' values."""
        return dict(self.translation.arguments["parameters"])

    def added(self) -> list[str]:
        """The variables that the planner's conditions add: multipliers, and auxiliary ones."""
        own = {*self.translation.arguments["variables"], *self.translation.arguments["auxiliary"]}
        return [name for name in structure_of(self.shared).variables if name not in own]

    def solve_at(self, values: Mapping[str, float], *, order: int = 1, piecewise: int = 0) -> Solution:
        """The solution at other values."""
        return solve(self.own, values, order=order, piecewise=piecewise)

    def solve(self, *, order: int = 1, piecewise: int = 0, check: bool = True) -> Solution:
        """The solution. If the shared model's search does not lead here, the file's own guess is tried."""
        if self.compiled and dict(self.compiled.parameters) != self.parameters:
            found = solve(self.compiled, self.parameters, order=order, piecewise=piecewise, check=False)
            if found.ok or (not check and found.status != Status.NO_STEADY_STATE):
                return found
            self.compiled = None
        return solve(self.own, order=order, piecewise=piecewise, check=check)


@dataclass
class Job:
    """One command on its way.

    Attributes:
        folder: where its files go, if any are written.
        refuse_omissions: raises an error if something that is left out would change the command's results.
        printed: the titles of the tables to print.
    """

    script: Script
    memory: Memory
    command: Command
    options: Options
    folder: Path | None
    progress: bool
    refuse_omissions: Callable[[], None]
    printed: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.state, self.file = self.script.state, self.script.file
        standing = self.state.snapshot()
        self._last: Translated | None = None
        self.step = Step(self.command.keyword, self.command.place.line, lambda: self._step_model(standing))

    def _step_model(self, standing: State) -> Model:
        return (self._last or self.model(state=standing, logs=False)).own

    def model(
        self, *, state: State | None = None, logs: bool = True, rows: int | None = None, **purpose: bool
    ) -> Translated:
        """The model for a `Purpose`. With `logs` it follows the option `loglinear`."""
        state = (state or self.state).snapshot()
        state.options = self.options
        if not purpose.get("estimating"):
            state.estimates = {}
        wanted = Purpose(running=True, in_logs=logs and self.options.flag("loglinear"), rows=rows, **purpose)
        translation = translate(self.script.block, state, self.script.closed_forms(state), wanted)
        self.refuse_omissions()
        key = _identity(translation, state)
        models = self.memory.models
        compiled = next((model for known, model in models if known == key), None)
        self._last = found = Translated(translation, compiled)
        if compiled is None:
            models[:] = [*models[1 - _KEPT_MODELS :], (key, found.own)]
        return found

    def names(self, model: Model, default: Sequence[str] = ()) -> list[str]:
        """The variables that the command lists, or else `default`, or else all the file's own."""
        names = [name for name in self.command.names if self.file.kinds.get(name) != "unused"]
        for name in (name for name in names if name not in model.variables):
            self.file.require(name, self.command, "var")
        return list(dict.fromkeys(names or default or self.file.named("var")))

    def table(self, title: str, table: Tabular, *, printed: bool = True) -> None:
        """Add a table to the step."""
        self.step.tables[title] = table
        self.printed += [title] if printed else []

    def figure(self, title: str, draw: "Callable[[], Figure]") -> None:
        """Add a figure to the step, unless the command itself wants none."""
        if not (self.options.flag("nograph") and self.options.values["nograph"].place == self.command.place):
            self.step.figures[title] = draw

    def note(self, message: str) -> None:
        """Warn of something that changes no number. What would change one is refused, with `require`."""
        self.file.notes.add(self.command.place, message)

    def publish(self, fields: Mapping[str, Value], variables: Mapping[str, Value] | None = None) -> None:
        """Leave results for the file's MATLAB code: fields of `oo_`, and plain variables."""
        self.script.results["oo_"].update(fields)
        self.script.base.variables.update(variables or {})


def _identity(translation: Translation, state: State) -> tuple[object, list[int]]:
    """What a model's compiled code depends on. A new `initval` counts, since it may select a steady state."""
    held = translation.planner.without if translation.planner else ()
    equations = translation.equations.only(name for name in translation.equations.results if name not in held)
    arguments = {name: x for name, x in translation.arguments.items() if name not in ("parameters", "guess")}
    guesses = [id(state.blocks.get(name)) for name in ("initval", "endval", "load_params_and_steady_state")]
    programs = (
        equations,
        translation.static,
        translation.derived,
        translation.steady_state,
        translation.planner,
    )
    return (programs, arguments, list(translation.arguments["parameters"])), guesses


def require(condition: object, message: str) -> None:
    """Refuse a command that lacks something."""
    if not condition:
        raise ModelError(message)
