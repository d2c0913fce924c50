"""Abelian point groups: finding them, and adapting orbitals to them."""
