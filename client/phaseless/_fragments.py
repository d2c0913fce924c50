"""Running a job of local fragments, as the server and the library both do.

With n fragments, stream s walks fragment s mod n.
"""

import math
from collections.abc import Sequence

import numpy as np

from phaseless.results import Fragment, Preparation, make_up_warnings
from phaseless.statistics import Analysis
from phaseless.statistics.analysis import FEWEST_SAMPLES
from phaseless.statistics.fragments import Part, SumOfFragments
from phaseless.studies.allocation import Share, allocate

#: What a fragment takes before its noise is known. No error bar is reliable with fewer.
FIRST_BLOCKS = 2 * FEWEST_SAMPLES
# The factor by which a fragment's walk grows at once: enough to repay a restart, and not far on an early guess.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 3.0
_TRUSTED_BLOCKS = 1000  # from so many, a fragment's own variance counts for half


def joined(whole: Preparation, children: Sequence[Preparation]) -> Preparation:
    """The summary of the molecule, once each of its fragments is prepared."""
    fragments = [child.fragments[0] for child in children]
    make_up = (whole.virtual_correction or 0.0) + sum(f.copies * (f.make_up or 0.0) for f in fragments)
    correlation = make_up + sum(f.copies * (f.ccsd_energy or 0.0) for f in fragments)
    warnings = [warning for summary in (whole, *children) for warning in summary.warnings]
    largest = max(child.trial["largest_amplitude"] for child in children)
    changes = {
        "fragments": fragments,
        "virtual_correction": make_up,
        "trial_energy": (whole.mean_field_energy or 0.0) + correlation,
        "trial": whole.trial | {"largest_amplitude": largest},
        "timestep": min(child.timestep for child in children),
        "warnings": warnings + make_up_warnings(make_up, correlation, "local_threshold"),
    }
    return whole.model_copy(update=changes)


def with_energies(fragments: Sequence[Fragment], analysis: Analysis | None) -> list[Fragment]:
    """The table of a job's result."""
    table = list(fragments)
    for number, part in _parts(analysis).items():
        energy = part.analysis.energy
        finite = energy if energy and math.isfinite(energy.mean + energy.error) else None
        table[number] = table[number].model_copy(update={"energy": finite, "blocks": part.blocks})
    return table


def wanted_blocks(
    fragments: Sequence[Fragment], analysis: Analysis | None, target: float, most: float = math.inf
) -> list[float]:
    """How many blocks each fragment should have, in all its streams, when they are next looked at.

    They are shared out so as to reach the target at the least cost. No fragment may have more than `most`.
    """
    parts = _parts(analysis)
    wanted = [float(max(FIRST_BLOCKS, parts[n].blocks if n in parts else 0)) for n in range(len(fragments))]
    shares = {}
    for number, (mark, found, blocks) in parts.items():
        if blocks < min(FIRST_BLOCKS, most) or found.energy is None:
            continue
        if not found.energy.reliable:
            wanted[number] = _grown(blocks, _LEAST_GROWTH * FEWEST_SAMPLES / max(found.samples, 1))
        if math.isfinite(error := found.energy.error):
            shares[number] = Share(
                mark.copies, error, blocks * _block_cost(fragments[number]), blocks >= most
            )
    if len(shares) == len(fragments):
        shares = _pooled(shares, fragments, parts)
        for number, error in allocate(target, shares).items():
            grown = _grown(parts[number].blocks, (shares[number].error / error) ** 2)
            wanted[number] = max(wanted[number], grown)
    stuck = len(parts) == len(fragments) and all(
        min(wanted[n], most) <= part.blocks for n, part in parts.items()
    )
    if stuck and analysis and not analysis.reached(target):  # the limit has put the target out of reach
        wanted = [_MOST_GROWTH * count for count in wanted]
    return [min(count, most) for count in wanted]


def _pooled(
    shares: dict[int, Share], fragments: Sequence[Fragment], parts: dict[int, Part]
) -> dict[int, Share]:
    """The same total variance, with each fragment's part drawn toward what its size would suggest.

    A short walk that has met no deep excursion is both too high and too sure of itself. If its own error bar decided
    when it stops, every fragment would err upward.
    """
    blocks = np.array([parts[number].blocks for number in shares])
    sizes = np.array([abs(fragments[number].mp2_energy) for number in shares])
    weights, errors = np.array([(share.weight, share.error) for share in shares.values()]).T
    if not (errors.any() and sizes.any()):
        return shares
    own = errors**2 * blocks  # of one block
    typical = sizes * (own @ blocks) / (sizes @ blocks)
    variances = (blocks * own + _TRUSTED_BLOCKS * typical) / (blocks + _TRUSTED_BLOCKS) / blocks
    variances *= (weights**2 @ errors**2) / (weights**2 @ variances)
    pairs = zip(shares.items(), variances, strict=True)
    return {number: share._replace(error=math.sqrt(variance)) for (number, share), variance in pairs}


def _parts(analysis: Analysis | None) -> dict[int, Part]:
    return dict(analysis.parts) if isinstance(analysis, SumOfFragments) else {}


def _grown(blocks: int, factor: float) -> float:
    return blocks * min(max(factor, _LEAST_GROWTH), _MOST_GROWTH)


def _block_cost(fragment: Fragment) -> float:
    """In any unit. It is not timed, so that a seed decides the whole job. Only its square root matters."""
    return float(fragment.orbitals**3 * sum(fragment.electrons))
