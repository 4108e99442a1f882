"""Telling what a statement of MATLAB does, without running it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from dsgejax.core import ModelError
from dsgejax.dynare.calibration import Calibration, Value, unknown
from dsgejax.dynare.scanner import Statement
from dsgejax.dynare.source import Place, excerpt, exists, read_lines
from dsgejax.dynare.syntax import parse

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_STRING = re.compile(r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\"""")
_ASSIGNS = r"(?<![<>=~!])=(?!=)"
_PARAMETER_BY_NAME = re.compile(rf"\bget_param_by_name\s*\(\s*'({NAME})'\s*\)")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
CONTROL = (*_OPENERS, *_CLOSERS, "elseif", "else", "case", "otherwise", "catch", "break", "continue")

# Commands that print, plot, save or tidy up.
HARMLESS = re.compile(
    r"""disp|display|[df]?printf|sprintf|puts|fputs|fdisp|warning|assert|format|more|echo|diary|skipline|beep
    |clc|clf|cla|close|clear|clearvars|home|tic|toc|pause|drawnow|whos?|pwd|ver|version|global|pkg|dbstop
    |cd|addpath|rmpath|mkdir|save|saveas|savefig|print|fopen|fclose|fflush|(csv|dlm|xls)write|write(table|matrix)
    |figure|subplot|plot3?|plotyy|bar|barh|area|fill|hist|histogram|scatter|stairs|stem|surf|mesh|contour
    |semilog[xy]|loglog|[xy]?line|(sg|sub)?title|[xyz](label|lim|ticks|ticklabels)|legend|axis|axes|grid|box
    |hold|text|set|orient|colormap|colorbar|rng|randn?|set_dynare_seed|set_dynare_threads|dynare_version
    |collect_latex_files|write_latex_\w+|dyntable|dyn_latex_table|dyn_saveas|print_bytecode_\w+|isoctave
    |send_\w+_to_workspace|generate_trace_plots|trace_plot|get_param_by_name|M_|oo_|options_""",
    re.VERBOSE,
)
# Functions through which any statement may change the model.
POWERFUL = re.compile(r"\b(eval|evalc|evalin|feval|assignin|run|set_param_value|set_shock_stderr_value)\s*\(")
_WRITES_MODEL = re.compile(rf"\bset_\w+_value\b|\bassignin\b|\bM_\.(params|Sigma_e|H)\b[^=;]*{_ASSIGNS}")
COMPUTES = re.compile(r"\b(stoch_simul|resol|dynare_estimation|perfect_foresight_solver)\s*\(")


def first_word(text: str) -> str:
    """The name that a statement starts with, if any."""
    match = re.match(NAME, text)
    return match[0] if match else ""


def without_strings(text: str) -> str:
    """The text with its strings blanked out."""
    return _STRING.sub(lambda match: " " * len(match[0]), text)


def calls_meddler(code: str, folder: Path) -> bool:
    """Whether code leads, through the folder's MATLAB files, to one that sets parameters or variances."""
    seen, waiting = set[str](), set(re.findall(NAME, code))
    while waiting:
        seen.add(name := waiting.pop())
        if exists(file := folder / f"{name}.m"):
            lines = [line.partition("%")[0] for line in read_lines(file)]
            if any(map(_WRITES_MODEL.search, lines)):
                return True
            waiting |= set(re.findall(NAME, "\n".join(lines))) - seen
    return False


def split_assignment(text: str) -> tuple[str, str] | None:
    """The two sides of an assignment. Octave's `x += 1` keeps its operator on the left."""
    depth = 0
    for mark in re.finditer(rf"[][(){{}}]|{_ASSIGNS}", without_strings(text)):
        if mark[0] == "=" and depth == 0:
            return text[: mark.start()].strip(), text[mark.end() :].strip()
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
    return (text, "") if re.fullmatch(rf"{NAME}\s*(\+\+|--)", text) else None


def scalar(text: str, statement: Statement, calibration: Calibration) -> Value:
    """The value of a MATLAB expression, if it is plain arithmetic on numbers that we know."""
    view = calibration
    if asked := set(_PARAMETER_BY_NAME.findall(text)) & set(calibration.file.named("parameters")):
        view = calibration.snapshot()
        for name in asked:
            value = calibration.value(name)
            view.workspace[f"__{name}"] = Value(
                value.number, value.place, value.sources | {name}, value.problem
            )
        text = _PARAMETER_BY_NAME.sub(r"__\1", text)
    try:
        expression = parse(statement.saying(text), "matlab")
    except ModelError:
        return unknown(statement.place, f"{excerpt(statement.text)} is MATLAB code beyond plain arithmetic")
    return view.compute(expression, statement)


@dataclass
class _Frame:
    """An open `if`, loop or `switch`. `None` means that only MATLAB could tell."""

    word: str
    place: Place
    runs: bool | None
    taken: bool | None


@dataclass
class Flow:
    """Whether the current line runs: we follow an `if` on known numbers, and no loop."""

    frames: list[_Frame] = field(default_factory=list)

    @property
    def skipping(self) -> bool:
        """Whether the line is in a branch that is not taken."""
        return any(frame.runs is False for frame in self.frames)

    @property
    def doubt(self) -> str:
        """Why we cannot tell how often the line runs, if we cannot."""
        for frame in self.frames:
            if frame.runs is None:
                what = "loop" if frame.word in ("for", "parfor", "while") else "block"
                return f"the MATLAB `{frame.word}` {what} of line {frame.place.line} is not run"
        return ""

    def follow(self, statement: Statement, calibration: Calibration) -> Statement | None:
        """Take a control statement, and return the statement that follows it without a comma, if any."""
        word = first_word(statement.text)
        rest = statement.text[len(word) :].strip()
        if word in _OPENERS:
            self.frames.append(_Frame(word, statement.place, None, False if word == "if" else None))
        if not self.frames:
            return None
        frame = self.frames[-1]
        if word in _CLOSERS:
            self.frames.pop()
        elif word in ("if", "elseif", "else"):
            value = scalar("1" if word == "else" else rest, statement, calibration)
            holds = None if value.problem else value.number != 0
            frame.runs = False if frame.taken or holds is False else None if frame.taken is None else holds
            frame.taken = frame.taken or (frame.taken if holds is False else holds)
        if word in ("else", "try", "otherwise"):
            return statement.saying(rest) if rest else None
        if not self.skipping:
            for name in re.findall(rf"\b({NAME})\s*(?:\([^()]*\)\s*)?{_ASSIGNS}", without_strings(rest)):
                calibration.set_helper(name, unknown(statement.place, f"a MATLAB `{word}` sets '{name}'"))
        return None
