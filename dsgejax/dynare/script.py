"""The second pass over a file: following its statements in order, up to `estimation`."""

import re
from dataclasses import replace

from dsgejax.core import ModelError
from dsgejax.dynare import commands, matlab
from dsgejax.dynare.calibration import Calibration, Value, give, unknown
from dsgejax.dynare.estimated import Estimates
from dsgejax.dynare.functions import FUNCTIONS
from dsgejax.dynare.matlab import NAME, Flow, first_word
from dsgejax.dynare.scanner import Statement
from dsgejax.dynare.settings import Settings
from dsgejax.dynare.shocks import read_matrix, read_shocks
from dsgejax.dynare.source import DEEPEST_NESTING, Place, excerpt
from dsgejax.dynare.steady import SteadyBlock
from dsgejax.dynare.syntax import options, parse

_SET_PARAMETER = re.compile(rf"""set_param_value\s*\(\s*['"]({NAME})['"]\s*,(.*)\)""", re.DOTALL)
_CHANGES_MODEL = re.compile(
    r"\b(M_(?!\.(\w*names\w*|[df]name)\b)|estim_params_|bayestopt_|options_\.varobs"
    r"|oo_(?!\.)|oo_\.\w*steady_state)\b"
)
_PRIOR_METHOD = re.compile(r"\.\s*(prior|options|subsamples)\s*[(=]")


