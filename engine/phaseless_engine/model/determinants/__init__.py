"""Arithmetic on determinant lists that needs no walkers."""

from phaseless_engine.model.determinants.densities import (
    density_matrix,
    pair_density,
    spin_raising,
    variational_energy,
)
from phaseless_engine.model.determinants.overlaps import overlap
from phaseless_engine.model.determinants.truncation import truncated

__all__ = ["density_matrix", "overlap", "pair_density", "spin_raising", "truncated", "variational_energy"]
