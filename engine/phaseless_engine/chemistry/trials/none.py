"""No trial: the job ends after its comparisons, and nothing is sampled. A composite study runs such jobs."""

from phaseless.errors import InputError
from phaseless.spec import JobSpec, TrialSpec
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.model.monitor import Monitor


def reference(trial: TrialSpec, closed_shell: bool) -> str:
    """Restricted, since a spin contamination that changes with the basis would spoil a difference between bases."""
    return "hf" if trial.occupations else "rohf"


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    if not (spec.compare or spec.basis_correction):
        raise InputError("must name a method, since the kind of trial 'none' samples nothing", "compare")
    if spec.estimators:
        raise InputError("cannot be measured, since the kind of trial 'none' samples nothing", "estimators")
    return TrialCost()


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    return Built(problem.reference, None)
