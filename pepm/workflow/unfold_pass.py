"""Carrying out `[unfold]`, with its points dealt over the pools."""

import json
from collections import defaultdict

import numpy as np

from pepm.analysis.spectral import Spectrum, by_lanczos, by_states, fold_back
from pepm.analysis.unfolding import Controls, Unfolded, unfold
from pepm.hamiltonian.cells.folded import CellModel
from pepm.io.points import PointStore
from pepm.parallel.dealer import Progress
from pepm.parallel.pools import Pools
from pepm.workflow.job import Job

MOST_DENSE_ROWS = 3000
LEAST_RECOVERED = 0.5


def unfolding_method(job: Job, solver: str) -> str:
    """`lanczos`, or else the method that is to find the states."""
    assert job.input.unfold
    asked, is_small = job.input.unfold.method, sum(job.most_bands) <= MOST_DENSE_ROWS
    if asked == "lanczos" or (asked == "auto" and not is_small):
        return "lanczos"
    return "dense" if is_small and "auto" in (asked, job.input.solver.method) else solver


def unfold_job(
    job: Job, model: CellModel, solver: str, pools: Pools, progress: Progress, store: PointStore
) -> tuple[Unfolded, list[str], list[str]]:
    """With its warnings and its doubts. Collective."""
    table, points, method = job.input.unfold, job.unfolded, unfolding_method(job, solver)
    assert table and points
    ends, folded = (table.from_ev, table.to_ev), [fold_back(model.cell, k) for k in points.points]
    # One set of states serves all points that fold onto the same K.
    tasks: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for number, (k, fold) in enumerate(folded):
        tasks[(*k, fold * (method == "lanczos"))].append(number)

    def solved(numbers: list[int]) -> str:
        hamiltonian, folds = model.at(folded[numbers[0]][0]), [folded[n][1] for n in numbers]
        doubts: tuple[str, ...] = ()
        if method == "lanczos":
            found = [by_lanczos(hamiltonian, folds[0], ends, table.min_gap_ev / 2)] * len(folds)
        else:
            found, doubts = by_states(hamiltonian, folds, ends, method, job.request.tolerance)
        return json.dumps([[vars(each) for each in found], doubts], default=np.ndarray.tolist)

    def work(numbers: list[int]) -> str:
        name = f"unfolded-{numbers[0]}"
        if not (text := pools.own.on_root(lambda: store.recall_text(name))):
            text = solved(numbers)
            pools.own.on_root(lambda: store.keep_text(name, text))
        return text

    spectra, doubts = {}, []
    texts = pools.map(work, list(tasks.values()), progress)
    for numbers, text in zip(tasks.values(), texts, strict=True):
        found, more = json.loads(text)
        doubts += [f"unfolding: {doubt}" for doubt in more]
        for number, each in zip(numbers, found, strict=True):
            spectra[number] = Spectrum(tuple(each.pop("window")), *map(np.array, each.values()))
    controls = Controls(table.min_gap_ev, table.min_probability, table.min_band_probability)
    unfolded = unfold(points, [spectra[n] for n in sorted(spectra)], controls, job.physics.spins)
    return unfolded, _warnings(unfolded), list(dict.fromkeys(doubts))


def _warnings(unfolded: Unfolded) -> list[str]:
    if not (poor := int((unfolded.recovered < LEAST_RECOVERED).sum())):
        return []
    return [
        f"unfold: at {poor} of {len(unfolded.k)} points, the bands hold under "
        f"{LEAST_RECOVERED:.0%} of the weight, so they describe this cell poorly. Widen the "
        "window, raise unfold.min_gap_ev, or lower unfold.min_band_probability."
    ]
