"""The roles that a trial wavefunction plays.

A *guide* steers the walk and sets its constraint, at every step. A *bra* measures the energy, now and then. Most
trials are their own bra, but a cheap guide may be paired with a dear one.
"""

from typing import Protocol, runtime_checkable

from phaseless.statistics import sums
from phaseless_engine.devices.protocol import Walkers
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.trials.controls import ControlVariates

#: A bra that gives this element too has a second energy of its own: that element's sum over the overlap's.
SECOND_ENERGY = "second_energy"


class Guide(Protocol):
    """A wavefunction Ψ bound to a Hamiltonian and a device. Its methods may run on several threads at once.

    Every method but `normalize` takes walkers that `normalize` returned, and none changes them.
    """

    #: For each spin sector, the orthogonal (M, M) matrix whose columns are the orbitals that walkers are stored
    #: in. The trial chooses them, since the change of basis merges with the one-body propagator and is free.
    #: The first N orbitals of each frame make the reference determinant.
    frames: tuple[Real, ...]
    #: N for each spin sector.
    columns: tuple[int, ...]
    #: Whether `normalize` gives each sector the form [1; Z].
    thouless_form: bool
    #: (X,), what is subtracted from each L_γ: ⟨Ψ|L_γ|Ψ⟩, or a good approximation to it.
    mean_field: Real
    #: The longest imaginary time between measurements, in 1/hartree. A dear local energy is measured less often.
    measurement_interval: float

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        """The same states in a well-conditioned form, and the factor (W,) taken out. May overwrite `walkers`."""

    def overlap_and_force_bias(self, walkers: Walkers) -> tuple[Array, Array]:
        """⟨Ψ|φ⟩, (W,) in double, and ⟨Ψ|L_γ|φ⟩ / ⟨Ψ|φ⟩ − mean_field, (X, W)."""

    def local_energy(self, walkers: Walkers) -> Array:
        """⟨Ψ|H|φ⟩ / ⟨Ψ|φ⟩, (W,), complex double."""

    def control_variates(self) -> ControlVariates | None:
        """Control variates for the energy, where this trial gains from them."""


class Trial(Guide, Protocol):
    """A guide that estimators can use too."""

    def green_function(self, walkers: Walkers) -> tuple[Array, ...]:
        """G_pq = ⟨Ψ|a†_p a_q|φ⟩ / ⟨Ψ|φ⟩, (M, M, W), for each sector in its frame.

        A sector that stands for both spins gives their mean.
        """

    def density_matrix(self) -> Real:
        """⟨Ψ|a†_p a_q|Ψ⟩ / ⟨Ψ|Ψ⟩ summed over spins, (M, M), on the host and in the Hamiltonian's orbitals."""


class Bra(Protocol):
    """A wavefunction ⟨B| that measures another's walk. Its methods may run on several threads at once."""

    #: As a guide's.
    frames: tuple[Real, ...]

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        """As a guide's."""

    def elements(self, walkers: Walkers) -> dict[str, Array]:
        """Matrix elements with each walker, (W,), under the names of `phaseless.statistics.sums`."""


@runtime_checkable
class SampledGuide(Protocol):
    """A guide whose local energy has a cheaper estimate, as `trials.sampled` explains."""

    #: Whether the estimate is the quicker way to an error bar, for this Hamiltonian.
    sampling_pays: bool

    def sampled_energy(self, walkers: Walkers, signs: Array) -> Array:
        """The local energy on average over `signs`, (X, W), which are ±1 at random."""


@runtime_checkable
class SampledBra(Protocol):
    """A bra likewise."""

    sampling_pays: bool

    def sampled_elements(self, walkers: Walkers, signs: Array) -> dict[str, Array]: ...


class TrialAsBra:
    """Any guide can measure another's walk."""

    def __init__(self, trial: Guide) -> None:
        self._trial, self.frames = trial, trial.frames

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return self._trial.normalize(walkers)

    def elements(self, walkers: Walkers) -> dict[str, Array]:
        overlap, _ = self._trial.overlap_and_force_bias(walkers)
        return {sums.OVERLAP: overlap, sums.ENERGY: overlap * self._trial.local_energy(walkers)}
