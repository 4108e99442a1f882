"""The rows of the methods beyond first order. Each has a model file, and workers, of its own."""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmark.cases import source_text
from benchmark.contestants import OURS, Contestants
from benchmark.processes import CORES, Process
from benchmark.results import Measurement
from benchmark.rounds import Entry, agreed_values, alternate
from benchmark.rows import FIRST_CALL, PEAK, WITH_GRADIENT, Rows

_TURN_SECONDS = 0.2
# For each model, the parameter that differs between calls with its values' range, and the variable compared.
_VARIED = {
    "sims2016": ("phi_pi", 2.23, "Y"),
    "gk": ("kappa_pi", 1.5, "Y"),
    "nk_zlb": ("phi_pi", 2.0, "y"),
    "nk3": ("kappa", 0.1, "infl"),
    "sw07": ("xi_p", 0.65, "infl"),
}
_OUTPUT = {"nk3": "x", "sw07": "y"}


class Method(NamedTuple):
    """The workers' task and its settings. Dynare stays out of a row that only shows how our time grows."""

    task: str
    order: int = 1
    periods: int = 0
    with_dynare: bool = True


METHODS = {
    "order2": Method("perturbation", order=2),
    "order3": Method("perturbation", order=3),
    "foresight": Method("foresight", periods=200),
    "foresight_long": Method("foresight", periods=2000, with_dynare=False),
    "piecewise": Method("piecewise", periods=200),
    "piecewise_long": Method("piecewise", periods=2000, with_dynare=False),
    "commitment": Method("commitment"),
    "simple_rule": Method("simple_rule"),
}


def time_methods(
    contestants: Contestants, parent: Path, model: str, rows: Rows, rounds: int
) -> Iterator[Measurement]:
    """Measure those of a model's rows that are methods. Ours starts from an empty cache."""
    for row in (row for row in rows if row in METHODS):
        method, case = METHODS[row], write_method(model, METHODS[row], parent)
        programs = contestants.method_programs()
        names = [name for name in programs if name in rows[row] and (name == OURS or method.with_dynare)]
        with ExitStack() as stack:
            workers = {
                name: stack.enter_context(Process(programs[name].uncached(case), case, CORES[0]))
                for name in names
            }
            entries = {name: Entry(worker, method.task, _TURN_SECONDS) for name, worker in workers.items()}
            began = time.perf_counter()
            workers[OURS].ask("time", method.task, 1)
            first = time.perf_counter() - began
            if method.task == "perturbation":
                entries[WITH_GRADIENT] = Entry(workers[OURS], "gradient", _TURN_SECONDS)
            agreed_values(f"The row '{row}' of {model}", entries)
            samples = {
                name: [1e3 * each for each in taken] for name, taken in alternate(entries, rounds).items()
            }
            peak = workers[OURS].finish().peak_mib
        yield Measurement(row, model, samples | {FIRST_CALL: [first], PEAK: [peak]})


def write_method(model: str, method: Method, parent: Path) -> Path:
    """A new folder with `model.mod`, Dynare's version of it with its commands, and `case.json`."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    text = source_text(model, nonlinear=True).partition("varobs")[0]
    parameter, value, variable = _VARIED.get(model, ("phi_pi", 1.7, "y"))
    case = {
        "parameter": parameter,
        "values": (value * np.linspace(1, 0.99, 16)).tolist(),
        "variable": variable,
    }
    commands = f"stoch_simul(order={method.order}, pruning, irf=0, nomoments, nograph, noprint);"
    if method.task == "foresight":
        _require(model, "gk")
        case["shocks"] = {"e_xi": [-0.5]}
        commands = f"steady; perfect_foresight_setup(periods={method.periods});"
    elif method.task == "piecewise":
        _require(model, "nk_zlb")
        text = f"@#define occbin = 1\n{text}"
        # Shocks in every period, of which one in fifty starts a spell at the bound.
        demand = np.random.default_rng(0).normal(size=method.periods) + 7.0 * (
            np.arange(method.periods) % 50 == 0
        )
        case["shocks"] = {"e_d": demand.tolist()}
        commands = "steady; shocks(surprise); var e_d; periods 1; values 1; end; occbin_setup;"
    elif method.task == "commitment":
        _require(model, *_OUTPUT)
        text = re.sub(r"(\[name=[^\]]*\]\s*)?^r = [^;]*;", "", text, count=1, flags=re.MULTILINE)
        text += f"planner_objective infl^2 + 0.25*{_OUTPUT[model]}^2;\nramsey_model(planner_discount=0.99);\n"
    elif method.task == "simple_rule":
        _require(model, "nk3")
        case |= {"free": ["phi_pi", "phi_x"], "weights": {"infl": 1, "x": 0.25, "r": 0.5}}
    (folder / "model.mod").write_text(text)
    (folder / "commands.mod").write_text(f"{text}\n{commands}\n")
    (folder / "case.json").write_text(json.dumps(case | method._asdict()))
    return folder


def _require(model: str, *able: str) -> None:
    if model not in able:
        raise ValueError(f"That row has no version for '{model}'. Choose {' or '.join(able)}.")
