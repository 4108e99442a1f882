"""The report, as a browser would parse it."""

from html.parser import HTMLParser

import pytest
import small_runs

import dsgejax as dj


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, text):
        self.text += text


def test_the_verdict_comes_first_and_nothing_is_fetched(tmp_path):
    dj.write_report(small_runs.posterior(), tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    parts = [
        "The run has converged",
        "Densities",
        "Shock: e",
        "Percent of the variance",
        "Predictions one period",
    ]
    assert sorted(parts, key=page.text.index) == parts
    assert f"{small_runs.posterior().mean()['rho']:.4g}" in page.text and "could not be made" not in page.text
    assert page.tags.count("svg") == 3 + 4 + 2 + 1 + 1 + 1
    assert all(link.startswith("#") for link in page.links) and "script" not in page.tags


def test_a_users_text_stays_text_and_a_poor_run_is_called_poor(tmp_path):
    name, label = "<script>alert(1)</script>", '"><img src=x>'
    model = small_runs.MODEL.replace(name=name, labels={"y": label})
    with pytest.warns(dj.ConvergenceWarning):
        dj.estimate(model, small_runs.data(), draws=10, out=tmp_path, progress=False)
    page = Page(tmp_path / "report.html")
    assert name in page.text and label in page.text and not {"script", "img"} & set(page.tags)
    assert "Do not rely on these results yet" in page.text
