"""Run the tutorials, and keep their figures: python scripts/tutorials.py [PAGE ...]

Without a page, it runs those whose code has changed since their figures were made. In a page, the
`python` and `sh` blocks are run, and each `text` block shows some of what they print.
"""

import hashlib
import itertools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, PngImagePlugin

FOLDER = Path(__file__).parents[1] / "docs" / "tutorials"
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
STAMP = "pepm-code"  # a figure's field for the digest of the code that made it


def blocks(page, *languages):
    found = re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def figures(page):
    return re.findall(r"!\[[^\]]*\]\(([\w-]+\.png)\)", page.read_text(encoding="utf-8"))


def digest(page):
    return hashlib.sha256(repr(blocks(page, "python", "sh")).encode()).hexdigest()[:16]


def is_up_to_date(page):
    paths = [page.with_name(name) for name in figures(page)]
    return all(x.exists() and Image.open(x).info.get(STAMP) == digest(page) for x in paths)


def run(page, folder):
    """Run a page's code in this folder, and return what it prints. A warning is an error."""
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    printed = ""
    for language, group in itertools.groupby(blocks(page, "python", "sh"), lambda pair: pair[0]):
        program = (
            [sys.executable, "-W", "error::UserWarning"] if language == "python" else ["bash", "-e"]
        )
        code = "".join(text for _, text in group)
        done = subprocess.run(
            [*program, "-c", code], cwd=folder, env=variables, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{page.name} failed:\n{done.stderr}")
        printed += done.stdout
    return printed


def lines_not_printed(page, printed):
    """The lines of a page's output that its code did not print, to 1% or to their last digit."""

    def agree(shown, found):
        if NUMBER.sub("#", shown).split() != NUMBER.sub("#", found).split():
            return False
        for ours, theirs in zip(NUMBER.findall(shown), NUMBER.findall(found), strict=True):
            mantissa, _, exponent = ours.partition("e")
            last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
            if abs(float(ours) - float(theirs)) > max(0.01 * abs(float(ours)), 1.1 * last_digit):
                return False
        return True

    shown = [line for _, text in blocks(page, "text") for line in text.splitlines()]
    return [line for line in shown if not any(agree(line, x) for x in printed.splitlines())]


def remake(page):
    """Make a page's figures anew, unless the page shows another output than its code gives."""
    with tempfile.TemporaryDirectory() as folder:
        printed = run(page, folder)
        if wrong := lines_not_printed(page, printed):
            sys.exit(
                f"{page} shows\n\n" + "\n".join(wrong) + f"\n\nbut its code prints\n\n{printed}"
            )
        fields = PngImagePlugin.PngInfo()
        fields.add_text(STAMP, digest(page))
        for name in figures(page):
            small = Image.open(Path(folder, name)).convert("RGB").quantize(128)
            small.save(page.with_name(name), pnginfo=fields, optimize=True)


if __name__ == "__main__":
    stale = (page for page in sorted(FOLDER.glob("*.md")) if not is_up_to_date(page))
    for each in list(map(Path, sys.argv[1:])) or stale:
        print(f"Running {each.name}", flush=True)
        remake(each)
