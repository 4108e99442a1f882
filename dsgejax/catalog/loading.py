"""Loading bundled models, users' Python files and Dynare files."""

import os
import runpy
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from dsgejax.catalog.imports import fresh_imports
from dsgejax.core import ModelError, suggestion
from dsgejax.model import Model, check_free
from dsgejax.model.declaration import ClosedForms
from dsgejax.model.tracing import explained

# A wheel carries the models beside this file; a checkout has them at its top.
_HERE = Path(__file__).resolve().parent
BUNDLED = _HERE / "models" if (_HERE / "models").is_dir() else _HERE.parents[1] / "models"


def bundled_models() -> list[str]:
    """The names that `load_model` knows."""
    return sorted(path.stem for path in BUNDLED.glob("[!_]*.py"))


def is_dynare_file(source: str | os.PathLike[str]) -> bool:
    """Return whether a model's source names a file of Dynare's."""
    return Path(source).suffix.lower() in (".mod", ".dyn")


def load_model(
    source: str | os.PathLike[str],
    *,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
    steady_state: ClosedForms | None = None,
    guess: Mapping[str, float] | None = None,
) -> Model:
    """Load a bundled model, the `model` of a Python file, or a Dynare `.mod` file.

    Args:
        source: a bundled model's name, or a path. A Python file is run, and may import the modules
            in its folder. They are read anew at each load, unless your own program has imported them.
        defines: values of a `.mod` file's macro variables.
        parameters: new defaults for some parameters.
        steady_state: closed forms that replace the model's own; see `Model`.
        guess: starting values for the steady state; see `Model`.

    Returns:
        The model. Of a `.mod` file, the one that stands at its first computing command; see also `run`.

    Raises:
        ModelError: there is no such model, or its file is at fault. It names the line.

    Examples:
        >>> dj.load_model("nk3", parameters={"phi_pi": 2}).shocks
        ('e_g', 'e_u', 'e_r')
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"Expected a model's name or path, not {source!r}.")
    path = Path(source).expanduser()
    bundled = source in bundled_models()
    if not bundled and not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise ModelError(f"There is no file '{source}'. Check the path.")
        raise ModelError(f"There is no bundled model '{source}'. {suggestion(source, bundled_models())}")
    if is_dynare_file(path):
        from dsgejax.dynare import read_mod

        return read_mod(path, defines=defines, parameters=parameters, steady_state=steady_state, guess=guess)
    if defines:
        raise ModelError(f"Macro defines apply only to .mod files, and '{source}' is not one.")
    if not bundled and path.suffix.lower() != ".py":
        raise ModelError(f"'{source}' is neither a Python (.py) nor a Dynare (.mod) file.")
    model = _bundled(str(source)) if bundled else _run(path)
    check_free(model, list(parameters or {}))
    changes = {
        "parameters": {**model.parameters, **parameters} if parameters else None,
        "steady_state": steady_state,
        "guess": guess,
    }
    changes = {keyword: value for keyword, value in changes.items() if value is not None}
    return model.replace(**changes) if changes else model


@cache
def _bundled(name: str) -> Model:
    """One object for each name, so that its compiled functions are shared."""
    return _run(BUNDLED / f"{name}.py")


def _run(path: Path) -> Model:
    """Run a model file, and return the model that it defines."""
    folder = path.resolve().parent
    with fresh_imports(folder, hide=folder == BUNDLED), explained(f"'{path.name}'"):
        names = runpy.run_path(str(path), run_name=f"dsgejax_model_{path.stem}")
    model = names.get("model")
    if not isinstance(model, Model):
        raise ModelError(f"'{path}' must define `model = dj.Model(...)` at its top level.")
    if model.name == Model.name:
        object.__setattr__(model, "name", path.stem)  # no need to trace again for a name
    return model
