"""Keeping a walk within the device's memory, by moving fewer walkers at once."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from phaseless.errors import CalculationError
from phaseless.results import Block
from phaseless_engine.method.propagation import Propagator
from phaseless_engine.method.walk import Walk

_Result = TypeVar("_Result")

log = logging.getLogger(__name__)


class Sampler(Protocol):
    """A kind of random walk. Its state does not depend on how the walkers are laid out in batches."""

    propagator: Propagator

    def block(self, stream: int, index: int) -> Block: ...

    def state(self) -> dict[str, Any]: ...

    def resume(self, state: Mapping[str, Any]) -> None: ...


class FittedSampler:
    """The sampler that `build` gives, built again with narrower batches whenever memory runs out.

    A block that fails leaves its walkers half moved, and a copy made before every block would take them off the
    device. So the new sampler starts from the last state that was saved or resumed, and walks from there again.
    The random fields do not depend on the batches, so only the rounding differs.
    """

    def __init__(self, walk: Walk, build: Callable[[], Sampler]) -> None:
        self._walk, self._build = walk, build
        self._sampler: Sampler | None = None
        self._saved: Mapping[str, Any] | None = None
        self._since_saved = range(0)
        self.timestep, self.order = self._fitted(lambda s: (s.propagator.timestep, s.propagator.order))

    def block(self, stream: int, index: int) -> Block:
        block = self._fitted(lambda sampler: sampler.block(stream, index))
        self._since_saved = range(index - len(self._since_saved), index + 1)
        return block

    def state(self) -> dict[str, Any]:
        state = self._fitted(lambda sampler: sampler.state())
        self._saved, self._since_saved = state, range(0)
        return state

    def resume(self, state: Mapping[str, Any]) -> None:
        self._saved, self._since_saved = state, range(0)
        self._fitted(lambda sampler: sampler.resume(state))

    def _fitted(self, work: Callable[[Sampler], _Result]) -> _Result:
        while True:
            try:
                with self._walk.device.working():
                    self._sampler = self._sampler or self._caught_up()
                    return work(self._sampler)
            except MemoryError as error:
                self._sampler = None
                if not self._walk.narrow():
                    raise CalculationError(
                        f"The walkers do not fit in the memory of the {self._walk.device.description}, even a few "
                        "at a time; use more streams of fewer walkers."
                    ) from error
            log.warning("out of memory: going on in %d batches", len(self._walk.slots))

    def _caught_up(self) -> Sampler:
        sampler = self._build()
        if self._saved is not None:
            sampler.resume(self._saved)
        for index in self._since_saved:
            sampler.block(0, index)
        return sampler


@contextmanager
def fixed_matrices_fitting(description: str) -> Iterator[None]:
    """Around building what no narrower batch would shrink."""
    try:
        yield
    except MemoryError as error:
        raise CalculationError(
            f"The Hamiltonian and the trial do not fit in the memory of the {description}; use a smaller basis or "
            "trial, or a worker with more memory (for GPUs, see --gpus-per-stream)."
        ) from error
