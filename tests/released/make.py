"""Writes what a release stores into a folder beside this file. Run it with that release on the path:

PYTHONPATH=RELEASE:tests python tests/released/make.py dc4379a
"""

import contextlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from released_calls import LATER_RUNS, RUNS, SWEPT, seeded_results, swept
from small_runs import MODEL, data

import dsgejax as dj

FOLDER = Path(__file__).parent / sys.argv[1]
checkpoints_left = [0]


def interrupt(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint.npz"):
        checkpoints_left[0] -= 1
        if checkpoints_left[0] == 0:
            raise KeyboardInterrupt


def main():
    from dsgejax.inference import sampling

    warnings.simplefilter("ignore")
    sys.addaudithook(interrupt)
    sampling._SAVING_SHARE = 1e9  # a checkpoint after every round
    runs = RUNS if FOLDER.name == "0415d51" else LATER_RUNS
    for name, (settings, checkpoints) in runs.items():
        checkpoints_left[0] = checkpoints
        with contextlib.suppress(KeyboardInterrupt):
            dj.estimate(MODEL, data(), out=FOLDER / name, progress=False, **settings)
        if runs is LATER_RUNS and checkpoints > 0:
            unbroken = dj.estimate(MODEL, data(), progress=False, **settings)
            np.save(FOLDER / name / "unbroken.npy", unbroken.draws.array)
    dj.sweep(swept, SWEPT, out=FOLDER / "sweep")
    # What an interruption leaves: the later rows are neither written nor listed.
    dj.sweep(swept, SWEPT, out=FOLDER / "sweep-interrupted")
    (FOLDER / "sweep-interrupted" / "done-0.json").write_text("[[0, 7]]")
    for file in (FOLDER / "sweep-interrupted").glob("result-*.npy"):
        array = np.load(file)
        array.reshape(12, -1)[7:] = 0
        np.save(file, array)
    for file in [*FOLDER.rglob("*.lock"), *FOLDER.rglob("report.html")]:
        file.unlink()
    results = {name: np.asarray(array).tolist() for name, array in seeded_results().items()}
    (FOLDER / "seeded.json").write_text(json.dumps(results) + "\n")


main()
