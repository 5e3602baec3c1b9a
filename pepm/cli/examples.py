"""`pepm example`: list the examples, or copy one into the current folder."""

import re
from argparse import Namespace
from pathlib import Path

from pepm.errors import InputError, nearest
from pepm.outputs import check_output, drafted, write_errors
from pepm.parallel.communicator import SERIAL

_PACKAGE = Path(__file__).parents[1]
# A wheel has them within the package, and a checkout beside it.
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"
FOR_A_CHECKOUT = ("remake", "second_targets")  # `make sets` runs these, beside their DFT levels


def catalogue() -> dict[str, Path]:
    """The examples by name: inputs first, and then programs. Parameter sets are left out."""
    files = [path for ending in ("toml", "py") for path in sorted(FOLDER.rglob(f"*.{ending}"))]
    files = [path for path in files if path.stem not in FOR_A_CHECKOUT]
    return {path.stem: path for path in files if "\nformat_version =" not in _text(path)}


def example(arguments: Namespace) -> int:
    """Carry out the command, and return its exit status."""
    known = catalogue()
    if arguments.name is None:
        for name, path in known.items():
            print(f"{name:21}{_command(path):13}{_purpose(path)}")
        print("`pepm example NAME` writes one into this folder.")
        return 0
    name = Path(arguments.name.strip().lower().replace("-", "_")).stem
    if name not in known:
        raise InputError(
            f'there is no example "{arguments.name:.40}". Did you mean "{nearest(name, known)}"? '
            "`pepm example` lists them."
        )
    source = known[name]
    output = Path(arguments.output or source.name)
    copies = {output: source} | {
        output.parent / each.name: each
        for each in _companions(source)
        if not _is_copy(output.parent / each.name, each)
    }
    for target in copies:
        check_output(target, arguments.force)
    for target, original in copies.items():
        with drafted(target, arguments.force, SERIAL) as draft, write_errors(target):
            draft.write_bytes(original.read_bytes())
    print(f"Saved {', '.join(map(str, copies))}. Next: {_command(source)} {output}")
    return 0


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _is_copy(target: Path, original: Path) -> bool:
    return target.is_file() and target.read_bytes() == original.read_bytes()


def _companions(path: Path) -> list[Path]:
    """The files beside it that it names, and those that they name."""
    names = set(re.findall(r'"(\w+\.(?:toml|dat|csv))"', _text(path))) - {path.name}
    found = [file for name in sorted(names) if (file := path.with_name(name)).is_file()]
    return found + [further for each in found for further in _companions(each)]


def _command(path: Path) -> str:
    if path.suffix == ".py":
        return "python"
    if "\n[design" in _text(path):
        return "pepm design"
    return "pepm fit" if "\n[fit]" in _text(path) else "pepm run"


def _purpose(path: Path) -> str:
    """The first clause of its first line."""
    return re.split(r"[:,] |\.(?: |$)", _text(path).splitlines()[0].strip('#" '))[0]
