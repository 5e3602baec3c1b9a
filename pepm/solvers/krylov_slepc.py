"""Shift-invert by SLEPc's Krylov-Schur, on a distributed PETSc matrix."""

import re
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pepm.arrays import Complexes
from pepm.errors import InputError, PepmError
from pepm.parallel.communicator import Communicator
from pepm.parallel.petsc import Libraries
from pepm.parallel.signals import is_asked_to_stop, stop_if_asked
from pepm.solvers.krylov import Factored, KrylovSearch
from pepm.solvers.row_matrix import RowMatrix


class _FactoredInverse:
    """A PETSc preconditioner that is the exact inverse."""

    def __init__(self, factor: Factored) -> None:
        self.factor = factor

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        """Set y = (H − σ)⁻¹ x. PETSc calls this."""
        y.array[:] = self.factor.solve(x.array_r[:, None])[:, 0]

    def view(self, _pc: Any, viewer: Any) -> None:
        """Describe it, for PETSc's option -eps_view."""
        viewer.printfASCII("  pepm's distributed LDL factorisation\n")


def slepc_vectors(search: KrylovSearch, libraries: Libraries) -> Complexes:
    """The eigenvectors that converge, as [local row, vector]. The user's options come last."""
    try:
        with ExitStack() as cleanup:
            return _run(search, libraries, cleanup)
    except libraries.petsc.Error as error:
        raise PepmError(f"PETSc stopped: {_reason(error)}. Check any PETSc options.") from None


def check_options(libraries: Libraries) -> None:
    """Refuse options that SLEPc cannot take, before there is anything to solve."""
    eps = libraries.slepc.EPS().create(libraries.petsc.COMM_SELF)
    try:
        eps.setFromOptions()
    except libraries.petsc.Error as error:
        raise InputError(f"PETSc options: {_reason(error)}. Correct or remove it.") from None
    finally:
        eps.destroy()


def _reason(error: Exception) -> str:
    """PETSc's own message, without its stack of calls."""
    lines = (re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:])
    return ": ".join(line for line in lines if "() at " not in line).rstrip(".") or str(error)


def _reason_to_stop(
    reasons: Any, comm: Communicator, _eps: Any, restarts: int, most: int, found: int, wanted: int
) -> Any:
    """SLEPc's own test after each restart, which also heeds a request to stop the job."""
    if found >= wanted:
        return reasons.CONVERGED_TOL
    if restarts >= most or is_asked_to_stop(comm):
        return reasons.DIVERGED_ITS
    return reasons.CONVERGED_ITERATING


def _run(search: KrylovSearch, libraries: Libraries, cleanup: ExitStack) -> Complexes:
    petsc = libraries.petsc
    slepc = libraries.slepc
    matrix = search.factor.matrix

    def owned(handle: Any) -> Any:
        cleanup.callback(handle.destroy)  # petsc4py leaks what is left to the garbage collector
        return handle

    comm = matrix.comm.mpi if matrix.comm.size > 1 else petsc.COMM_SELF
    layout = (matrix.rows.shape[0], matrix.size)
    is_dense = isinstance(matrix, RowMatrix)
    if isinstance(matrix, RowMatrix):
        storage = matrix.rows.ravel(order="F")
        operator = owned(petsc.Mat().createDense((layout, layout), array=storage, comm=comm))
    else:
        rows = matrix.rows.sorted_indices()
        parts = rows.indptr.astype(petsc.IntType), rows.indices.astype(petsc.IntType), rows.data
        operator = owned(petsc.Mat().createAIJ((layout, layout), csr=parts, comm=comm))
    operator.assemble()

    eps = owned(slepc.EPS().create(comm))
    transform = owned(eps.getST())
    transform.setType(slepc.ST.Type.SINVERT)
    linear_solver = owned(transform.getKSP())
    linear_solver.setType("preonly")
    inverse = owned(linear_solver.getPC())
    options = petsc.Options()
    if options.hasName("st_pc_factor_mat_solver_type") or options.hasName("st_pc_type"):
        operator = owned(operator.convert("aij", petsc.Mat()))  # the format that MUMPS takes
        inverse.setType("lu")
    elif not is_dense and petsc.Sys.hasExternalPackage("mumps"):
        inverse.setType("lu")
        inverse.setFactorSolverType("mumps")
    else:
        transform.setMatMode(slepc.ST.MatMode.SHELL)  # A − σ is not stored a second time
        inverse.setType("python")
        inverse.setPythonContext(_FactoredInverse(search.factor))

    shift = search.factor.shift
    far = search.factor.shift + search.side * 1e30
    eps.setOperators(operator)
    eps.setProblemType(slepc.EPS.ProblemType.HEP)
    eps.setType(slepc.EPS.Type.KRYLOVSCHUR)
    eps.setTarget(shift)
    eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
    region = owned(eps.getRG())
    region.setType(slepc.RG.Type.INTERVAL)
    region.setIntervalEndpoints(min(shift, far), max(shift, far), -1, 1)
    eps.setDimensions(search.count, search.subspace)
    eps.setTolerances(search.tolerance, search.restarts)

    def as_petsc(column: Complexes) -> Any:
        vector = owned(operator.createVecRight())
        vector.array[:] = column
        return vector

    eps.setInitialSpace(vector := as_petsc(search.start))
    if search.known.shape[1]:
        eps.setDeflationSpace([as_petsc(column) for column in search.known.T])
    eps.setStoppingTest(partial(_reason_to_stop, slepc.EPS.ConvergedReason, matrix.comm))
    eps.setFromOptions()
    eps.solve()
    stop_if_asked(matrix.comm)
    found = np.empty((layout[0], eps.getConverged()), np.complex128)
    for index in range(found.shape[1]):
        eps.getEigenvector(index, vector)
        found[:, index] = vector.array_r
    return found
