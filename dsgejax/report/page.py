"""Putting the report's page together."""

import math
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import jinja2

from dsgejax.core import DataError, ModelError, ModelWarning
from dsgejax.filtering.outliers import LARGEST_ERROR
from dsgejax.inference.convergence import LARGEST_R_HAT, SMALLEST_ESS
from dsgejax.inference.posterior import Posterior
from dsgejax.report import results, sections
from dsgejax.runtime import write_atomically

_SECTIONS = (
    sections.estimates,
    sections.densities,
    sections.traces,
    sections.responses,
    sections.variance,
    sections.forecast_errors,
    sections.history,
    sections.shocks,
    sections.scales,
    sections.predictions,
    sections.errors,
    sections.replications,
)


def write_report(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write a run's report: one HTML page that needs no other file and no network.

    It has a verdict on convergence, prior against posterior, traces, impulse responses,
    decompositions, any volatility and the fit. A part that cannot be made says why, and the others stay.

    Args:
        posterior: what `estimate` or `load_posterior` returns.
        path: the file to write or replace, ending in `.html`.

    Raises:
        ModelError: if `posterior` is no run, or `path` does not end in `.html`.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> posterior = dj.estimate(model, data, out="runs/rbc", progress=False)
        >>> dj.write_report(posterior, "report.html")
    """
    if not isinstance(posterior, Posterior):
        raise ModelError(f"Expected the result of `dj.estimate` or `dj.load_posterior`, not {posterior!r}.")
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ModelError(f"Cannot write the report to '{path}'. Name a file that ends with .html.")
    path.parent.mkdir(parents=True, exist_ok=True)
    swept = results.Results(posterior)
    template = _environment().get_template("page.html")
    page = template.render(
        run=sections.facts(posterior),
        limits={"r_hat": LARGEST_R_HAT, "ess": SMALLEST_ESS, "error": LARGEST_ERROR},
        level=f"{100 * results.LEVEL:g}%",
        used=min(results.DRAWS, posterior.statistics["lp"].size),
        horizon=results.HORIZON,
        **{section.__name__: _attempt(section, swept) for section in _SECTIONS},
    )
    write_atomically(path, lambda temporary: temporary.write_text(page, "utf-8"))


def _attempt(
    section: Callable[[results.Results], sections.Section], swept: results.Results
) -> sections.Section:
    """A section, or why there is none. No failure here may cost the user a long run's result."""
    try:
        return section(swept)
    except (ModelError, DataError) as error:
        return {"failure": str(error)}
    except Exception as error:
        failure = f"{type(error).__name__}: {error}"
        warnings.warn(f"The report lacks its {section.__name__}. {failure}", ModelWarning, stacklevel=2)
        return {"failure": failure}


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dsgejax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment


def _number(value: float, form: str = ".4g") -> str:
    return "\N{EN DASH}" if math.isnan(value) else format(value, form)
