"""Carrying out the `[analysis]` table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pepm.analysis.deformation import deformation_potentials
from pepm.analysis.edge_search import search_edges
from pepm.analysis.masses import edge_masses, luttinger_parameters
from pepm.analysis.minibands import miniband_widths
from pepm.analysis.zone_centre import kp_parameters
from pepm.arrays import Reals
from pepm.hamiltonian.choice import model_of
from pepm.hamiltonian.model import Model
from pepm.parallel.communicator import SERIAL
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import Sampler
from pepm.structure.strain import crystal
from pepm.workflow.job import Job

_SIDES = {"valence": -1, "conduction": 1}
_ALONE = Pools(SERIAL, SERIAL, 0, 1)


@dataclass(frozen=True)
class Properties:
    values: dict[str, Any]
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]


def analyse(job: Job, sampler: Sampler, pools: Pools, energies: Reals) -> Properties:
    """`energies` are those of the job's own k-points, as [k, state]. Collective."""
    asked, filled = job.input.analysis, job.request.valence
    bands = dict(zip(_SIDES, np.split(energies, [filled], axis=1), strict=True))
    values: dict[str, Any] = {}
    edge_k = {
        name: job.kpoints.points[(_SIDES[name] * levels).min(axis=1).round(9).argmin()]
        for name, levels in bands.items()
        if levels.size
    }
    if asked.band_edges:
        found = search_edges(sampler, pools)
        edge_k = {name: found[side].k for name, side in _SIDES.items()}
        values["band_edges"] = {
            name: {"k": found[side].k.tolist(), "energy_ev": found[side].energy}
            for name, side in _SIDES.items()
        } | {"gap_ev": found[1].energy - found[-1].energy}
    if asked.masses:
        values["masses"] = {
            name: edge_masses(sampler, pools, k, _SIDES[name]) for name, k in edge_k.items()
        }
    if asked.minibands:
        widths = miniband_widths(sampler, pools, filled, job.request.conduction)
        values["miniband_widths_ev"] = {
            "valence": widths[:filled].tolist(),
            "conduction": widths[filled:].tolist(),
        }
    if asked.spin_splittings:
        values["spin_splittings_ev"] = {
            name: (levels[:, 1::2] - levels[:, ::2]).tolist() for name, levels in bands.items()
        }
    values |= _bulk_properties(job, pools)
    warnings = [
        f"analysis.{key}: {name} depends on the step in k by over 10%, since the band is not "
        "parabolic there. Read it off a fine path instead."
        for key in ("masses", "luttinger")
        for name, entry in values.get(key, {}).items()
        if not entry["parabolic"]
    ]
    doubts = sorted(set().union(*pools.everyone.collect(sampler.doubts)))
    return Properties(_without_nan(values), tuple(warnings), tuple(doubts))


def _bulk_properties(job: Job, pools: Pools) -> dict[str, Any]:
    """Of each material of the stack, unstrained."""
    physics, materials = job.physics, job.stack.layering.materials
    analyses = {
        "luttinger": lambda material: luttinger_parameters(
            Sampler(model_of(crystal(material, physics.parameters), physics)), _ALONE
        ),
        "deformation_potentials": lambda material: deformation_potentials(material, physics),
        "kp": lambda material: kp_parameters(Model(crystal(material, physics.parameters), physics)),
    }
    names = [material.name for material in materials]
    return {
        key: dict(zip(names, pools.map(work, materials), strict=True))
        for key, work in analyses.items()
        if getattr(job.input if key == "kp" else job.input.analysis, key)
    }


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
