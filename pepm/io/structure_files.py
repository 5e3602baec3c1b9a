"""Reading atoms from any file that ASE reads, or from an `ase.Atoms`."""

import hashlib
import io
import warnings
from pathlib import Path
from typing import Any

from pepm.documents import read_text
from pepm.errors import InputError

MAX_BYTES = 2**28
_ENDINGS = {".xyz": "extxyz", ".poscar": "vasp"} | {
    f".{kind}": kind for kind in ("extxyz", "cif", "vasp", "traj", "xsf", "cube")
}


def table_of(atoms: Any) -> dict[str, Any]:
    """As the input's `structure.atoms`."""
    return {
        "symbols": atoms.get_chemical_symbols(),
        "positions": atoms.positions.tolist(),
        "cell": atoms.cell[:].tolist(),
    }


def usual_format(path: Path) -> str | None:
    """ASE's name for it, if this is named as a usual structure file, in any letter case."""
    if path.suffix.lower() != ".toml" and path.name.upper().startswith(("POSCAR", "CONTCAR")):
        return _ENDINGS.get(path.suffix.lower(), "vasp")
    return _ENDINGS.get(path.suffix.lower())


def read_atoms(path: Path) -> tuple[Any, str]:
    """The file's last structure, and its SHA-256."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"larger than the limit of {MAX_BYTES >> 20} MB. Is it the file you meant?"
            )
        if not path.stat().st_size:
            raise InputError("it is empty. Name a file with atoms in it.")
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot be read ({getattr(error, 'strerror', error)}). Check the path."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            atoms = _read(path)
    except InputError:
        raise
    except Exception as error:  # ASE's readers raise whatever their parsing runs into
        raise InputError(_explain(path, error)) from None
    for atom, shares in atoms.info.get("occupancy", {}).items():
        if min(shares.values()) < 1:
            raise InputError(
                f"site {atom} ({', '.join(shares)}) is only partly occupied. Give whole atoms, or "
                "a "
                'formula with cubes and alloy = "random".'
            )
    return atoms, digest


def _read(path: Path) -> Any:
    from ase.io import read
    from ase.io.formats import filetype, ioformats

    kind = usual_format(path) or filetype(str(path))
    source: Any = str(path)
    if kind in ("extxyz", "vasp", "cif", "xsf") and path.suffix.lower() not in (
        ".gz",
        ".bz2",
        ".xz",
    ):
        text = read_text(path, "latin-1", MAX_BYTES).rstrip() + "\n"
        source = (
            io.BytesIO(text.encode("latin-1", "replace"))
            if ioformats[kind].isbinary
            else io.StringIO(text)
        )
    # Left to itself, ASE would wait for the other ranks.
    return read(source, format=kind, parallel=False, do_not_split_by_at_sign=True)


def _explain(path: Path, error: Exception) -> str:
    if isinstance(error, KeyError) and isinstance(symbol := error.args[0], str):
        lines = path.read_text("latin-1").splitlines()[2:] if "xyz" in path.suffix.lower() else []
        firsts = [line.lower().split()[:1] for line in lines]
        atom = f"atom {firsts.index([symbol.lower()])}" if [symbol.lower()] in firsts else "an atom"
        return f"{atom} ({symbol:.10}) is of an unknown species. Name each by its chemical symbol."
    reason = " ".join(str(error).split())[:120] or type(error).__name__
    return (
        f"ASE cannot read it ({reason}). Save it as extended XYZ, POSCAR or CIF, with that ending."
    )
