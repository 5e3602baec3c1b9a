"""The list of observables. Input, runs, storage, reports and `Result` all follow it."""

from pepm.observables.analysis.observable import Analysis
from pepm.observables.base import AnyObservable
from pepm.observables.cascade.observable import CascadeObservable
from pepm.observables.charge.observable import ChargeObservable
from pepm.observables.complex_bands import ComplexBandsObservable
from pepm.observables.dos import DosObservable
from pepm.observables.envelopes.observable import EnvelopesObservable
from pepm.observables.exciton.observable import ExcitonObservable
from pepm.observables.kp.observable import KpObservable
from pepm.observables.optics.observable import OpticsObservable
from pepm.observables.poisson.observable import PoissonObservable
from pepm.observables.scattering import ScatteringObservable
from pepm.observables.transitions.observable import TransitionsObservable
from pepm.observables.transmission.observable import TransmissionObservable
from pepm.observables.unfolding.observable import UnfoldingObservable

# A result's first observable gives its default plot and export.
OBSERVABLES: list[type[AnyObservable]] = [
    Analysis,
    DosObservable,
    OpticsObservable,
    CascadeObservable,
    TransmissionObservable,
    ExcitonObservable,
    PoissonObservable,
    ScatteringObservable,
    ChargeObservable,
    TransitionsObservable,
    EnvelopesObservable,
    ComplexBandsObservable,
    KpObservable,
    UnfoldingObservable,
]


def with_results() -> list[type[AnyObservable]]:
    """Those that have a result of their own."""
    return [kind for kind in OBSERVABLES if kind.Result]


def plot_kinds() -> list[str]:
    """What `pepm plot --kind` can draw."""
    return ["bands", "levels", *(name for kind in OBSERVABLES for name in kind.plots)]


def export_kinds() -> list[str]:
    """What `pepm export --kind` can write as CSV."""
    return ["bands", "levels", *(name for kind in OBSERVABLES for name in kind.columns)]
