"""Hartree-Fock solutions of a factorized Hamiltonian in an orthonormal basis."""
