"""The papers' sets at the basis limit, run in this process from a store of energies that their cases share."""
