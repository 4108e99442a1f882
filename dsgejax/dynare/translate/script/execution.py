"""Following a file's commands and its MATLAB code in order. Loading and running differ in `compute`."""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

from dsgejax.core import ModelError
from dsgejax.dynare.matlab.datatypes import Cell, Unknown, Value, array, texts
from dsgejax.dynare.matlab.nodes import Line
from dsgejax.dynare.matlab.reader import read_body
from dsgejax.dynare.parse import keywords
from dsgejax.dynare.parse.command import Command, check_ended, first_word
from dsgejax.dynare.parse.expressions import symbols
from dsgejax.dynare.parse.modfile import DISCOUNT, ModFile
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.translate.negative_logs import real_parts
from dsgejax.dynare.translate.script import block_readers, estimated, heteroskedastic, shocks
from dsgejax.dynare.translate.script.closed_forms import SteadyRoutine, trace_steady_state
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.dynare_variables import DynareWorkspace
from dsgejax.dynare.translate.script.state import Assigned, State, how_to_set

_PRIOR_METHOD = re.compile(r"(\w*)(\(.*\))?\s*\.\s*(prior|options|subsamples)\s*[(=]", re.DOTALL)
_READERS = {
    **dict.fromkeys(("initval", "endval"), block_readers.read_levels),
    **dict.fromkeys(("shocks", "mshocks", "conditional_forecast_paths"), shocks.read_shocks),
    **dict.fromkeys(("irf_calibration", "moment_calibration"), block_readers.read_restrictions),
    **dict.fromkeys(estimated.FORMS, estimated.read_estimates),
    "sigma_e": shocks.read_matrix,
    "heteroskedastic_shocks": heteroskedastic.read_sizes,
    "histval": block_readers.read_history,
    "homotopy_setup": block_readers.read_homotopy,
    "load_params_and_steady_state": block_readers.read_saved_values,
    "save_params_and_steady_state": block_readers.keep_values,
    "observation_trends": block_readers.read_trends,
    "optim_weights": block_readers.read_weights,
    "osr_params_bounds": block_readers.read_limits,
}
# MATLAB's way to call a command, with the options as they stand.
_CALLED_COMMANDS = {"stoch_simul": "stoch_simul", "dynare_estimation": "estimation", "resol": "check"}


class EndOfScript(Exception):
    """Nothing more is wanted of the file."""


def refusal_of(lost: Unknown) -> ModelError:
    """Why no command can follow a statement that may have changed anything."""
    return lost.place.error(
        f"{lost.problem}, and it may change the model. Remove it if it does not, or give the values "
        "that it sets: `parameters={...}` in Python, or `--set NAME=VALUE` on the command line."
    )


