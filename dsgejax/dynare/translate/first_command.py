"""Following a file for `load_model`: to its first computing command, and on to `estimation`."""

from collections.abc import Mapping
from dataclasses import replace

from dsgejax.core import ModelError, ModelWarning, listing
from dsgejax.dynare.matlab.datatypes import Unknown, Value
from dsgejax.dynare.matlab.nodes import Line
from dsgejax.dynare.matlab.statements import RaisedError
from dsgejax.dynare.parse import keywords
from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.omissions import FilterWarning, OrderWarning, Reminder
from dsgejax.dynare.parse.source import Place, excerpt
from dsgejax.dynare.translate.observation import data_options
from dsgejax.dynare.translate.parametrization import Purpose
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.execution import EndOfScript, Script, refusal_of
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare.translate.translation import Translation

_FILTERS = ("hp_filter", "bandpass_filter")
_FOR_ESTIMATION = ("observation_trends", "irf_calibration", "moment_calibration", "heteroskedastic_shocks")
_RUN = "`dj.run` carries it out."
# What a model cannot carry: for each option, the values that need nothing, and what the user must hear.
_BEYOND_A_MODEL = {
    "order": (("1",), "`dj.solve` gives the first order unless it is passed `order`."),
    "loglinear": (("0",), f"the model is in levels, without trends, and the data are not logged. {_RUN}"),
    "hp_filter": (
        ("0",),
        "`dsgejax moments` applies the filter, but `dj.moments` needs `hp_lambda=model.sample.hp_lambda`.",
    ),
    "bandpass_filter": (
        ("0",),
        "`dsgejax moments` applies the filter, but `dj.moments` needs `band=model.sample.band`.",
    ),
    "one_sided_hp_filter": (("0",), f"moments are not filtered. {_RUN}"),
    "relative_irf": (("0",), f"impulse responses follow one standard deviation. {_RUN}"),
    "mode_file": (("",), f"the search for the mode starts from the file's initial values. {_RUN}"),
    "first_obs_date": ((), f"pass `start` to `dj.load_data`. {_RUN}"),
    "last_obs_date": ((), f"pass `end` to `dj.load_data`. {_RUN}"),
    "xls_sheet": ((), f"pass the data yourself if they are not on the first sheet. {_RUN}"),
    "xls_range": ((), f"pass the data yourself if they do not fill the sheet. {_RUN}"),
}
_CATEGORIES = {"order": OrderWarning, **dict.fromkeys(_FILTERS, FilterWarning)}
_DETERMINISTIC = (
    "the file asks for a deterministic simulation. We give the model at the last steady state that it "
    f"sets up, without its paths of shocks. {_RUN}"
)
_NOT_CARRIED_OUT = {
    **dict.fromkeys(keywords.DETERMINISTIC, _DETERMINISTIC),
    **dict.fromkeys(
        ("occbin_setup", "occbin_solver"),
        "`dj.solve` honours the occasionally binding constraints only with `piecewise=True`.",
    ),
    "extended_path": f"`extended_path` is not run: we give its model. {_RUN}",
    "osr": f"`osr` is not run: the rule keeps the file's coefficients. {_RUN}",
    "method_of_moments": f"`method_of_moments` is not run: the parameters keep the file's values. {_RUN}",
}


