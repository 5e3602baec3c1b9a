import os

# Test processes run side by side, so each takes one core. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import importlib.util
import shutil

import pytest
from hypothesis import settings

import pepm  # noqa: F401  It chooses OpenBLAS's kernels, if it comes before NumPy.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpi") and not os.environ.get("CI"):
        modules = ("mpi4py", "petsc4py", "slepc4py")
        if not (shutil.which("mpirun") and all(map(importlib.util.find_spec, modules))):
            pytest.skip("needs MPI, PETSc and SLEPc; see `pepm doctor`")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
