"""The bundled sets, the transforms that build them, and the warnings about units."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from dsgejax.core import DataError
from dsgejax.data import load_data, mismatches, transforms
from dsgejax.model import Sample

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["us_sims2016", "us_sw07", "us_dssw"])
def test_built_set_is_the_file_that_dynare_was_given(name):
    header, *rows = [line.split(",") for line in (HERE / f"files/{name}.csv").read_text().splitlines()]
    built = load_data(None, SimpleNamespace(observables=header[1:], sample=Sample(source=name)))
    assert list(map(str, built.index)) == [row[0] for row in rows]
    assert built.to_numpy().tolist() == [list(map(float, row[1:])) for row in rows]


def test_levels_are_a_fresh_copy():
    levels = load_data("us_levels", None)
    assert (levels.shape, str(levels.index[0])) == ((272, 15), "1954Q3")
    levels.iloc[0, 0] = 0
    assert load_data("us_levels", None).iloc[0, 0] == 390.996


LEVELS = pd.Series(np.exp([0, 0.01, 0.03, np.nan, 0.04]), pd.period_range("1984Q1", periods=5, freq="Q"))


@pytest.mark.parametrize("kind", [lambda x: x, pd.Series.to_timestamp, pd.Series.to_frame, np.asarray, list])
def test_transforms_against_closed_forms(kind):
    def check(result, expected):
        assert isinstance(result, np.ndarray if kind is list else type(kind(LEVELS)))
        np.testing.assert_allclose(np.ravel(result), expected, atol=1e-12)

    check(transforms.growth(kind(LEVELS)), [np.nan, 1, 2, np.nan, np.nan])
    check(transforms.growth(kind(LEVELS), scale=400), [np.nan, 4, 8, np.nan, np.nan])
    check(transforms.demean(transforms.log_level(kind(LEVELS))), [-2, -1, 1, np.nan, 2])
    check(transforms.per_head(kind(LEVELS), LEVELS.to_numpy() / 2), [2, 2, 2, np.nan, 2])


def test_per_head_matches_dates():
    assert transforms.per_head(LEVELS.to_frame(), LEVELS[::-1])[0].dropna().tolist() == [1] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: transforms.growth(LEVELS[::-1]), "oldest first"),
        (lambda: transforms.growth(LEVELS.dropna()), "skip a period"),
        (lambda: transforms.growth(LEVELS.fillna(-1).rename("gdp")), "at 1984Q4 in 'gdp' is -1"),
        (lambda: transforms.demean(pd.DataFrame({"date": ["1984Q1"]})), "Only numbers"),
        (lambda: transforms.per_head(LEVELS, [1, 2]), "5 periods and the population has 2"),
        (lambda: transforms.per_head(LEVELS, LEVELS.reset_index(drop=True)), "no period in common"),
    ],
)
def test_transforms_refuse(call, message):
    with pytest.raises(DataError, match=message):
        call()


def warnings_for(name, change=lambda frame: frame):
    reference = json.loads((HERE.parent / f"reference/values/{name}.json").read_text())
    data = change(load_data(f"us_{name}", None))
    mean = [reference["steady_state"][series] for series in data]
    std = [reference["moments"]["std"][series] for series in data]
    return mismatches(data.to_numpy(), list(data), mean, std)


@pytest.mark.parametrize("name", ["sw07", "sims2016"])
@pytest.mark.parametrize("first", ["1960", "1984"])
def test_bundled_data_fit_their_models(name, first):
    assert warnings_for(name, lambda frame: frame.loc[first:]) == []


@pytest.mark.parametrize(("name", "factor"), [("sims2016", 100), ("sims2016", 400), ("sw07", 0.01)])
def test_wrong_units_warn_for_every_series(name, factor):
    sentences = warnings_for(name, lambda frame: frame * factor)
    assert len(sentences) == 7
    assert all(f"(400) in the {'data' if factor > 1 else 'model'}" in sentence for sentence in sentences)


@pytest.mark.parametrize(
    ("name", "series", "change", "message"),
    [
        ("sims2016", "dy", lambda x: x + 0.008, "Demean"),
        ("sims2016", "dc", lambda x: x + 0.008, "Demean"),
        ("sw07", "hours", lambda x: x - 460, "mean of -460"),
        ("sw07", "dy", lambda x: x - x.mean(), "was demeaned"),
        ("sw07", "obs_rate", lambda x: 4 * x, "annual rate"),
        ("sw07", "dw", lambda x: 0 * x, "throughout"),
    ],
)
def test_one_wrong_series_is_named(name, series, change, message):
    [sentence] = warnings_for(name, lambda frame: frame.assign(**{series: change(frame[series])}))
    assert sentence.startswith(f"'{series}'")
    assert message in sentence


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_data_from_the_model_seldom_warn(rho):
    noise = np.random.default_rng(0).normal(size=(1000, 200))
    series = scipy.signal.lfilter([1], [1, -rho], noise, axis=0)[-160:]
    series[::7] = np.nan
    assert len(mismatches(series, ["y"] * 200, np.zeros(200), np.full(200, (1 - rho**2) ** -0.5))) <= 1


def test_nothing_is_said_of_a_unit_root_or_an_empty_series():
    data = np.c_[1000 + np.arange(50.0), np.full(50, np.nan)]
    assert mismatches(data, ["p", "y"], [0, 0], [np.inf, 1]) == []
