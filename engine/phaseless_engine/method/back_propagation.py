"""The back-propagated density matrix (Lee, Pham and Reichman, Eq. 12), for any trial.

The trial's Green's function at a walker φ is U φᵀ, where U, (M, N), is the derivative of the log overlap. So
for one-body operators the trial acts on this walker as the single determinant U does, and it goes on doing so
if both are taken back through the walker's steps. Each step is a symmetric matrix, so U is taken back by the
same steps in reverse order.
"""

import numpy as np

from phaseless_engine.arrays import Array, Integers, Real
from phaseless_engine.devices.protocol import Walkers
from phaseless_engine.estimators import Context
from phaseless_engine.method.measurement import weighted_sum
from phaseless_engine.method.population import Batch
from phaseless_engine.method.propagation import Move, Propagator
from phaseless_engine.method.walk import Walk

_STEPS_UNTIL_ORTHONORMAL = 4


class History:
    """The fields of one window of steps, the walkers at its start, and who descends from whom.

    Arrays span all slots of the population, since a walker's ancestors may have been in any batch.
    """

    def __init__(
        self, walk: Walk, context: Context, propagator: Propagator, length: int, restore: str
    ) -> None:
        self._walk, self._context, self._propagator = walk, context, propagator
        self.length, self._restore = length, restore
        device, slots, hamiltonian = walk.device, walk.slots[-1].stop, walk.hamiltonian
        self._half_step = device.linear_map(propagator.half_step)
        self._whole_step = device.linear_map(propagator.half_step @ propagator.half_step)
        self._fields = device.xp.zeros((length, hamiltonian.fields, slots), device.complex)
        self._ancestors = [
            device.xp.zeros((hamiltonian.orbitals, n, slots), device.complex) for n in walk.trial.columns
        ]
        self.open(0)

    def open(self, stop: int) -> None:
        """Begin a window that ends before step `stop`. Steps before its first are ignored."""
        self._first, self.stop = stop - self.length, stop
        #: For each step that follows a comb, each walker's slot before it.
        self._parents: dict[int, Integers] = {}
        #: What the constraint took from each walker's weight, as far as it is to be restored.
        self._factors = self._walk.device.xp.ones(self._walk.slots[-1].stop, np.complex128)

    def record(self, step: int, span: slice, before: Batch, move: Move) -> None:
        if step < self._first:
            return
        if step == self._first:
            for ancestors, orbitals in zip(self._ancestors, before.walkers, strict=True):
                ancestors[..., span] = orbitals
        self._fields[step - self._first, :, span] = move.fields
        if self._restore != "none":
            importance = move.ratio * self._walk.device.xp.exp(move.log_importance)
            self._factors[span] *= importance / abs(importance)
        if self._restore == "full":
            self._factors[span] *= abs(move.ratio) / move.ratio.real

    def branch(self, step: int, parents: Integers) -> None:
        """Note a comb before this step."""
        if step > self._first:
            self._parents[step - self._first] = parents
            self._factors = self._factors.take(self._walk.device.upload(parents))

    def density(self, batches: list[Batch], weights: Real) -> tuple[Real, float]:
        """The spin-summed density matrix at the window's start, and its weight, from the walkers at its end."""
        walk, device = self._walk, self._walk.device
        padded = walk.padded(weights)

        def totals(number: int, span: slice) -> tuple[Real, float]:
            green = self._green_function(batches[number].walkers, span)
            # On the host, since a walker whose matrix is not finite must lose its weight.
            usable = np.isfinite(device.download(green.sum(axis=(0, 1)) * self._factors[span]))
            shares = np.where(
                usable & (padded[span] > 0), padded[span] * device.download(self._factors[span]), 0
            )
            return weighted_sum(device, green, device.upload(shares, np.complex128)), float(shares.sum().real)

        matrices, shares = zip(*walk.each_batch(totals), strict=True)
        total = sum(shares)
        return self._context.spins * np.sum(matrices, axis=0) / (total or 1), total / walk.size

    def _green_function(self, walkers: Walkers, span: slice) -> Array:
        """Between the back-propagated trial and each walker's ancestor, (M, M, W), summed over the sectors."""
        device, propagator, from_frames = self._walk.device, self._propagator, self._context.from_frames
        interaction, size = propagator.interaction, self._walk.hamiltonian.orbitals
        # G φ* spans the columns of U, and only their span matters.
        sectors = zip(from_frames, self._walk.trial.green_function(walkers), walkers, strict=True)
        bras = tuple(rotate(device.multiply(green, orbitals.conj())) for rotate, green, orbitals in sectors)
        lineage = np.arange(span.start, span.stop)
        slots = device.upload(lineage)
        for taken, step in enumerate(reversed(range(self.length))):
            if taken % _STEPS_UNTIL_ORTHONORMAL == 0:
                bras = tuple(device.triangulate(bra, 0, size)[0] for bra in bras)
            bras = tuple(map(self._whole_step if taken else self._half_step, bras))
            potential = interaction.potential(self._fields[step].take(slots, axis=1))
            bras = device.exponential(potential, interaction.index, bras, propagator.order)
            if step in self._parents:
                lineage = self._parents[step][lineage]
                slots = device.upload(lineage)

        functions = []
        for rotate, bra, ancestors in zip(from_frames, bras, self._ancestors, strict=True):
            bra, ket = self._half_step(bra), rotate(ancestors.take(slots, axis=2))
            inverse, _ = device.invert(device.multiply(ket, bra, (True, False)))
            functions.append(device.multiply(device.multiply(bra, inverse), ket, (False, True)))
        total: Array = sum(functions[1:], functions[0])
        return total
