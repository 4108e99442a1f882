"""`run`: following a file, and handing each command to the code that carries it out."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import jax

from dsgejax.core import DataError, ModelError, ModelWarning, suggestion
from dsgejax.dynare.parse import keywords
from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.parse.modfile import ModFile, read_file
from dsgejax.dynare.parse.omissions import Omission, refuse_omissions
from dsgejax.dynare.parse.source import Place, PlacedError
from dsgejax.dynare.reading import finite, named, within_limits
from dsgejax.dynare.translate.script.command_options import Options, known_options
from dsgejax.dynare.translate.script.execution import EndOfScript, Script, refusal_of
from dsgejax.dynare.translate.script.followed_options import FOLLOWED
from dsgejax.dynare_runner.commands import HANDLERS, PREPARING
from dsgejax.dynare_runner.job import Job, Memory
from dsgejax.dynare_runner.output_folder import PAGE, OutputFolder
from dsgejax.dynare_runner.reporting import print_step, save_step
from dsgejax.dynare_runner.skipped import list_skipped
from dsgejax.dynare_runner.steps import Steps

if TYPE_CHECKING:
    from dsgejax.report.steps_page import Section


def run(
    path: str | os.PathLike[str],
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
    options: Mapping[str, object] | None = None,
    stop_after: str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    progress: bool = True,
) -> Steps:
    """Carry out a Dynare file's commands in order, with their options and the MATLAB code between them.

    Args:
        path: the .mod file.
        defines: macro variables, as with Dynare's `-D`.
        parameters: values that take the place of the file's assignments, so later assignments follow them.
        options: by Dynare's names, values for each command that has the option. `None` removes one.
        stop_after: a command's name. The run ends after the first such command.
        out: a folder for the tables, the figures, a posterior's draws, and one HTML page. They replace those
            of the last run there, and the same call continues an interrupted estimation.
        progress: whether to print the tables, the progress and what was skipped.

    Returns:
        One step for each computing command, and in `.skipped` what was not carried out.

    Raises:
        ModelError: if a command fails, needs MATLAB code outside our subset, or depends on an option or a
            block that we do not follow. It names the file, the line and the way round. What earlier
            commands gave is in `out` by then.
        DataError: if a command's data cannot be read.

    Warns:
        ModelWarning: for each further result that is not computed, and where Dynare would surprise you.

    Examples:
        >>> from pathlib import Path
        >>> text = "var y; varexo e; model; y = 0.6*y(-1) + e; end; shocks; var e = 1; end; stoch_simul;"
        >>> size = Path("ar.mod").write_text(text)
        >>> print(f"{dj.run('ar.mod', progress=False)[0].moments.std['y']:.2f}")
        1.25
    """
    return carry_out(opened(path, defines), parameters, options, stop_after, out, progress)


def opened(path: str | os.PathLike[str], defines: Mapping[str, object] | None) -> ModFile:
    """The file that `run` is given."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".mod", ".dyn"):
        raise ModelError(f"`run` takes the path of a Dynare .mod file, not {str(path)!r}.")
    with within_limits(path := Path(path).expanduser()):
        return read_file(path, named(defines, "defines"))


