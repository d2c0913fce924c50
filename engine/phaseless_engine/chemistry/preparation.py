"""From a spec to the prepared input."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pyscf import lib

from phaseless import _fragments
from phaseless.errors import CalculationError
from phaseless.spec import Files, JobSpec
from phaseless.spec.partner import PartnerSpec
from phaseless_engine.chemistry import (
    alignment,
    comparison,
    following,
    lower_states,
    partners,
    states,
    trials,
)
from phaseless_engine.chemistry.basis_limit import correction
from phaseless_engine.chemistry.force_constants import hessian
from phaseless_engine.chemistry.fragments import child, needs
from phaseless_engine.chemistry.fragments.partition import partition
from phaseless_engine.chemistry.frozen_core import Valence
from phaseless_engine.chemistry.molecule import build as build_molecule
from phaseless_engine.chemistry.natural_virtuals import Truncation, truncate
from phaseless_engine.chemistry.outline import Survey, survey
from phaseless_engine.chemistry.posing import Posed, pose
from phaseless_engine.chemistry.problem import Built, Problem
from phaseless_engine.chemistry.saved_stages import Keeper
from phaseless_engine.chemistry.summary import assemble, nothing_to_correlate
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.fragments import Fragmented, Partition
from phaseless_engine.model.monitor import Labelled, Monitor, Silent
from phaseless_engine.model.prepared import Prepared

# With fewer orbitals threads gain nothing, and without them the result is the same bit for bit on any worker.
_SERIAL_ORBITALS = 60


class _Groundwork(NamedTuple):
    """All that comes before the trial. It no longer holds the integrals of all orbitals, which are large."""

    problem: Problem
    valence: Valence
    warnings: list[str]
    warning_for_rhf: str | None  # holds if the trial or a comparison stays near RHF
    sizes: dict[str, int]  # fields of the summary's `System`
    findings: dict[str, Any]  # fields of the summary


def prepare(spec: JobSpec, *, files: Files = Path, monitor: Monitor | None = None) -> Prepared | Fragmented:
    """Solves the mean field, factorizes the integrals and builds the trial; with `local_threshold`, each fragment's.

    Raises `InputError` for a bad spec and `CalculationError` where a solver fails.
    """
    monitor = monitor or Silent()
    first = prepare_parent(spec, files, monitor)
    if isinstance(first, Prepared):
        return first
    children = [prepare_child(spec, first, number, files, monitor) for number in range(len(first.cuts))]
    return Fragmented(_fragments.joined(first.summary, [each.summary for each in children]), tuple(children))


def prepare_parent(spec: JobSpec, files: Files, monitor: Monitor) -> Prepared | Partition:
    """A job's first task. Each cut of a partition is then a task of its own, for `prepare_child`."""
    if spec.hamiltonian.local_threshold:
        surveyed = needs.survey(spec, files)
        assert surveyed.molecule is not None
        with _threads(surveyed.outline.orbitals):
            found = partition(surveyed.molecule, spec, monitor)
        if found.cuts:
            return found
        spec = spec.updated({"hamiltonian.local_threshold": None})
    return _whole(spec, files, monitor)


def prepare_child(spec: JobSpec, parent: Partition, number: int, files: Files, monitor: Monitor) -> Prepared:
    labelled = Labelled(monitor, f"Fragment {number}")
    with _threads(parent.summary.fragments[number].orbitals):
        return child.prepare(build_molecule(spec, files), spec, parent, number, files, labelled)


def _whole(spec: JobSpec, files: Files, monitor: Monitor) -> Prepared:
    surveyed = survey(spec, files)
    monitor = keeper = Keeper(monitor, surveyed, needs_all_integrals=spec.basis_correction)
    prepared, problem = _alone(surveyed, spec, monitor, keeper=keeper)
    if spec.mean_field_hessian:
        summary = prepared.summary.model_copy(update={"mean_field_hessian": hessian(problem, monitor)})
        prepared = replace(prepared, summary=summary)
    if not spec.partners:
        return prepared
    systems = [following.Placed(prepared, problem)]
    for index, partner in enumerate(spec.partners):
        try:
            systems.append(_partner(systems[0], spec, partner, files, monitor))
        except CalculationError as failure:
            name = partner.name or f"partner {index}"
            if not partner.optional:
                raise CalculationError(
                    f"The energy cannot be differenced with {name}. {failure}"
                ) from failure
            warning = f"The walk is not correlated with {name}. {failure}"
            summary = prepared.summary.model_copy(update={"warnings": [*prepared.summary.warnings, warning]})
            return replace(prepared, summary=summary)
    monitor.report("Aligning the fields", None)
    return alignment.joined(systems)


