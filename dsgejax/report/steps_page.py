"""The page of a Dynare file's commands."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2


class Section(NamedTuple):
    """One command. Tables are rows of text, headings first; figures are PNG, and files relative links."""

    title: str
    warnings: Sequence[str]
    remarks: Sequence[str]
    tables: Mapping[str, Sequence[Sequence[str]]]
    figures: Mapping[str, bytes]
    files: Mapping[str, str]


def steps_page(
    name: str, sections: Sequence[Section], skipped: Sequence[tuple[str, str]], failure: str
) -> str:
    """Return a page that needs no other file. `failure` says why the run ended early, if it did."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": lambda content: base64.b64encode(content).decode(), "number": format}
    return environment.get_template("steps.html").render(
        name=name, sections=sections, skipped=skipped, failure=failure
    )
