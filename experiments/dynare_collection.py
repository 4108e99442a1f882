"""Compare dsgejax with Dynare on every .mod file under a folder.

    python experiments/dynare_collection.py FOLDER [--out results/dynare_collection]

Needs Octave and Dynare, and runs each file in them up to its first computing command, so use it on
files that you trust. Dynare sees only the .mod and .inc files of each folder. Its answers are kept
in the output folder, so a second run needs neither program. The result is collection.csv, with
each file's verdict and its largest errors in the steady state and in the impulse responses.
"""

import argparse
import json
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import dsgejax as dj
from dsgejax.core import csv_table

PERIODS = 12
# Dynare's own numerical steady state leaves residuals of up to 6e-6.
TOLERANCE = 1e-5
COMPUTING = re.compile(
    r"(?:^|(?<=;))\s*(stoch_simul|estimation|identification|dynare_sensitivity|calib_smoother"
    r"|method_of_moments|osr|simul|perfect_foresight_setup|extended_path|occbin_setup"
    r"|ramsey_policy|ramsey_model|discretionary_policy)\b",
    re.MULTILINE,
)
COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$)|/\*.*?\*/|//[^\n]*|%[^\n]*""", re.DOTALL)
SOLVE = f"""
stoch_simul(order=1, irf=0, nomoments, nograph, noprint);
verbatim;
if any(info), error('no solution'); end
n_ = M_.orig_endo_nbr;
named_ = @(values) cell2struct(num2cell(values(1:n_, :), 2), M_.endo_names(1:n_), 1);
out_.steady_state = named_(oo_.dr.ys);
live_ = find(diag(M_.Sigma_e) > 0); impact_ = zeros(M_.exo_nbr);
impact_(live_, live_) = chol(M_.Sigma_e(live_, live_))';
for j_ = live_'
  out_.irf.(M_.exo_names{{j_}}) = named_(irf(M_, options_, oo_.dr, impact_(:, j_), {PERIODS}, 0, 1, 1));
end
file_ = fopen('out.json', 'w'); fputs(file_, jsonencode(out_)); fclose(file_);
end;
"""


def run_dynare(arguments: str, folder: Path, dynare: Path) -> None:
    """Run a Dynare command line in a folder. Failure shows in the files that it does not write."""
    if not (shutil.which("octave") and dynare.is_dir()):
        raise SystemExit("This needs Octave, and Dynare's matlab folder as --dynare.")
    command = ["octave", "-q", "--path", str(dynare), "--eval", f"dynare {arguments}"]
    try:
        subprocess.run(command, cwd=folder, capture_output=True, timeout=90, stdin=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        print("Dynare took more than 90 seconds.")


def dynare_answer(source: Path, dynare: Path) -> str:
    """Dynare's steady state and impulse responses as JSON, or `null` if it has none."""
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for path in (*source.parent.glob("*.mod"), *source.parent.glob("*.inc")):
            shutil.copy(path, work)
        shutil.copy(source, work / "source.mod")
        run_dynare("source onlymacro savemacro=expanded.mod", work, dynare)
        if not (work / "expanded.mod").exists():
            return "null"
        text = COMMENT.sub(lambda match: match[1] or " ", (work / "expanded.mod").read_text("latin-1"))
        first = COMPUTING.search(text)
        if first and first[1].startswith(("ramsey", "discretionary")):
            return "null"
        (work / "job.mod").write_text(text[: first.start() if first else None] + SOLVE, "latin-1")
        run_dynare("job nostrict", work, dynare)
        return (work / "out.json").read_text() if (work / "out.json").exists() else "null"


def errors(solution: dj.Solution, answer: dict[str, Any]) -> dict[str, float]:
    """The largest errors: of each steady state against its size or 1, and of each shock's responses."""
    variables = solution.model.variables
    steady = jax.device_get(solution).steady_state
    ours = np.array([steady[name] for name in variables])
    theirs = np.array([answer["steady_state"][name] for name in variables], dtype=float)
    found = {"steady_state_error": np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1))}
    responses = jax.device_get(dj.irf(solution, PERIODS)) if solution.model.shocks else {}
    worst = [0.0]
    for shock in solution.model.shocks:
        ours = np.array([responses[shock][name] for name in variables])
        paths = answer.get("irf", {}).get(shock)  # Dynare leaves out a shock without variance
        theirs = np.array([paths[name] for name in variables], dtype=float) if paths else 0 * ours
        worst.append(np.max(np.abs(ours - theirs)) / max(np.max(np.abs(theirs)), 1e-9))
    return found | {"irf_error": float(np.max(worst))}


def compare(source: Path, answer: dict[str, Any] | None) -> dict[str, Any]:
    """One row of the table."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", dj.ModelWarning)
            solution = dj.solve(dj.load_model(source))
    except dj.ModelError as error:
        return {"verdict": "refused, Dynare solves it" if answer else "refused", "message": str(error)}
    row = {"message": " ".join(str(w.message) for w in caught)}
    if answer is None:
        return {"verdict": "solved, Dynare does not", **row}
    found = errors(solution, answer)
    return {"verdict": "same" if all(e < TOLERANCE for e in found.values()) else "different", **found, **row}


def main() -> None:
    """Write and summarize the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="searched for .mod files, with its subfolders")
    parser.add_argument("--out", type=Path, default=Path("results/dynare_collection"))
    parser.add_argument(
        "--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"), help="its matlab folder"
    )
    arguments = parser.parse_args()
    rows = {}
    for source in sorted(arguments.folder.rglob("*.mod")):
        name = source.relative_to(arguments.folder)
        kept = (arguments.out / "dynare" / name).with_suffix(".json")
        if not kept.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_text(dynare_answer(source, arguments.dynare))
        rows[str(name)] = row = compare(source, json.loads(kept.read_text()))
        print(f"{name}: {row['verdict']}", flush=True)
        jax.clear_caches()
    if not rows:
        raise SystemExit(f"There is no .mod file under '{arguments.folder}'.")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("file")
    (arguments.out / "collection.csv").write_text(csv_table(table), encoding="utf-8")
    print(table["verdict"].value_counts().to_string())


if __name__ == "__main__":
    main()
