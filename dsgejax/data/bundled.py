"""The US data that ship with the package, built from the levels in `us_levels.csv`.

The levels are public-domain statistics of the Bureau of Economic Analysis, the Bureau of Labor
Statistics and the Federal Reserve Board, under their FRED names (October 2022 vintage), by way of
the St. Louis Fed's database in Debian's gretl package. Monthly series are averaged to quarters.
`us_monthly.csv` has four monthly series of the same source and vintage as they are.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

from dsgejax.data.transforms import demean, growth, log_level, per_head


@cache
def _levels() -> pd.DataFrame:
    frame = pd.read_csv(Path(__file__).with_name("us_levels.csv"), index_col="date")
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))


def _monthly() -> pd.DataFrame:
    frame = pd.read_csv(Path(__file__).with_name("us_monthly.csv"), index_col="date")
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="M"))


def _with_aggregates(us: pd.DataFrame) -> pd.DataFrame:
    return us.assign(
        prices=us.GDP / us.GDPC1,
        consumption=us.PCND + us.PCESV,
        investment=us.PCDG + us.GPDI,
        hours=us.PRS85006023 * us.CE16OV,
        population=us.CNP16OV,
    )


def _sims2016() -> pd.DataFrame:
    us = _with_aggregates(_levels())
    series = {
        "dy": growth((us.consumption + us.investment + us.GCE) / us.prices, scale=1),
        "dc": growth(us.consumption / us.prices, scale=1),
        "di": growth(us.investment / us.prices, scale=1),
        "dn": growth(us.hours, scale=1),
        "dw": growth(us.COMPNFB / us.prices, scale=1),
        "obs_infl": growth(us.prices, scale=1),
        "obs_rate": us.FEDFUNDS / 400,
    }
    return demean(pd.DataFrame(series).loc["1960Q1":"2007Q4"]).round(10)


def _sw07(last: str) -> pd.DataFrame:
    us, sample = _with_aggregates(_levels()), slice("1965Q1", last)
    series = {
        "dy": growth(per_head(us.GDPC1, us.population)),
        "dc": growth(per_head(us.PCEC / us.prices, us.population)),
        "di": growth(per_head(us.FPI / us.prices, us.population)),
        "dw": growth(us.COMPNFB / us.prices),
        "hours": demean(log_level(per_head(us.hours, us.population)).loc[sample]),
        "obs_infl": growth(us.prices),
        "obs_rate": us.FEDFUNDS / 4,
    }
    return pd.DataFrame(series).loc[sample].round(8)


def _dssw() -> pd.DataFrame:
    us, sample = _with_aggregates(_levels()), slice("1960Q1", "2007Q4")
    series = {
        "dy": growth(per_head(us.GDPC1, us.population)),
        "dc": growth(per_head(us.consumption / us.prices, us.population)),
        "di": growth(per_head(us.investment / us.prices, us.population)),
        "hours": demean(log_level(per_head(us.hours, us.population)).loc[sample]),
        "dw": growth(us.COMPNFB),
        "obs_infl": growth(us.prices),
        "dm": growth(per_head(us.M2SL, us.population)),
        "obs_rate": us.FEDFUNDS,
    }
    return pd.DataFrame(series).loc[sample].round(8)


# The sets are rounded so that the last bit of a machine's logarithm does not reach them.
BUNDLED: dict[str, Callable[[], pd.DataFrame]] = {
    "us_monthly": _monthly,
    "us_levels": _levels,
    "us_sims2016": _sims2016,
    "us_sw07": partial(_sw07, "2004Q4"),
    "us_sw07_2022": partial(_sw07, "2022Q2"),
    "us_dssw": _dssw,
}
