"""Data in memory, on their way to a filter."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

from dsgejax.core import DataError, DataWarning
from dsgejax.data import load_data, observations, periods_of
from dsgejax.model import Sample

VALUES = np.array([[0.5, 1.25], [-0.25, 2], [np.nan, np.nan], [0.75, 1.5], [1, np.nan]])
FRAME = pd.DataFrame(VALUES, pd.period_range("1984Q1", periods=5, freq="Q", name="date"), ["dy", "r"])
SKIPPED = FRAME.dropna(how="all")
UNDATED = FRAME.reset_index(drop=True)
YEAR_AND_QUARTER = [SKIPPED.index.year.rename(None), SKIPPED.index.quarter.rename(None)]

FRAMES = {
    "clean": FRAME,
    "column order": FRAME.assign(other=np.inf)[["r", "other", "dy"]],
    "case": FRAME.rename(columns=str.upper),
    "newest first": FRAME[::-1],
    "skipped quarter": SKIPPED,
    "timestamps": FRAME.to_timestamp(),
    "skipped timestamp": SKIPPED.to_timestamp(how="end"),
    "time zone": FRAME.to_timestamp().tz_localize("Asia/Tokyo"),
    "text index": SKIPPED.set_axis(SKIPPED.index.astype(str).rename(None)),
    "two levels": SKIPPED.set_axis(pd.MultiIndex.from_arrays(YEAR_AND_QUARTER)),
    "date column": SKIPPED[::-1].reset_index(),
    "as read_csv leaves it": FRAME.reset_index().astype({"date": str}),
    "read_csv with a gap": SKIPPED.reset_index().astype({"date": str}),
    "date column after dropna": FRAME.reset_index().drop(2),
    "dates twice": SKIPPED.assign(date=SKIPPED.index.astype(str)),
    "float dates": UNDATED.assign(when=1984 + np.arange(5) / 4)[::-1].reset_index(drop=True),
    "text": FRAME.map(str),
    "nullable": FRAME.astype("Float64"),
    "float32": FRAME.astype("float32"),
    "series": {"dy": SKIPPED.dy, "r": FRAME.r.dropna()},
    "lists": SKIPPED.reset_index().astype({"date": str}).to_dict("list"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames_are_tidied_as_by_load_data(model, name):
    values = observations(FRAMES[name], model)
    assert values.dtype == np.float64
    np.testing.assert_array_equal(values, VALUES)
    assert_index_equal(periods_of(FRAMES[name]), FRAME.index)
    assert_index_equal(periods_of(FRAMES[name], model), FRAME.index)
    assert_frame_equal(load_data(FRAMES[name], model), FRAME)


@pytest.mark.parametrize(
    "data",
    [
        VALUES,
        VALUES.tolist(),
        np.ma.masked_equal(np.nan_to_num(VALUES, nan=-999), -999),
        {"r": VALUES[:, 1], "other": 3, "dy": list(VALUES[:, 0])},
    ],
)
def test_arrays_and_mappings(model, data):
    np.testing.assert_array_equal(observations(data, model), VALUES)
    assert periods_of(data) is None


def test_models_sample_is_not_applied(model):
    model.sample = Sample(first=2, demean=True)
    np.testing.assert_array_equal(observations(FRAME[::-1], model), VALUES)


def test_one_observable_may_be_a_vector():
    model = SimpleNamespace(observables=["dy"])
    for data in (VALUES[:, 0], jnp.asarray(VALUES[:, 0]), SKIPPED.dy, SKIPPED.dy.rename(None)):
        values = observations(data, model)
        assert isinstance(values, np.ndarray)
        np.testing.assert_array_equal(values, VALUES[:, :1])


def test_tracers_stay_traced(model):
    def total(x):
        by_name = observations({"r": np.ones(3), "dy": x}, model)
        return jnp.sum(by_name * observations(jnp.stack([x, 3 * x], axis=1), model))

    np.testing.assert_array_equal(jax.jit(jax.grad(total))(np.arange(3.0)), [3, 5, 7])


def test_undated_frames(model):
    assert_index_equal(periods_of(UNDATED[2:]), pd.RangeIndex(2, 5))
    np.testing.assert_array_equal(observations(pd.concat([UNDATED] * 2), model), np.tile(VALUES, (2, 1)))
    with pytest.warns(DataWarning, match="jump after 1"):
        np.testing.assert_array_equal(observations(UNDATED.dropna(how="all"), model), VALUES)
    with pytest.warns(DataWarning, match="run backwards"):
        np.testing.assert_array_equal(observations(UNDATED[::-1], model), VALUES[::-1])


def test_fiscal_years_and_long_simulations_keep_their_index(model):
    fiscal = FRAME.set_axis(pd.period_range("1984Q1", periods=5, freq="Q-MAR", name="date"))
    assert_frame_equal(load_data(fiscal[::-1], model, start="1984Q2"), fiscal[1:])
    long = pd.DataFrame(1.0, pd.RangeIndex(1, 3001, name="period"), ["dy", "r"])
    assert_index_equal(load_data(long, model).index, pd.RangeIndex(3000))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VALUES.T, r"shape \(2, 5\).*Transpose"),
        (VALUES[:, 0], r"shape \(5,\)"),
        (VALUES[:0], "no rows"),
        (FRAME[:0], "no rows"),
        (np.nan_to_num(VALUES, nan=np.inf), "'dy' is infinite in row 2"),
        (FRAME.fillna(np.inf), r"row 2, column 1 \('dy'\).*infinite"),
        (FRAME.assign(r=list("1234x")), r"row 4, column 2 \('r'\): 'x'"),
        (FRAME.assign(r=True), "not a number"),
        (FRAME[["dy", "r", "dy"]], "column 3 .* repeats column 1"),
        (FRAME.iloc[[0, 1, 1]], "row 2, the index.*repeats the date of row 1"),
        (FRAME[["dy"]], "observable 'r'"),
        ({"dy": [1.0]}, "lack 'r'"),
        ({"dy": [1.0], "r": [1.0, 2.0]}, "'r' has 2 values and 'dy' has 1"),
        ({"dy": [[1.0]], "r": [1.0]}, "one value a period"),
        (VALUES + 1j, "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ("us_sw07", "load_data"),
    ],
)
def test_bad_data(model, data, message):
    with pytest.raises(DataError, match=message):
        observations(data, model)


def test_model_without_observables():
    with pytest.raises(DataError, match="no observables"):
        observations(VALUES, SimpleNamespace(observables=()))


@pytest.mark.slow
def test_arrays_do_not_import_pandas():
    script = (
        "import sys, types; from dsgejax.data import observations, periods_of, mismatches;"
        "observations([1.0], types.SimpleNamespace(observables=['y'])); periods_of([1.0]);"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
