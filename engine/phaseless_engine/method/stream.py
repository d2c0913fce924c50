"""A stream: one independent walker population, which yields blocks and can stop and resume between them."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from phaseless.errors import CheckpointError, InputError
from phaseless.results import Block
from phaseless.spec import SamplingSpec
from phaseless.statistics.bias import OWN_ENERGIES
from phaseless.statistics.diagnostics import SPIN_CONTAMINATION
from phaseless_engine.devices import open_device
from phaseless_engine.devices.protocol import Device
from phaseless_engine.estimators import Context, EstimatorType, registry
from phaseless_engine.method import checkpoint
from phaseless_engine.method.fitting import FittedSampler, Sampler, fixed_matrices_fitting
from phaseless_engine.method.free import FreeSampler
from phaseless_engine.method.measurement import Measurement
from phaseless_engine.method.phaseless import PhaselessSampler
from phaseless_engine.method.readings import own_energies
from phaseless_engine.method.spins import contamination
from phaseless_engine.method.walk import Walk

if TYPE_CHECKING:
    from phaseless_engine.model.prepared import Prepared

_SAME_ENERGY = 1e-6  # hartree: a preparation that is made again differs by less

_SAMPLERS: dict[str, Callable[[Walk, SamplingSpec, float, Measurement | None], Sampler]] = {
    "phaseless": PhaselessSampler,
    "free": FreeSampler,
}


class Stream:
    """Stream number `index` of a job.

    On one machine and at one thread count, its blocks are the same bit for bit however often it is saved and
    restored.

    `estimators` lists names and classes, or maps the names that their results are to have to those.
    """

    def __init__(
        self,
        prepared: "Prepared",
        sampling: SamplingSpec,
        index: int = 0,
        *,
        estimators: registry.Estimators = (),
        device: str = "cpu",
        threads: int = 1,
    ) -> None:
        if sampling.seed is None:
            raise InputError("A stream needs a seed.", field="sampling.seed")
        if threads < 1:
            raise InputError(f"must be at least 1, not {threads}", "threads")
        self.index, self.blocks_done = index, 0
        types = registry.resolve(estimators)
        hardware = open_device(device, sampling.precision)
        self._build = partial(_walk_and_sampler, prepared, sampling, index, types, hardware, threads)
        self._spin_projection = sampling.spin_projection
        self._walk, self._sampler = self._build(self._spin_projection)
        self._prepared, self._phaseless = prepared, sampling.method == "phaseless"
        timestep = self._sampler.timestep
        sizes = [prepared.hamiltonian.orbitals, prepared.hamiltonian.fields, *self._walk.guide.columns]
        # The random state is the key and the number of steps taken, since the generator is counter-based.
        self._identity: dict[str, ArrayLike] = {
            "random_key": self._walk.key,
            "sizes": [sampling.walkers, *sizes],
            "kind of trial": _stored(type(prepared.trial).__name__),
            "timestep": timestep,
            "steps_per_block": sampling.block_steps(timestep),
            "projection_time": sampling.projection_time or 0.0,
            "back_propagation_time": sampling.back_propagation_time or 0.0,
            "list of estimators": _stored(repr([sampling.restore, *sorted(types)])),
        }
        systems = (prepared, *prepared.partners)
        self._energies = np.ravel([(s.hamiltonian.constant, s.summary.trial_energy or 0.0) for s in systems])
        self.provenance = {
            "device": hardware.description,
            "series_order": str(self._sampler.order),
            **{package: version(package) for package in ("numpy", "numba")},
        }

    def next_block(self, interrupt: Callable[[], None] | None = None) -> Block:
        """Walk one more block.

        `interrupt` is called between steps, on any thread. If it raises, the walkers are left half moved, and the
        stream must be closed.
        """
        for walk in (self._walk, *self._walk.partners):
            walk.interrupt = interrupt
        block = self._sampler.block(self.index, self.blocks_done)
        if self.blocks_done == 0:
            block = block.model_copy(update={"values": block.values | self._constants()})
        self.blocks_done += 1
        return block

    def save(self, path: str | Path) -> None:
        """Write a checkpoint, atomically."""
        own = {
            "energies": self._energies,
            "blocks_done": self.blocks_done,
            "spin_projection": self._spin_projection,
        }
        checkpoint.write(Path(path), {**self._identity, **own, **self._sampler.state()})

    def restore(self, path: str | Path) -> None:
        """Go on from a checkpoint of this stream, written on any device. Raises `CheckpointError`."""
        state = checkpoint.read(Path(path))
        for name, value in self._identity.items():
            if not np.array_equal(state.get(name, ()), value):
                raise CheckpointError(f"The checkpoint belongs to another stream: its {name} differs.")
        energies = state["energies"]
        if len(energies) != len(self._energies) or np.abs(energies - self._energies).max() > _SAME_ENERGY:
            raise CheckpointError(
                "The checkpoint belongs to another stream: its Hamiltonian or trial differs."
            )
        # A walk goes on as it began. Checkpoints of format 1 are from before spin projection.
        if (projected := bool(state.get("spin_projection", False))) != self._spin_projection:
            self._walk.close()
            self._walk, self._sampler = self._build(projected)
            self._spin_projection = projected
        self._sampler.resume(state)
        self.blocks_done = int(state["blocks_done"])

    def _constants(self) -> dict[str, list[float]]:
        """What the analysis must know of the trial. Only a stream's first block holds it."""
        values = {}
        if excess := contamination(self._walk.guide, self._walk.spins, self._prepared.trial):
            values[SPIN_CONTAMINATION] = [excess]
        if self._phaseless and (energies := own_energies(self._prepared, self._walk.guide)):
            values[OWN_ENERGIES] = energies
        return values

    def close(self) -> None:
        self._walk.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()


def _walk_and_sampler(
    prepared: "Prepared",
    sampling: SamplingSpec,
    index: int,
    estimators: Mapping[str, EstimatorType],
    device: Device,
    threads: int,
    spin_projection: bool,
) -> tuple[Walk, FittedSampler]:
    assert sampling.seed is not None
    seed = sampling.seed, index
    # The noise of a sampled energy would not cancel between partners, and estimators want each walker's own energy.
    sampled = not (prepared.partners or estimators) and sampling.method == "phaseless"

    def walk_of(system: "Prepared") -> Walk:
        guide, bra = (system.guide, system.trial) if system.guide else (system.trial, None)
        return Walk(
            system.hamiltonian, guide, device, sampling.walkers, seed, threads, spin_projection, bra, sampled
        )

    if prepared.partners and (estimators or sampling.method != "phaseless"):
        raise InputError("A walk with partners must be phaseless, and takes no estimators.")
    with fixed_matrices_fitting(device.description), device.working():
        walk = walk_of(prepared)
        walk.watched = prepared.watched
        walk.partners = [walk_of(partner) for partner in prepared.partners]
        measurement = (
            Measurement(walk, Context(prepared, walk.guide, device), estimators) if estimators else None
        )
        if sampling.back_propagation_time and not (measurement and measurement.uses_density):
            raise registry.nothing_to_back_propagate()
    build = partial(_SAMPLERS[sampling.method], walk, sampling, prepared.summary.timestep, measurement)
    return walk, FittedSampler(walk, build)


def _stored(text: str) -> ArrayLike:
    return np.frombuffer(text.encode(), np.uint8)
