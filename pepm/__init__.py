"""Electronic states of semiconductor superlattices, wells and alloys, atom by atom.

`solve`, `sweep`, `design` and `fit` calculate, and `load` reads a stored result. The names in
`__all__` are the public API; the subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pepm.errors import InputError, PepmError, PepmWarning
from pepm.parallel import kernels as _kernels
from pepm.version import __version__ as __version__

if TYPE_CHECKING:
    from pepm.api.result import Result, Sweep
    from pepm.api.solving import load, solve, sweep
    from pepm.designing.api import Design, design
    from pepm.fitting.api import Fit, fit

__all__ = [
    "Design",
    "Fit",
    "InputError",
    "PepmError",
    "PepmWarning",
    "Result",
    "Sweep",
    "design",
    "fit",
    "load",
    "solve",
    "sweep",
]

_kernels.load_numpy()


def __getattr__(name: str) -> Any:
    """Import the numerical libraries on first use, so that `pepm --help` starts at once."""
    if name in __all__:
        module = {"fit": "fitting.api", "design": "designing.api"}.get(name.lower(), "api.solving")
        with _kernels.fastest_kernels():  # SciPy may bring an OpenBLAS of its own
            return getattr(import_module(f"pepm.{module}"), name)
    raise AttributeError(f"module 'pepm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
