"""A user's text stays text in LaTeX and in a spreadsheet."""

import pandas as pd
import pytest

from dsgejax.core import csv_table, latex_table


def test_a_formula_stays_text_in_csv():
    frame = pd.DataFrame({"=cmd()": [-1.5], "note": ["@x"]}, ["a_b%"])
    assert csv_table(frame) == ",'=cmd(),note\na_b%,-1.5,'@x\n"


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b%", r"a\_b\%"),
        ("[2] y", "{}[2] y"),
        (" *y", "{} *y"),
        ("price[food]*", "price[food]*"),
        ("a<b|c>d", r"a\textless{}b\textbar{}c\textgreater{}d"),
        ("\\x^{2}~", r"\textbackslash{}x\textasciicircum{}\{2\}\textasciitilde{}"),
        ("two\n\nlines", "two  lines"),
    ],
)
def test_markup_stays_text_in_every_place_of_a_latex_table(text, latex):
    index = pd.Index([text], name=text)
    frame = pd.DataFrame([[text, -1.5]], index, pd.Index([text, "x"], name=text))
    lines = latex_table(frame).splitlines()
    assert lines[2:4] == [rf"{latex} & {latex} & x \\", rf"{latex} &  &  \\"]
    assert lines[5] == rf"{latex} & {latex} & -1.5 \\"
    assert frame.index.name == frame.columns.name == text


def test_each_level_of_an_index_is_escaped():
    index = pd.MultiIndex.from_tuples([("[a]", 1), ("b|c", 2)], names=["x_1", None])
    table = latex_table(pd.DataFrame({"value": [0.123456, float("nan")]}, index), digits=2)
    assert r"{}[a] & 1 & 0.12 \\" in table
    assert r"b\textbar{}c & 2 &  \\" in table
    assert r"x\_1 &  &  \\" in table
