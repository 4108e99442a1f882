"""Show a saved run: its summary, or a result with credible bands over its draws.

dsgejax posterior runs/sw07 --table estimates.tex
dsgejax posterior runs/sw07 irf --shocks e_r --variables y infl --plot irf.pdf
dsgejax posterior runs/paper forecast --model paper.mod --periods 8
dsgejax posterior runs/sw07 predictive-check --hp-lambda 1600
dsgejax posterior runs/paper scales --plot volatility.pdf
"""

import argparse
from typing import Any

from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver, save
from dsgejax.cli.saved_runs import add_run_arguments, posterior_from, print_posterior, print_problems
from dsgejax.core import ModelError
from dsgejax.inference import Posterior

_FILTERS = ("hp_lambda", "band")
_OF_BANDS = ("level", "draws", "plot")
# For each result, the options that apply to it. Its name is that of a member of `Posterior`.
_RESULTS = {
    "summary": ("level",),
    "irf": (*_OF_BANDS, "periods", "shocks", "variables", "percent"),
    "moments": (*_OF_BANDS, "variables", *_FILTERS),
    "variance-decomposition": (*_OF_BANDS, "variables", *_FILTERS),
    "forecast-error-decomposition": (*_OF_BANDS, "periods", "variables"),
    "historical-decomposition": (*_OF_BANDS, "variables"),
    "smooth": (*_OF_BANDS, "variables", "seed"),
    "forecast": (*_OF_BANDS, "periods", "variables", "seed"),
    "predictive-check": (*_OF_BANDS, "seed", *_FILTERS),
    "scales": ("level", "plot"),
    "identify": (),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    add = parser.add_argument
    add("result", nargs="?", choices=_RESULTS, default="summary", metavar="RESULT", help=", ".join(_RESULTS))
    shared.add_variables(parser)
    shared.add_names(parser, "--shocks", "the shocks to show (default: all)")
    shared.add_filters(parser)
    add("--periods", type=options.whole_number(1), metavar="N", help="the horizon")
    add("--percent", action="store_const", const=True, help="responses in percent of the steady state")
    add("--level", type=float, metavar="P", help="the probability inside a band (default: 0.9)")
    add("--draws", type=options.whole_number(2), metavar="N", help="the most draws to use (default: 1000)")
    add("--seed", type=options.whole_number(0), metavar="N", help="picks the simulated paths (default: 0)")
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    result, every = arguments.result, dict.fromkeys(name for names in _RESULTS.values() for name in names)
    given = {name: getattr(arguments, name) for name in every if getattr(arguments, name) is not None}
    for name in (name for name in given if name not in _RESULTS[result]):
        raise ModelError(f"--{name.replace('_', '-')} does not apply to {result}. Leave it out.")
    given.pop("plot", None)
    posterior = posterior_from(arguments)
    if result == "summary":
        print_posterior(posterior, **given)
        save(arguments, posterior.summary(**given))
        return
    if result == "identify":
        found = posterior.identify()
        deliver(arguments, found.to_frame(), f"Identification of {posterior.name}")
        print(*found.findings, sep="\n")
    elif result == "scales":
        title = f"Posterior scales of {posterior.name}"
        deliver(arguments, posterior.scales.summary(**given), title, lambda: posterior.scales.plot(**given))
    else:
        _deliver_bands(arguments, posterior, given)
    print_problems(posterior)


def _deliver_bands(arguments: argparse.Namespace, posterior: Posterior, given: dict[str, Any]) -> None:
    result, model = arguments.result, posterior.model
    if "variables" in _RESULTS[result]:
        observed = result in ("historical-decomposition", "forecast") and not arguments.variables
        given["variables"] = shared.variables_from(arguments, model, observed=observed)
        if result == "forecast" and observed and model.observation_trends:
            given["observed"] = True  # Without their trends, the observables would not continue the data.
    shown: Any = given.pop("variables") if result == "smooth" else given.get("variables")
    bands = getattr(posterior, result.replace("-", "_"))(**given)
    frame, plot = bands.to_frame(), lambda: bands.plot(variables=shown)
    if result == "smooth":
        frame = frame[[part != "variables" or name in shown for part, name, _ in frame.index]]
    title = f"Posterior {result.replace('-', ' ')} of {posterior.name}{shared.filter_note(arguments)}"
    deliver(arguments, frame, title, bands.mean.plot if result == "historical-decomposition" else plot)
