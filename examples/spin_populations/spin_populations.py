"""An estimator plug-in: where the unpaired electrons are.

Install it on every worker with `pip install examples/spin_populations`, and name it in a spec:

    estimators = ["spin_populations"]
"""

import numpy as np

from phaseless_engine.estimators import Array, Context, Sample


class SpinPopulations:
    """Alpha minus beta electrons in each correlated orbital. They add up to the number of unpaired ones."""

    def __init__(self, context: Context) -> None:
        # Whatever is fixed goes to the device here, once.
        size = context.prepared.hamiltonian.orbitals
        self._diagonal = context.device.upload(np.arange(size) * (size + 1))

    def measure(self, sample: Sample) -> Array:
        """One row for each orbital, one column for each walker. Phaseless does the weighting and the errors."""
        alpha, beta = sample.green  # (orbitals, orbitals, walkers) each, in NumPy or in CuPy
        difference = (alpha - beta).reshape(-1, alpha.shape[2])
        populations: Array = difference.take(self._diagonal, axis=0)
        return populations
