"""The energies of a block: that of the job's bra, and a second one whose distance from it shows the bias."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from phaseless.statistics import sums
from phaseless_engine.method.bra_sums import BraSums
from phaseless_engine.method.population import Population
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.arrays import Complex, Real
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.reference import Reference
from phaseless_engine.trials import reference_bra
from phaseless_engine.trials.linked import LinkedGuide
from phaseless_engine.trials.protocol import SECOND_ENERGY, Guide
from phaseless_engine.trials.single_determinant import SingleDeterminantTrial

_Sums = dict[str, float]


class GuidesView(NamedTuple):
    """What the guide has found at a measurement."""

    energy: float
    local_energies: Real
    limit: float  # the clipping window
    #: Each walker's θ for the amplitudes of the control variates, if there are any.
    doubles: Complex | None


class Readings:
    """Where the two energies come from depends on the trial.

    | The trial            | The job's energy       | The second energy                                     |
    | is not the guide     | from the trial as bra  | the guide's own                                       |
    | is coupled cluster   | the linked one         | with the guide's reference determinant as bra         |
    | has many terms       | the guide's own        | the same                                              |
    | is one determinant   | the guide's own        | with MP2's doubles, from what the constraint removes  |
    """

    def __init__(self, walk: Walk) -> None:
        self._walk = walk
        bra = walk.bra or reference_bra(walk.guide, walk.hamiltonian, walk.device)
        self._sums = BraSums(walk, bra) if bra else None
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._weight = 0.0

    def measure(self, population: Population, guide: GuidesView, weight: float) -> float:
        """The job's energy in a population of this weight."""
        energy, main, second = self._energy_and_sums(population, guide)
        self._weight += weight
        for bra, found in ((sums.MAIN, main), (sums.SECOND, second)):
            for name, value in found.items():
                self._totals[f"{bra}/{name}"] += weight * value
        return energy

    def _energy_and_sums(self, population: Population, guide: GuidesView) -> tuple[float, _Sums, _Sums]:
        if self._sums is None:
            if guide.doubles is None:
                return guide.energy, {}, {}
            return guide.energy, {}, _plain(guide.energy + linked_correction(population, guide.doubles))
        if self._walk.bra:
            energy, found = self._sums.measure(population, guide.limit)
            if SECOND_ENERGY not in found:
                return energy, found, _plain(guide.energy)
            main = {name: value for name, value in found.items() if name != SECOND_ENERGY}
            return energy, main, {sums.OVERLAP: found[sums.OVERLAP], sums.ENERGY: found[SECOND_ENERGY]}
        if isinstance(self._walk.guide, LinkedGuide):
            energy, found = self._sums.measure(population, guide.limit, guide.local_energies)
            return energy, found, {name: found[name] for name in (sums.OVERLAP, sums.ENERGY)}
        return guide.energy, {}, self._sums.measure(population, guide.limit)[1]

    def end_block(self) -> dict[str, Real]:
        """The block's named sums."""
        values = {name: np.array([total / self._weight]) for name, total in self._totals.items()}
        self._totals.clear()
        self._weight = 0.0
        return values

    def state(self) -> dict[str, Any]:
        return self._sums.state() if self._sums else {}

    def resume(self, state: Mapping[str, Any]) -> None:
        if self._sums:
            self._sums.resume(state)


def own_energies(prepared: Prepared, guide: Guide) -> list[float] | None:
    """The energies that the job's bra and the second one have without any walk, if they are known."""
    main = prepared.summary.trial_energy
    if prepared.guide:
        second = prepared.summary.trial.get("guide_energy")
    elif isinstance(guide, SingleDeterminantTrial):
        second = guide.second_order_energy
    else:
        second = Reference(prepared.hamiltonian, guide.frames).energy
    return None if main is None or second is None else [main, second]


def linked_correction(population: Population, doubles: Complex) -> float:
    """⟨e₁⟩ − ⟨θ⟩⟨e₀⟩ of `trials.linked`, without applying the Hamiltonian to the doubles.

    In a steady walk, the overlap with any bra grows at one rate. Exact steps would make it grow at that bra's own
    energy, so two bras' energies differ by just what the constraint takes from their overlaps in unit time.
    """
    removed = population.removed
    usable = np.isfinite(removed) & np.isfinite(doubles)
    deviations = doubles[usable] - population.mean(np.where(usable, doubles.real, 0))
    return -float((removed[usable] @ deviations).real / population.weights.sum())


def _plain(energy: float) -> _Sums:
    """The sums of a bra whose overlap with every walker is the guide's."""
    return {sums.OVERLAP: 1.0, sums.ENERGY: energy}
