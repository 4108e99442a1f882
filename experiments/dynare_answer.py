"""Print, as JSON, what Dynare computes at each command of a .mod file.

    python experiments/dynare_answer.py FILE.mod

It needs Octave and Dynare (in $DYNARE, or where Debian puts it). It runs the file's MATLAB code, so use it
only on files that you trust. It works in a temporary folder next to the file's own, so that `../` paths hold.

Dynare's preprocessor writes an Octave script, the driver. We put a call before and after each command in it,
so that a command in a loop is recorded at every pass. dynare_recording/record_command.m lists what is
recorded, and prepare_command.m what is turned off. A command that fails ends the run. An error in the file's
own MATLAB code does not, because much of that code draws, or tests the draws that we have turned off.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

DYNARE = os.environ.get("DYNARE", "/usr/lib/dynare/matlab")
RECORDING = Path(__file__).with_name("dynare_recording")
SETUP = "warning('off', 'all'); pkg load io; dynare_config(); save_default_options('-mat');"
RECORDED = """try
prepare_command('{command}');
{call}
record_command('{command}', {position});
catch failure_
fprintf(stderr, 'error: {command}: %s\\n', failure_.message);
exit(1);
end"""
# The two exceptions start a traceback, and end every run of Octave 7.
ERROR = re.compile(r"^(?:ERROR|error): (?!called from|ignoring const)(.*)", re.MULTILINE)
SECONDS = 600
LONGEST_SIMULATION = 2000

# How the driver spells each command. It turns `simul` into `perfect_foresight_solver`.
CALLS = {
    "steady": r"steady\s*;",
    "resid": r"resid\s*(\(\d?\))?\s*;?\s*(%|//|$)",
    "check": r"oo_\.dr\.eigval = check\(|\[oo_\.dr.*= resol\(",
    "stoch_simul": r"(.*=\s*)?stoch_simul\(",
    "ramsey_policy": r"ramsey_policy\(",
    "discretionary_policy": r".*= discretionary_policy\(",
    "evaluate_planner_objective": r".*= evaluate_planner_objective\(",
    "osr": r"oo_\.osr = osr\(",
    "perfect_foresight_solver": r"perfect_foresight_solver;",
    "occbin_solver": r".*= occbin\.solver\(",
    "estimation": r".*=\s*dynare_estimation\(",
    "calib_smoother": r".*= evaluate_smoother\(",
    "shock_decomposition": r".*= shock_decomposition\(",
    "forecast": r".*= dyn_forecast\(",
    "conditional_forecast": r"imcforecast\(",
    # Nothing is recorded of these but that they ran.
    "model_diagnostics": r"model_diagnostics\(",
    "identification": r"dynare_identification\(",
    "dynare_sensitivity": r"dynare_sensitivity\(",
    "method_of_moments": r".*= mom\.run\(",
    "extended_path": r"extended_path\(",
    "realtime_shock_decomposition": r".*= realtime_shock_decomposition\(",
    "initial_condition_decomposition": r".*= initial_condition_decomposition\(",
    "model_comparison": r".*= model_comparison\(",
    "prior_function": r".*= execute_prior_posterior_function\(.*'prior'",
    "posterior_function": r".*= execute_prior_posterior_function\(.*'posterior'",
}
NEEDING_DRAWS = ("model_comparison", "prior_function", "posterior_function")
# Octave has no screen here, so each of these is replaced by a function that does nothing.
DRAWING = """
    figure subplot plot plot3 surf mesh contour bar area fill line hold title xlabel ylabel zlabel legend axis
    xlim ylim grid box text set get gca gcf print saveas close orient suptitle sgtitle annotation xticks yline
    rplot plot_icforecast collect_latex_files generate_trace_plots pause
"""
# Text and comments. A quote that follows a name or a bracket is a transpose.
QUOTED = re.compile(r"""(?<![\w)\]}.'])'(?:[^']|'')*'|"[^"]*"|%.*""")
OPENS = re.compile(r"(?:^|[,;])\s*(?:for|while|if|switch|try)\b")
CLOSES = re.compile(r"(?:^|[,;])\s*end(?:for|while|if|switch)?\s*(?=[,;%]|$)")


@contextmanager
def working_copy(source: Path) -> Iterator[Path]:
    """Yield a copy of the file, in a copy of its folder, with the cuts that need a change of its text."""
    with tempfile.TemporaryDirectory(dir=source.parent.parent) as folder:
        shutil.copytree(source.parent, folder, dirs_exist_ok=True)
        copy = Path(folder) / source.name
        text = source.read_bytes().decode("latin-1")
        text = re.sub(r"(parameter_set\s*=\s*posterior_)(mean|median)", r"\1mode", text)
        text = re.sub(r"(stoch_simul\s*\([^;]*\bperiods\s*=\s*)(\d+)", _shortened, text)
        # `dj.run` takes a file's branch for MATLAB, so both programs are sent down the one for Octave.
        text = text.replace("exist('OCTAVE_VERSION')", "1")
        copy.write_bytes(text.encode("latin-1"))
        yield copy


