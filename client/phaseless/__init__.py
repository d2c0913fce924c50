"""Phaseless: near-exact molecular energies by auxiliary-field quantum Monte Carlo."""
