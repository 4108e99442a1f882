"""What a file has set so far, and for the numbers that we cannot know, why not."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.parse.expressions import Expression
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.source import Place
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.model.restrictions import MomentBounds, ResponseBounds

# A parameter's name, a shock's or an observable's for its standard error, or two for their correlation.
Key = tuple[str, ...]


@dataclass(frozen=True)
class Assigned:
    """A number and the line that set it.

    Attributes:
        sources: the parameters that it was computed from.
        problem: why the number cannot be trusted; then `place` is where the trouble began.
    """

    number: float
    place: Place
    sources: frozenset[str] = frozenset()
    problem: str = ""

    def finite(self, what: str, cure: str) -> float:
        """The number, or a refusal that says what it is for and what to do."""
        if self.problem:
            raise self.place.error(f"{self.problem}, so {what} is unknown. {cure}")
        if not math.isfinite(self.number):
            raise self.place.error(f"{what} is {self.number}, not a finite real number. {cure}")
        return self.number


def how_to_set(*names: str) -> str:
    """The way round values that we cannot compute."""
    example = ", ".join(f'"{name}": ...' for name in names[:6]) + (", ..." if names[6:] else "")
    return f"Give values from Python with `parameters={{{example}}}`, or with `--set {names[0]}=...`."


@dataclass(frozen=True)
class ShockMoment:
    """An entry of a `shocks` block: a `stderr`, a `corr` or a `cov`.

    Attributes:
        formula: the entry as a function of parameters, where it is one.
        inputs: the values that those parameters had.
        scale: for a correlation, the product of the standard errors when it was set.
    """

    kind: str
    value: Assigned
    formula: Expression | None = None
    inputs: Mapping[str, float] = field(default_factory=dict)
    scale: float = math.nan


@dataclass(frozen=True)
class ShockSize:
    """A shock's size in some periods, from `heteroskedastic_shocks`.

    Attributes:
        periods: rows of the data file, counted from 1.
        is_scale: whether the value multiplies the shock's standard error, or takes its place.
    """

    shock: str
    periods: tuple[int, ...] = field(hash=False)
    value: Assigned
    is_scale: bool


class Operation(IntEnum):
    """What a number in a path does to the level that was expected for its period."""

    SET = 0
    MULTIPLY = 1
    ADD = 2
    SCALE_INITIAL = 3  # the level becomes this multiple of the one before `endval`
    SCALE_TERMINAL = 4  # the level becomes this multiple of the terminal one


class PathEntry(NamedTuple):
    """A number for a variable in a period, which is counted from 1."""

    name: str
    period: int
    value: float
    operation: Operation = Operation.SET


class HomotopyEntry(NamedTuple):
    """A line of `homotopy_setup`. Without a `start`, the homotopy starts from the present value."""

    start: Assigned | None
    final: Assigned


@dataclass(frozen=True)
class Estimate:
    """A line of `estimated_params`. NaN is an empty field."""

    place: Place
    initial: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    shape: str = ""
    mean: float = math.nan
    std: float = math.nan
    third: float = math.nan
    fourth: float = math.nan


@dataclass
class State:
    """Dynare's state while a file runs.

    Attributes:
        given: values from the caller, which take the place of the file's assignments.
        consulted: the MATLAB variables that the file has a use for.
        values: the parameters, and the variables as `initval`, `endval` or `steady` left them.
        unset: what stands for a parameter without a value, where MATLAB code may have meant to set it.
        sizes: the entries of the `heteroskedastic_shocks` blocks, in order.
        initial: the variables' values when `endval` began, which are Dynare's `ys0_` and `ex0_`.
        history: those of `histval`, by name and period.
        paths: the entries of deterministic `shocks`, `surprise` shocks and `conditional_forecast_paths`.
        spans: how many of the deterministic entries make up each element of `M_.det_shocks`.
        learnt: the entries of `shocks` and of `endval` with `learnt_in`, by that period and keyword.
        homotopy: the last `homotopy_setup`.
        trends: the slopes of `observation_trends`, as formulas.
        blocks: the last of each block or statement that only one command reads.
    """

    file: ModFile
    given: Mapping[str, float]
    options: Options
    consulted: set[str] = field(default_factory=set)
    values: dict[str, Assigned] = field(default_factory=dict)
    unset: dict[str, Assigned] = field(default_factory=dict)
    moments: dict[Key, ShockMoment] = field(default_factory=dict)
    sizes: tuple[ShockSize, ...] = ()
    initial: dict[str, Assigned] = field(default_factory=dict)
    history: dict[tuple[str, int], float] | None = None
    paths: dict[str, tuple[PathEntry, ...]] = field(default_factory=dict)
    spans: tuple[int, ...] = ()
    learnt: dict[tuple[int, str], tuple[PathEntry, ...]] = field(default_factory=dict)
    homotopy: dict[str, HomotopyEntry] = field(default_factory=dict)
    estimates: dict[Key, Estimate] = field(default_factory=dict)
    use_calibration: bool = False
    trends: dict[str, Expression] = field(default_factory=dict)
    restrictions: dict[str, ResponseBounds | MomentBounds] = field(default_factory=dict)
    weights: dict[tuple[str, str], float] = field(default_factory=dict)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    blocks: dict[str, Command] = field(default_factory=dict)

    def snapshot(self) -> "State":
        """A copy that later statements leave alone."""
        twin = copy.copy(self)
        vars(twin).update({name: dict(part) for name, part in vars(self).items() if isinstance(part, dict)})
        return twin

    def value(self, name: str) -> Assigned:
        """Return the value of a declared name, an auxiliary variable or a planner's multiplier."""
        if name not in self.file.kinds:
            return self.values.get(name, Assigned(0.0, Place(self.file.path, 1)))
        place, kind = self.file.places[name], self.file.kinds[name]
        if name in self.given and kind == "varexo_det":
            return Assigned(self.given[name], place)
        if name in self.values or kind != "parameters":
            return self.values.get(name, Assigned(0.0, place))
        if name in self.given:
            return Assigned(self.given[name], place)
        problem = f"the file declares '{name}' and does not set it in time"
        return self.unset.get(name, Assigned(math.nan, place, problem=problem))

    def set(self, name: str, value: Assigned) -> None:
        """Assign a declared name as the file asks, unless the caller has given its value."""
        is_given = name in self.given and self.file.kinds.get(name) == "parameters"
        self.values[name] = Assigned(self.given[name], value.place) if is_given else value

    def numbers(self) -> dict[str, float]:
        """The present value of each variable and parameter; NaN for a parameter without one."""
        return {
            name: self.value(name).number
            for name in self.file.named("var", "varexo", "varexo_det", "parameters")
        }
