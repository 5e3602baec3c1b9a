"""Build the manual as a site, in results/site/. A broken link, or a page left out, fails it.

The pages of docs/ stay plain Markdown. This adds what only the site has: the README as its first
page, the table of contents, and the API reference.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import pepm

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
TUTORIALS = "laser-well detector cascade-laser qubit-well random-alloy own-dft cluster"
CONTENTS = {
    "Getting started": "installing tutorial glossary",
    "Tutorials": " ".join(f"tutorials/{name}" for name in TUTORIALS.split()),
    "What pepm computes": "physics band-parameters design observables doping excitons cascades "
    "transport wells supercells fitting",
    "How far to trust it": "accuracy validation performance",
    "Reference": "commands input python reference parameters file-formats upgrading",
    "Large jobs": "parallel clusters",
    "Inside pepm": "solvers first-principles architecture",
}


def first_page():
    page = re.sub(r"\]\(docs/", "](", (ROOT / "README.md").read_text(encoding="utf-8"))
    for caption, names in CONTENTS.items():
        entries = "\n".join(names.split())
        page += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"
    return page


def reference():
    parts = ["API reference\n=============", "This page is made from the docstrings."]
    for name in sorted(pepm.__all__, key=lambda name: name[0].isupper()):
        if name.islower():
            parts.append(f".. autofunction:: pepm.{name}")
        else:
            inherited = "\n   :inherited-members:" if name in ("Result", "Sweep") else ""
            parts.append(f".. autoclass:: pepm.{name}()\n   :members:{inherited}")
    return "\n\n".join(parts) + "\n"


with tempfile.TemporaryDirectory() as folder:
    source = shutil.copytree(ROOT / "docs", Path(folder, "source"))
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    (source / "index.md").write_text(first_page(), encoding="utf-8")
    (source / "reference.rst").write_text(reference(), encoding="utf-8")
    site = ROOT / "results" / "site"
    shutil.rmtree(site, ignore_errors=True)
    options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", folder]
    sys.exit(build_main([*map(str, [*options, source, site])]))
