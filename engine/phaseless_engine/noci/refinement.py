"""The epochs of self-refinement: walk with the trial, select from the walkers, and so improve the trial."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from phaseless_engine.model import saved_progress
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import NonOrthogonal
from phaseless_engine.noci.preselection import Search, preselect
from phaseless_engine.noci.selection import Criteria, select
from phaseless_engine.noci.subspace import Determinants, determinants_of, joined

_VERSION = 1  # of the checkpoint
# Hartree for each correlated electron. ε is relative to the total energy, which from hydrogen to neon lies in this
# range; beyond it, a heavy core or an integral file's arbitrary constant would change what ε means.
_ENERGY_SCALES = 0.5, 17.0


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's Table I."""

    epsilon: float
    seed: int
    most_determinants: int
    epochs: int = 10
    metric: float = 0.6  # μ
    search: Search = field(default_factory=Search)
    #: Candidates that are tried again in the next epoch, whose threshold is lower. They cost no walking.
    runners_up: int = 1000

    def thresholds(self) -> Real:
        """ε for each epoch (Eq. 24)."""
        return np.geomspace(self.epsilon, max(1e-4, 4 * self.epsilon), self.epochs)[::-1]


class Refinement(NamedTuple):
    """Where the refinement stands between two epochs."""

    epochs: int  # that are done
    trial: NonOrthogonal
    energies: list[float]  # of the first determinant, then after each addition
    runners_up: Determinants


def refine(
    hamiltonian: Hamiltonian, alpha: Real, beta: Real, settings: Settings, monitor: Monitor
) -> Refinement:
    """Grows a trial from the determinant with these occupied orbitals. It saves after each epoch, and resumes."""
    start = NonOrthogonal(np.ones(1, complex), np.array([alpha], complex), np.array([beta], complex))
    nothing = tuple(orbitals[:0] for orbitals in determinants_of(start))
    state = Refinement(0, start, [hamiltonian.determinant_energy(alpha, beta)], nothing)
    choices = np.log(settings.epsilon), settings.seed % 2**32, settings.most_determinants
    identity = np.array([_VERSION, *saved_progress.fingerprint(hamiltonian, alpha, beta), *choices])
    state = _restored(monitor.restore(), identity) or state
    while state.epochs < settings.epochs and len(state.energies) < settings.most_determinants:
        state = _epoch(hamiltonian, state, settings, monitor)
        monitor.save(_saved(state, identity))
    return state


def _epoch(hamiltonian: Hamiltonian, state: Refinement, settings: Settings, monitor: Monitor) -> Refinement:
    epoch, trial, energies, runners_up = state

    def progress(fraction: float) -> None:
        count = f"{len(energies)} determinant{'s' * (len(energies) > 1)}"
        message = f"NOCI epoch {epoch + 1} of {settings.epochs}: {count}, energy {energies[-1]:.5f}"
        monitor.report(message, (epoch + fraction) / settings.epochs)

    found = preselect(hamiltonian, trial, settings.search, (settings.seed, epoch), monitor.threads, progress)
    scale = float(np.clip(abs(energies[-1]), *np.multiply(_ENERGY_SCALES, sum(hamiltonian.electrons))))
    criteria = Criteria(
        settings.metric, float(settings.thresholds()[epoch]) * scale, settings.most_determinants
    )
    members = (trial.alpha, trial.beta)[: len(found)]
    selection = select(hamiltonian, members, joined(runners_up, found), criteria, partial(progress, 1.0))
    runners_up = tuple(orbitals[: settings.runners_up] for orbitals in selection.runners_up)
    return Refinement(epoch + 1, selection.wavefunction, [*energies, *selection.energies], runners_up)


def _saved(state: Refinement, identity: Real) -> bytes:
    sectors = np.concatenate(state.runners_up, axis=2)
    return saved_progress.packed(
        identity, epochs=state.epochs, energies=state.energies, runners_up=sectors, **vars(state.trial)
    )


def _restored(checkpoint: bytes | None, identity: Real) -> Refinement | None:
    if (arrays := saved_progress.unpacked(checkpoint, identity)) is None:
        return None
    trial = NonOrthogonal(arrays["coefficients"], arrays["alpha"], arrays["beta"])
    sectors = np.split(arrays["runners_up"], [trial.alpha.shape[2]], axis=2)
    runners_up = tuple(orbitals for orbitals in sectors if orbitals.shape[2])
    return Refinement(int(arrays["epochs"]), trial, arrays["energies"].tolist(), runners_up)
