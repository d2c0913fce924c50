"""Whether a walk for an excited state has sunk into a lower one.

Only the phaseless constraint holds such a walk up. Its blocks store its overlaps with the lower states and with its
own, relative to its overlap with the guide. A sound walk holds a good deal of the lower states, which does no harm
while the trial is blind to them: water's second ¹A₁ holds up to twice as much of the ground state as of itself. A
walk has collapsed once a lower state swamps its own, or once the guide sees more of other states than of its own.
"""

from collections.abc import Sequence

import numpy as np

from phaseless.results import Block

#: The key of a block's overlaps: with each lower state, the lowest first, and last with the walk's own.
OVERLAPS = "state/overlaps"

_SWAMPING = 5.0  # a lower state's overlap over that of the walk's own
_SEEN = 0.5  # the overlap with its own state, which starts near 1
_BATCHES = 5  # whose scatter gives the error of a mean overlap
_FEWEST_BLOCKS = 10  # in the later half of a stream


def finding(blocks: Sequence[Block]) -> str | None:
    """A sentence, if the later half of any stream has collapsed. The blocks are in order."""
    streams: dict[int, list[list[float]]] = {}
    for block in blocks:
        if OVERLAPS in block.values:
            streams.setdefault(block.stream, []).append(block.values[OVERLAPS])
    for rows in streams.values():
        if len(later := np.array(rows[len(rows) // 2 :])) < _FEWEST_BLOCKS:
            continue
        means = later.mean(axis=0)
        batches = np.array([batch.mean(axis=0) for batch in np.array_split(later, _BATCHES)]) * np.sign(means)
        leads = batches[:, :-1] - batches[:, -1:] * (_SWAMPING if abs(means[-1]) > _SEEN else 1)
        clear_leads = leads.mean(axis=0) - 2 * leads.std(axis=0, ddof=1) / _BATCHES**0.5
        if clear_leads.max() > 0:
            root = int(clear_leads.argmax())
            return (
                f"The walk has collapsed into a lower state, root {root} of its spin and irrep, which now makes up "
                f"{means[root] ** 2 / (means @ means):.0%} of it. It gives no energy for the state that was asked "
                "for. A better trial may hold it up: try trial.kind 'auto', or 'sci' with more determinants."
            )
    return None
