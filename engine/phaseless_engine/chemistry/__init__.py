"""The chemistry layer: a spec or a PySCF object in, plain arrays out."""

from phaseless_engine.chemistry.adoption import from_pyscf
from phaseless_engine.chemistry.preparation import prepare

__all__ = ["from_pyscf", "prepare"]