def carry_out(
    file: ModFile,
    parameters: Mapping[str, float] | None,
    options: Mapping[str, object] | None,
    stop_after: str | None,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Steps:
    """Do what `run` does, on a file that has been read."""
    overrides, given = _overrides(options, file), finite(parameters)
    commands = sorted({command.keyword for command in file.commands} & set(HANDLERS))
    if stop_after is not None and stop_after not in commands:
        raise ModelError(
            f"{file.path.name} has no command {stop_after!r} to stop after. "
            f"{suggestion(stop_after, commands)}"
        )
    output = None if out is None else OutputFolder(Path(out).expanduser(), writes=jax.process_index() == 0)
    with within_limits(file.path), output.taken_over() if output else nullcontext():
        return _Runner(file, given, overrides, stop_after, output, progress).all_steps()


def _overrides(options: Mapping[str, object] | None, file: ModFile) -> dict[str, str | None]:
    """Return the caller's options as a file would write them. Each is one that we know, or the file has."""
    written: dict[str, str | None] = {}
    known = known_options().union(*(_options_set_by(command) for command in file.commands))
    for name, value in named(options, "options").items():
        if name.lower() not in known:
            raise ModelError(
                f"No command has the option '{name}'. "
                f"{suggestion(name, frozenset().union(*FOLLOWED.values()))}"
            )
        text = " ".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)
        written[name.lower()] = None if value is None or value is False else "" if value is True else text
    elsewhere = frozenset().union(*FOLLOWED.values(), *(command.options for command in file.commands))
    for name, setting in written.items():
        # No command would pick such an option up, so none would refuse it.
        if setting is not None and name not in elsewhere:
            Options(file.notes).note_unfollowed(name, setting, file.path.name)
    return written


def _options_set_by(command: Command) -> set[str]:
    """Return the options that a statement gives, in its parentheses or as fields of `options_`."""
    fields = re.findall(r"options_\.([\w.]+)", command.text.lower())
    return {*command.options, *(part for field in fields for part in field.split("."))}


def _folder_name(place: int, keyword: str) -> str:
    return f"{place + 1:02d}_{keyword}"