class FirstCommand(Script):
    """Follows the statements. After the first computing command, what we cannot follow is no refusal.

    Attributes:
        found_steady_state: whether a `steady` has run, whose results later statements can read.
    """

    def __init__(
        self, file: ModFile, given: Mapping[str, float], *, has_steady_state: bool, has_guess: bool
    ) -> None:
        super().__init__(file, given, {})
        self.found_steady_state = False
        self._is_helped = bool(given) or has_steady_state or has_guess
        self._first: Command | None = None
        self._estimation: Command | None = None
        self._standing, self._trailing = self.state, set[int]()
        self._has_priors, self._has_default_order = True, False
        self._is_deterministic = False
        self._reminded: set[str] = set()
        beside = self.storage.find(f"{file.path.stem}_steadystate", ".m")
        self.traces = not has_steady_state and not (beside and has_guess)
        if beside and has_guess and not has_steady_state:
            file.notes.add(
                beside.name, "`guess` takes the place of this file. If it sets parameters, give them too."
            )

    def read(self) -> tuple[State, Purpose]:
        """The state at the first command, with what `estimation` adds to it; and what the model is for."""
        commands = self.file.commands
        ends = [place for place, command in enumerate(commands, 1) if command.keyword not in ("matlab", "=")]
        self._trailing = set(map(id, commands[max(ends) :]))
        has_computed = any(command.keyword in keywords.COMPUTING for command in commands)
        try:
            self.follow(commands)
        except ModelError as error:
            if self._first is None:
                raise
            self.file.notes.append(f"{error} The rest of the file is not read.")
        if self._first is None:
            self._check_nothing_lost()
        live, state = self.state, self._standing.snapshot()
        state.estimates, state.use_calibration = (
            live.estimates if self._has_priors else {},
            live.use_calibration,
        )
        state.trends, state.restrictions, state.blocks = live.trends, live.restrictions, live.blocks
        state.sizes = live.sizes
        filters = {name: given for name, given in self._standing.options.values.items() if name in _FILTERS}
        others = {name: given for name, given in live.options.values.items() if name not in _FILTERS}
        state.options = replace(live.options, values=others | filters)
        if self._estimation:  # measurement errors matter to nothing before it
            state.moments |= {key: m for key, m in live.moments.items() if key[0] in self.file.observables}
        bounded = not has_computed or any(
            "lmmcp" in c.options or c.options.get("solve_algo") in ("10", "11") for c in commands
        )
        if self.block.bounds and not (bounded := bounded or live.options.flag("lmmcp")):
            self.file.notes.add(
                self.file.equations[0].place,
                "as in Dynare, `mcp` bounds are left out without the option `lmmcp`.",
            )
        return state, Purpose(
            estimating=self._first is None or self._first.keyword in keywords.ESTIMATING, bounded=bounded
        )

    def line(self, line: Line) -> None:
        """Run a statement, unless no command is left that could read its effects."""
        if self._first and id(line.statement) in self._trailing:
            raise EndOfScript
        try:
            super().line(line)
        except ModelError as error:
            if self._first is None or (line.word != "dynare" and not isinstance(error, RaisedError)):
                raise
            if line.statement.keyword.startswith("estimated_params"):
                self.file.notes.append(f"{error} The model is loaded without priors.")
                self._has_priors = False
            elif line.statement.keyword in _FOR_ESTIMATION:
                self.file.notes.append(f"{error} The model is loaded without this block.")
            self.lost = self.lost or Unknown(line.statement.place, str(error))

    def assign(self, name: str, value: Value) -> None:
        """Set a MATLAB variable, which is not the parameter of that name."""
        super().assign(name, value)
        is_parameter = self.file.kinds.get(name) == "parameters" and name in self.state.values
        is_direct = not (self._first or self.frame.depth or self.doubt) and self.statement.text.startswith(
            name
        )
        if is_parameter and is_direct and self.assigned(value).number != self.state.value(name).number:
            self.file.notes.add(
                self.statement.place,
                f"as in Dynare, '{name}' keeps its value, since a line of MATLAB code sets only a "
                "MATLAB variable. Put the assignment on a line of its own, outside `verbatim`.",
            )

    def perform(self, command: Command, options: Options) -> None:
        """Note where the model stands, and compute nothing."""
        keyword = command.keyword
        if keyword in ("steady", "resid"):
            self._steady(command)
        if keyword not in keywords.COMPUTING and not command.text.count("resol("):
            return
        if self._first is None:
            self._check_nothing_lost()
            self._first, self._standing = command, self.state.snapshot()
            if self.doubt:
                message = "We take the model at this command, though Dynare may never reach it."
                self.file.notes.add(command.place, f"{self.doubt.problem}. {message}")
        self._is_deterministic |= keyword in keywords.DETERMINISTIC
        if keyword in _NOT_CARRIED_OUT:
            self.file.notes.add(command.place, _NOT_CARRIED_OUT[keyword])
        self._note_options(options)
        if keyword in ("stoch_simul", "ramsey_policy") and command is self._first:
            self._has_default_order = "order" not in options and command.text.lower().startswith(keyword)
        if keyword == "estimation":
            self._estimation = command
            raise EndOfScript

    def _note_options(self, options: Options) -> None:
        for name, (text, place) in options.values.items():
            same, _ = _BEYOND_A_MODEL.get(name, ((options.text(name),), ""))
            is_restriction = name == "relative_irf" and place == getattr(
                self.state.blocks.get("irf_calibration"), "place", None
            )
            if options.text(name) not in same and not is_restriction:
                self._remind(place, name, excerpt(f"{name}={text}" if text else name))

    def _remind(self, place: Place, option: str, asked: str) -> None:
        """Say, once for each option, that the model does not carry what is `asked`."""
        if option not in self._reminded:
            self._reminded.add(option)
            reminder = Reminder(f"{place}: {asked} is not followed: {_BEYOND_A_MODEL[option][1]}")
            reminder.category = _CATEGORIES.get(option, ModelWarning)
            self.file.notes.append(reminder)

    def _steady(self, command: Command) -> None:
        """Dynare keeps what the steady state sets, and later statements may read it."""
        self.found_steady_state |= self._first is None
        closed = self.apply_closed_forms("parameters", *["var"] * (command.keyword == "steady"))
        if command.keyword == "steady" and not self.is_at_rest():
            for name in (name for name in self.file.named("var") if name not in closed):
                # The old number remains a good guess, and is no longer the variable's value.
                problem = (
                    f"`steady` finds '{name}' numerically, which only `dj.run` does before the next statement"
                )
                self.state.values[name] = replace(
                    self.state.value(name), place=command.place, problem=problem
                )

    def _check_nothing_lost(self) -> None:
        if self.lost and not self._is_helped:
            raise refusal_of(self.lost)
        if self.lost:
            self.file.notes.add(
                self.lost.place, f"{self.lost.problem}. Check that the values you gave cover all it sets."
            )

    def note_differences(self, translation: Translation) -> None:
        """Name what the file asks for and the model does not carry."""
        file, state, notes = self.file, self._standing, self.file.notes
        self._note_options(data_options(self.state))
        if (
            file.declared_linear
            and not translation.timing.is_linear()
            and not (self.block.regimes or self.block.bounds)
        ):
            notes.add(
                file.declared_linear,
                "`model(linear)` has nonlinear equations. We linearize them around the steady state.",
            )
        if self._first and self._has_default_order and not translation.timing.is_linear():
            asked = f"`{self._first.keyword}`'s default `order=2`"
            self._remind(self._first.place, "order", asked)
        if not self._is_deterministic:
            for keyword, message in (
                ("endval", "as in Dynare, the steady state is the one that `endval` sets up."),
                (
                    "histval",
                    f"simulations and forecasts start from the steady state, not from `histval`. {_RUN}",
                ),
                (
                    "histval_file",
                    f"simulations and forecasts start from the steady state, not from `histval_file`. {_RUN}",
                ),
                ("initval_file", f"`initval_file` is not read. {_RUN}"),
                (
                    "mshocks" if "mshocks" in state.blocks else "shocks" * ("deterministic" in state.paths),
                    f"deterministic paths of shocks are left out. {_RUN}",
                ),
            ):
                if keyword in state.blocks:
                    notes.add(state.blocks[keyword].place, message)
        if self._estimation and self._first and self._estimation is not self._first:
            self._note_changes(translation, self._first, self._estimation)

    def _note_changes(self, translation: Translation, first: Command, estimation: Command) -> None:
        before, after, file = self._standing, self.state, self.file
        names = [n for n in translation.parametrization.free if n in translation.used and n in file.kinds]
        changed = [
            n
            for n in names
            if (n,) not in after.estimates and before.value(n).number != after.value(n).number
        ]
        for key in [key for key in before.moments | after.moments if key[0] not in file.observables]:
            sizes = [at.moments[key].value.number if key in at.moments else 0.0 for at in (before, after)]
            changed += [", ".join(key)] if key not in after.estimates and sizes[0] != sizes[1] else []
        if changed or self.lost:
            what = f"changes {listing(changed)}" if changed else "runs code that may change the model"
            file.notes.add(
                estimation.place,
                f"the file {what} between line {first.place.line} and `estimation`. We take the model "
                "at the first of these commands. To estimate Dynare's, use `dj.run`.",
            )
