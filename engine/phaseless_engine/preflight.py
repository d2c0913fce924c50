"""The check of a job at submission: cheap, and all of the engine that the server uses."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phaseless import geometry
from phaseless.errors import InputError
from phaseless.results import SizeEstimate
from phaseless.spec import UPLOAD_ID, Files, JobSpec
from phaseless_engine.chemistry import cost, partners, reductions
from phaseless_engine.chemistry.molecule import identity
from phaseless_engine.chemistry.outline import Survey
from phaseless_engine.chemistry.trials import auto
from phaseless_engine.estimators import registry
from phaseless_engine.estimators.one_body import no_dipole_integrals
from phaseless_engine.model import prepared

# Raise it when the same spec comes to give another prepared input, so that stored ones are not reused.
RECIPE = 3


@dataclass(frozen=True)
class Preflight:
    spec: JobSpec  # with the unit, charge, multiplicity and frozen core filled in
    size: SizeEstimate
    key: str  # equal for jobs that can share a prepared input
    warnings: tuple[str, ...]


def check(
    spec: JobSpec, files: Files = Path, estimators: Collection[str] = (), memory_bytes: float | None = None
) -> Preflight:
    """Raises `InputError`, naming the field, for a job that cannot run.

    `estimators` are those that workers have, and `memory_bytes` is that of the largest, by default this machine.
    """
    registry.check(spec, estimators)
    surveyed = reductions.survey(spec, files, memory_bytes)
    if (choice := reductions.choose(surveyed, spec)).thresholds:
        spec = spec.updated({f"hamiltonian.{key}": value for key, value in choice.thresholds.items()})
        surveyed = reductions.survey(spec, files, memory_bytes)
    if "dipole" in spec.estimators and spec.hamiltonian.file:
        _require_dipole_integrals(files(spec.hamiltonian.file), spec)
    defaults: dict[str, object] = {"hamiltonian.frozen_core": surveyed.outline.frozen_core}
    if molecule := surveyed.molecule:
        assert spec.molecule is not None
        defaults |= geometry.settled(spec.molecule, files)
        defaults["molecule.unit"] = molecule.unit
        defaults["molecule.charge"] = int(molecule.mol.charge)
        if not (spec.state and spec.state.multiplicity):
            defaults["molecule.multiplicity"] = int(molecule.mol.spin) + 1
    outline, treatment = surveyed.outline, surveyed.trial_cost.treatment
    if treatment and not spec.hamiltonian.local_threshold and treatment != auto.treatments(outline, spec)[0]:
        defaults["trial.treatment"] = treatment  # memory has decided, and a worker cannot know that
    defaults["sampling.walkers"] = cost.walkers(outline, surveyed.trial_cost, spec.sampling)
    if spec.partners and spec.sampling.leaves_walkers_open:
        defaults["sampling.walkers"] = partners.WALKERS
    if spec.resources.device == "gpu" and spec.sampling.leaves_walkers_open and spec.sampling.target_error:
        defaults["sampling.walkers"] = cost.gpu_walkers(
            outline, surveyed.trial_cost, spec.sampling.target_error
        )
    spec = spec.updated(defaults)
    partners.check(spec, surveyed, files)
    size = reductions.estimate(surveyed, spec)
    size = partners.with_their_needs(size, spec)
    system = size.system.model_copy(update=identity(surveyed.outline.mol, surveyed.outline.electrons))
    findings = {
        "system": system,
        "default_multiplicity": bool(molecule and molecule.default_multiplicity),
        "chosen_thresholds": choice.thresholds,
        "advice": reductions.advice(surveyed, spec, size),
    }
    warnings = (*(molecule.warnings if molecule else ()), *choice.notes)
    return Preflight(spec, size.model_copy(update=findings), _key(spec, surveyed, files), warnings)


def _require_dipole_integrals(path: Path, spec: JobSpec) -> None:
    from phaseless_engine.formats import integrals

    if not integrals.inspect(path, spec.hamiltonian.electrons).dipole:
        raise no_dipole_integrals()


def _key(spec: JobSpec, surveyed: Survey, files: Files) -> str:
    """A molecule counts by its numbers and a file by its contents, however they were named."""
    decisive = {
        "hamiltonian",
        "state",
        "trial",
        "compare",
        "basis_correction",
        "partners",
        "mean_field_hessian",
    }
    recipe: dict[str, Any] = spec.model_dump(mode="json", include=decisive)
    recipe["unit of partners"] = spec.molecule.unit if spec.molecule and spec.partners else None
    recipe["treatment"] = surveyed.trial_cost.treatment
    recipe["versions"] = [RECIPE, prepared.VERSION]
    for table in ("hamiltonian", "trial", "state"):
        if name := recipe[table] and recipe[table]["file"]:
            recipe[table]["file"] = _digest(name, files, f"{table}.file")
    if molecule := surveyed.molecule:
        mol = molecule.mol
        recipe["molecule"] = [mol._atom, mol._basis, mol._ecp, mol.charge, mol.spin, molecule.warnings]
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()


def _digest(name: str, files: Files, field: str) -> str:
    if UPLOAD_ID.fullmatch(name):
        return name
    try:
        with files(name).open("rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", field) from error
