"""Electronic states of semiconductor superlattices, wells and alloys, atom by atom.

`solve`, `sweep` and `fit` calculate, and `load` reads a stored result. The names in `__all__` are
the public API; the subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pepm.errors import InputError, PepmError, PepmWarning
from pepm.parallel import kernels as _kernels
from pepm.version import __version__ as __version__

if TYPE_CHECKING:
    from pepm.api.result import Result, Sweep
    from pepm.api.solving import load, solve, sweep
    from pepm.fitting.api import Fit, fit

__all__ = [
    "Fit",
    "InputError",
    "PepmError",
    "PepmWarning",
    "Result",
    "Sweep",
    "fit",
    "load",
    "solve",
    "sweep",
]

_kernels.load_numpy()


def __getattr__(name: str) -> Any:
    """Import the numerical libraries on first use, so that `pepm --help` starts at once."""
    if name in __all__:
        module = "fitting.api" if name.lower() == "fit" else "api.solving"
        with _kernels.fastest_kernels():  # SciPy may bring an OpenBLAS of its own
            return getattr(import_module(f"pepm.{module}"), name)
    raise AttributeError(f"module 'pepm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
