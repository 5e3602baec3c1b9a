"""Exact solves for a reduced basis, which a checkpoint keeps."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Protocol

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.solvers.reduced.growth import ExactSolve, exact_solve
from pepm.solvers.states import Request


class ArrayStore(Protocol):
    """Where arrays outlive a job. It may keep none."""

    def recall_arrays(self, name: str) -> dict[str, Any] | None:
        """The arrays that an earlier run kept under this name, if any."""

    def keep_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        """Keep arrays for a later run."""


def short_name(kind: str, values: object) -> str:
    """A name for what depends on these plain values."""
    return f"{kind}-{hashlib.sha256(json.dumps(values).encode()).hexdigest()[:20]}"


@dataclass(frozen=True)
class KeptSolver:
    """It solves one model, unless the store has those states. `label` names that model."""

    model: AnyModel
    method: str
    store: ArrayStore
    label: object

    def __call__(self, k: Reals, request: Request) -> ExactSolve:
        """The states at k. All ranks of the pool must call it."""
        comm = self.model.comm
        name = short_name("exact", [self.label, k.tolist(), request.valence, request.conduction])
        if arrays := comm.on_root(lambda: self.store.recall_arrays(name)):
            return ExactSolve(**arrays | {"failures": str(arrays["failures"])})
        solved = exact_solve(self.model, k, request, self.method)
        comm.on_root(lambda: self.store.keep_arrays(name, vars(solved)))
        return solved
