"""The default trial: the most accurate treatment that suits the job's size and fits in memory.

The treatment follows from counts alone, so it is known at submission, and a study can give all its members one.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from phaseless.errors import CalculationError, InputError
from phaseless.spec import JobSpec, TrialSpec
from phaseless.spec.trial import Treatment
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials import casscf, ccsd, cisd, long_list
from phaseless_engine.chemistry.trials.diagnostics import Diagnostics, diagnose
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.monitor import Monitor


def treatments(outline: Outline, spec: JobSpec) -> list[Treatment]:
    """Those that may serve this job, the most accurate first. Memory decides among them."""
    if spec.trial.treatment:
        return [spec.trial.treatment]
    if cost.excitations(outline.orbitals, cost.walker_columns(outline.electrons)) > cisd.MOST_EXCITATIONS:
        return ["hf"]
    # Estimators and free projection see only the guide, so for them the energy should be the guide's too.
    if spec.estimators or spec.sampling.method == "free":
        return ["cisd", "hf"]
    # Selection finds the lowest state of an irrep, which need not be the one with the occupations asked for.
    if long_list.suits(outline, spec) and spec.trial.occupations is None:
        return ["sci", "ccsd", "hf"]
    return ["ccsd", "hf"]


def reference(trial: TrialSpec, closed_shell: bool) -> str:
    """With as many alpha as beta electrons, occupations may still describe an open-shell singlet."""
    paired = all(
        isinstance(count, int) or count[0] == count[1] for count in (trial.occupations or {}).values()
    )
    return "rhf" if closed_shell and paired else "hf"


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    if spec.trial.treatment == "sci" and not long_list.suits(outline, spec):
        raise InputError(
            f"'sci' is for at most {long_list.MOST_ELECTRONS} correlated electrons in a small basis, and this job has "
            f"{sum(outline.electrons)} in {outline.orbitals} orbitals; leave it out",
            "trial.treatment",
        )
    for treatment in treatments(outline, spec):
        needs = replace(
            _TREATMENTS[treatment].estimate(outline, spec), determinants=None, treatment=treatment
        )
        size = cost.estimate(outline, needs, spec, 0)
        if max(size.prepare_memory_bytes, size.memory_bytes) <= outline.memory_bytes:
            break
    return needs


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    found = diagnose(problem, spec)
    treatment = spec.trial.treatment or check(problem.outline(), spec).treatment
    assert treatment is not None
    two_electrons = sum(problem.hamiltonian.electrons) == 2 and treatment != "hf"
    if two_electrons and (exact := cisd.attempt(problem, problem.reference, monitor)):
        built, reason = exact, "CISD is exact for two electrons."
    else:
        built, reason = _TREATMENTS[treatment].build(problem, spec, found, monitor)
    diagnostics = {
        "spin_contamination": round(found.contamination, 4),
        "natural_occupation": round(found.occupation, 4),
        "fractional_orbitals": found.fractional_orbitals,
    }
    return replace(built, details={**built.details, "reason": reason, "diagnostics": diagnostics})


def _selected(problem: Problem, spec: JobSpec, found: Diagnostics, monitor: Monitor) -> tuple[Built, str]:
    if found.bond_is_broken:  # RHF's orbitals may then be those of an excited, ionic state
        problem = replace(problem, reference=found.determinant)
    reason = (
        "The system is small enough for a long list of determinants, which also follows a bond as it breaks."
    )
    return replace(long_list.build(problem, spec, monitor), forgiving=True), reason


def _linked(problem: Problem, spec: JobSpec, found: Diagnostics, monitor: Monitor) -> tuple[Built, str]:
    try:
        built = ccsd.guiding(problem, spec, monitor)
    except CalculationError:
        return _strongly_correlated(problem, spec, found, "CCSD did not converge", monitor)
    return built, "Coupled cluster is the most accurate trial that stays so for a system of any size."


def _guiding(problem: Problem, spec: JobSpec, found: Diagnostics, monitor: Monitor) -> tuple[Built, str]:
    if found.bond_is_broken:
        sign = f"An antibonding natural orbital of UHF holds {found.occupation:.2f} electrons"
        return _strongly_correlated(problem, spec, found, sign, monitor)
    if (built := cisd.attempt(problem, problem.reference, monitor)) is None:
        return _strongly_correlated(problem, spec, found, "CCSD did not converge", monitor)
    if (largest := built.details["largest_amplitude"]) > cisd.LARGE_AMPLITUDE:
        return _strongly_correlated(problem, spec, found, f"A CISD amplitude is {largest:.2f}", monitor)
    return built, (
        f"One determinant dominates: UHF's spin contamination is {found.contamination:.2f} and the largest CISD "
        f"amplitude {largest:.2f}."
    )


def _mean_field(problem: Problem, spec: JobSpec, found: Diagnostics, monitor: Monitor) -> tuple[Built, str]:
    determinant = found.determinant if found.bond_is_broken else problem.reference
    reason = "The system is too large for coupled cluster to fit in memory, or trial.treatment asks for this."
    return single_determinant(problem, determinant), reason


def _strongly_correlated(
    problem: Problem, spec: JobSpec, found: Diagnostics, sign: str, monitor: Monitor
) -> tuple[Built, str]:
    if found.fractional_orbitals <= casscf.AUTOMATIC_ORBITALS:
        if len(problem.reference.orbitals) == 2 and spec.trial.occupations is None:
            problem = replace(problem, reference=problem.solve("rohf"))
        built = casscf.build(
            problem, spec.updated({"trial.kind": "casscf", "trial.treatment": None}), monitor
        )
        reason = f"{sign}, so several determinants matter, and a small active space holds them."
        return replace(built, details={"kind": "casscf", **built.details}), reason
    reason = f"{sign}, but {found.fractional_orbitals} orbitals are too many for an automatic active space."
    fallback = cisd.attempt(problem, found.determinant, monitor) or single_determinant(
        problem, found.determinant
    )
    warning = f"{reason} The trial rests on UHF, and its bias may be several mEh; compare with kind 'sci'."
    return replace(fallback, warnings=(warning,)), reason


class _Recipe(NamedTuple):
    estimate: Callable[[Outline, JobSpec], TrialCost]
    #: Gives the trial, and a sentence that says why it is the one.
    build: Callable[[Problem, JobSpec, Diagnostics, Monitor], tuple[Built, str]]


_TREATMENTS: Mapping[Treatment, _Recipe] = {
    "sci": _Recipe(long_list.estimate, _selected),
    "cisd": _Recipe(cisd.check, _guiding),
    "ccsd": _Recipe(ccsd.estimate_guiding, _linked),
    "hf": _Recipe(lambda outline, spec: TrialCost(), _mean_field),
}