class _Runner(Script):
    """Follows a file, and computes."""

    def __init__(
        self,
        file: ModFile,
        given: Mapping[str, float],
        overrides: Mapping[str, str | None],
        stop_after: str | None,
        output: OutputFolder | None,
        progress: bool,
    ) -> None:
        super().__init__(file, given, overrides)
        self._stop_after = stop_after
        self._output = output
        self._progress = progress
        self._steps = Steps()
        self._memory = Memory()
        self._sections: list[Section] = []
        self._pairs: set[str] = set()
        self._not_run: dict[Place, str] = {}
        self._warned: set[str] = set()

    def all_steps(self) -> Steps:
        """Run up to the last of Dynare's commands. MATLAB code after it can change no result of ours."""
        commands = self.file.commands
        end = max(
            place for place, command in enumerate(commands, 1) if command.keyword not in ("matlab", "=")
        )
        failure = "It was interrupted."
        try:
            self.follow(commands[:end])
            self._check_given(is_over=True)
            failure = ""
        except (ModelError, DataError) as error:
            failure = str(error)
            raise
        finally:
            self._warn(self._notes())
            self._finish([command for command in commands[end:] if command.keyword == "matlab"], failure)
        return self._steps

    def _check_given(self, *, is_over: bool) -> None:
        """Refuse a value of the caller's that the file has no use for.

        A pair of shocks may be stated after the first command, so pairs are checked when the run `is_over`.
        """
        file, state = self.file, self.state
        pairs = [key for key in (*state.moments, *state.estimates) if len(key) == 2]
        self._pairs.update("_".join(("corr", *key)) for key in pairs)
        covariances = [key for key, moment in state.moments.items() if moment.kind == "cov"]
        self._pairs.update("_".join(("cov", *key)) for key in covariances)
        sizes = [f"stderr_{name}" for name in (*file.named("varexo"), *file.observables)]
        known = [*file.named("parameters", "varexo_det"), *sizes, *sorted(self._pairs)]
        for name in state.given:
            may_come = not is_over and name.startswith(("corr_", "cov_"))
            if name not in known and name not in state.consulted and not may_come:
                raise ModelError(f"{file.path.name} has no parameter '{name}'. {suggestion(name, known)}")

    def perform(self, command: Command, options: Options) -> None:
        """Carry out a command, or list it as skipped."""
        keyword = command.keyword
        if keyword in keywords.NOT_RUN:
            self._not_run[command.place] = f"`{keyword}`, which we do not have"
            return self.file.notes.add(command.place, f"`{keyword}` is not run.")
        if keyword not in HANDLERS:
            if keyword not in ("external_function", "compilation_setup"):
                self._not_run[command.place] = f"`{keyword}`, which only writes or draws"
            return None
        if self.doubt:
            cure = f"Use the macro language's `@#if` around `{keyword}` instead."
            raise self.doubt.place.error(f"{self.doubt.problem}. {cure}")
        if self.lost and not self.state.given:
            raise refusal_of(self.lost)
        if self.lost:
            self.file.notes.add(
                self.lost.place, f"{self.lost.problem}. Check that the values you gave cover all it sets."
            )
        self._check_given(is_over=False)
        self._refuse_omissions(command)
        self._compute(command, options)
        if keyword == self._stop_after:
            raise EndOfScript
        return None

    def _refuse_omissions(self, command: Command) -> None:
        refuse_omissions(self.file.notes, command.keyword, self._overrides)

    def _notes(self) -> list[str | Warning]:
        """Return the notes that are warnings. An omission is refused, or else it has changed nothing."""
        return [note for note in self.file.notes if not isinstance(note, Omission)]

    def _compute(self, command: Command, options: Options) -> None:
        """Carry out a command. Unless it only prepares for another, keep its step, print it and save it."""
        is_step = command.keyword not in PREPARING
        name = _folder_name(len(self._steps), command.keyword)
        folder = self._output.path / name if self._output else None
        check = partial(self._refuse_omissions, command)
        job = Job(self, self._memory, command, options, folder, self._progress, check)
        if is_step and self._progress:
            print(f"== {command.keyword} ({command.place}) ==\n", flush=True)
        caught = self._call_handler(job)
        job.step.warnings += self._warn([*self._notes(), *caught])
        if not is_step:
            return
        self._steps.append(job.step)
        is_quiet = options.flag("noprint") and "noprint" in FOLLOWED.get(command.keyword, ())
        if self._progress and not is_quiet:
            print_step(job.step, job.printed)
        if self._output:
            self._sections.append(save_step(job.step, job.printed, self._output, name, str(command.place)))

    def _call_handler(self, job: Job) -> list[str | Warning]:
        """Call a command's handler, and return its warnings. Those of ours, and its errors, name the line."""
        command = job.command
        module, function = HANDLERS[command.keyword].split(".")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                getattr(import_module(f"dsgejax.dynare_runner.commands.{module}"), function)(job)
                job.refuse_omissions()
                self.statement = command
                if command.keyword not in ("steady", "resid"):
                    self.apply_closed_forms("parameters")
            except PlacedError:
                raise
            except (ModelError, DataError) as error:
                raise type(error)(f"{command.place}: `{command.keyword}`: {error}") from None
        return [
            each.category(f"{command.place}: {each.message}")
            if each.category.__module__.startswith("dsgejax")
            else each.message
            for each in caught
        ]

    def _warn(self, messages: list[str | Warning]) -> list[str]:
        """Give the warnings that are new, and return them."""
        new = {str(message): message for message in messages if str(message) not in self._warned}
        self._warned.update(new)
        for message in new.values():
            warnings.warn(message if isinstance(message, Warning) else ModelWarning(message), stacklevel=2)
        return list(new)

    def _finish(self, trailing: list[Command], failure: str) -> None:
        """List what was skipped, and write the page. `failure` says why the run ended early, if it did."""
        skipped = self._steps.skipped = list_skipped(self.skipped, self._not_run, trailing)
        if self._progress and skipped and not failure:
            print("Skipped:", *(f"  {where}: {what}" for where, what in skipped), sep="\n")
        if self._progress and not self._steps and not failure:
            print(f"{self.file.path.name} has no computing command. Add one, such as `stoch_simul;`.")
        if self._output:
            from dsgejax.report.steps_page import steps_page

            page = steps_page(self.file.path.name, self._sections, skipped, failure)
            self._output.write(PAGE, page.encode())
        if self._output and not failure:
            sampled = [_folder_name(i, step.command) for i, step in enumerate(self._steps) if step.posterior]
            self._output.warn_of_other_draws(sampled)
