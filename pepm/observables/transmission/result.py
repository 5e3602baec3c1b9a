"""The result of `[transmission]`, and how it is put together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pepm.arrays import Reals
from pepm.observables.annotations import Counts, Energies, Ratios, Units
from pepm.observables.transmission.currents import Currents
from pepm.observables.transmission.spectrum import EnergyScan
from pepm.structure.valleys import valley_shares
from pepm.transport.chain import Passage
from pepm.transport.current import Bias

CurrentDensities = Annotated[Reals, Units("A/cm2")]


@dataclass(frozen=True)
class Transmission:
    """What passes from the first lead to the second. Shorter rows of an array end in NaN."""

    energy_ev: Energies
    total: Ratios  # [k, energy], summed over the channels and both spins
    reverse: Ratios  # the same from the second lead to the first
    channels: Counts  # [k, energy, lead], with both spins
    by_valley: Ratios  # [k, energy, from, to], for Γ, X(z), X(x, y) and L
    by_channel: Ratios  # [k, energy, from, to]; without spin-orbit, a channel stands for both spins
    incoming_k_z: Ratios  # [k, energy, channel] in the first lead, as a share of ΓX
    outgoing_k_z: Ratios  # likewise in the second
    fine_energy_ev: Energies  # [k, n], with all energies that the resonances called for
    fine_total: Ratios
    resonance_k: Counts  # the number of its k-point
    resonance_energy_ev: Energies
    resonance_width_ev: Energies  # the full width at half maximum; 0 if it is below 1e-9 eV
    resonance_peak: Ratios  # the greatest T within that width
    bias_v: Annotated[Reals, Units("V")]
    current_a_per_cm2: CurrentDensities  # it has the sign of the bias
    current_error_a_per_cm2: CurrentDensities  # from the spacing of the rings of k∥
    fermi_ev: Energies  # of each lead, without a bias
    conservation_error: Annotated[float, Units("1")]  # the worst of T + R − 1
    level_error_ev: Annotated[float, Units("eV")]  # of the bulk bands in these orbitals


def gathered(
    energies: Reals,
    points: Reals,
    spectra: Sequence[EnergyScan],
    spins: int,
    biases: Sequence[Bias],
    currents: Currents,
) -> Transmission:
    """The result, from the spectrum at each of the `points` and from the currents."""
    passages = [each for spectrum in spectra for each in spectrum.passages]

    def over_all(values: Sequence[Reals]) -> Reals:
        filled = _filled(values)
        return filled.reshape(len(points), len(energies), *filled.shape[1:])

    valleys = [_by_valley(x, k) for k, y in zip(points, spectra, strict=True) for x in y.passages]
    by_valley = over_all(valleys) * (2 / spins)
    channels = [(x.first_channels, len(x.incoming) - x.first_channels) for x in passages]
    resonances = [each for spectrum in spectra for each in spectrum.resonances]
    return Transmission(
        energy_ev=energies,
        total=by_valley.sum(axis=(2, 3)),
        reverse=over_all([x.backward.sum() for x in passages]) * (2 / spins),
        channels=np.reshape(channels, (len(points), -1, 2)) * (2 // spins),
        by_valley=by_valley,
        by_channel=over_all([x.forward for x in passages]),
        incoming_k_z=over_all([x.incoming[: x.first_channels] / np.pi for x in passages]),
        outgoing_k_z=over_all([x.outgoing[x.first_channels :] / np.pi for x in passages]),
        fine_energy_ev=_filled([each.fine_energies for each in spectra]),
        fine_total=_filled([each.fine_totals for each in spectra]),
        resonance_k=np.arange(len(points)).repeat([len(each.peaks) for each in spectra]),
        resonance_energy_ev=np.array([each.energy for each in resonances]),
        resonance_width_ev=np.array([each.width for each in resonances]),
        resonance_peak=np.array([peak for each in spectra for peak in each.peaks]),
        bias_v=np.array([each.volts for each in biases]),
        current_a_per_cm2=currents.values,
        current_error_a_per_cm2=currents.errors,
        fermi_ev=np.array([lead.fermi for each in biases[:1] for lead in each.leads]),
        conservation_error=float(
            np.max([currents.lost_current, *(x.lost_current for x in spectra)])
        ),
        level_error_ev=max(currents.level_error, *(each.level_error for each in spectra)),
    )


def _filled(arrays: Sequence[Reals]) -> Reals:
    """The arrays as one, each filled with NaN to the largest size."""
    shape = np.max([np.shape(each) for each in arrays], axis=0).astype(int)
    whole = np.full((len(arrays), *shape), np.nan)
    for number, each in enumerate(arrays):
        whole[(number, *map(slice, np.shape(each)))] = each
    return whole


def _by_valley(passage: Passage, k: Reals) -> Reals:
    def shares(angles: Reals) -> Reals:
        return valley_shares(k + np.outer(angles / np.pi, [0, 0, 1]))

    first = passage.first_channels
    return shares(passage.incoming[:first]).T @ passage.forward @ shares(passage.outgoing[first:])
