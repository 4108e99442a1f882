"""Running the files in dynare/commands/, beside Dynare 5.3's results for them.

Where a file does not record its own JSON, `experiments/dynare_answer.py` has.
"""

import json
from pathlib import Path

import numpy as np

import dsgejax as dj

COMMANDS = Path(__file__).parent / "dynare" / "commands"
AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 2; end;
"""


def run(path, **arguments):
    return dj.run(path, progress=False, **arguments)


def ran(name):
    return run(COMMANDS / f"{name}.mod"), json.loads((COMMANDS / f"{name}.json").read_text())


def covariance(moments):
    return np.asarray(moments.correlation.array) * np.outer(moments.std.array, moments.std.array)
