"""The commands keep the data's dates for a model's episodes, and say what to run for its volatility."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_runs
from references import assert_close
from scipy import stats

import dsgejax as dj

MU, RHO, SIGMA = small_runs.TRUTH.values()
Y = small_runs.data().y
# The data end in 2019Q4, so the episode reaches one quarter into a forecast.
STORMY = small_runs.MODEL.replace(
    parameters={**small_runs.TRUTH, "storm": 3},
    episodes=[dj.Episode("2018Q1", "2020Q1", scales={"e": "storm"})],
)
FAT = small_runs.MODEL.replace(volatility={"e": dj.StudentT(4)})


@pytest.fixture(autouse=True)
def files(run):
    Y.to_csv("y.csv")
    for name in ("stormy", "fat"):
        Path(f"{name}.py").write_text(f"from {__name__} import {name.upper()} as model")


def saved(run, line):
    status, _, errors = run(f"{line} --table t.csv")
    assert (status, errors) == (0, "")
    return pd.read_csv("t.csv", index_col=0)


def test_an_episode_stays_at_its_dates_in_a_shorter_sample(run):
    data = "stormy.py --data y.csv --start 2010Q1"
    found = saved(run, f"identify {data} --free sigma storm")
    assert_close(found["std"], [SIGMA / np.sqrt(64), 3 * np.sqrt(1 / 16 + 1 / 64)], 1e-6)
    bands = saved(run, f"forecast {data} --periods 2").loc[["2020Q1", "2020Q2"]].astype(float).to_numpy()
    spreads = SIGMA * np.sqrt([9, 1 + 9 * RHO**2])
    assert_close(bands[:, 2] - bands[:, 0], stats.norm.ppf(0.95) * spreads)


@pytest.mark.parametrize("command", ["smooth", "decompose", "forecast", "identify"])
def test_an_episode_outside_the_sample_is_named(run, command):
    status, _, errors = run(f"{command} stormy.py --data y.csv --end 2009Q4")
    assert status == 1 and "episode from 2018Q1 to 2020Q1 lies outside the sample" in errors


@pytest.mark.parametrize("command", ["smooth", "decompose", "forecast"])
def test_unknown_scales_send_the_user_to_the_posterior(run, command):
    status, _, errors = run(f"{command} fat.py --data y.csv")
    assert status == 1 and "`dsgejax estimate`, then `dsgejax posterior`" in errors
