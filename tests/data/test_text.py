"""Text files as people save them give the clean file's numbers, or an error that points at the cause."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from dsgejax.core import DataError, DataWarning
from dsgejax.data import limits, load_data

CLEAN = "date,dy,r\n1984Q3,0.5,1.25\n1984Q4,-0.25,\n1985Q1,0.75,1.5\n1985Q2,1e-3,2\n"
UNDATED = "dy,r\n0.5,1.25\n-0.25,\n0.75,1.5\n1e-3,2\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [[0.5, 1.25], [-0.25, np.nan], [0.75, 1.5], [0.001, 2.0]]
EXPECTED = pd.DataFrame(VALUES, pd.period_range("1984Q3", periods=4, freq="Q", name="date"), ["dy", "r"])
HEADER, *LINES = CLEAN.splitlines(keepends=True)
ONE = SimpleNamespace(observables=["dy"])


def each_line(change, text=CLEAN):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "code page": ("Données trimestrielles\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda cells: [f'"{cell.replace(".", ",")}"' for cell in cells]),
    "separator line": "sep=;\n" + GERMAN,
    "title": "US data; quarterly, adjusted\n\nUpdated:,2022-10-01\n" + CLEAN,
    "legend": "dy,output growth\nr,interest rate\n\n" + CLEAN,
    "units": HEADER + ",percent,percent\n" + "".join(LINES),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "header again": HEADER + "".join(LINES[:2]) + HEADER + "".join(LINES[2:]),
    "comment": CLEAN.replace("1985Q1", "# revised, from here\n1985Q1"),
    "footnote": CLEAN + "\nSource: BEA, BLS, and the Board, 2022\n* preliminary\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "short row": CLEAN.replace(",\n", "\n"),
    "case and spaces": each_line(lambda cells: [f" {cell.upper()}\xa0" for cell in cells]),
    "column order": each_line(lambda cells: cells[::-1]),
    "unnamed dates": CLEAN.removeprefix("date"),
    "row names of R": CLEAN.removeprefix("date,"),
    "dates under any name": CLEAN.replace("date", "Zeitraum"),
    "newest first": HEADER + "".join(LINES[::-1]),
    "shuffled": HEADER + "".join(LINES[i] for i in [2, 0, 3, 1]),
    "typographic minus": CLEAN.replace("-0.25", "\u22120.25"),
    "full-width digits": CLEAN.replace("0.75", "\uff10\uff0e\uff17\uff15"),
    "fortran exponent": CLEAN.replace("1e-3", "1D-3"),
    "text marks": CLEAN.replace("0.75", "'0.75").replace("1985Q1", '="1985Q1"'),
    **{mark: CLEAN.replace(",\n", f",{mark}\n") for mark in ["NA", "NaN", ".", "#N/A", "n/a", ".."]},
}


@pytest.mark.parametrize("variant", SAME)
def test_variant_gives_the_clean_frame(read, variant):
    assert_frame_equal(read(SAME[variant]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("variant", SAME)
def test_variant_reads_without_a_model(read, variant):
    frame = read(SAME[variant], model=None).rename(columns=str.lower).sort_index(axis=1)
    assert_frame_equal(frame, EXPECTED, check_exact=True)


def test_extra_columns_may_hold_anything(read):
    text = each_line(lambda cells: ["US\0", *cells, '"a, b\nc"', "inf", "2022-10-01", "x", "x"])
    assert_frame_equal(read(text), EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        UNDATED,
        UNDATED.replace("\n", "\n\n"),
        "A title\n" + UNDATED + ",\n\nSource: BEA\n",
        UNDATED.replace("r\n", "r\npercent,percent\n"),
        UNDATED.replace(",", ";").replace(".", ","),
        ",dy,r\n0,0.5,1.25\n1,-0.25,\n2,0.75,1.5\n3,1e-3,2\n",
        '"dy","r"\n"1",0.5,1.25\n"2",-0.25,NA\n"3",0.75,1.5\n"4",1e-3,2\n',
        "t,dy,r\n4,1e-3,2\n3,0.75,1.5\n2,-0.25,\n1,0.5,1.25\n",
    ],
)
def test_without_dates_rows_are_counted(read, text):
    assert_frame_equal(read(text), EXPECTED.reset_index(drop=True), check_index_type=True)


def test_one_column_keeps_its_decimal_commas_and_gaps(read):
    np.testing.assert_array_equal(read("dy\n1,5\nNA\n2,25\n3,5\n", model=ONE)["dy"], [1.5, np.nan, 2.25, 3.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.75", "abc"), r"row 4, column 2 \('dy'\): 'abc' is not a number"),
        ("Title\n\n" + CLEAN.replace("1.25", "#DIV/0!"), r"row 4, column 3 \('r'\): '#DIV/0!'"),
        (CLEAN.replace("1.5", "-Inf"), "row 4, column 3 .*infinite"),
        (CLEAN.replace("1.5", "1e999"), "row 4, column 3 .*infinite"),
        (CLEAN.replace("1.5", "1.5%"), "row 4, column 3 .*percent or as a fraction"),
        (CLEAN.replace("1.5", "(1.5)"), "row 4, column 3 .*minus sign"),
        (CLEAN.replace("1.5", "1.5\xb2"), "row 4, column 3 .*not a number"),
        (CLEAN.replace("1.5", "1_5"), "row 4, column 3 .*not a number"),
        (CLEAN.replace("1.5", "1,5"), "row 4 has 4 cells, but the header in row 1 has 3"),
        (CLEAN.replace("1.5", '"1,5"'), "row 4, column 3 .*decimal mark"),
        (CLEAN.replace("1.5", '"1,500"'), "row 4, column 3 .*1500 with decimal='.' and 1.5 with"),
        (CLEAN.replace("1.25", '"1.25'), "row 2 opens a quote"),
        (CLEAN.replace(",", " "), "row 3 has 2 cells"),
        (CLEAN.replace("1985Q1", "1984Q4"), "row 4, column 1 .*repeats the date of row 3"),
        (CLEAN.replace("1985Q1", "1985Q5"), "row 4, column 1 .*'1985Q5' is not a date"),
        (CLEAN.replace("1985Q2", "l985Q2"), "row 5, column 1 .*is not a date"),
        (CLEAN.replace("1985Q1", ""), "row 4, column 1 .*the date is missing"),
        (CLEAN.replace("1985Q1", "1985"), "row 4, column 1 .*whole year"),
        (each_line(lambda cells: [*cells, cells[1]]), r"column 4 \('dy'\) repeats column 2"),
        ("date,dy,date,r\n1984Q1,1,1984Q2,2\n", r"column 3 \('date'\) repeats column 1"),
        ("date,dy,date.1,r\n1984Q1,1,1984Q2,2\n", "column 3 .* with other dates"),
        (",dy,,r\n1984Q1,1,1984Q2,2\n", "column 3 repeats column 1 with other dates"),
        (CLEAN.replace("dy", "dy_obs"), "observable 'dy'.*columns={'dy_obs': 'dy'}"),
        (UNDATED.replace("-0.25,", ","), "row 3 is empty, and without dates"),
        (UNDATED.replace("1e-3,2", "abc,"), "row 5, column 1 .*not a number"),
        ("date,1984Q1,1984Q2\ndy,1,2\nr,3,4\n", "series in rows"),
        ("".join(LINES), "no header"),
        (HEADER, "no rows of data"),
        (HEADER + "1984Q1,NA,NA\n", "no values"),
        ("", "is empty"),
        (bytes(range(256)), "not CSV"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_refused_with_its_place(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Mean,0.25,1.6\n", r"row 6 \('Mean'\) has numbers"),
        (each_line(lambda cells: ["", *cells], UNDATED) + "\nMean,0.25,1.6\n", r"row 7 \('Mean'\)"),
    ],
)
def test_summary_row_is_left_out_aloud(read, text, message):
    with pytest.warns(DataWarning, match=message) as caught:
        np.testing.assert_array_equal(read(text), VALUES)
    assert caught[0].filename.endswith("conftest.py")


def test_series_without_values_warns(read):
    with pytest.warns(DataWarning, match="no values for 'r'"):
        read("dy,r\n1,\n2,\n")


@pytest.mark.parametrize(
    "cells", [("1,234.5", "2,345"), ("1.234,5", "2.345"), ("1\xa0234,5", "2 345"), ("1'234.5", "2'345")]
)
def test_thousands_separators(read, cells):
    assert read("dy\tr\n{}\t1\n{}\t2\n".format(*cells))["dy"].tolist() == [1234.5, 2345]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_ambiguous_number_needs_the_option(read, cell, point, comma):
    text = f"dy;r\n{cell};1\n"
    with pytest.raises(DataError, match=r"row 2, column 1 .*decimal="):
        read(text)
    assert (read(text, decimal=".").iloc[0, 0], read(text, decimal=",").iloc[0, 0]) == (point, comma)


def test_code_page_matters_only_for_names(read):
    content, columns = CLEAN.replace("dy", "Выпуск").encode("cp1251"), {"Выпуск": "dy"}
    with pytest.raises(DataError, match="encoding="):
        read(content, columns=columns)
    with pytest.warns(DataWarning, match="encoding="):
        read(content, model=None)
    assert_frame_equal(read(content, columns=columns, encoding="cp1251"), EXPECTED)
    with pytest.raises(DataError, match="unknown"):
        read(content, encoding="klingon")


def test_columns_maps_the_files_names(read):
    assert_frame_equal(read(CLEAN.replace("dy", "GDP Growth"), columns={"gdp growth": "dy"}), EXPECTED)
    np.testing.assert_array_equal(read(CLEAN, columns={"dy": "r", "r": "dy"}), np.fliplr(VALUES))
    assert read("dy,r,new\n1,2,3\n", columns={"new": "dy"}).iloc[0].tolist() == [3, 2]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"dy": "gdp"}, "try columns={'gdp': 'dy'}"),
        ({"gdpp": "dy"}, "Did you mean 'gdp'"),
        ({"gdp": "dyy"}, "not an observable. Did you mean 'dy'"),
        (["gdp"], "maps the file's names"),
    ],
)
def test_wrong_map(read, columns, message):
    with pytest.raises(DataError, match=message):
        read(CLEAN.replace("dy", "gdp"), columns=columns)


def test_case_tells_series_apart_where_both_are_there(read):
    assert read("R,r,dy\n1,2,3\n").iloc[0].tolist() == [3, 2]
    with pytest.raises(DataError, match="observable 'R'"):
        read("r,dy\n1,2\n", model=SimpleNamespace(observables=["r", "R"]))


def test_finding_the_file(tmp_path, model):
    (tmp_path / "us.csv").write_text(CLEAN)
    assert_frame_equal(load_data(str(tmp_path / "us"), model), EXPECTED)
    (tmp_path / "us.m").touch()
    for source, message in [
        (tmp_path / "us", "Give its extension"),
        (tmp_path, "not a file"),
        (tmp_path / "us_sw7", r"no file.*'us_sw07'"),
        (f"file://{tmp_path}/us.csv", "only local files"),
        (None, "names no data"),
        (3, "of type int"),
    ]:
        with pytest.raises(DataError, match=message):
            load_data(source, model)


def test_limits(tmp_path, model, read):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(DataError, match="50,000,000 bytes"):
        load_data(tmp_path / "big.csv", model)
    with pytest.raises(DataError, match="100,000 rows"):
        read("dy,r\n" + "1,2\n" * limits.MAX_ROWS)
    with pytest.raises(DataError, match="5,000,000 cells"):
        read("dy,r" + "," * limits.MAX_CELLS)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("property") / "data.csv"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
)
def test_what_pandas_writes_comes_back_to_the_bit(path, rows, marks):
    index = pd.period_range("1999Q3", periods=len(rows) + 1, freq="Q", name="date")
    frame = pd.DataFrame([(0.5, 0.25), *rows], index, ["dy", "r"])
    frame.to_csv(path, sep=marks[0], decimal=marks[1])
    assert_frame_equal(load_data(path, None), frame, check_exact=True)


def test_damaged_text_never_crashes(path, model):
    warnings.simplefilter("ignore", DataWarning)
    random = np.random.default_rng(0)
    pieces = [*',;\t\n" .-:0Q', "1984", "inf", "1e99", "NA", "dy", "\0", "99999999", "date", "year"]
    for _ in range(300):
        text = list(random.choice([CLEAN, UNDATED, GERMAN, CLEAN.replace("Q", ".")]))
        for _ in range(random.integers(1, 5)):
            start = random.integers(len(text))
            text[start : start + random.integers(4)] = [pieces[random.integers(len(pieces))]]
        path.write_text("".join(text))
        try:
            assert not np.isinf(load_data(path, model if random.random() < 0.7 else None).to_numpy()).any()
        except DataError as error:
            assert error.__cause__ is None, "".join(text)