class Script(DynareWorkspace):
    """Follows a file's statements.

    Attributes:
        traces: whether the file's own closed forms are used.
        info: Dynare's code for the outcome of the last solution, which is zero on success.
        homotopy_start: the values from which the present `steady` is to move to those that stand.
    """

    def __init__(
        self, file: ModFile, given: Mapping[str, float], overrides: Mapping[str, str | None]
    ) -> None:
        """`overrides` are options in place of the file's, or `None` to remove one."""
        super().__init__(State(file, given, Options(file.notes)))
        self._overrides = overrides
        self.traces = True
        self.info: Value = array(0)
        self.homotopy_start: dict[str, Assigned] = {}
        for function, keyword in _CALLED_COMMANDS.items():
            self.counting[function] = lambda *arguments, count, keyword=keyword: self._called(
                keyword, arguments, count
            )

    @abstractmethod
    def perform(self, command: Command, options: Options) -> None:
        """Take a command that computes or reports."""

    def follow(self, commands: list[Command]) -> None:
        """Go through some of the file's commands."""
        statements = [replace(c, keyword="prior") if self._sets_prior(c) else c for c in commands]
        try:
            self.run(read_body(statements))
        except EndOfScript:
            return

    def _sets_prior(self, command: Command) -> bool:
        method = command.keyword == "matlab" and _PRIOR_METHOD.match(command.text)
        return bool(method and (method[1] in self.file.kinds or method[1] in ("std", "corr", "")))

    def take(self, line: Line) -> None:
        """Take one of Dynare's statements."""
        command, notes = line.statement, self.file.notes
        assert isinstance(command, Command)
        keyword = command.keyword
        if keyword == "=":
            return self._assign_parameter(command)
        if keyword == "prior":
            message = "priors in this form are not read. Use `estimated_params`."
            return omit(notes, command.place, message, affects=keywords.ESTIMATING | keywords.FILTERING)
        if line.word != "dynare":
            return omit(notes, command.place, f"the block {excerpt(command.text)} is unknown, and left out.")
        if keyword in keywords.LEFT_OUT:
            message, affects = keywords.LEFT_OUT[keyword]
            return omit(notes, command.place, message, affects=affects)
        check_ended(command, self.file.kinds)
        if keyword.endswith("params_and_steady_state") or keyword in ("resid", "set_time"):
            command = replace(command, options={})
        if self.passband and command.options.get("bandpass_filter") == "":
            command = replace(command, options={**command.options, "bandpass_filter": self.passband})
        options, self.state.options = self.state.options.at(command, self._overrides)
        if keyword in keywords.OPTIMAL or (
            self.file.policy
            and keyword in keywords.COMPUTING | keywords.REPORTING
            and DISCOUNT not in self.state.values
        ):
            self._set_discount(command)
        if keyword == "steady":
            self._start_homotopy(command, options)
        if (
            keyword != "set_time"
            and keyword in keywords.COMPUTING | keywords.REPORTING | keywords.NOT_RUN | keywords.INERT
        ):
            self._perform(command, options)
            if keyword in ("stoch_simul", "discretionary_policy"):
                self.frame.variables["info"] = self.info
            return None
        if self.doubt:
            raise command.place.error(
                f"{self.doubt.problem}. Use the macro language's `@#if` or `@#for` instead."
            )
        return self._set_up(command)

    def _perform(self, command: Command, options: Options) -> None:
        if command.keyword in keywords.ESTIMATING | keywords.FILTERING:
            # Dynare solves anew here, and we leave no rule. The earlier one must not pass for it.
            self.results["oo_"].pop("dr", None)
        self.perform(command, options)

    def _set_up(self, command: Command) -> None:
        state, keyword = self.state, command.keyword
        if keyword in _READERS:
            _READERS[keyword](command, self)
        elif keyword in ("periods", "unit_root_vars"):
            change = (
                {"periods": command.rest.lstrip("= ")} if keyword == "periods" else {"diffuse_filter": ""}
            )
            state.options = state.options.changed(change, command.place)
        elif keyword == "shock_groups":
            keyword += " " + command.options.get("name", "default")
        elif keyword == "histval_file":
            state.history = None
        state.blocks[keyword] = command

    def _start_homotopy(self, command: Command, options: Options) -> None:
        """Set the final values of `homotopy_setup`, if the options ask for a homotopy."""
        entries = self.state.homotopy if options.count("homotopy_mode", 0) else {}
        if self.state.homotopy and "homotopy_mode" not in options:
            message = "as in Dynare 5, `homotopy_setup` has no effect without the option `homotopy_mode`."
            self.file.notes.add(command.place, message)
        self.homotopy_start = {name: entry.start or self.state.value(name) for name, entry in entries.items()}
        for name, entry in entries.items():
            self.state.set(name, entry.final)

    def _set_discount(self, command: Command) -> None:
        assert self.file.policy
        source = command if "planner_discount" in command.options else self.file.policy
        if "planner_discount" in source.options or DISCOUNT not in self.state.values:
            self.state.set(DISCOUNT, self.compute(source.options.get("planner_discount", "1"), source))

    def _assign_parameter(self, command: Command) -> None:
        name = self.file.require(first_word(command.text), command, "parameters", "model_local_variable")
        try:
            expression = parse(command, "assignment").children[1]
        except ModelError as error:
            expression = command.text.partition("=")[2]
            is_matlab = re.search(r"[A-Za-z_)]\.[A-Za-z]|['\[{:@]", expression)
            if "=" in re.sub("[=~!<>]=|'[^']*'", "", expression) or not (
                is_matlab or name in self.state.given
            ):
                raise ModelError(f"{error} If it is MATLAB code: {how_to_set(name)}") from None
        self.set_parameter(name, self.compute(expression, command))

    def _called(self, keyword: str, arguments: tuple[Value, ...], count: int) -> tuple[Value, ...]:
        names = [name for value in arguments if isinstance(value, Cell) for name in texts(value)]
        statement = self.statement
        if self.frame is not self.base:
            self.lose(self.unknown(f"{excerpt(statement.text)} runs a command inside a function"))
            return (self.unknown("a command inside a function is not run"),)
        self._perform(
            Command(keyword, statement.text, statement.places, rest=" ".join(names)), self.state.options
        )
        missing = self.unknown("we do not have this result of the command")
        results: dict[int, Value] = {}
        if keyword == "stoch_simul":
            results = {0: self.info}
        elif keyword == "check":
            results = {0: self.results["oo_"].get("dr", missing), 1: self.info}
        # Dynare's versions return the structs in different orders, so the statement's left side decides.
        for place, name in enumerate(re.findall(r"[\w.~]+", statement.text.partition("=")[0])):
            if name in ("oo_", "options_", "M_"):
                results[place] = self._show_struct(name)
        return tuple(results.get(place, missing) for place in range(count))

    def closed_forms(self, state: State) -> SteadyRoutine:
        """The file's own steady state, traced at a state's values."""
        if not self.traces:
            return SteadyRoutine(self.statement.place)
        starts = {
            key[0]: entry.mean if math.isnan(entry.initial) else entry.initial
            for key, entry in state.estimates.items()
            if len(key) == 1
        }
        return trace_steady_state(
            state, self, {n: x for n, x in starts.items() if self.file.kinds[n] == "parameters"}
        )

    def apply_closed_forms(self, *kinds: str) -> dict[str, float]:
        """Keep what the steady state sets of some kinds of names, as Dynare does, and return all it sets."""
        place, levels = self.statement.place, self.state.numbers()
        program = real_parts(self.closed_forms(self.state).program, levels)[0]
        sources: dict[str, frozenset[str]] = {}
        for name, step in (
            *program.steps.items(),
            *((f" {name}", form) for name, form in program.results.items()),
        ):
            sources[name] = frozenset().union(
                *(sources[s.name] if s.scope == "local" else {s.name} for s in symbols(step))
            )
        found = {}
        for name, number in program.numbers(p=levels).items():
            read = sources[f" {name}"]
            trouble = [value for value in map(self.state.value, sorted(read)) if value.problem]
            found[name] = (
                trouble[0] if trouble else replace(self.assigned(array(number)), place=place, sources=read)
            )
        self.state.values |= {name: value for name, value in found.items() if self.file.kinds[name] in kinds}
        if "var" in kinds and found:
            self.auxiliaries.settle(self.state, place)
        return {name: value.number for name, value in found.items()}

    def is_at_rest(self) -> bool:
        """Whether the present values are a steady state, to rounding."""
        residuals = self.block.at_rest(self.state.numbers()).values()
        return not self.file.policy and all(abs(residual) < 1e-13 for residual in residuals)
