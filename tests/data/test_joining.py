"""Joining sources, and noticing an aggregate whose values stand in the wrong rows."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io

from dsgejax import Aggregate, DataError, DataWarning, Sample, load_data
from dsgejax.data import observations

NAN = np.nan
RATES = pd.DataFrame({"r": np.arange(1.0, 8)}, pd.period_range("2000-02", periods=7, freq="M"))
GROWTH = pd.DataFrame({"gdp": [10.0, 20]}, pd.period_range("2000Q1", periods=2, freq="Q"))
JOINED = pd.DataFrame(
    {"gdp": [NAN, NAN, 10, NAN, NAN, 20, NAN, NAN], "r": [NAN, 1, 2, 3, 4, 5, 6, 7]},
    pd.period_range("2000-01", periods=8, freq="M", name="date"),
)


def model_with(observables="gdp r", sample=None, **periods):
    aggregates = {name: Aggregate("y", "sum", count) for name, count in periods.items()}
    return SimpleNamespace(observables=observables.split(), sample=sample or Sample(), aggregates=aggregates)


MODEL = model_with(gdp=3)


@pytest.mark.parametrize(
    "dates", [("2000Q1", "2000Q2"), ("2000-01-01", "2000-04-01"), ("31.03.2000", "30.06.2000")]
)
def test_a_quarter_stands_in_its_last_month_however_it_is_dated(tmp_path, dates):
    (tmp_path / "q.csv").write_text(f"National accounts\nDATE;GDP;other\n{dates[1]};20;1\n{dates[0]};10;2\n")
    pd.testing.assert_frame_equal(load_data([RATES, tmp_path / "q.csv"], MODEL), JOINED)


def test_options_apply_to_the_sources_that_they_fit(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet, sign in (("old", -1), ("new", 1)):
            (sign * GROWTH).to_timestamp().rename(columns={"gdp": "BIP"}).to_excel(book, sheet_name=sheet)
    RATES.assign(gdp=0.0).to_csv(tmp_path / "m.csv")
    sources = (tmp_path / "book.xlsx", str(tmp_path / "m.csv"))
    pd.testing.assert_frame_equal(load_data(sources, MODEL, columns={"BIP": "gdp"}, sheet="new"), JOINED)


def test_matlab_files_series_and_mappings_are_sources_too(tmp_path):
    scipy.io.savemat(tmp_path / "q.mat", {"date": [2000.0, 2000.25], "gdp": [10, 20]})
    pd.testing.assert_frame_equal(load_data([tmp_path / "q.mat", RATES.r], MODEL), JOINED)
    pd.testing.assert_frame_equal(load_data([dict(GROWTH), RATES.r], None), JOINED)


def test_a_bundled_set_joins_a_series_of_its_own_frequency():
    joined = load_data(["us_sw07", GROWTH], model_with("dy gdp"), start="2000Q1", end="2000Q3")
    np.testing.assert_array_equal(joined.gdp, [10, 20, NAN])
    np.testing.assert_array_equal(joined.dy, load_data("us_sw07", None).dy["2000Q1":"2000Q3"])


def test_the_sample_is_cut_from_the_joined_rows_once():
    pd.testing.assert_frame_equal(load_data([RATES, GROWTH], MODEL, start="2000Q2"), JOINED[3:])
    model = model_with(sample=Sample(first=3, length=4, demean=True), gdp=3)
    data = load_data([RATES, GROWTH], model)
    pd.testing.assert_frame_equal(data, JOINED[2:6] - [15, 3.5])
    pd.testing.assert_frame_equal(load_data(data, model), data)


def test_sources_of_nothing_but_aggregates_get_the_models_rows():
    model = model_with("gdp", gdp=3)
    for source in (GROWTH, [GROWTH], JOINED[:6]):
        pd.testing.assert_frame_equal(load_data(source, model), JOINED[["gdp"]][:6])


def test_fiscal_years_end_in_their_own_month():
    years = pd.Series([5.0], pd.period_range("2000", periods=1, freq="Y-JUN"), name="debt")
    assert load_data([RATES, years], model_with("r debt", debt=12)).debt.dropna().index == ["2000-06"]


@pytest.mark.parametrize("seed", range(6))
def test_every_value_lands_in_the_last_period_that_it_covers(seed):
    random, sources, expected = np.random.default_rng(seed), [], {}
    frequencies = {"M": 1, "Q": 3, "Y": 12} if seed % 2 else {"Q": 3, "Y": 12}
    for name, months in frequencies.items():
        first = random.integers(24 // months)
        ordinals = np.arange(first, first + 72 // months)
        values = random.normal(size=len(ordinals))
        series = pd.Series(values, pd.PeriodIndex.from_ordinals(ordinals, freq=name), name=name)
        sources.insert(random.integers(len(sources) + 1), series.sample(frac=1, random_state=seed))
        expected[name] = dict(
            zip(((ordinals + 1) * months // min(frequencies.values()) - 1), values, strict=True)
        )
    joined = load_data(sources, None)
    assert (np.diff(joined.index.asi8) == 1).all()
    for name, values in expected.items():
        assert {date.ordinal: value for date, value in joined[name].dropna().items()} == values


def test_lists_of_numbers_are_still_rows():
    for rows in ([[1, 2], [3, 4]], [pd.Series([1, 2], ["gdp", "r"]), pd.Series([3, 4], ["gdp", "r"])]):
        assert load_data(rows, model_with()).to_numpy().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("sources", "options", "words"),
    [
        ([RATES, GROWTH, RATES], {}, "'r' is both in source 1 and in source 3"),
        ([RATES, GROWTH.reset_index(drop=True)], {}, "source 2 has no dates"),
        ([RATES, [1.0, 2.0]], {}, "not of type list"),
        ([RATES, GROWTH.add_prefix("real_")], {}, "source 2 has none of the observables.*real_gdp"),
        ([RATES, GROWTH], {"columns": {"BIP": "dy"}}, "'BIP', but no source has"),
        ([RATES, GROWTH], {"columns": {"gdp": "dy"}}, "'dy', which is not an observable"),
        ([RATES, GROWTH], {"sheet": "US"}, "No source is an Excel workbook"),
        ([RATES, "absent.csv"], {}, "There is no file"),
        ([RATES, GROWTH.set_axis(["2000Y", "2001Y"])], {}, "covers 12 rows. Its Aggregate has `periods=3`"),
    ],
)
def test_a_mistake_in_the_sources_is_named(sources, options, words):
    with pytest.raises(DataError, match=words):
        load_data(sources, MODEL, **options)


def test_an_observable_in_no_source_and_quarters_out_of_step_are_refused():
    with pytest.raises(DataError, match="No source has a column for 'dc'"):
        load_data([RATES, GROWTH], model_with("gdp r dc", gdp=3))
    shifted = RATES.set_axis(pd.period_range("2000Q1", periods=7, freq="Q-JAN"))
    with pytest.raises(DataError, match="end in other months"):
        load_data([GROWTH, shifted], None)


def test_a_lower_frequency_that_is_no_aggregate_is_doubted():
    with pytest.warns(DataWarning, match="'gdp' by the quarter.* no aggregate"):
        pd.testing.assert_frame_equal(load_data([RATES, GROWTH], model_with()), JOINED)
    pd.testing.assert_frame_equal(load_data([RATES, GROWTH], model_with(gdp=1)), JOINED)


def test_sources_that_never_meet_are_doubted():
    with pytest.warns(DataWarning, match="source 2 ends in 1900-06, before source 1 starts"):
        load_data([RATES, GROWTH.shift(-400, freq="Q")], MODEL)


@pytest.mark.parametrize("read", [load_data, observations])
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (JOINED.bfill(), "has values in 2000-01 and 2000-02"),
        (JOINED.interpolate(), "has values in 2000-03 and 2000-04"),
        (GROWTH.assign(r=1.0), "has values in 2000Q1 and 2000Q2"),
        (JOINED.shift(-2), r"stands in 2000-01, which does not end a quarter.*shift\(2\)"),
        (JOINED.shift(-1).to_timestamp(), r"stands in 2000-02.*shift\(1\)"),
        ({"gdp": np.tile([*[NAN] * 11, 1], 5), "r": np.ones(60)}, "12 rows apart.*`periods=12`"),
    ],
)
def test_values_in_the_wrong_rows_are_doubted(read, data, words):
    with pytest.warns(DataWarning, match=words):
        read(data, MODEL)


def test_an_array_is_checked_for_its_spacing_alone():
    observations(JOINED.shift(-2).to_numpy(), MODEL)
    with pytest.warns(DataWarning, match="has values in rows 0 and 1"):
        observations(JOINED.bfill().to_numpy(), MODEL)


def test_the_bundled_months_average_to_the_bundled_quarters():
    quarters = load_data("us_levels", None).FEDFUNDS.rename("average")
    data = load_data(["us_monthly", quarters], model_with("FEDFUNDS average", average=3))
    assert (len(data), data.average.count()) == (819, 272)
    assert (data.FEDFUNDS.rolling(3).mean() - data.average).abs().max() < 5e-5
