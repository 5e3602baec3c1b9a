"""Potentials that depend on z alone: those of applied fields, and those of charges."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Integers, Reals

EV_PER_ANGSTROM = 1e-5  # for an electron in 1 kV/cm


class Potential(ABC):
    """An electron's energy V(z), which has the period of the cell. Every model can take one."""

    @abstractmethod
    def __call__(self, z: Reals) -> Reals:
        """V in eV, for z in Å."""

    @abstractmethod
    def coefficients(self, orders: Integers) -> Complexes:
        """The V_n of V(z) = Σ_n V_n exp(2πi n z/period), in eV, for each n of `orders`."""


@dataclass(frozen=True)
class Sawtooth(Potential):
    """The electron's potential energy eFz, with zero mean, which drops back at `jump`."""

    field_kv_per_cm: float
    jump: float  # Å
    period: float  # Å

    @property
    def drop(self) -> float:
        """The energy that an electron gains over one period, in eV."""
        return self.field_kv_per_cm * EV_PER_ANGSTROM * self.period

    def __call__(self, z: Reals) -> Reals:
        return self.drop * ((z - self.jump) / self.period % 1 - 0.5)

    def coefficients(self, orders: Integers) -> Complexes:
        """The Fourier coefficients of the sawtooth, which fall as 1/n."""
        angle = 2 * np.pi * np.where(orders, orders, 1)
        series = 1j * self.drop * np.exp(-1j * angle * self.jump / self.period) / angle
        return series * (orders != 0)


@dataclass(frozen=True, eq=False)
class Ramps(Potential):
    """A potential that is a straight line within each layer of a period."""

    ends: Reals  # Å
    values: Reals  # eV, as [layer, its start and end]

    def __call__(self, z: Reals) -> Reals:
        corners = np.column_stack([self.ends[:-1], self.ends[1:] - 1e-9]).ravel()
        return np.interp(z, corners, self.values.ravel(), period=np.ptp(self.ends))

    def coefficients(self, orders: Integers) -> Complexes:
        """The Fourier coefficients, summed layer by layer."""
        period, widths = np.ptp(self.ends), np.diff(self.ends)
        q = 2 * np.pi / period * np.where(orders, orders, 1)
        series = np.zeros(len(q), np.complex128)
        for start, width, (first, last) in zip(self.ends, widths, self.values, strict=False):
            before = np.exp(-1j * q * start)
            after = np.exp(-1j * q * (start + width))
            series += 1j * (last * after - first * before) / q
            series += (last - first) / width * (after - before) / q**2
        series[orders == 0] = widths @ self.values.mean(axis=1)
        return series / period


@dataclass(frozen=True, eq=False)
class OnNodes(Potential):
    """A potential that is straight between its values on an even grid, which begins at z = 0."""

    values: Reals  # eV
    period: float  # Å

    def __call__(self, z: Reals) -> Reals:
        nodes = np.arange(len(self.values)) * self.period / len(self.values)
        return np.interp(z, nodes, self.values, period=self.period)

    def coefficients(self, orders: Integers) -> Complexes:
        """Those of the values, times the transform of a hat function."""
        count = len(self.values)
        series = scipy.fft.fft(self.values, norm="forward")
        return series[orders % count] * np.sinc(orders / count) ** 2


@dataclass(frozen=True)
class Superposed(Potential):
    """The sum of two potentials."""

    first: Potential
    second: Potential

    def __call__(self, z: Reals) -> Reals:
        return self.first(z) + self.second(z)

    def coefficients(self, orders: Integers) -> Complexes:
        """The sums of their coefficients."""
        return self.first.coefficients(orders) + self.second.coefficients(orders)


def superposed(first: Potential | None, second: Potential | None) -> Potential | None:
    """The sum of as many of these as there are."""
    return Superposed(first, second) if first and second else first or second
