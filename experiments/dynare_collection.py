"""Compare `dj.run` with Dynare on every computing command of each .mod file under a folder.

    python experiments/dynare_collection.py FOLDER [--files LIST.txt] [--out results/dynare_collection]

dynare_answer.py runs each file in Dynare. Its answers are kept in the output folder, so that a second run
costs only our side. The result is collection.csv, with a row for each quantity of each command.

What is costly or random is cut in both programs alike. There are no graphs, no search for a mode and no
posterior draws, so the starting values stand for the estimates, and `estimation` always smooths. No
simulation is longer than 2,000 periods. Sample moments, and Dynare's responses beyond first order, rest on
each program's own random numbers. A command that gives them is judged by its steady state and decision rule.
If a file estimates on its own simulation, both programs get Dynare's.

The verdicts are:

    match          every number that Dynare gives is within the tolerance of ours
    differs        Dynare has a known flaw here, and we match what it gives once that is corrected
    not compared   the quantity is random, or Dynare gave no result
    refused        `dj.run` raised a ModelError or a DataError at this command or before it
    crash          it raised anything else, or ran out of time
    WRONG          a number is beyond the tolerance or missing, or the commands ran in another order
"""

import argparse
import json
import multiprocessing
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from dynare_answer import answer, working_copy
from dynare_quantities import READERS, Named, finite_roots
from numpy.typing import ArrayLike

import dsgejax as dj
from dsgejax.core import csv_table
from dsgejax.dynare_runner import runner
from dsgejax.dynare_runner.steps import Step, Steps

CUTS = {"mode_compute": 0, "mh_replic": 0, "smoother": True}
SECONDS = 900
PRELOADED = ["pandas", "dsgejax.dynare_runner.runner", "dsgejax.dynare_runner.commands.estimating"]
# Dynare's own steady states leave residuals of up to 6e-6.
TOLERANCE = 1e-4
TOLERANCES = {"log_posterior": 1e-5}
# A distance is relative to the largest of Dynare's values. Below these sizes it is relative to the size.
FLOOR = 1e-2
FLOORS = {
    "first_order_rule": 1e-4,
    "responses": 1e-4,
    "variances": 1e-8,
    "welfare": 1e-6,
    "loss": 1e-6,
    "forecast_bands": 1e-4,
    "shock_decomposition": 1e-4,
    "variance_decomposition": 1.0,
    "conditional_decomposition": 1.0,
    "residuals": 1.0,
    "log_posterior": 100.0,
}


class Verdict(StrEnum):
    """What a comparison found. A command's verdict is the last of those of its compared quantities."""

    NOT_COMPARED = "not compared"
    MATCH = "match"
    DIFFERS = "differs"
    REFUSED = "refused"
    CRASH = "crash"
    WRONG = "WRONG"


class Finding(NamedTuple):
    """The verdict on one quantity, and a note that gives its worst number or the reason."""

    quantity: str
    verdict: Verdict
    distance: float = np.nan
    note: str = ""


def apart(found: ArrayLike | None, wanted: ArrayLike, floor: float) -> float:
    """Return the largest difference, as a share of the largest wanted value or of the floor.

    A value that is missing is infinitely far, and so is NaN unless both programs give it.
    """
    ours = np.ravel(np.asarray(found, float))
    theirs = np.ravel(np.asarray(wanted, float))
    if found is None or ours.shape != theirs.shape:
        return np.inf
    differ = ~np.isclose(ours, theirs, rtol=0, atol=0, equal_nan=True)
    differences = np.abs(ours[differ] - theirs[differ])
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=floor)
    return float(np.nan_to_num(differences, nan=np.inf, posinf=np.inf).max(initial=0) / size)


def compare(quantity: str, found: Named, wanted: Named) -> Finding:
    """Judge a quantity by the name for which the programs are furthest apart."""
    if quantity == "eigenvalues":
        wanted = {name: finite_roots(moduli) for name, moduli in wanted.items()}
    if quantity == "variances":
        # Dynare mostly writes NaN for the infinite variance of a variable with a unit root.
        wanted = {name: np.where(np.isnan(variance), np.inf, variance) for name, variance in wanted.items()}
    if not any(np.size(values) for values in wanted.values()):
        return Finding(quantity, Verdict.NOT_COMPARED, note="Dynare gives no number.")
    distances = {name: apart(found.get(name), x, FLOORS.get(quantity, FLOOR)) for name, x in wanted.items()}
    worst = max(distances, key=distances.__getitem__)
    if distances[worst] < TOLERANCES.get(quantity, TOLERANCE):
        return Finding(quantity, Verdict.MATCH, distances[worst])
    ours, theirs = (_excerpt(values.get(worst)) for values in (found, wanted))
    return Finding(quantity, Verdict.WRONG, distances[worst], f"{worst} is {ours}, and in Dynare {theirs}.")


def _excerpt(values: ArrayLike | None) -> str:
    numbers = np.ravel(np.asarray(values, float))
    return np.array2string(numbers, threshold=6, edgeitems=3, max_line_width=200, precision=6)


