"""The controls of the form for one job. Whatever they leave out can be stated in a spec."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, get_args

from starlette.datastructures import FormData

from phaseless.spec import JobSpec, MoleculeSpec, parse, parse_spec
from phaseless.spec.hamiltonian import HamiltonianSpec
from phaseless.spec.job import Comparison
from phaseless.spec.sampling import DEFAULT_TARGET_ERROR, SamplingSpec
from phaseless.spec.trial import KEYS_OF_KIND, Kind, Treatment
from phaseless_server.dashboard.forms import Control, Filled, energy, number, numbers


class Group(NamedTuple):
    """A `folded` group opens on request, or when something in it is filled in or wrong."""

    title: str
    controls: tuple[Control, ...]
    folded: bool = False


_TRIALS: Mapping[Kind, str] = {
    "hf": "lowest Hartree–Fock",
    "ghf": "generalized Hartree–Fock",
    "ks": "Kohn–Sham",
    "oomp2": "orbital-optimized MP2",
    "self-consistent": "the walk's natural orbitals",
    "sci": "selected CI",
    "noci": "non-orthogonal CI",
    "ccsd": "coupled cluster",
    "auto": "chosen for the molecule",
    "file": "from a file",
    "none": "only the comparisons",
}
# A menu opens on its first entry, so that is the spec's default.
_KINDS = (JobSpec.model_fields["trial"].default.kind, *get_args(Kind))
_BASES = (
    "sto-3g",
    "6-31g",
    "cc-pvdz",
    "cc-pvtz",
    "cc-pvqz",
    "aug-cc-pvdz",
    "aug-cc-pvtz",
    "def2-svp",
    "def2-tzvp",
)
_ESTIMATORS = {"spin_squared": "⟨S²⟩", "dipole": "Dipole", "density_matrix": "Density matrix"}


def _number(name: str, label: str, placeholder: object = "", hint: str = "") -> Control:
    return Control(name, label, hint, read=number, placeholder=str(placeholder))


def _of_trial(key: str, label: str, **looks: Any) -> Control:
    kinds = [kind for kind, keys in KEYS_OF_KIND.items() if key in keys]
    return Control(f"trial.{key}", label, kinds=kinds, **looks)


_MOLECULE = (
    Control("name", "Name", placeholder="optional"),
    Control(
        "molecule.geometry",
        "Geometry",
        "XYZ, one atom a line, a Z-matrix, another program's input, or a SMILES: smiles:CCO.",
        "area",
        placeholder="O  0  0       0.1173\nH  0  0.7572 -0.4692\nH  0 -0.7572 -0.4692",
    ),
    Control("molecule.file", "Or a geometry file", "Such as XYZ, Gaussian, ORCA, SDF or PDB.", "file"),
    _number("molecule.frame", "Frame", 0, "Of a file with several, counted from 0."),
    Control(
        "molecule.unit",
        "Unit",
        widget="menu",
        choices={"": "ångström, unless stated", "angstrom": "ångström", "bohr": "bohr"},
    ),
    _number("molecule.charge", "Charge", 0),
    _number("molecule.multiplicity", "Multiplicity", "lowest", "2S + 1. A lone atom takes its ground state."),
)
_METHOD = (
    Control("basis.name", "Basis", "A name, such as cc-pvdz.", choices=dict.fromkeys(_BASES, "")),
    Control(
        "trial.kind",
        "Trial",
        widget="menu",
        choices={kind: f"{kind}: {_TRIALS[kind]}" if kind in _TRIALS else kind for kind in _KINDS},
    ),
    Control(
        "sampling.target_error",
        "Target error",
        "In hartree, or with a unit: 0.5 kcal/mol.",
        read=energy,
        placeholder=str(DEFAULT_TARGET_ERROR),
    ),
    _of_trial(
        "treatment",
        "Treatment",
        widget="menu",
        choices={"": "the best that suits", **{treatment: treatment for treatment in get_args(Treatment)}},
    ),
    _of_trial("functional", "Functional", hint="Such as b3lyp."),
    _of_trial("active_electrons", "Active electrons", hint="A count, or alpha, beta.", read=numbers),
    _of_trial(
        "active_orbitals", "Active orbitals", hint="A count, indices, or labels: N 2s, N 2p.", read=numbers
    ),
    _of_trial("max_determinants", "Most determinants", read=number),
    _of_trial("epsilon", "Epsilon", read=number),
    _of_trial("kappa", "Kappa", hint="The regularization, in 1/hartree.", read=number),
    _of_trial("file", "Trial file", widget="file"),
    Control("compare", "Compare with", widget="ticks", choices={m: m.upper() for m in get_args(Comparison)}),
    Control("estimators", "Also measure", widget="ticks", choices=_ESTIMATORS),
    Control("basis_correction", "Add the estimated distance to the basis limit", widget="tick", read=bool),
    Control("shared", "Let the whole group read this job", widget="tick", read=bool),
)
_HAMILTONIAN = (
    _number("hamiltonian.frozen_core", "Frozen core", "auto", "A number of orbitals, or auto."),
    _number("hamiltonian.cholesky_threshold", "Cholesky threshold", HamiltonianSpec().cholesky_threshold),
    _number(
        "hamiltonian.virtual_threshold",
        "Virtual threshold",
        "none",
        "Drops natural virtual orbitals of smaller occupation, such as 1e-5.",
    ),
    _number(
        "hamiltonian.local_threshold",
        "Local threshold",
        "none",
        "Samples a large molecule as local fragments, with natural orbitals down to this occupation, such as 1e-5.",
    ),
    Control("hamiltonian.relativity", "Relativity", widget="menu", choices={"": "none", "x2c": "X2C"}),
    Control("basis.ecp", "Effective core potential", "A name."),
    Control(
        "basis.file",
        "Basis file",
        "In place of a name. Such as NWChem's, Gaussian's or Turbomole's form.",
        "file",
    ),
    Control(
        "hamiltonian.file", "Integral file", "Such as an FCIDUMP, in place of molecule and basis.", "file"
    ),
)
_STATE = (
    Control("state.irrep", "Irrep", "Of the largest abelian subgroup, such as B1."),
    _number(
        "state.root", "Root", 0, "From 0, among the states of this spin, and of the irrep if one is named."
    ),
)
_SAMPLING = (
    _number("sampling.blocks", "Blocks", "to the target", "For each stream."),
    _number("sampling.walkers", "Walkers", f"up to {SamplingSpec().walkers}", "For each stream."),
    _number("sampling.streams", "Streams", "auto"),
    _number("sampling.timestep", "Time step", "auto", "In 1/hartree."),
    _number("sampling.seed", "Seed", "random"),
    Control(
        "sampling.spin_projection",
        "Spin projection",
        "Keeps the spin pure under an unrestricted trial.",
        "menu",
        read=lambda chosen: chosen != "off",
        choices={"": "on", "off": "off"},
    ),
    Control("resources.device", "Device", widget="menu", choices={"": "any", "cpu": "CPU", "gpu": "GPU"}),
    _number("resources.max_core_hours", "Most core-hours", "no limit"),
    _number("resources.priority", "Priority", 0, "Higher goes first."),
)

GROUPS = (
    Group("Molecule", _MOLECULE),
    Group("Method", _METHOD),
    Group("Excited state", _STATE, folded=True),
    Group("Hamiltonian", _HAMILTONIAN, folded=True),
    Group("Sampling and resources", _SAMPLING, folded=True),
)


def filled(data: FormData) -> Filled:
    return Filled([control for group in GROUPS for control in group.controls], data)


def read_job(form: Filled) -> JobSpec:
    fields = form.fields()
    if "file" not in fields.get("hamiltonian", {}):
        # Empty tables are refused together, where missing ones would be found one at a time.
        fields = {"molecule": {}, "basis": {}} | fields
    if fields.get("basis", {}).keys() == {"name"}:
        fields["basis"] = fields["basis"]["name"]
    return parse_spec(fields)


def read_molecules(form: Filled) -> list[MoleculeSpec]:
    return [parse(MoleculeSpec, form.fields().get("molecule", {}))]


def note_hidden_faults(form: Filled, check: Callable[[JobSpec], object]) -> None:
    """Checks the geometry and the basis by themselves, since a fault elsewhere ends a check before them."""
    fields = form.fields()
    if "file" in fields.get("hamiltonian", {}):
        return
    # What is missing is marked already. A question mark stands in for it, so that the other is still read.
    molecule = {
        key: value for key, value in fields.get("molecule", {}).items() if key in ("geometry", "file")
    }
    again = Filled(form.controls)
    with again.checking():
        check(parse_spec({"molecule": molecule or {"geometry": "?"}, "basis": fields.get("basis", "?")}))
    for name, faults in again.faults.items():
        if name.startswith(("molecule.geometry", "molecule.file", "basis.")):
            form.faults.setdefault(name, faults)
