"""A job's raw blocks, and what the client can work out from them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from phaseless.extras import optional_module
from phaseless.results import Block
from phaseless.spec import JobSpec
from phaseless.statistics import Analysis, analyse

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Blocks(Sequence[Block]):
    """Blocks in order of stream and index, equilibration included. A slice of them is again `Blocks`."""

    def __init__(self, blocks: Iterable[Block], spec: JobSpec) -> None:
        self._blocks = sorted(blocks, key=lambda block: (block.stream, block.index))
        self.spec = spec

    @property
    def energies(self) -> NDArray[np.float64]:
        """The raw energies, without control variates."""
        return np.array([block.energy for block in self._blocks])

    @property
    def weights(self) -> NDArray[np.float64]:
        return np.array([block.weight for block in self._blocks])

    def stream(self, index: int) -> "Blocks":
        """The blocks of one stream."""
        return Blocks((block for block in self._blocks if block.stream == index), self.spec)

    def reblock(self) -> Analysis:
        """Detects equilibration and estimates the energy and its error, as the server does."""
        return analyse(self._blocks, self.spec)

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each block."""
        rows = [
            block.model_dump(include={"stream", "index", "energy", "weight"})
            | {f"control_{index}": control for index, control in enumerate(block.controls)}
            | block.safeguards
            | {name: values[0] if len(values) == 1 else values for name, values in block.values.items()}
            for block in self._blocks
        ]
        pandas = optional_module("pandas", "A data frame", "plot")
        return pandas.DataFrame(rows, columns=None if rows else ["stream", "index", "energy", "weight"])

    def plot(self) -> "Figure":
        """The energy trace beside the reblocking curve."""
        from phaseless.display.block_plots import plot

        return plot(self._blocks, self.spec, self.reblock())

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> "Blocks": ...
    def __getitem__(self, index: int | slice) -> "Block | Blocks":
        return Blocks(self._blocks[index], self.spec) if isinstance(index, slice) else self._blocks[index]

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        return f"<Blocks: {len(self)} in {len({block.stream for block in self._blocks})} streams>"
