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
    if os.environ.get("CI"):
        return
    has = importlib.util.find_spec
    if item.get_closest_marker("mpi") and not (shutil.which("mpirun") and has("mpi4py")):
        pytest.skip("needs MPI; see `pepm doctor`")
    if item.get_closest_marker("petsc") and not (has("petsc4py") and has("slepc4py")):
        pytest.skip("needs PETSc and SLEPc; see `pepm doctor`")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
