"""Every diagnosis of a model and its data at once."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsgejax.analysis import moments
from dsgejax.catalog import load_model
from dsgejax.core import DataError, DataWarning, ModelError, ModelWarning, listing
from dsgejax.core.arguments import Data
from dsgejax.data import is_list_of_sources, load_data
from dsgejax.filtering import checked_observations, likelihood_of
from dsgejax.filtering.calendars import calendar_for
from dsgejax.filtering.singularity import require_enough_shocks, require_untied_observables
from dsgejax.inference import identify, start_values
from dsgejax.model import Model, Parameters, parameter_vector, structure_of
from dsgejax.solver import Solution, has_unit_roots, solve
from dsgejax.workflow.fit import mismatches_at

if TYPE_CHECKING:
    import pandas as pd


class Finding(NamedTuple):
    """What one diagnosis says. `level` is `"ok"`, `"warning"` or `"error"`."""

    subject: str
    level: str
    message: str


@dataclass(frozen=True, repr=False)
class Checkup:
    """What `check` found. A diagnosis that needs a failed one is left out.

    Attributes:
        findings: each has a `subject`, a `level` (`"ok"`, `"warning"` or `"error"`) and a `message`.
    """

    findings: tuple[Finding, ...]

    @property
    def problems(self) -> tuple[str, ...]:
        """The messages of the errors and the warnings."""
        return tuple(finding.message for finding in self.findings if finding.level != "ok")

    @property
    def ok(self) -> bool:
        """Whether there is no error. There may be warnings."""
        return all(finding.level != "error" for finding in self.findings)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each finding."""
        import pandas as pd

        return pd.DataFrame(self.findings, columns=Finding._fields).set_index("subject")

    def __repr__(self) -> str:
        lines = (f"{level:<8}{subject}: {message}" for subject, level, message in self.findings)
        return "\n".join(line.replace("\n", "\n" + " " * 8) for line in lines)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


def check(
    model: Model | str | os.PathLike[str],
    data: Any = None,
    parameters: Parameters | None = None,
    *,
    presample: int = 0,
) -> Checkup:
    """Diagnose a model and its data. What is wrong is reported, not raised.

    Args:
        model: a model, or what `load_model` takes.
        data: an array, or what `load_data` takes.
        parameters: values that replace the model's defaults.
        presample: how many first rows update the filter and add nothing to the likelihood.

    Returns:
        The findings, which print as a list, and whether all is `.ok`.

    Examples:
        >>> dj.check("nk3", parameters={"phi_pi": 0.5}).ok
        False
    """

    def read(model: Model) -> Any:
        is_table = isinstance(data, str | os.PathLike) or hasattr(data, "columns") or is_list_of_sources(data)
        return load_data(data, model) if is_table else data

    return run_checks(
        lambda: model if isinstance(model, Model) else load_model(model),
        read,
        parameters,
        lambda _: presample,
    )


def run_checks(
    load: Callable[[], Model],
    read: Callable[[Model], Any],
    parameters: Parameters | None,
    presample_of: Callable[[Model], int],
) -> Checkup:
    """`check`, with loading and reading as steps whose failures are findings too."""
    findings: list[Finding] = []

    def attempt(subject: str, step: Callable[..., tuple[Any, str]], *needs: Any) -> Any:
        if any(need is None for need in needs):
            return None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                (value, message), level = step(*needs), "ok"
            except (ModelError, DataError) as error:
                value, message, level = None, str(error), "error"
        doubts = [str(each.message) for each in caught if each.category in (ModelWarning, DataWarning)]
        said = [Finding(subject, level, message)] if message else []
        findings.extend([*said, *(Finding(subject, "warning", doubt) for doubt in dict.fromkeys(doubts))])
        return value

    model = attempt("model", lambda: _described(load()))
    solution = attempt("solution", lambda model: _solved(model, parameters), model)
    observed = model if model and model.observables else None
    regular = attempt("observables", lambda model: _observable(model, solution), observed)
    attempt("priors", _startable, model if model and model.priors else None)
    dataset = attempt("data", lambda model: _read(model, read(model), presample_of(model)), model)
    attempt(
        "likelihood",
        lambda s, data, _: _fit(s, data, presample_of(model), parameters),
        solution,
        dataset,
        regular,
    )
    if regular and model.priors:
        attempt("identification", lambda _: _identified(model, dataset, parameters), solution)
    return Checkup(tuple(findings))


def _described(model: Model) -> tuple[Model, str]:
    structure = structure_of(model)
    structure.warn_of_idle_shocks()
    counts = f"{len(structure.variables)} variables and equations, and {len(model.shocks)} shocks"
    unused = [name for name in model.parameters if name not in structure.used_parameters]
    return model, f"'{model.name}' has {counts}." + f" Nothing depends on {listing(unused)}." * bool(unused)


def _solved(model: Model, parameters: Parameters | None) -> tuple[Solution, str]:
    solution = solve(model, parameters)
    message = "The steady state holds, and there is one stable solution."
    if has_unit_roots(solution) and model.shocks and not model.volatility:
        std = moments(solution, lags=0).std
        if wandering := [name for name in std if np.isinf(std[name])]:
            message += f" A unit root gives {listing(wandering)} an infinite variance."
    return solution, message


def _observable(model: Model, solution: Solution | None) -> tuple[bool, str]:
    require_enough_shocks(model, np.zeros((1, len(model.observables))))
    if solution is None:
        return True, ""
    require_untied_observables(solution)
    return True, f"The shocks move {listing(model.observables)} independently."


def _startable(model: Model) -> tuple[None, str]:
    start_values(model)
    return None, f"{len(model.priors)} parameters are estimated."


def _read(model: Model, data: Any, presample: int) -> tuple[Data | None, str]:
    if data is None:
        return None, ""
    y = np.asarray(checked_observations(model, data, presample))
    index = getattr(data, "index", None)
    dates = f", from {index[0]} to {index[-1]}" if index is not None and hasattr(index, "freq") else ""
    calendar_for(model, data, len(y))
    return data, f"{len(y)} periods of {y.shape[1]} series{dates}, with {np.isnan(y).sum()} values missing."


def _fit(solution: Solution, data: Data, presample: int, parameters: Parameters | None) -> tuple[None, str]:
    model = solution.model
    for sentence in mismatches_at(solution, data):
        warnings.warn(sentence, DataWarning, stacklevel=1)
    likelihood = likelihood_of(model, data, presample=presample, dated=True, sampled=True)
    free = parameter_vector(model, parameters)
    evaluation = likelihood.evaluate(free)
    likelihood.explain(free, evaluation)
    if not np.isfinite(evaluation.value):
        raise ModelError(
            "The model solves, but the likelihood is not finite. Some observables follow almost exactly "
            "from the others: drop one, or add measurement error."
        )
    if outliers := likelihood.outliers(parameters):
        warnings.warn(outliers, DataWarning, stacklevel=1)
    if model.volatility:
        return None, "The likelihood is finite. Its value needs the shocks' scales, which `estimate` draws."
    return None, f"The log-likelihood is {evaluation.value:.4f}."


def _identified(model: Model, data: Data | None, parameters: Parameters | None) -> tuple[None, str]:
    found = identify(model, data, parameters)
    if not (found.not_identified or found.combinations):
        return None, " ".join(found.findings)
    for finding in found.findings:
        warnings.warn(finding, ModelWarning, stacklevel=1)
    return None, ""
