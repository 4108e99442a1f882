"""Small monthly models with series of lower frequencies, and data for them."""

from functools import cache

import numpy as np
import pandas as pd

import dsgejax as dj

MONTHS = pd.period_range("2000-01", periods=38, freq="M", name="date")
AGGREGATES = {
    "gdp": dj.Aggregate("dy", "growth"),
    "prices": dj.Aggregate("obs_infl", "sum"),
    "yearly": dj.Aggregate("x", "mean", periods=12),
}


@cache
def mixed_nk3():
    """nk3 by the month, with two quarterly series and a yearly one. Two of them are measured with error."""
    model = dj.load_model("nk3")
    return model.replace(
        parameters={**model.parameters, "noise": 0.3},
        observables=["gdp", "obs_rate", "prices", "yearly"],
        measurement_errors={"gdp": "noise", "yearly": "noise"},
        aggregates=AGGREGATES,
    )


def mixed_data():
    """Data for `mixed_nk3`, with some irregular gaps too. They end in the middle of a quarter."""
    values = np.random.default_rng(0).normal([1.2, 1.5, 2.7, 0], 0.5, (len(MONTHS), 4))
    values[np.ix_(MONTHS.month % 3 > 0, [0, 2])] = np.nan
    values[MONTHS.month < 12, 3] = np.nan
    values[[2, 14], 0] = values[[7, 8, 37], 1] = np.nan
    return pd.DataFrame(values, MONTHS, mixed_nk3().observables)
