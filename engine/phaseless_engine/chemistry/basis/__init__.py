"""Basis sets and effective core potentials, as numbers in PySCF's layout."""
