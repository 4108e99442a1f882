"""What the manual's site adds to docs/: the README as its home, the API's pages, and typeset equations."""

import html
import inspect
import re
from collections.abc import Mapping
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import dsgejax as dj

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    public = {name: getattr(dj, name) for name in sorted(dj.__all__, key=str.lower)}
    public |= {f"transforms.{name}": getattr(dj.transforms, name) for name in dj.transforms.__all__}
    classes = {name: each for name, each in public.items() if inspect.isclass(each)}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    pages = {
        "index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("),
        "functions.md": _api("Functions", "The examples start from `import dsgejax as dj`.", functions),
        "classes.md": _api("Classes", "Models, priors, errors, and what the functions return.", classes),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def _api(title: str, lead: str, things: Mapping[str, type]) -> str:
    entry = "::: {0.__module__}.{0.__name__}\n    options: {{heading: {1}, toc_label: {1}}}"
    return "\n\n".join([f"# {title}", lead, *(entry.format(each, name) for name, each in things.items())])


def on_page_markdown(markdown: str, **_: object) -> str:
    """The site has no copy of the repository's other files, so a link to one becomes its path."""
    return re.sub(r"\[([^]]+)\]\((?:\.\./([^)]+)|(LICENSE))\)", _as_path, markdown)


def _as_path(link: re.Match[str]) -> str:
    text, path = link[1], link[2] or link[3]
    return f"`{path}`" if path.startswith(text.strip("`/")) else f"{text} (`{path}`)"


def on_page_content(content: str, **_: object) -> str:
    """Browsers typeset MathML themselves, with no script or font from the network."""

    def mathml(found: re.Match[str]) -> str:
        block = found[1] == "div"
        markup = convert(html.unescape(found[2]), display="block" if block else "inline")
        return f"<p>{markup}</p>" if block else markup

    return re.sub(
        r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content, flags=re.DOTALL
    )
