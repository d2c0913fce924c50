"""The likely size of the phaseless error, from two bras on one walk.

The walk's wavefunction is slightly wrong. The error that a bra sees in it is, to first order, proportional to that
bra's own distance from the exact state. That distance goes as the square root of the error in the bra's own energy.
So the difference between two bras' results, and the ratio of their distances, tell how far each is from exact.
"""

import math

from phaseless.results import Block
from phaseless.spec import JobSpec

#: The key under which a stream's first block gives the own energies of the job's bra and of the second.
OWN_ENERGIES = "second/own_energies"
#: Hartree: 1 kcal/mol. From here on the user is told what to try.
LARGE = 1.6e-3
NOT_ESTIMATED = (
    "The phaseless bias is not estimated, since the blocks hold no second energy. The job began under release 0.1, or "
    "its trial is a single determinant that is very large or has no control variates."
)

# Two bras that are about equally good say little of their common error, so it is taken as at most this many times
# their difference.
_LARGEST_FACTOR = 4.0


def estimate(first: Block, energy: float, difference: float, error: float) -> float:
    """For a job with this first block and this energy, whose second energy differs by `difference` ± `error`.

    The error is counted in, so that a difference that is small by chance does not promise a small bias.
    """
    main, second = (math.sqrt(abs(own - energy)) for own in first.values[OWN_ENERGIES])
    factor = main / max(abs(main - second), main / _LARGEST_FACTOR) if main else 0.0
    return factor * math.hypot(difference, error)


def advice(bias: float, spec: JobSpec | None) -> str:
    if spec is not None and spec.trial.kind == "auto":
        remedy = (
            "Much of it cancels between similar molecules. If the state is strongly correlated, compare with "
            "trial.kind = 'sci' or 'casscf' in a chosen active space."
        )
    else:
        remedy = "A better trial would shrink it: try the default, trial.kind = 'auto'."
    return f"The phaseless bias may be about {1e3 * bias:.1f} mEh, which the error bar does not include. {remedy}"
