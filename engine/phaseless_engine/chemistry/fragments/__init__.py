"""Local fragments, each sampled in its own natural orbitals; see docs/reference/large-molecules.md.

`partition` does all that concerns the whole molecule, and `child` prepares one fragment from that.
"""
