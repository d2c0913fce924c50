"""Trial wavefunctions as functions of the walkers. A new kind is one module and one line in the table."""

from collections.abc import Callable
from typing import Any

from phaseless_engine import wavefunctions
from phaseless_engine.devices.protocol import Device
from phaseless_engine.hamiltonian import Hamiltonian
from phaseless_engine.method.trials.cisd import CisdTrial
from phaseless_engine.method.trials.determinant_list import DeterminantListTrial
from phaseless_engine.method.trials.non_orthogonal import NonOrthogonalTrial
from phaseless_engine.method.trials.protocol import Trial
from phaseless_engine.method.trials.single_determinant import SingleDeterminantTrial

_TRIALS: dict[type, Callable[[Any, Hamiltonian, Device], Trial]] = {
    wavefunctions.SingleDeterminant: SingleDeterminantTrial,
    wavefunctions.DeterminantList: DeterminantListTrial,
    wavefunctions.NonOrthogonal: NonOrthogonalTrial,
    wavefunctions.Cisd: CisdTrial,
}


def bind(wavefunction: wavefunctions.Wavefunction, hamiltonian: Hamiltonian, device: Device) -> Trial:
    """Precompute, on the device, what the trial needs to evaluate walkers."""
    return _TRIALS[type(wavefunction)](wavefunction, hamiltonian, device)
