"""Choosing OpenBLAS's kernels. On a processor newer than itself it takes five times slower ones."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

VARIABLE = "OPENBLAS_CORETYPE"
_NEEDS = {
    "SkylakeX": {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}


@cache
def _processor() -> set[str]:
    """The words that describe the first core: its maker and its instruction sets among them."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        return set("".join(itertools.takewhile(str.strip, file)).split())
    return set()


def best_kernels() -> str | None:
    """OpenBLAS's name for the fastest kernels that this processor can run, if any is known."""
    words = _processor()
    return next((name for name, needs in _NEEDS.items() if needs <= words), None)


@contextmanager
def fastest_kernels() -> Iterator[bool]:
    """Give those kernels to any OpenBLAS that is loaded inside, on an Intel processor.

    The variable is then removed again: a child that inherited it might run on a processor that
    lacks them. It yields whether it was set, which it is not if the user has chosen.
    """
    name = "GenuineIntel" in _processor() and VARIABLE not in os.environ and best_kernels()
    if name:
        os.environ[VARIABLE] = name
    try:
        yield bool(name)
    finally:
        if name:
            del os.environ[VARIABLE]


def load_numpy() -> None:
    """Load NumPy now if it needs those kernels, since the user's next line may import it."""
    with fastest_kernels() as is_needed:
        if is_needed:
            import_module("numpy")
