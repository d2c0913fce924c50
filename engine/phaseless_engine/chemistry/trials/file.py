"""A trial that another program wrote, in the orbitals of the integral file beside it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from phaseless.errors import InputError
from phaseless.spec import Files, JobSpec, TrialSpec
from phaseless_engine.chemistry.cost import walker_columns
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials import cisd, determinant_list, non_orthogonal
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.chemistry.trials.valence_part import valence_part
from phaseless_engine.formats import expansions, integrals, trials
from phaseless_engine.formats.contents import FockSpace
from phaseless_engine.model import amplitudes, determinants
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import (
    Cisd,
    DeterminantList,
    NonOrthogonal,
    SingleDeterminant,
    Wavefunction,
)


class _Form(NamedTuple):
    name: str
    energy: Callable[[Any, Any], float | None]  # of a Hamiltonian and a trial
    cost: Callable[
        [Outline, tuple[int, ...], int, JobSpec], TrialCost
    ]  # of walkers' columns and determinants


_FORMS: Mapping[type, _Form] = {
    DeterminantList: _Form("determinant list", determinants.variational_energy, determinant_list.estimate),
    NonOrthogonal: _Form("non-orthogonal", non_orthogonal.variational_energy, non_orthogonal.estimate),
    Cisd: _Form(
        "cisd",
        amplitudes.variational_energy,
        lambda outline, columns, _, spec: cisd.estimate(outline, columns, spec),
    ),
}


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    header = trials.inspect(*_source(spec, outline.files))
    for key in ("max_determinants", "discarded_weight"):
        if getattr(spec.trial, key) is not None and header.kind in (NonOrthogonal, Cisd):
            problem = f"cuts only a determinant list, and this trial is {_FORMS[header.kind].name}"
            raise InputError(problem, f"trial.{key}")
    cost = TrialCost()
    if form := _FORMS.get(header.kind):
        count = min(header.determinants, spec.trial.max_determinants or header.determinants)
        cost = form.cost(outline, walker_columns(outline.electrons), count, spec)
    return replace(cost, prepare_memory_bytes=cost.prepare_memory_bytes + header.memory_bytes)


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    monitor.report("Reading the trial", None)
    trial, details = _cut(trials.read(*_source(spec, problem.files)), spec.trial)
    trial = valence_part(trial, problem)
    if isinstance(trial, SingleDeterminant):
        built = single_determinant(problem, trial)
        return replace(
            built, details={**built.details, "kind": "file", "form": "single determinant", **details}
        )
    form = _FORMS[type(trial)]
    monitor.report("Computing the trial's energy", None)
    count = len(trial.coefficients) if isinstance(trial, DeterminantList | NonOrthogonal) else 1
    return Built(trial, form.energy(problem.hamiltonian, trial), count, {"form": form.name, **details})


def _cut(trial: Wavefunction, spec: TrialSpec) -> tuple[Wavefunction, dict[str, float]]:
    if not isinstance(trial, DeterminantList):
        return trial, {}
    shorter, weight = determinants.truncated(trial, spec.max_determinants, spec.discarded_weight)
    return expansions.tidy(shorter), {"weight_kept": weight}


def _source(spec: JobSpec, files: Files) -> tuple[Path, FockSpace]:
    assert spec.trial.file is not None
    if spec.hamiltonian.file is None:
        raise InputError(
            "needs hamiltonian.file: the trial is in another program's orbitals, whose order and signs only "
            "that program's integrals tell",
            "trial.file",
        )
    header = integrals.inspect(files(spec.hamiltonian.file), spec.hamiltonian.electrons)
    if header.unrestricted:
        raise InputError(
            "cannot go with unrestricted integrals, of which only the alpha orbitals are kept; write both "
            "files in one set of orbitals",
            "trial.file",
        )
    return files(spec.trial.file), FockSpace(header.orbitals, header.electrons)
