"""Compare `dj.run` with Dynare on the first computing command of each .mod file under a folder.

    python experiments/dynare_collection.py FOLDER [--answers FILE.json] [--out results/dynare_collection]

Without `--answers`, dynare_answer.py runs each file in Dynare, and the answers are kept in the output folder.
The result is collection.csv, with each file's verdict (match, refused, WRONG or crash) and its distance.
"""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import dsgejax as dj
from dsgejax.core import csv_table

QUICK = {"mode_compute": 0, "mh_replic": 0, "mode_file": None, "irf": 0, "periods": 0, "nomoments": True}
# Dynare's own steady states leave residuals of up to 6e-6, and it prints a log posterior to four decimals.
TOLERANCES = {"estimation": 1e-5, "osr": 1e-3}
TOLERANCE = 1e-4


def apart(found: ArrayLike, wanted: ArrayLike, floor: float) -> float:
    """The largest difference, as a share of the largest wanted value or the floor."""
    wanted = np.atleast_1d(np.asarray(wanted, float))
    differences = np.abs(np.atleast_1d(np.asarray(found, float))[: len(wanted)] - wanted)
    return float(np.nan_to_num(differences, nan=np.inf).max() / max(floor, np.abs(wanted).max()))


def distance(path: Path, answer: dict) -> float:
    """How far our result is from Dynare's. A simple rule that is better than Dynare's is at distance zero."""
    kind = answer["kind"]
    options = {} if kind in ("foresight", "occbin") else QUICK
    step = dj.run(path, options=options, stop_after=answer["command"], progress=False)[-1]
    if kind == "estimation":
        return apart(step.log_posterior, answer["log_posterior"], 100)
    if kind == "osr":
        return max(float(step.optimum.value) / answer["loss"] - 1, 0)
    if kind == "irf":
        responses = dj.irf(step.solution, 12)
        return max(
            apart(responses[e][v], x, 1e-4) for e, paths in answer["irf"].items() for v, x in paths.items()
        )
    found = dj.simulate(step.solution, 12, shocks=answer.get("shocks", {})) if kind == "pruned" else step.path
    return max(apart(found[v], x, 1e-2) for v, x in answer["path"].items())


def verdict(path: Path, answer: dict) -> dict[str, object]:
    """One file's row."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = distance(path, answer)
    except (dj.ModelError, dj.DataError) as error:
        return {"verdict": "refused", "why": " ".join(str(error).split())}
    except Exception as error:
        return {"verdict": "crash", "why": repr(error)}
    finally:
        jax.clear_caches()
    return {
        "verdict": "match" if found < TOLERANCES.get(answer["kind"], TOLERANCE) else "WRONG",
        "distance": found,
    }


def dynare_answers(folder: Path) -> dict[str, dict]:
    """Dynare's answers, for the files that it runs."""
    answers = {}
    for path in sorted(folder.rglob("*.mod")):
        command = [sys.executable, Path(__file__).with_name("dynare_answer.py"), path]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode == 0:
            answers[path.relative_to(folder).as_posix()] = json.loads(done.stdout)
    return answers


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--answers", type=Path, help="Dynare's answers, from an earlier run")
    parser.add_argument("--out", type=Path, default=Path("results/dynare_collection"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.answers is None:
        arguments.answers = arguments.out / "answers.json"
        arguments.answers.write_text(json.dumps({"files": dynare_answers(arguments.folder)}))
    rows = {}
    for name, answer in json.loads(arguments.answers.read_text())["files"].items():
        rows[name] = {"kind": answer["kind"], "distance": np.nan, **verdict(arguments.folder / name, answer)}
        print(name, *rows[name].values(), flush=True)
    frame = pd.DataFrame.from_dict(rows, orient="index")
    (arguments.out / "collection.csv").write_text(csv_table(frame))
    print(frame.groupby(["kind", "verdict"])["distance"].agg(["size", "median", "max"]))


if __name__ == "__main__":
    main()
