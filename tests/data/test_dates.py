"""Every spelling of a date gives the same periods, and a period left out stays missing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dsgejax.core import DataError, DataWarning
from dsgejax.data import load_data
from dsgejax.model import Sample


def serial(day):
    return (day - pd.Timestamp("1899-12-30")).days


def any_day(period):
    return period.start_time + pd.Timedelta(days=period.ordinal * 37 % 90)


QUARTERS = {
    **{
        form: lambda p, form=form: form.format(y=p.year, q=p.quarter, yy=f"{p.year % 100:02}")
        for form in [
            *("{y}Q{q}", "{y}:{q}", "{y}:0{q}", "{y}-q{q}", "{y} Q{q}", "{y}-{q}", "{y}-0{q}", "{y}.{q}"),
            *(
                "Q{q} {y}",
                "Q{q}-{yy}",
                "{q}Q{y}",
                "{yy}Q{q}",
                "{y}{q}",
                "{y}0{q}",
                "{y}-T{q}",
                "{q}. Quartal {y}",
            ),
        ]
    },
    **{
        form: lambda p, form=form: p.start_time.strftime(form)
        for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y-%m", "%Y%m%d", "%b-%y"]
    },
    **{
        f"last day {form}": lambda p, form=form: p.end_time.strftime(form)
        for form in ["%d/%m/%Y", "%d-%b-%Y", '"%B %d, %Y"', "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %H:%M", "%YM%m"]
    },
    "roman": lambda p: f"{p.year}:{['I', 'II', 'III', 'IV'][p.quarter - 1]}",
    "fraction": lambda p: f"{p.year + (p.quarter - 1) / 4:g}",
    "middle": lambda p: p.year + (p.quarter - 0.5) / 4,
    "any day": lambda p: any_day(p).date(),
    "serial": lambda p: serial(p.start_time),
    "serial of any day": lambda p: serial(any_day(p)),
    "datenum": lambda p: p.start_time.toordinal() + 366,
}
MONTHS = {
    **{
        form: lambda p, form=form: p.start_time.strftime(form)
        for form in ["%YM%m", "%Y:%m", "%Y-%m", "%Y.%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%Y"]
    },
    "fraction": lambda p: f"{p.year + (p.month - 1) / 12:.3f}",
    "serial": lambda p: serial(p.end_time),
}
YEARS = {
    form: lambda p, form=form: p.start_time.strftime(form)
    for form in ["%Y", "%Y.0", "%YY", "%Y-%m-%d", "%Y-%m", "31/12/%Y", "01/07/%Y"]
}


def check(read, header, spell, frequency, first="1997-07"):
    """Fourteen periods across a century's end, newest first, of which the sixth is left out."""
    periods = pd.period_range(first, periods=14, freq=frequency, name="date")
    expected = pd.DataFrame({"dy": np.arange(14) / 8, "r": 1.0}, periods)
    lines = [f"{spell(period)},{n / 8},1" for n, period in enumerate(periods) if n != 5]
    expected.iloc[5] = np.nan
    assert_frame_equal(read("\n".join([f"{header},dy,r", *lines[::-1]])), expected)


@pytest.mark.parametrize("name", QUARTERS)
def test_quarters(read, name):
    check(read, "date", QUARTERS[name], "Q")


@pytest.mark.parametrize("name", ["{y}:{q}", "{y}.{q}", "{y}{q}", "fraction", "serial", "%Y%m%d", "any day"])
@pytest.mark.parametrize("header", ["", "when"])
def test_dates_are_found_under_any_name(read, header, name):
    check(read, header, QUARTERS[name], "Q")


@pytest.mark.parametrize("name", MONTHS)
def test_months(read, name):
    check(read, "date", MONTHS[name], "M")


@pytest.mark.parametrize("name", YEARS)
def test_years(read, name):
    check(read, "Year", YEARS[name], "Y")


@pytest.mark.parametrize("first", ["1905", "1954"])
def test_serial_days_that_look_like_years_or_quarters(read, first):
    check(read, "date", QUARTERS["serial"], "Q", first)


@pytest.mark.parametrize(
    ("header", "spell", "frequency"),
    [
        ("year,quarter", lambda p: f"{p.year},{p.quarter}", "Q"),
        ("Q,YEAR", lambda p: f"Q{p.quarter},{p.year}.0", "Q"),
        ("year,period", lambda p: f"{p.year},Q0{p.quarter}", "Q"),
        (",", lambda p: f"{p.year},{p.quarter}", "Q"),
        ("year,date", lambda p: f"{p.year},{p}", "Q"),
        ("year,quarter,month", lambda p: f"{p.year},{p.quarter},{p.month}", "M"),
        ("year,month", lambda p: p.strftime("%Y,%b"), "M"),
    ],
)
def test_dates_in_several_columns(read, header, spell, frequency):
    check(read, header, spell, frequency)


def test_year_written_once_over_its_quarters(read):
    frame = read("year,quarter,dy,r\n1984,3,1,1\n,4,2,1\n1985,1,3,1\n,2,4,1\n")
    assert list(map(str, frame.index)) == ["1984Q3", "1984Q4", "1985Q1", "1985Q2"]


def dated(*dates):
    return "date,dy,r\n" + "".join(f"{date},{n},1\n" for n, date in enumerate(dates))


