"""The blocks of a walk with partners, and the series of their difference.

A block is that of the job's own system. Its values also hold each partner's numbers, under "partner N/NAME".
"""

from collections.abc import Sequence

import numpy as np

from phaseless.results import Block
from phaseless.statistics import sums
from phaseless.statistics.errors import Uncertainty, uncertainty
from phaseless.statistics.series import Series

_ENERGY_AND_WEIGHT, _CONTROLS = "energy_and_weight", "controls"

# The control variates of a difference have a heavy tail of their own, so a small gain from them is not to be trusted.
_WORTHWHILE = 0.7


def joined(own: Block, partners: Sequence[Block]) -> Block:
    """One block from those of all systems. Their safeguards are counted together."""
    values, safeguards = dict(own.values), dict(own.safeguards)
    for index, block in enumerate(partners):
        numbers = {_ENERGY_AND_WEIGHT: [block.energy, block.weight], _CONTROLS: block.controls}
        numbers |= {name: value for name, value in block.values.items() if name.startswith(f"{sums.MAIN}/")}
        values |= {_prefix(index) + name: value for name, value in numbers.items() if value}
        safeguards |= {name: safeguards.get(name, 0) + count for name, count in block.safeguards.items()}
    return own.model_copy(update={"values": values, "safeguards": safeguards})


def count(block: Block) -> int:
    return sum(name.endswith(f"/{_ENERGY_AND_WEIGHT}") for name in block.values)


def own_part(block: Block) -> Block:
    values = {name: value for name, value in block.values.items() if not name.startswith("partner ")}
    return block.model_copy(update={"values": values})


def differences(blocks: Sequence[Block]) -> list[Block]:
    """Blocks whose weighted mean is the own energy less each partner's, and whose noise is that difference's."""
    weights = np.array([block.weight for block in blocks])
    settled = np.array([not block.equilibrating for block in blocks])
    own_energies, own_controls = sums.energies(blocks, sums.MAIN), np.array([b.controls for b in blocks])
    energies, controls = np.zeros(len(blocks)), np.zeros(own_controls.shape)
    for index in range(count(blocks[0])):
        theirs = [_of_partner(block, index) for block in blocks]
        values, their_weights = sums.energies(theirs, sums.MAIN), np.array([b.weight for b in theirs])
        # A partner's blocks have weights of their own. Scaling its deviations lets it be averaged with ours.
        counted = settled if settled.any() else ~settled
        mean = np.average(values[counted], weights=their_weights[counted])
        scale = their_weights / weights * weights[counted].sum() / their_weights[counted].sum()
        energies += own_energies - mean - scale * (values - mean)
        if len(theirs[0].controls) == own_controls.shape[1]:
            controls += own_controls - np.array([block.controls for block in theirs])
    kept = {"stream", "index", "weight", "equilibrating"}
    return [
        Block(**block.model_dump(include=kept), energy=energy, controls=terms.tolist())
        for block, energy, terms in zip(blocks, energies, controls, strict=True)
    ]


def better_series(corrected: Series, uncorrected: Series, raw: Uncertainty) -> Series:
    """A difference with its control variates subtracted only if that clearly lowers its error."""
    is_better = uncertainty(corrected, raw.correlation_time).error < _WORTHWHILE * raw.error
    return corrected if is_better else uncorrected


def _of_partner(block: Block, index: int) -> Block:
    prefix = _prefix(index)
    values = {name.removeprefix(prefix): v for name, v in block.values.items() if name.startswith(prefix)}
    energy, weight = values.pop(_ENERGY_AND_WEIGHT)
    controls = values.pop(_CONTROLS, [])
    return block.model_copy(
        update={"energy": energy, "weight": weight, "controls": controls, "values": values}
    )


def _prefix(index: int) -> str:
    return f"partner {index}/"
