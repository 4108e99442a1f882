"""Excel, Parquet and MATLAB files."""

import datetime
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from pandas.testing import assert_frame_equal

from dsgejax.core import DataError
from dsgejax.data import limits, load_data
from dsgejax.data.formats import excel

DY, R = [0.5, -0.25, np.nan, 0.75], [1.25, np.nan, np.nan, 1.5]
EXPECTED = pd.DataFrame({"dy": DY, "r": R}, pd.period_range("1984Q1", periods=4, freq="Q", name="date"))
UNDATED = EXPECTED.reset_index(drop=True)
SHEET = [
    ["Quarterly data"],
    [],
    [None, "Date", " DY", "r"],
    [None, datetime.date(1984, 1, 1), 0.5, "1,25"],
    [None, "1984Q2", -0.25, "#N/A"],
    [None, datetime.datetime(1984, 12, 31), 0.75, 1.5],
    [],
    ["Source: BEA"],
]


@pytest.fixture
def workbook(tmp_path):
    def save(name="data.xlsx", **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", ["data.xlsx", "misnamed.csv"])
def test_xlsx(workbook, model, name):
    assert_frame_equal(load_data(workbook(name, Notes=[["dy", "growth"]], US=SHEET), model), EXPECTED)


def test_xls(model):
    assert_frame_equal(load_data(Path(__file__).parent / "files/excel97.xls", model), EXPECTED)


def test_two_sheets_with_the_series_need_a_choice(workbook, model):
    path = workbook(EU=[["dy", "r"], [1, 2]], US=SHEET)
    with pytest.raises(DataError, match="sheets 'EU' and 'US'"):
        load_data(path, model)
    with pytest.raises(DataError, match="Did you mean 'US'"):
        load_data(path, model, sheet="us")
    assert_frame_equal(load_data(path, model, sheet="US"), EXPECTED)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=A2*2", "never calculated"), (True, "not a number"), (datetime.date(1984, 1, 5), "not a number")],
)
def test_bad_cell_is_named_as_excel_shows_it(workbook, model, cell, message):
    with pytest.raises(DataError, match=rf"sheet 'US', row 3, column B \('r'\).*{message}"):
        load_data(workbook(US=[["dy", "r"], [1, 2], [3, cell]]), model)


def test_sheet_that_understates_its_size_is_read_whole(workbook, model, tmp_path):
    with zipfile.ZipFile(workbook(US=SHEET)) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        assert b"A1:D8" in old.read("xl/worksheets/sheet2.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:D8", b"A1:D4"))
    assert_frame_equal(load_data(tmp_path / "new.xlsx", model), EXPECTED)


def test_packed_files_have_limits(workbook, model, tmp_path, monkeypatch):
    pd.DataFrame({"dy": np.zeros(limits.MAX_ROWS + 1)}).to_parquet(tmp_path / "long.parquet")
    scipy.io.savemat(tmp_path / "wide.mat", {"dy": np.zeros(limits.MAX_CELLS + 1, "i1")}, do_compression=True)
    monkeypatch.setattr(excel, "MAX_UNPACKED_BYTES", 1000)
    for path in (tmp_path / "long.parquet", tmp_path / "wide.mat", workbook(US=SHEET)):
        with pytest.raises(DataError, match="too large"):
            load_data(path, model)


@pytest.mark.parametrize("frame", [EXPECTED, EXPECTED.to_timestamp().reset_index()[::-1]])
def test_parquet(tmp_path, model, frame):
    frame.to_parquet(tmp_path / "data.parquet")
    assert_frame_equal(load_data(tmp_path / "data.parquet", model), EXPECTED)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"dy": np.c_[DY], "r": R, "title": "US", "beta": 0.99, "other": np.eye(3), "s": {"a": 1}}, UNDATED),
        ({"dy": DY[::-1], "R": R[::-1], "timeline": [1984.75, 1984.5, 1984.25, 1984]}, EXPECTED),
        ({"dy": DY, "r": R, "dates": np.array(list(map(str, EXPECTED.index)), dtype=object)}, EXPECTED),
        ({"INIT__": "1984Q1", "NAMES__": np.array(["r", "dy"], object), "DATA__": np.c_[R, DY]}, EXPECTED),
    ],
)
def test_mat(tmp_path, model, variables, expected):
    scipy.io.savemat(tmp_path / "data.mat", variables)
    assert_frame_equal(load_data(tmp_path / "data.mat", model), expected)


def test_mat_of_version_7_3(tmp_path, model):
    with h5py.File(tmp_path / "data.mat", "w", userblock_size=512) as file:
        file["dy"], file["r"], file["INIT__"] = [DY], [R], np.c_[list(b"1984Q1")].astype("u2")
        file["INIT__"].attrs["MATLAB_class"] = np.bytes_("char")
    assert_frame_equal(load_data(tmp_path / "data.mat", model), EXPECTED)


@pytest.mark.parametrize(
    ("r", "message"),
    [
        (R[:3], "'r' has 3 values and 'dy' has 4"),
        (np.eye(4), "'r' is not a vector"),
        ([1, 2, np.inf, 3], "row 3, column 'r'.*infinite"),
        ([1j, 2, 3, 4], "row 1, column 'r'.*not a number"),
    ],
)
def test_bad_mat(tmp_path, model, r, message):
    scipy.io.savemat(tmp_path / "data.mat", {"dy": DY, "r": r})
    with pytest.raises(DataError, match=message):
        load_data(tmp_path / "data.mat", model)


def test_octaves_own_format_says_how_to_save(read):
    with pytest.raises(DataError, match="save -v7"):
        read("# Created by Octave 7.3.0\n# name: dy\n", "data.mat")


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("% US\ndy = [\n.5\n-.25 % revised\nNaN\n7.5e-1\n];\nr=[1.25, NaN ...\n NaN 1.5]';", UNDATED),
        ("clear all\nx = [.5 1.25; -.25 NaN\nNaN NaN; .75 1.5]\ndy = x(:,1); r = x(:, 2);", UNDATED),
        ("dy=[.5 -.25 NaN .75];r=[1.25 NaN NaN 1.5];\n%{\ndy=[1 2 3 4];\n%}\n", UNDATED),
        (
            "FREQ__ = 4;\nINIT__ = '1984Q1';\nNAMES__ = {'dy'; 'r'};\nTEX__ = {'y_{t}'; 'r'};\n"
            "TAGS__ = struct();\ndy = [.5; -.25; NaN; .75];\nr = [1.25; NaN; NaN; 1.5];\n",
            EXPECTED,
        ),
    ],
)
def test_m_file(read, script, expected):
    assert_frame_equal(read(script, "data.m"), expected)


@pytest.mark.parametrize(
    "line",
    [
        "dy = 100 * dy;",
        "dy = [1 2] / 4;",
        "dy = [1 - 2];",
        "dy(2) = 3;",
        "disp(1)",
        "dy = r(:, 9);",
        "x = [1 2; 3]",
    ],
)
def test_m_file_that_computes_is_refused(read, line):
    with pytest.raises(DataError, match="line 4"):
        read(f"dy = [1 ...\n 2];\nr = [3 4];\n{line}\n", "data.m")
