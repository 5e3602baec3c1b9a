"""What MkDocs adds to docs/: the README as the first page, the API reference, and the equations."""

import html
import inspect
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import pepm
from pepm.observables.catalogue import with_results

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text(encoding="utf-8"))
    pages = {"index.md": readme, "reference.md": reference()}
    pages |= {x: (ROOT / x).read_text(encoding="utf-8") for x in ("LICENSE", "CITATION.cff")}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def reference():
    """Every public name, for mkdocstrings to fill in; and the observables' docstrings."""
    parts = [
        "# API reference",
        "This page is made from the docstrings. [Python](python.md) is a shorter guide.",
    ]
    for name in sorted(pepm.__all__, key=lambda name: name[0].isupper()):
        options = (
            f"    options:\n      heading: pepm.{name}\n      inherited_members: {name != 'Design'}"
        )
        parts.append(f"::: {getattr(pepm, name).__module__}.{name}\n{options}")
    parts.append("## The observables of a Result")
    parts += [f"### `{kind.result_name}`\n\n{inspect.getdoc(kind)}" for kind in with_results()]
    return "\n\n".join(parts)


def on_page_content(page_html, **_):
    """Browsers typeset MathML by themselves, so the site needs no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    pattern = r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>'
    return re.sub(pattern, typeset, page_html, flags=re.DOTALL)
