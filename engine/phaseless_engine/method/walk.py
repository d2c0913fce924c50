"""What every kind of random walk shares: the bound guide, the batches' layout, threads and random numbers."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from phaseless_engine.devices.protocol import WALKER_MULTIPLE, Device, Walkers
from phaseless_engine.method.batches import WalkerBatch, copies, divide
from phaseless_engine.method.propagation import Interaction, Propagator
from phaseless_engine.method.spins import spins_of_walk
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import Wavefunction
from phaseless_engine.trials import bind, bind_bra
from phaseless_engine.trials.protocol import Bra, SampledBra, SampledGuide

_Result = TypeVar("_Result")

_SIGNS = 2**62  # a step that no walk reaches


class Walk:
    """The fixed machinery of one stream of `size` walkers. It holds none of the stream's changing state."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        wavefunction: Wavefunction,
        device: Device,
        size: int,
        seed: tuple[int, ...],
        threads: int = 1,
        spin_projection: bool = False,
        bra: Wavefunction | None = None,
        sampled: bool = False,
    ) -> None:
        """If `sampled`, the energy is measured as `trials.sampled` says, where that pays."""
        self.hamiltonian, self.device, self.size, self._sampled = hamiltonian, device, size, sampled
        with device.working():
            self.guide = bind(wavefunction, hamiltonian, device)
            #: What measures the energy, unless the guide does.
            self.bra = bind_bra(bra, hamiltonian, device) if bra else None
            self.interaction = Interaction(hamiltonian, self.guide, device)
            self.spins = spins_of_walk(self.guide, device, spin_projection)
        self.spins_per_sector = sum(hamiltonian.electrons) // sum(self.guide.columns)
        orbitals = hamiltonian.orbitals
        # What a walker needs during a step: the packed potential, three vectors of fields and three copies of itself.
        elements = (
            orbitals * (orbitals + 1) // 2 + 3 * hamiltonian.fields + 3 * orbitals * sum(self.guide.columns)
        )
        self.slots = divide(size, device.batch_width(elements * device.complex.itemsize), threads)
        self._threads = threads
        low, high = np.random.SeedSequence(seed).generate_state(2)
        self.key = int(low), int(high)
        #: Called before every step, on any thread. It may raise, to abandon the walk.
        self.interrupt: Callable[[], None] | None = None
        #: The lower states that the walk could sink into, and last its own. See `collapse`.
        self.watched: Sequence[Wavefunction] = ()
        #: The walks of other systems that are to go in step with this one. They have its seed and its size.
        self.partners: list[Walk] = []
        self._pool = ThreadPoolExecutor(threads, "walkers") if threads > 1 else None

    def narrow(self) -> bool:
        """Halve the batches, which makes existing ones useless. False if they are as narrow as can be."""
        widest: int = max(span.stop - span.start for span in self.slots)
        self.slots = divide(self.size, widest // 2, self._threads)
        narrowed = [partner.narrow() for partner in self.partners]
        return widest > WALKER_MULTIPLE or any(narrowed)

    def propagator(self, timestep: float) -> Propagator:
        with self.device.working():
            return Propagator(self.interaction, self.guide, self.spins, self.device, timestep)

    def start(self) -> list[WalkerBatch]:
        """A population of copies of the starting determinant."""

        def batch(_: int, span: slice) -> WalkerBatch:
            width = span.stop - span.start
            return WalkerBatch.of(
                self.guide, tuple(copies(start, self.device, width) for start in self.spins.start)
            )

        return self.each_batch(batch)

    def normals(self, step: int, span: slice) -> Array:
        """The random fields of these walkers at this step. They depend on nothing else but the seed."""
        if self.interrupt:
            self.interrupt()
        return self.device.normals(
            self.key, step, span.start, self.hamiltonian.fields, span.stop - span.start
        )

    def local_energy(self, batch: WalkerBatch, step: int, span: slice) -> Array:
        """The guide's, for the batch in these slots after this many steps."""
        guide: object = self.guide
        if self._sampled and isinstance(guide, SampledGuide) and guide.sampling_pays:
            return guide.sampled_energy(batch.walkers, self._signs(step, span))
        return self.guide.local_energy(batch.walkers)

    def elements(self, bra: Bra, walkers: Walkers, step: int, span: slice) -> dict[str, Array]:
        """A bra's, likewise."""
        if self._sampled and isinstance(bra, SampledBra) and bra.sampling_pays:
            return bra.sampled_elements(walkers, self._signs(step, span))
        return bra.elements(walkers)

    def _signs(self, step: int, span: slice) -> Array:
        """±1 for each field and walker, from numbers that no step uses."""
        signs: Array = (2 * (self.normals(_SIGNS + step, span) > 0) - 1).astype(self.device.real)
        return signs

    def uniform(self, step: int) -> float:
        """One number in [0, 1) for this step."""
        return float(np.random.SeedSequence((*self.key, step)).generate_state(1)[0]) / 2**32

    def density_matrix(self, sectors: Sequence[Real]) -> Real:
        """Summed over spins and in the Hamiltonian's orbitals, from each sector's in its frame, on the host."""
        pairs = zip(self.guide.frames, sectors, strict=True)
        total: Real = self.spins_per_sector * np.sum(
            [frame @ matrix @ frame.T for frame, matrix in pairs], axis=0
        )
        return total

    def padded(self, values: Array, fill: int = 0) -> Array:
        """One number for each walker, on the host, followed by `fill` for the slots beyond the population."""
        return np.concatenate([values, np.full(self.slots[-1].stop - self.size, fill)])

    def each_batch(self, work: Callable[[int, slice], _Result]) -> list[_Result]:
        """Call `work` with each batch's number and slots, on all threads."""

        def quietly(number: int) -> _Result:
            # A walker that turns non-finite is dropped and counted, so NumPy need not warn of it.
            with np.errstate(all="ignore"):
                return work(number, self.slots[number])

        return list((map if self._pool is None else self._pool.map)(quietly, range(len(self.slots))))

    def close(self) -> None:
        for partner in self.partners:
            partner.close()
        if self._pool is not None:
            self._pool.shutdown()
