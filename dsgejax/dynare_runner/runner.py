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
from dsgejax.dynare.parse.source import Place, PlacedError, excerpt
from dsgejax.dynare.reading import finite, named, within_limits
from dsgejax.dynare.translate.script.command_options import Options, known_options
from dsgejax.dynare.translate.script.execution import EndOfScript, Script, refusal_of
from dsgejax.dynare.translate.script.followed_options import FOLLOWED
from dsgejax.dynare_runner.commands import HANDLERS, PREPARING
from dsgejax.dynare_runner.job import Job, Memory
from dsgejax.dynare_runner.output_folder import PAGE, OutputFolder
from dsgejax.dynare_runner.reporting import print_step, save_step
from dsgejax.dynare_runner.steps import Skipped, Steps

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
    return {*command.options, *re.findall(r"options_\.(\w+)", command.text.lower())}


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
        self._stop_after, self._output, self._progress = stop_after, output, progress
        self._steps, self._memory, self._sections = Steps(), Memory(), list["Section"]()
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
            self._check_given()
            failure = ""
        except (ModelError, DataError) as error:
            failure = str(error)
            raise
        finally:
            self._warn(self._notes())
            self._finish([command for command in commands[end:] if command.keyword == "matlab"], failure)
        return self._steps

    def _check_given(self) -> None:
        sizes = {f"stderr_{name}" for name in (*self.file.named("varexo"), *self.file.observables)}
        known = {*self.file.named("parameters", "varexo_det"), *self.state.consulted, *sizes}
        for name in (
            name for name in self.state.given if name not in known and not name.startswith(("corr_", "cov_"))
        ):
            raise ModelError(
                f"{self.file.path.name} has no parameter '{name}'. "
                f"{suggestion(name, self.file.named('parameters'))}"
            )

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
        if not self._steps:
            self._check_given()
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
        is_step = command.keyword not in PREPARING
        name = _folder_name(len(self._steps), command.keyword)
        folder = self._output and self._output.path / name
        check = partial(self._refuse_omissions, command)
        job = Job(self, self._memory, command, options, folder, self._progress, check)
        if is_step and self._progress:
            print(f"== {command.keyword} ({command.place}) ==\n", flush=True)
        module, function = HANDLERS[command.keyword].split(".")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                getattr(import_module(f"dsgejax.dynare_runner.commands.{module}"), function)(job)
                check()
                self.statement = command
                if command.keyword not in ("steady", "resid"):
                    self.apply_closed_forms("parameters")
            except PlacedError:
                raise
            except (ModelError, DataError) as error:
                raise type(error)(f"{command.place}: `{command.keyword}`: {error}") from None
        given = [
            type(w.message)(f"{command.place}: {w.message}")
            if w.category.__module__.startswith("dsgejax")
            else w.message
            for w in caught
        ]
        job.step.warnings += self._warn([*self._notes(), *given])
        if is_step:
            self._steps.append(job.step)
            if self._progress and not (
                options.flag("noprint") and "noprint" in FOLLOWED.get(command.keyword, ())
            ):
                print_step(job.step, job.printed)
            if self._output:
                section = save_step(job.step, job.printed, self._output, name, str(command.place))
                self._sections.append(section)

    def _warn(self, messages: list[str | Warning]) -> list[str]:
        """Give the warnings that are new, and return them."""
        new = {str(message): message for message in messages if str(message) not in self._warned}
        self._warned.update(new)
        for message in new.values():
            warnings.warn(message if isinstance(message, Warning) else ModelWarning(message), stacklevel=2)
        return list(new)

    def _finish(self, trailing: list[Command], failure: str) -> None:
        reasons = {
            place: f"{excerpt(text)}, which only prints, plots or saves"
            for place, text in self.skipped.items()
        }
        ordered = sorted(
            (reasons | self._not_run).items(), key=lambda item: (str(item[0].path), item[0].line)
        )
        skipped = self._steps.skipped = [Skipped(str(place), reason) for place, reason in ordered]
        for path in dict.fromkeys(command.place.path for command in trailing):
            own = [command for command in trailing if command.place.path == path]
            lines = [
                command.place_at(position).line for command in own for position in (0, len(command.text))
            ]
            where = (
                f"line {min(lines)}" if min(lines) == max(lines) else f"lines {min(lines)} to {max(lines)}"
            )
            skipped.append(Skipped(f"{path.name}, {where}", "MATLAB code after the last command"))
        if self._progress and skipped and not failure:
            print("Skipped:", *(f"  {where}: {what}" for where, what in skipped), sep="\n")
        if self._progress and not self._steps and not failure:
            print(f"{self.file.path.name} has no computing command. Add one, such as `stoch_simul;`.")
        if self._output:
            from dsgejax.report.steps_page import steps_page

            self._output.write(
                PAGE, steps_page(self.file.path.name, self._sections, skipped, failure).encode()
            )
        if self._output and not failure:
            sampled = [_folder_name(i, step.command) for i, step in enumerate(self._steps) if step.posterior]
            self._output.warn_of_other_draws(sampled)
