"""Everything about a job that can be checked and counted without computing integrals."""

from dataclasses import dataclass

from phaseless._machine import usable_memory
from phaseless.errors import InputError
from phaseless.spec import Files, JobSpec
from phaseless_engine.chemistry import comparison, molecule, occupations, states, trials
from phaseless_engine.chemistry.basis_limit import correction
from phaseless_engine.chemistry.cost import estimated_fields
from phaseless_engine.chemistry.problem import Outline, TrialCost
from phaseless_engine.chemistry.scf.search import RESTRICTED_KINDS
from phaseless_engine.chemistry.space import NUMBERED_IRREPS
from phaseless_engine.chemistry.symmetry.adaptation import point_group


@dataclass(frozen=True, eq=False)
class Survey:
    outline: Outline
    molecule: molecule.BuiltMolecule | None
    trial_cost: TrialCost
    reading_bytes: int  # peak memory of reading an integral file


def survey(spec: JobSpec, files: Files, memory_bytes: float | None = None) -> Survey:
    """Raises `InputError` for a job that cannot be prepared. The memory is by default this machine's."""
    settings = spec.hamiltonian
    if settings.file is None:
        built = molecule.build(spec, files)
        mol, fields, reading_bytes = built.mol, None, 0
        orbitals, electrons = int(mol.nao), (int(mol.nelec[0]), int(mol.nelec[1]))
        irreps = point_group(mol, settings.cholesky_threshold).irreps
    else:
        from phaseless_engine.formats import integrals

        header = integrals.inspect(files(settings.file), settings.electrons)
        built, mol, fields, reading_bytes = None, None, header.fields, header.memory_bytes
        orbitals, electrons, irreps = header.orbitals, header.electrons, dict(NUMBERED_IRREPS)
        if spec.state:
            electrons = states.request.electrons(spec.state, electrons, orbitals)
            irreps = dict(states.labels.read(files(settings.file)).irreps)
    reference = states.REFERENCE if spec.state else trials.reference_kind(spec, electrons)
    if reference == "rhf" and electrons[0] != electrons[1]:
        raise InputError(
            f"'rhf' needs a closed shell, but the multiplicity is {electrons[0] - electrons[1] + 1}; use 'rohf' "
            "or 'uhf'",
            "trial.reference" if spec.trial.reference else "trial.kind",
        )
    if spec.trial.occupations:
        occupations.checked(spec.trial.occupations, irreps, mol, electrons, reference in RESTRICTED_KINDS)
    frozen = molecule.frozen_orbitals(settings.frozen_core, electrons, mol)
    outline = Outline(
        orbitals - frozen,
        (electrons[0] - frozen, electrons[1] - frozen),
        frozen,
        estimated_fields(orbitals - frozen, settings.cholesky_threshold) if fields is None else fields,
        len(irreps) if mol is not None and settings.symmetry else 1,
        mol,
        files,
        memory_bytes or usable_memory(),
    )
    comparison.check(outline, spec.compare)
    if spec.state:
        states.request.irrep(spec.state, {"A": 0} if any(settings.electric_field or ()) else irreps)
    trial_cost = (states if spec.state else trials).check(outline, spec)
    if spec.basis_correction:
        correction.check(mol, spec)
        trial_cost = correction.with_its_cost(trial_cost, outline)
    return Survey(outline, built, trial_cost, reading_bytes)