def findings(step: Step, record: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield a finding for each quantity of one command."""
    for quantity, wanted in record["results"].items():
        found = READERS[quantity](step, record["inputs"])
        finding = compare(quantity, found, wanted)
        if finding.verdict == Verdict.WRONG and quantity in record.get("corrected", {}):
            second = compare(quantity, found, record["corrected"][quantity])
            if second.verdict == Verdict.MATCH:
                finding = finding._replace(verdict=Verdict.DIFFERS, note=record["flaws"][quantity])
        yield finding
    for quantity in record["random"]:
        yield Finding(quantity, Verdict.NOT_COMPARED, note="It is random.")


def findings_by_command(
    steps: Sequence[Step], dynare: Mapping[str, Any], refusal: str
) -> list[list[Finding]]:
    """Pair our steps with Dynare's records in the order in which they ran, and compare each pair."""
    waiting = list(steps)
    found = []
    for record in dynare["commands"]:
        ours = waiting[0].command if waiting else "nothing"
        if record["command"] == {"simul": "perfect_foresight_solver"}.get(ours, ours):
            found.append(list(findings(waiting.pop(0), record)))
        elif refusal and not waiting:
            found.append([Finding("command", Verdict.REFUSED, note=refusal)])
        elif record["results"]:
            found.append([Finding("command", Verdict.WRONG, note=f"We ran {ours} in its place.")])
        else:
            found.append([])
    if waiting and not dynare["unreached"]:
        found[-1].append(Finding("command", Verdict.WRONG, note=f"We then ran {waiting[0].command} too."))
    return found


def run_and_compare(path: Path, dynare: Mapping[str, Any]) -> list[list[Finding]]:
    """Run a file, and return the findings for each of Dynare's records."""
    warnings.simplefilter("ignore")
    steps = Steps()
    refusal = ""
    # We hand the runner its list, so that we still have the steps that came before a refusal.
    with working_copy(path) as copy, mock.patch.object(runner, "Steps", return_value=steps):
        if dynare["data"]:
            _use_data(copy, dynare["data"])
        try:
            dj.run(copy, options=CUTS, progress=False)
        except (dj.ModelError, dj.DataError) as error:
            refusal = " ".join(str(error).split())
    return findings_by_command(steps, dynare, refusal)


def _use_data(copy: Path, scripts: Mapping[str, str]) -> None:
    """Let a file that estimates on its own simulation read the data that Dynare simulated."""
    for name, text in scripts.items():
        copy.with_name(name).write_text(text, "latin-1")
    copy.write_bytes(re.sub(rb"datatomfile\s*\(.*\);?", b"", copy.read_bytes()))


def file_rows(path: Path, dynare: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each quantity of each command. The file runs in a process of its own."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        try:
            found = pool.apply_async(run_and_compare, (path, dynare)).get(SECONDS)
        except Exception as error:
            found = [[Finding("command", Verdict.CRASH, note=repr(error))] for _ in dynare["commands"]]
    no_result = Finding("command", Verdict.NOT_COMPARED, note="Dynare gives no result.")
    found += [[] for _ in dynare["unreached"]]
    commands = [record["command"] for record in dynare["commands"]] + dynare["unreached"]
    return pd.DataFrame(
        {"number": number, "command": command, **finding._asdict()}
        for number, (command, own) in enumerate(zip(commands, found, strict=True), 1)
        for finding in own or [no_result]
    )


def kept_answer(path: Path, kept: Path) -> dict[str, Any]:
    """Return Dynare's answer for a file. Dynare runs only if `kept` does not hold it yet."""
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(answer(path)))
    return json.loads(kept.read_text())


def print_summary(rows: pd.DataFrame) -> None:
    """Print the counts of verdicts for files, for commands and for quantities, and the matches' distances."""
    order = pd.CategoricalDtype([verdict.value for verdict in Verdict], ordered=True)
    rows = rows.assign(verdict=rows["verdict"].astype(str).astype(order))
    files = rows.groupby("file")["verdict"].max()
    commands = rows.groupby(["file", "number", "command"])["verdict"].max().reset_index()
    distances = rows[rows["verdict"] == Verdict.MATCH].groupby("quantity")["distance"].agg(["median", "max"])
    by_command = pd.crosstab(commands["command"], commands["verdict"], margins=True)
    by_quantity = pd.crosstab(rows["quantity"], rows["verdict"]).join(distances)
    for table in (files.value_counts().rename("files").to_frame(), by_command, by_quantity):
        print(table.to_string(float_format="{:.0e}".format), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=Path, help="a list of the files to compare, as paths in the folder")
    parser.add_argument("--out", type=Path, default=Path("results/dynare_collection"))
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    if arguments.files:
        names = arguments.files.read_text().splitlines()
    else:
        names = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*.mod"))]
    # Importing these for each file would take longer than running most files.
    multiprocessing.set_forkserver_preload(PRELOADED)
    frames = {}
    for name in names:
        dynare = kept_answer(folder / name, arguments.out / "answers" / f"{name}.json")
        if not dynare["commands"]:
            print(f"{name}: Dynare completes no command.", *dynare["errors"], flush=True)
            continue
        rows = frames[name] = file_rows(folder / name, dynare)
        print(
            f"{name}:", ", ".join(f"{n} {verdict}" for verdict, n in rows["verdict"].value_counts().items())
        )
        faults = rows[rows["verdict"].isin([Verdict.REFUSED, Verdict.CRASH, Verdict.WRONG])]
        for row in faults.drop_duplicates("quantity").itertuples():
            print(f"    {row.number}. {row.command}, {row.quantity}, {row.distance:.0e}: {row.note}")
        table = pd.concat(frames, names=["file"]).droplevel(1)
        (arguments.out / "collection.csv").write_text(csv_table(table))
    if frames:
        print_summary(table.reset_index())


if __name__ == "__main__":
    main()
