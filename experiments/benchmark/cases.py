"""What every contestant is given for one model: a folder with the model, the data and the parameters."""

import json
import re
import runpy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dsgejax as dj
from benchmark.generated import mod_text
from benchmark.peer_model import gcn_text

HERE = Path(__file__).resolve().parent
TESTS = HERE.parents[1] / "tests"
MOD_FILES = {
    "nk3": HERE / "nk3.mod",
    **{name: TESTS / f"reference/mod/{name}.mod" for name in ("sims2016", "sw07", "gk", "nk_zlb")},
}

_POINTS, _PERIODS = 16, 160
_references = runpy.run_path(str(TESTS / "references.py"))


def source_text(name: str, nonlinear: bool = False) -> str:
    """A model as a Dynare file."""
    if name in MOD_FILES:
        return MOD_FILES[name].read_text()
    if size := re.fullmatch(r"generated(\d+)", name):
        return mod_text(int(size[1]), nonlinear)
    raise ValueError(
        f"There is no model '{name}'. Choose {', '.join(MOD_FILES)}, or a size as in generated100."
    )


def write_case(name: str, parent: Path) -> Path:
    """Write the model in each one's format, the data files and `case.json` into a new folder."""
    folder, text = parent / name, source_text(name)
    if "estimated_params" not in text:
        raise ValueError(f"'{name}' has no likelihood here. It serves the rows of the other methods.")
    folder.mkdir()
    (folder / "model.mod").write_text(text)
    model = dj.load_model(source_of(folder))
    (folder / "model.gcn").write_text(gcn_text(text, model))
    random = np.random.default_rng(0)

    if model.sample.source:
        data = dj.load_data(model.sample.source, model).to_numpy()
    else:  # no filter's time depends on the data's values
        data = random.normal(size=(_PERIODS, len(model.observables)))
    files = {"data": data, "gaps": _references["with_gaps"](data), "long": np.tile(data, (10, 1))}
    for stem, suffix in (("data", ""), ("long", "_long")):
        ragged, late = files[stem].copy(), files[stem].copy()
        ragged[-1, :3] = ragged[-2, 0] = late[: len(late) // 4, -1] = np.nan
        files |= {f"ragged{suffix}": ragged, f"late{suffix}": late}
    for stem, values in files.items():
        frame = pd.DataFrame(values, columns=list(model.observables))
        frame.to_csv(folder / f"{stem}.csv", index=False, na_rep="NaN")

    defaults = np.array([model.parameters[each] for each in model.priors])
    case = {
        "source": source_of(folder),
        "presample": model.sample.presample,
        "estimated": list(model.priors),
        "measurement_errors": dict(model.measurement_errors),
        # Calls cycle through points near the defaults, so that nobody can reuse a result.
        "points": (defaults * random.uniform(0.99, 1, (_POINTS, len(defaults)))).tolist(),
    }
    if chain := long_chain(name):
        case["mode"] = [chain["mode"][each] for each in model.priors]
        case["spread"] = [chain["chain"][each]["std"] for each in model.priors]
    (folder / "case.json").write_text(json.dumps(case))
    return folder


def source_of(case: Path) -> str:
    """What dsgejax loads: a bundled model by its name, and a generated one from its file."""
    return case.name if case.name in MOD_FILES else str(case / "model.mod")


def long_chain(name: str) -> dict[str, Any] | None:
    """Dynare's mode and long Metropolis-Hastings chain, for the models that have one."""
    try:
        return dict(_references["dynare_posterior"](name))
    except KeyError:
        return None
