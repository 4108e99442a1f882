"""Several data files, on the command line and in `check`."""

import pytest
from monthly_models import mixed_data, mixed_nk3

import dsgejax as dj


@pytest.fixture
def files(run, tmp_path):
    """The mixed model and its data, whole and in a file for each frequency."""
    data = mixed_data()
    (tmp_path / "mixed.py").write_text("from monthly_models import mixed_nk3\nmodel = mixed_nk3()")
    data.to_csv("whole.csv")
    data[["obs_rate"]].to_csv("months.csv")
    data[["gdp", "prices"]][2::3].rename(lambda month: month.asfreq("Q")).to_csv("quarters.csv")
    data.yearly.dropna().rename(lambda month: month.year).rename("gap").to_csv("years.csv")


@pytest.mark.filterwarnings("always:whole.csv has every")
def test_files_are_joined_unless_the_last_has_everything(run, files):
    expected = run("smooth mixed.py --data whole.csv")
    assert expected[0] == 0
    joined = "--data months.csv --data quarters.csv --data years.csv --column gap=yearly"
    assert run(f"smooth {joined} mixed.py") == expected
    status, output, errors = run("smooth mixed.py --data absent.csv --data whole.csv")
    assert (status, output) == expected[:2]
    assert "whole.csv has every observable" in errors
    status, _, errors = run("smooth mixed.py --data months.csv --data quarters.csv")
    assert status == 1
    assert "No source has a column for 'yearly'" in errors


@pytest.mark.slow
def test_check_takes_a_list(files):
    yearly = mixed_data().yearly
    found = dj.check(mixed_nk3().replace(priors={}), ["months.csv", "quarters.csv", yearly])
    assert found.ok
    assert "38 periods of 4 series, from 2000-01 to 2003-02" in repr(found)
    assert f"{dj.log_likelihood(mixed_nk3(), mixed_data()):.4f}" in repr(found)
