"""Arithmetic on determinant lists that needs no walkers."""

from phaseless_engine.determinants.densities import density_matrix, variational_energy
from phaseless_engine.determinants.truncation import truncated

__all__ = ["density_matrix", "truncated", "variational_energy"]
