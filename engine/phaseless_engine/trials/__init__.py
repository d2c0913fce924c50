"""Trial wavefunctions as functions of the walkers. Each class of `model.wavefunctions` has a line in a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phaseless_engine.devices.protocol import Device
from phaseless_engine.model import wavefunctions
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.share import CcsdShare
from phaseless_engine.trials.cisd import CisdTrial
from phaseless_engine.trials.determinant_list import DeterminantListTrial
from phaseless_engine.trials.eom import EomBra
from phaseless_engine.trials.fragment import FragmentBra
from phaseless_engine.trials.generalized import GeneralizedTrial
from phaseless_engine.trials.linked import LinkedBra, LinkedGuide
from phaseless_engine.trials.non_orthogonal import NonOrthogonalTrial
from phaseless_engine.trials.protocol import Bra, Guide, Trial, TrialAsBra
from phaseless_engine.trials.single_determinant import SingleDeterminantTrial

_TRIALS: dict[type, Callable[[Any, Hamiltonian, Device], Trial]] = {
    wavefunctions.SingleDeterminant: SingleDeterminantTrial,
    wavefunctions.Generalized: GeneralizedTrial,
    wavefunctions.DeterminantList: DeterminantListTrial,
    wavefunctions.NonOrthogonal: NonOrthogonalTrial,
    wavefunctions.Cisd: CisdTrial,
    wavefunctions.Ccsd: LinkedGuide,
}
#: Those that measure another's walk in a way of their own.
_BRAS: dict[type, Callable[[Any, Hamiltonian, Device], Bra]] = {
    wavefunctions.Ccsd: LinkedBra,
    wavefunctions.EomCcsd: EomBra,
    CcsdShare: FragmentBra,
}


def bind(wavefunction: wavefunctions.Wavefunction, hamiltonian: Hamiltonian, device: Device) -> Trial:
    """Precompute, on the device, what the trial needs to evaluate walkers."""
    return _TRIALS[type(wavefunction)](wavefunction, hamiltonian, device)


def bind_bra(wavefunction: wavefunctions.Wavefunction, hamiltonian: Hamiltonian, device: Device) -> Bra:
    """Likewise, for measuring a walk that another wavefunction guides."""
    if build := _BRAS.get(type(wavefunction)):
        return build(wavefunction, hamiltonian, device)
    return TrialAsBra(bind(wavefunction, hamiltonian, device))


def reference_bra(guide: Guide, hamiltonian: Hamiltonian, device: Device) -> Bra | None:
    """The guide's reference determinant, unless the guide is no more than that."""
    if isinstance(guide, SingleDeterminantTrial):
        return None
    if isinstance(guide, CisdTrial):
        return TrialAsBra(guide.determinant)
    return bind_bra(wavefunctions.SingleDeterminant(np.array(guide.frames)), hamiltonian, device)
