"""What a job asks for: frozen, strictly validated models, one for each section of a spec."""

from phaseless.spec.basis import BasisSpec
from phaseless.spec.extension import Extension
from phaseless.spec.hamiltonian import HamiltonianSpec
from phaseless.spec.job import UPLOAD_ID, Files, JobSpec, parse_spec
from phaseless.spec.molecule import MoleculeSpec
from phaseless.spec.parsing import parse
from phaseless.spec.resources import ResourcesSpec
from phaseless.spec.sampling import SamplingSpec
from phaseless.spec.state import StateSpec
from phaseless.spec.trial import TrialSpec

__all__ = [
    "UPLOAD_ID",
    "BasisSpec",
    "Extension",
    "Files",
    "HamiltonianSpec",
    "JobSpec",
    "MoleculeSpec",
    "ResourcesSpec",
    "SamplingSpec",
    "StateSpec",
    "TrialSpec",
    "parse",
    "parse_spec",
]
