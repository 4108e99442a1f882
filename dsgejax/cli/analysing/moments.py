"""Print a model's exact moments: means, standard deviations, autocorrelations and correlations.

  dsgejax moments sw07 --variables y c i --hp-lambda 1600
  dsgejax moments sw07 --data us_sw07 --band 6 32 --plot moments.pdf
  dsgejax moments rbc --cross y --lags 4

With --data, the observables' moments stand beside the data's. --table saves the first table or,
with --cross, the cross-correlations.
"""

import argparse
from typing import TYPE_CHECKING

import jax
import numpy as np

from dsgejax.analysis import SampleMoments, moments
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.solver import solve

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    shared.add_filters(parser)
    shared.add_observed(parser)
    parser.add_argument("--lags", type=options.whole_number(1), default=5, metavar="N", help="(default: 5)")
    parser.add_argument("--cross", metavar="NAME", help="also correlate with this variable's leads and lags")
    options.add_order_argument(parser)
    parser.add_argument(
        "--periods",
        type=options.whole_number(2),
        default=0,
        metavar="N",
        help="simulate N periods for skewness and kurtosis",
    )
    options.add_data_arguments(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments, filters=True)
    shared.take_own_filter(arguments, model)
    data = options.data_from(arguments, model) if shared.asks_for_data(arguments) else None
    observed = arguments.observed or data is not None
    names = shared.variables_from(arguments, model, observed=observed)
    names += (arguments.cross,) if arguments.cross and arguments.cross not in names else ()
    choices = {"hp_lambda": arguments.hp_lambda, "band": arguments.band, "lags": arguments.lags}
    result = jax.device_get(
        moments(
            solve(model, order=arguments.order),
            periods=arguments.periods,
            variables=names,
            observed=observed,
            data=data,
            **choices,
        )
    )
    frame = result.to_frame()
    print_table(frame, f"Moments of {model.name}{shared.filter_note(arguments)}")
    sources = {"model": result} if data is None else {"model": result, "data": result.data}
    for source, each in sources.items():
        print_table(each.correlation.to_frame(), f"Correlations in the {source}")
    print_table(_by_lag(sources, None), "Autocorrelations, by lag")
    if other := arguments.cross:
        frame = _by_lag(sources, other)
        print_table(frame, f"Correlations of each variable at t with {other} at t - lag")
    save(arguments, frame, lambda: result.plot(variables=names))


def _by_lag(sources: dict[str, SampleMoments], other: str | None) -> "pd.DataFrame":
    """Each variable's correlations with its own lags, or with the leads and lags of `other`."""
    import pandas as pd

    def row(each: SampleMoments, name: str) -> "pd.Series":
        cross = each.cross_correlation
        if other is None:
            return pd.Series(cross[name][name]).iloc[1:]
        leads, lags = cross[other][name][:0:-1], cross[name][other]
        return pd.Series(np.r_[leads, lags], range(-len(leads), len(lags)))

    rows = {(name, key): row(each, name) for name in sources["model"].std for key, each in sources.items()}
    frame = pd.DataFrame(rows).T.rename_axis(index=["variable", "source"], columns="lag")
    return frame if len(sources) > 1 else frame.droplevel("source")