def test_day_or_month_first_is_asked_only_where_it_matters(read):
    text = dated("01/02/1984", "02/03/1984", "03/04/1984")
    with pytest.raises(DataError, match=r"row 2, column 1 .*day_first"):
        read(text)
    assert [str(read(text, day_first=first).index[0]) for first in (True, False)] == ["1984-02", "1984-01"]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (pd.date_range("1984-01-01", periods=20, freq="W").date, "row 3.*same month as row 2"),
        ([*pd.date_range("1984", periods=9, freq="QS").date, "1985-02-01"], "row 11.*same quarter as row 6"),
        (
            [f"{year}:{q}" for year in (1984, 1985) for q in (1, 2, 3, 4)] + ["1986:5"],
            "row 10.*not a quarter",
        ),
        ([1984, 1984, 1984, 1984, 1985], "row 3.*repeats the date of row 2.*column of their own"),
        (["31/03/1984", "30/06/1984", "09/30/1984"], "row 4.*same order"),
        (["1984-01-01", "1984-02-30", "1984-03-01"], "row 3.*not a date"),
        ([1984.25, 1984.5, 1984.61, 1985], "row 4.*not a date"),
        (["spring", "summer"], "row 2.*not a date"),
        ([1, 2, 3, 10**9], "row 5.*periods from the next date"),
    ],
)
def test_bad_dates(read, dates, message):
    with pytest.raises(DataError, match=message):
        read(dated(*dates))


def test_unreadable_dates_are_not_passed_over(read):
    with pytest.raises(DataError, match="'hiver 1984' is not a date"):
        read(dated("hiver 1984", "printemps 1984").replace("date", "saison"))


@pytest.mark.parametrize(("row", "typo"), [(50, "1957Q3"), (159, "2014Q4")])
def test_mistyped_year_warns(read, row, typo):
    dates = list(pd.period_range("1965Q1", periods=160, freq="Q"))
    dates[row] = typo
    with pytest.warns(DataWarning, match=f"row {row + 2}.*'{typo}'"):
        read(dated(*dates))


def test_quarterly_values_on_monthly_rows_warn(model):
    frame = pd.DataFrame({"dy": [1, np.nan, np.nan] * 5}, pd.period_range("1984-01", periods=15, freq="M"))
    with pytest.warns(DataWarning, match="only once a quarter"):
        load_data(frame.assign(r=frame.dy), model)


@pytest.fixture
def frame():
    index = pd.period_range("1983Q1", periods=12, freq="Q", name="date")
    return pd.DataFrame({"dy": np.arange(12.0), "r": np.arange(12.0) ** 2 / 7}, index)


@pytest.mark.parametrize(
    "date",
    [
        *(
            "1984Q2",
            "1984:2",
            "Q2 1984",
            "84q2",
            1984.25,
            "1984.25",
            1984.2,
            "1984-05-15",
            "1984-05",
            "30/06/1984",
        ),
        *(19842, 30773, pd.Period("1984Q2"), pd.Timestamp("1984-06-30"), np.datetime64("1984-04-01")),
    ],
)
def test_sample_by_any_spelling(frame, model, date):
    assert_frame_equal(load_data(frame, model, start=date), frame.iloc[5:])
    assert_frame_equal(load_data(frame, model, end=date), frame.iloc[:6])


def test_a_year_covers_its_quarters(frame, model):
    assert_frame_equal(load_data(frame, model, start=1984, end="1984"), frame.iloc[4:8])
    assert_frame_equal(load_data(frame, model, end=1984.0), frame.iloc[:5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1982Q4"}, "outside the data, which run from 1983Q1 to 1985Q4"),
        ({"end": 1990}, "outside the data"),
        ({"start": "1985Q1", "end": "1984Q1"}, "sample is empty"),
        ({"start": "soon"}, "not a date"),
        ({"start": 5}, "not a date"),
        ({"start": 198402}, "'1984Q1' and '1984Q2'"),
        ({"start": "01/04/1984"}, "two meanings"),
    ],
)
def test_bad_sample(frame, model, options, message):
    with pytest.raises(DataError, match=message):
        load_data(frame, model, **options)


def test_sample_by_dates_needs_dates(frame, model):
    with pytest.raises(DataError, match="needs dates"):
        load_data(frame.reset_index(drop=True), model, start="1984Q1")


@pytest.mark.parametrize("with_dates", [True, False])
def test_models_sample_is_applied_once(frame, model, with_dates, tmp_path):
    frame = frame if with_dates else frame.reset_index(drop=True)
    model.sample = Sample(first=3, length=5, demean=True)
    loaded = load_data(frame, model)
    rows = frame.to_numpy()[2:7]
    np.testing.assert_allclose(loaded, rows - rows.mean(axis=0), atol=1e-14)
    assert frame.attrs == {}
    loaded.to_parquet(tmp_path / "cut.parquet")
    for again in (loaded, loaded[["r", "dy"]], tmp_path / "cut.parquet"):
        assert_frame_equal(load_data(again, model), loaded, check_exact=True)


def test_a_frame_that_was_never_cut_is_cut(frame, model):
    model.sample = Sample(first=3)
    assert_frame_equal(load_data(load_data(frame, None), model), frame.iloc[2:])
    with pytest.warns(DataWarning, match="already cut"):
        assert len(load_data(load_data(frame, None, start="1984Q1"), model)) == 8


def test_dates_replace_one_edge_of_the_models_sample(frame, model):
    model.sample = Sample(first=3, length=5)
    assert_frame_equal(load_data(frame, model, start="1983Q1"), frame.iloc[:7])
    assert_frame_equal(load_data(frame, model, end="1985Q4"), frame.iloc[2:])
    model.sample = replace(model.sample, length=11)
    with pytest.raises(DataError, match="rows 3 to 13, but the data have 12"):
        load_data(frame, model)
