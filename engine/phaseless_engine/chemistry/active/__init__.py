"""Active spaces: choosing them, solving them and optimizing their orbitals."""
