"""The two kinds of estimator, and what they are given."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from phaseless_engine.model.arrays import Array, Real

if TYPE_CHECKING:
    from phaseless_engine.devices.protocol import Device, Walkers
    from phaseless_engine.model.prepared import Prepared
    from phaseless_engine.trials.protocol import Trial


class Context:
    """What an estimator is built from, once for each stream. Only what docs/reference/properties.md lists is public."""

    def __init__(self, prepared: "Prepared", trial: "Trial", device: "Device") -> None:
        self.prepared, self.trial, self.device = prepared, trial, device
        #: How many spins each of the trial's sectors stands for.
        self.spins = sum(prepared.hamiltonian.electrons) // sum(trial.columns)
        #: For each sector, the map from its frame to the Hamiltonian's orbitals.
        self.from_frames = [device.linear_map(frame) for frame in trial.frames]


class Sample:
    """A batch of W walkers. All arrays are on the device, with the walkers last, and must not be changed.

    Only `green` and `local_energy` are public.
    """

    def __init__(self, context: Context, walkers: "Walkers", local_energy: Array) -> None:
        self._context = context
        #: As the trial's methods take them: (M, N, W) for each sector, in its frame.
        self.walkers = walkers
        #: ⟨Ψ|H|φ⟩ / ⟨Ψ|φ⟩, (W,), unclipped.
        self.local_energy = local_energy

    @cached_property
    def sector_green(self) -> tuple[Array, ...]:
        """The Green's function as the trial gives it, (M, M, W) for each sector in its frame."""
        return self._context.trial.green_function(self.walkers)

    @cached_property
    def green(self) -> tuple[Array, Array]:
        """⟨Ψ|a†_p a_q|φ⟩ / ⟨Ψ|φ⟩ for alpha and for beta, (M, M, W) each, in the Hamiltonian's orbitals.

        Where the spins of a closed shell share their orbitals, both are the mean of the two.
        """
        sectors = zip(self._context.from_frames, self.sector_green, strict=True)
        functions = [rotate(rotate(function.swapaxes(0, 1)).swapaxes(0, 1)) for rotate, function in sectors]
        if not self._context.prepared.hamiltonian.electrons[1]:
            return functions[0], 0 * functions[0]
        return functions[0], functions[-1]


@runtime_checkable
class WalkerEstimator(Protocol):
    """Any function of the walker. Its weighted mean is reported as a mixed estimate."""

    def measure(self, sample: Sample) -> Array:
        """⟨Ψ|O|φ⟩ / ⟨Ψ|φ⟩ on the device, (W,) or (K, W). It may run on several threads at once."""


@runtime_checkable
class DensityEstimator(Protocol):
    """A one-body property. It gets a mixed, an extrapolated and a back-propagated estimate."""

    def evaluate(self, density: Real) -> ArrayLike:
        """A number or K numbers, each a constant plus a linear function of `density`.

        That is the symmetric, spin-summed density matrix of the correlated electrons, (M, M), on the host, in
        the Hamiltonian's orbitals.
        """


Estimator: TypeAlias = WalkerEstimator | DensityEstimator

#: What an entry point names, or a stream is handed: usually the estimator's class.
EstimatorType: TypeAlias = Callable[[Context], Estimator]