def _shortened(periods: re.Match[str]) -> str:
    return f"{periods[1]}{min(int(periods[2]), LONGEST_SIMULATION)}"


def command_in(line: str) -> str | None:
    """Return the command that a line of the driver calls, if any."""
    if line.lstrip().startswith("%"):
        return None
    return next((command for command, call in CALLS.items() if re.match(call, line.strip())), None)


def statements_of(driver: str) -> Iterator[list[str]]:
    """Yield the lines of each of the driver's statements. A loop or a branch is one statement."""
    lines = []
    depth = 0
    for line in driver.splitlines():
        lines.append(line)
        code = QUOTED.sub("", line)
        depth += sum(map(code.count, "([{")) - sum(map(code.count, ")]}"))
        outside = re.sub(r"\(.*\)", "", code)
        depth += len(OPENS.findall(outside)) - len(CLOSES.findall(outside))
        if depth <= 0 and "..." not in code:
            yield lines
            lines = []
            depth = 0


def with_recording(driver: str, source: str) -> tuple[list[str], list[str]]:
    """Return the driver's statements with each command recorded, and the names of those commands.

    As in `dj.run`, MATLAB code after the last command or block is left out.
    """
    statements = list(statements_of(driver))
    while statements and not any(_is_command(line, source) for line in statements[-1]):
        statements.pop()
    commands: list[str] = []
    for lines in statements:
        for number, line in enumerate(lines):
            if command := command_in(line):
                commands.append(command)
                lines[number] = _recorded(command, line, len(commands))
    return ["\n".join(lines) for lines in statements], commands


def _is_command(line: str, source: str) -> bool:
    """Return whether the line stands for a command or a block, and not for the file's own MATLAB code."""
    is_spelled_out = line[:1].isspace() or ("=" in line and line.strip() in source)
    is_block = re.match(r"% [A-Z]+ instructions", line)
    return bool(is_block or command_in(line)) and not is_spelled_out


def _recorded(command: str, line: str, position: int) -> str:
    """Return the code that runs a line of the driver, and records its results."""
    call = "" if command in NEEDING_DRAWS else line
    # Before Dynare 5, `resol` returned the options too.
    call = re.sub(r"options_\s*\]\s*= resol\(", "oo_] = resol(", call)
    # A call that asks only for `info` prints its results, but leaves `oo_` as it was.
    call, is_discarded = re.subn(r"^\s*info\s*=", "before_ = oo_; [info, oo_] =", call)
    code = RECORDED.format(command=command, call=call, position=position)
    return f"{code}\noo_ = before_;" if is_discarded else code


def answer(source: Path) -> dict[str, Any]:
    """Run a file in Dynare, and return what was recorded.

    `commands` has a record for each command that Dynare completed, `unreached` the names of those that remain
    if one failed, `errors` the message of each error, and `data` the text of each data script that it wrote.
    """
    with working_copy(source) as copy:
        work = copy.parent
        preprocessor = Path(DYNARE).parent / "preprocessor" / "dynare-preprocessor"
        errors = _errors_of([preprocessor, copy.name, "nostrict", "nograph", "nointeractive"], work)
        driver = work / f"+{copy.stem}" / "driver.m"
        if not driver.exists():
            return {"commands": [], "unreached": [], "errors": errors, "data": {}}
        statements, commands = with_recording(driver.read_text("latin-1"), copy.read_text("latin-1"))
        recorded = work / "records.jsonl"
        recorded.touch()
        (work / "statements.txt").write_text("\f".join(statements), "latin-1")
        script = f"{SETUP} addpath('{RECORDING}', '{_without_graphs(work)}'); run_statements"
        errors = _errors_of(["octave", "--quiet", "--path", DYNARE, "--eval", script], work)
        records = [json.loads(line) for line in recorded.read_text("latin-1").splitlines()]
        written = [path for path in work.glob("*.m") if not source.with_name(path.name).exists()]
        data = {path.name: path.read_text("latin-1") for path in written}
    reached = records[-1]["position"][0] if records else 0
    unreached = commands[reached:] if errors else []
    return {"commands": records, "unreached": unreached, "errors": errors, "data": data}


def _without_graphs(work: Path) -> Path:
    """Return a new folder with a function that does nothing for each one that draws."""
    folder = work / "no_graphs"
    folder.mkdir()
    for name in DRAWING.split():
        body = f"function varargout = {name}(varargin)\nvarargout = num2cell(ones(1, nargout));\n"
        (folder / f"{name}.m").write_text(body)
    return folder


def _errors_of(command: list[str | Path], folder: Path) -> list[str]:
    """Run a program, and return the error messages that it prints."""
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="latin-1", timeout=SECONDS)
    except subprocess.TimeoutExpired:
        return [f"It took more than {SECONDS} seconds."]
    return ERROR.findall(done.stdout + done.stderr)


if __name__ == "__main__":
    print(json.dumps(answer(Path(sys.argv[1]).resolve())))