def _partner(
    own: following.Placed, spec: JobSpec, partner: PartnerSpec, files: Files, monitor: Monitor
) -> following.Placed:
    """In the same state its mean field follows the job's own. In another state it is sought afresh."""
    surveyed, alone = partners.surveyed(spec, partner, files), spec.of_partner(partner)
    same_state = surveyed.outline.electrons == own.problem.hamiltonian.electrons
    origin = following.Origin.of(own.problem, partner.separated or bool(spec.trial.occupations))
    other = following.Placed(*_alone(surveyed, alone, monitor, origin if same_state else None))
    if own.prepared.summary.exact != other.prepared.summary.exact:
        raise CalculationError("Only one of the two needs sampling.")
    following.require_one_kind(own, other)
    if same_state:
        following.require_likeness(own, other, partner.separated)
    return other


def _alone(
    surveyed: Survey,
    spec: JobSpec,
    monitor: Monitor,
    origin: following.Origin | None = None,
    keeper: Keeper | None = None,
) -> tuple[Prepared, Problem]:
    with _threads(surveyed.outline.orbitals):
        groundwork = _groundwork(surveyed, spec, monitor, origin, keeper)
    problem, valence, warnings, warning_for_rhf, sizes, findings = groundwork
    exact = nothing_to_correlate(valence.hamiltonian)
    build = partial(_trial, problem, spec, exact, monitor)
    # Where the trial is the last stage, the prepared input itself is about to keep it.
    more_to_do = spec.compare or spec.partners or spec.mean_field_hessian
    built = keeper.built(problem, build) if keeper and more_to_do else build()
    built = replace(built, details={"kind": spec.trial.kind, **built.details})
    compared = comparison.run(problem, spec.compare, built, exact, monitor)
    if warning_for_rhf and (compared.reference or not lower_states.has_unpaired_electrons(built)):
        warnings.append(warning_for_rhf)
    findings |= {"compare": compared.energies, "compare_reference": compared.reference}
    warnings += compared.warnings
    return assemble(problem, valence, built, exact, warnings, sizes, findings), problem


def _trial(problem: Problem, spec: JobSpec, exact: bool, monitor: Monitor) -> Built:
    if spec.state:
        return states.build(problem, spec, monitor)
    if exact:
        fixed = spec.trial.occupations is not None
        return single_determinant(problem, problem.reference if fixed else problem.exact_determinant())
    return trials.build(problem, spec, monitor)


def _threads(orbitals: int) -> AbstractContextManager[object]:
    from threadpoolctl import threadpool_limits  # the server imports this module, and lacks the library

    limit: AbstractContextManager[object] = threadpool_limits(1 if orbitals < _SERIAL_ORBITALS else None)
    return limit


def _groundwork(
    surveyed: Survey, spec: JobSpec, monitor: Monitor, origin: following.Origin | None, keeper: Keeper | None
) -> _Groundwork:
    files, molecule = surveyed.outline.files, surveyed.molecule
    afresh = partial(pose, surveyed, spec, files, monitor, origin)
    posed = keeper.posed(afresh) if keeper else afresh()
    findings, warnings = _basis_correction(posed, monitor) if spec.basis_correction else ({}, [])

    # Other states need other virtual orbitals, so they are sought before any are dropped.
    ionic = higher_spin = None
    if spec.trial.occupations is None and origin is None:
        whole = Problem.of(posed.space, posed.valence, files, monitor)
        with lib.with_omp_threads(1):
            ionic, higher_spin = lower_states.ionic_state(whole), lower_states.higher_spin(whole)
    if higher_spin and molecule and molecule.default_multiplicity:
        warnings.append(higher_spin)

    kept = Truncation(posed.valence)
    if spec.hamiltonian.virtual_threshold and not nothing_to_correlate(posed.valence.hamiltonian):
        kept = truncate(posed.valence, spec.hamiltonian, monitor)

    def posed_for(mol: Any) -> Problem:
        assert molecule is not None
        with _threads(surveyed.outline.orbitals):
            other = pose(replace(surveyed, molecule=replace(molecule, mol=mol)), spec, files, monitor)
        return Problem.of(other.space, other.valence, files, monitor)

    return _Groundwork(
        replace(
            Problem.of(posed.space, kept.valence, files, monitor), posed_for=posed_for if molecule else None
        ),
        kept.valence,
        [*posed.warnings, *warnings, *kept.warnings],
        ionic,
        {"frozen_core": posed.frozen_before + surveyed.outline.frozen_core, "dropped_virtuals": kept.dropped},
        findings | {"default_multiplicity_warning": higher_spin, "virtual_correction": kept.make_up},
    )


def _basis_correction(posed: Posed, monitor: Monitor) -> tuple[dict[str, Any], list[str]]:
    """Fields of the summary, and warnings. A correction that fails is no reason to lose the job."""
    try:
        parts = correction.parts(posed.space, posed.valence, monitor)
    except CalculationError as failure:
        return {}, [str(failure)]
    fields = {"basis_correction": sum(parts.values()), "basis_correction_parts": parts}
    return fields, correction.warnings(posed.space.mol)