class Script:
    """Follows a file's statements as far as they bear on the model.

    Attributes:
        live: the calibration after the last statement that was followed.
        standing: the calibration at the first computing command, which is `first`.
        estimation: the first `estimation` command, where reading ends.
        default_order: a `stoch_simul` that leaves the order at Dynare's default of 2.
        lost_track: whether something after `first` could not be followed.
        found_steady_state: whether a `steady` has run, whose results later statements can read.
    """

    def __init__(self, calibration: Calibration, block: SteadyBlock, *, helped: bool) -> None:
        """`block` is empty if the steady state comes from Python. `helped`: the caller gives values."""
        self.live = self.standing = calibration
        self.first: Statement | None = None
        self.estimation: Statement | None = None
        self.default_order: Place | None = None
        self.estimates = Estimates()
        self.settings = Settings(calibration.file.notes)
        self.lost_track = self.found_steady_state = False
        self._file, self._block, self._helped = calibration.file, block, helped
        self._flow = Flow()
        self._homotopy: dict[str, Value] = {}
        self._priors_are_whole = True

    def run(self) -> None:
        """Follow the statements. After the first computing command, what we cannot follow is no refusal."""
        for statement in self._file.script:
            try:
                self._take(statement)
            except ModelError as error:
                if self.first is None:
                    raise
                if statement.keyword.startswith("estimated_params"):
                    self._file.notes.append(f"{error} The model is loaded without priors.")
                    self._priors_are_whole = False
                self.lost_track = True
            if self.estimation:
                break
        if not self._priors_are_whole:
            self.estimates = Estimates()

    def _take(self, statement: Statement) -> None:
        keyword = statement.keyword
        if keyword == "matlab":
            return self._matlab(statement)
        if self._flow.skipping:
            return None
        if keyword in commands.DIFFERENCES:
            self._file.notes.add(statement.place, commands.DIFFERENCES[keyword])
        if keyword in commands.COMPUTING:
            self._compute(statement)
        elif keyword == "=":
            self._assign(statement)
        elif keyword in ("steady", "resid"):
            self._steady(statement)
        elif keyword in ("initval_file", "load_params_and_steady_state"):
            self._opaque(statement, f"`{keyword}` reads values from another file, which is not read")
        elif keyword not in (*commands.DIFFERENCES, *commands.SKIPPED_COMMANDS, *commands.SKIPPED_BLOCKS):
            self._take_block(statement)
        elif keyword in commands.SKIPPED_COMMANDS and keyword != "planner_objective":
            self._refuse_swallowed(statement)
        return None

    def _refuse_swallowed(self, command: Statement) -> None:
        """A command without its semicolon takes the next statement for its list of variables."""
        words = [word for word in parse(command, "command").children[2:] if word not in self._file.kinds]
        if any(word == "=" or word.lower() in commands.KEYWORDS for word in words):
            raise command.place.error(f"`{command.keyword}` lacks its semicolon.")

    def _take_block(self, block: Statement) -> None:
        if self._flow.doubt:
            raise block.place.error(
                f"{self._flow.doubt}. Use the macro language's `@#if` or `@#for` instead."
            )
        if block.keyword == "sigma_e":
            read_matrix(block, self.live)
        elif block.keyword == "shocks":
            if read_shocks(block, self.live) and not self._foresight():
                self._file.notes.add(block.place, commands.DIFFERENCES["mshocks"])
        elif block.keyword in ("initval", "endval"):
            self._levels(block)
        elif block.keyword == "homotopy_setup":
            for entry in block.entries:
                head, *fields = parse(entry, "estimated_entry").children
                name = self._file.require(head.children[0], entry, "parameters", "varexo", "varexo_det")
                if not fields or fields[-1] is None:
                    raise entry.place.error("an entry of `homotopy_setup` is `NAME, [INITIAL,] FINAL`.")
                self._homotopy[name] = self.live.compute(fields[-1], entry)
        else:
            self.estimates.read(block, self.live)

    def _foresight(self) -> bool:
        """Whether the file runs a deterministic simulation, whose own note covers its paths."""
        return any(s.keyword == "simul" or s.keyword.startswith("perfect") for s in self._file.script)

    def _certain(self, value: Value, statement: Statement) -> Value:
        return unknown(statement.place, self._flow.doubt) if self._flow.doubt else value

    def _assign(self, statement: Statement) -> None:
        name = self._file.require(first_word(statement.text), statement, "parameters")
        if name in self.live.given and statement.text.count("=") == 1:
            value = self.live.value(name)
        else:
            try:
                expression = parse(statement, "assignment").children[1]
            except ModelError as error:
                raise ModelError(f"{error} If it is MATLAB code: {give(name)}") from None
            value = self._certain(self.live.compute(expression, statement), statement)
        self.live.values[name] = self.live.workspace[name] = value

    def _levels(self, block: Statement) -> None:
        parse(block, "command")
        for entry in block.entries:
            target, expression = parse(entry, "assignment").children
            if target in self._file.kinds:
                name = self._file.require(target, entry, "var", "varexo", "varexo_det")
                self.live.values[name] = self.live.compute(expression, entry)
            else:
                self._file.notes.add(entry.place, f"'{target}' is not declared, so its value is left out.")
        if block.keyword == "endval" and not self.first and not self._foresight():
            self._file.notes.add(
                block.place, "as in Dynare, the steady state is the one that `endval` sets up."
            )

    def _steady(self, statement: Statement) -> None:
        """Dynare keeps what the steady state sets, and later statements may read it."""
        self._refuse_swallowed(statement)
        self.found_steady_state |= self.first is None
        found: dict[str, Value] = {}
        if statement.keyword == "steady":
            self.live.values |= {name: self._certain(v, statement) for name, v in self._homotopy.items()}
            for name in self._file.named("var"):
                # The old number remains a good guess, and is no longer the variable's value.
                problem = f"`steady` finds '{name}' numerically, which we do only when solving"
                found[name] = replace(self.live.value(name), place=statement.place, problem=problem)
        found |= {name: self._certain(v, statement) for name, v in self._block.values(self.live).items()}
        self.live.values |= found

    def _compute(self, statement: Statement) -> None:
        if self.first is None:
            self.first, self.standing = statement, self.live.snapshot()
            if self._flow.doubt:
                message = "We take the model at this command, though Dynare may never reach it."
                self._file.notes.add(statement.place, f"{self._flow.doubt}. {message}")
        if statement.keyword == "matlab":
            return
        if statement.keyword == "estimation":
            self.estimation = statement
        try:
            settings = options(parse(statement, "command").children[1])
        except ModelError as error:
            if self.estimation or self.first is statement:
                self._file.notes.append(f"{error} Its options are not read.")
            return
        for name, value in settings.items():
            if self.estimation or statement.keyword in ("stoch_simul", "calib_smoother"):
                self.settings.set(name, value, statement.place)
        if statement.keyword == "stoch_simul" and "order" not in self.settings.values:
            self.default_order = self.default_order or statement.place

    def _opaque(self, statement: Statement, problem: str) -> None:
        """A statement that may change anything. Only values from the caller let us go past it."""
        self.live.forget_workspace(unknown(statement.place, problem))
        if self.first or not self._helped:
            raise statement.place.error(
                f"{problem}, and it may change the model. Remove it if it does not, or give the values "
                "that it sets: `parameters={...}` in Python, or `--set NAME=VALUE` on the command line."
            )
        self._file.notes.add(statement.place, f"{problem}. Check that the values you gave cover all it sets.")

    def _matlab(self, statement: Statement) -> None:
        following: Statement | None = statement
        while following and first_word(following.text) in matlab.CONTROL:
            statement, following = following, self._flow.follow(following, self.live)
            if len(self._flow.frames) > DEEPEST_NESTING:
                self._flow.frames.pop()
                raise statement.place.error(f"MATLAB blocks nest deeper than the limit of {DEEPEST_NESTING}.")
        if self._flow.skipping:
            return
        code = matlab.without_strings(statement.text)
        if following:
            self._matlab_action(following)
        elif self._meddles(code) or re.search(r"\b(M_\S*\s*=(?!=)|load\b)", code):
            self._not_run(statement)

    def _meddles(self, code: str) -> bool:
        return bool(matlab.POWERFUL.search(code)) or matlab.calls_meddler(code, self._file.path.parent)

    def _not_run(self, statement: Statement) -> None:
        self._opaque(statement, f"{excerpt(statement.text)} is MATLAB code, which is not run")

    def _matlab_action(self, statement: Statement) -> None:
        word, code = first_word(statement.text), matlab.without_strings(statement.text)
        if setting := _SET_PARAMETER.fullmatch(statement.text):
            name = self._file.require(setting[1], statement, "parameters")
            self.live.values[name] = self._certain(matlab.scalar(setting[2], statement, self.live), statement)
        elif matlab.COMPUTES.search(code):
            self._compute(statement)
        elif _PRIOR_METHOD.search(code) and (word in self._file.kinds or word in ("std", "corr", "")):
            self._file.notes.add(statement.place, "priors in this form are not read. Use `estimated_params`.")
        elif self._meddles(code):
            self._not_run(statement)
        elif sides := matlab.split_assignment(statement.text):
            self._matlab_assignment(statement, *sides)
        elif word == "error":
            if not self._flow.doubt:
                raise statement.place.error(f"the file stops itself with {excerpt(statement.text)}.")
        elif not (matlab.HARMLESS.fullmatch(word) or self._only_displays(word, statement)):
            self._not_run(statement)

    def _only_displays(self, word: str, statement: Statement) -> bool:
        known = word in self.live.workspace or word in self._file.kinds or word in FUNCTIONS
        return known or not matlab.scalar(statement.text, statement, self.live).problem

    def _matlab_assignment(self, statement: Statement, target: str, source: str) -> None:
        if _CHANGES_MODEL.search(target) and (target.startswith("[") or _CHANGES_MODEL.match(target)):
            self._not_run(statement)
        elif option := re.fullmatch(rf"options_\.({NAME})", target):
            value = matlab.scalar(source, statement, self.live)
            text = source.strip("'\"") if value.problem else f"{value.number:.12g}"
            self.settings.set(option[1], text, statement.place)
        elif re.fullmatch(NAME, target):
            value = self._certain(matlab.scalar(source, statement, self.live), statement)
            if (
                target in self.live.values
                and value.number != self.live.value(target).number
                and not self.first
            ):
                self._file.notes.add(
                    statement.place,
                    f"as in Dynare, '{target}' keeps its value, since a line of MATLAB code sets only a "
                    "MATLAB variable. Put the assignment on a line of its own, outside `verbatim`.",
                )
            self.live.set_helper(target, value)
        elif target.startswith("[") or re.match(rf"{NAME}\s*[-+*/^.({{]", target):
            problem = f"{excerpt(statement.text)} is MATLAB code beyond plain arithmetic"
            for name in re.findall(NAME, target) if target.startswith("[") else [first_word(target)]:
                self.live.set_helper(name, unknown(statement.place, problem))
        else:
            self._not_run(statement)
