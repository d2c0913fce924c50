"""The energy of a molecule from the independent walks of its local fragments.

Each block carries its fragment's `Mark`, so the blocks alone give the molecule's energy.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phaseless.results import Block, Estimate
from phaseless.spec import JobSpec
from phaseless.statistics import analysis, bias, sums
from phaseless.statistics.analysis import Analysis
from phaseless.statistics.errors import uncertainty
from phaseless.statistics.series import Floats, Series

_MARK = "fragment"


class Mark(NamedTuple):
    """Fragment `number` of `fragments` adds copies × its energy + offset to the molecule's."""

    number: float
    fragments: float
    copies: float
    offset: float


class Part(NamedTuple):
    """One fragment's walks. The analysis is that of a single copy."""

    mark: Mark
    analysis: Analysis
    blocks: int


@dataclass(frozen=True)
class SumOfFragments(Analysis):
    #: Those that have blocks, by number. `energy` is None until all have an energy.
    parts: Mapping[int, Part] = field(default_factory=dict, repr=False)

    def means(self) -> list[float]:
        return [part.analysis.energy.mean for part in self.parts.values() if part.analysis.energy]


def marked(block: Block, mark: Sequence[float]) -> Block:
    """A block of a whole molecule, whose mark is empty, stays as it is."""
    return block.model_copy(update={"values": block.values | {_MARK: list(mark)}}) if mark else block


def analyse(blocks: Iterable[Block], spec: JobSpec | None = None) -> Analysis:
    """Drop each stream's equilibration, subtract the control variates, pool the streams, and add up any fragments."""
    blocks = list(blocks)
    if not blocks or _MARK not in blocks[0].values:
        return analysis.analyse(blocks, spec)
    walks = _by_fragment(blocks)
    parts = {int(mark.number): Part(mark, analysis.analyse(own), len(own)) for mark, own in walks.items()}
    found = [part.analysis for part in parts.values()]
    safeguards = dict(sum((Counter(each.safeguards) for each in found), Counter()))
    if len(parts) < next(iter(walks)).fragments or not all(each.energy for each in found):
        return SumOfFragments(safeguards=safeguards, parts=parts, incomplete=True)
    size_of_bias = _bias(list(walks.values()), list(parts.values()))
    energy, warnings = _total(list(walks), [each.energy for each in found]), _warnings(parts)
    if energy.reliable and size_of_bias and size_of_bias > bias.LARGE:
        warnings.append(bias.advice(size_of_bias, spec))
    return SumOfFragments(
        energy=energy,
        raw_energy=_total(list(walks), [each.raw_energy for each in found]),
        equilibration=max(each.equilibration for each in found),
        samples=min(each.samples for each in found),
        safeguards=safeguards,
        warnings=warnings,
        bias=size_of_bias,
        parts=parts,
    )


def as_whole(streams: Floats, energies: Floats, own: Sequence[float], total: float) -> Floats:
    """For a trace: the molecule's energy if one fragment had each of these energies, and the others their `own`."""
    shifted: Floats = total + energies - np.array(own)[streams.astype(int) % len(own)]
    return shifted


def _by_fragment(blocks: Iterable[Block]) -> dict[Mark, list[Block]]:
    """In order, and without their marks."""
    walks: defaultdict[int, list[Block]] = defaultdict(list)
    marks: dict[int, Mark] = {}
    for block in sorted(blocks, key=lambda block: (block.stream, block.index)):
        values = dict(block.values)
        mark = Mark(*values.pop(_MARK))
        marks.setdefault(int(mark.number), mark)
        walks[int(mark.number)].append(block.model_copy(update={"values": values}))
    return {marks[number]: walks[number] for number in sorted(walks)}


def _total(marks: Sequence[Mark], energies: Sequence[Estimate | None]) -> Estimate:
    """Copies share one walk, so their errors add. Those of different fragments are independent."""
    terms = [(mark, energy) for mark, energy in zip(marks, energies, strict=True) if energy]
    return Estimate(
        mean=sum(mark.offset + mark.copies * energy.mean for mark, energy in terms),
        error=math.hypot(*(mark.copies * energy.error for mark, energy in terms)),
        reliable=all(energy.reliable for _, energy in terms),
    )


def _warnings(parts: Mapping[int, Part]) -> list[str]:
    """Each kind once, in the words of the first fragment that has it."""
    kinds: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, part in parts.items():
        for warning in part.analysis.warnings:
            kinds["".join(filter(str.isalpha, warning))].append((number, warning))
    return [
        f"Fragment {number}{f' and {len(others)} more' if others else ''}: {warning}"
        for (number, warning), *others in kinds.values()
        if "phaseless bias" not in warning
    ]


def _bias(walks: Sequence[list[Block]], parts: Sequence[Part]) -> float | None:
    """That of the sum. The fragments' own would each count their noise, and their errors of opposite sign."""
    own_energies, energy, difference, variance = np.zeros(2), 0.0, 0.0, 0.0
    for blocks, (mark, found, _) in zip(walks, parts, strict=True):
        kept = [block for block in blocks if block.index >= found.equilibration]
        if found.bias is None or found.energy is None:
            return None
        columns = zip(*((block.weight, block.stream, block.index) for block in kept), strict=True)
        gaps = Series(
            sums.energies(kept, sums.SECOND) - sums.energies(kept, sums.MAIN), *map(np.array, columns)
        )
        own_energies += mark.copies * np.array(blocks[0].values[bias.OWN_ENERGIES])
        energy += mark.copies * found.energy.mean
        difference += mark.copies * gaps.mean
        variance += (mark.copies * uncertainty(gaps).error) ** 2
    first = walks[0][0].model_copy(update={"values": {bias.OWN_ENERGIES: own_energies.tolist()}})
    return bias.estimate(first, energy, difference, math.sqrt(variance))
