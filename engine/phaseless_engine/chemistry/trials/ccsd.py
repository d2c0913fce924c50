"""The size-extensive coupled-cluster trial of `trials.linked`. A determinant guides its walk, or it does so itself."""

from dataclasses import replace

from phaseless.errors import InputError
from phaseless.spec import JobSpec, TrialSpec
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials import cisd, file
from phaseless_engine.model.amplitudes import projected_energy
from phaseless_engine.model.coupled_cluster import in_own_orbitals
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import Ccsd, Cisd, SingleDeterminant

_ROUGH_GAIN = 30  # how many more operations a second the rough CCSD does than is assumed for PySCF's
_CRUDE_GAIN = 3  # from the longer step and the sampled energy


def reference(trial: TrialSpec, closed_shell: bool) -> str:
    return "rhf" if closed_shell else "hf"


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    cost = file.check(outline, spec) if spec.trial.file else cisd.check(outline, spec)
    return replace(cost, step_seconds=cisd.measuring_seconds(outline, spec), variance=0.5)


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    built = (file.build if spec.trial.file else cisd.build)(problem, spec, monitor)
    if not isinstance(built.wavefunction, Cisd):
        raise InputError("holds no amplitudes, which kind 'ccsd' needs; use kind 'file'", "trial.file")
    built = linked(problem, built)
    assert isinstance(built.wavefunction, Ccsd)
    guide = SingleDeterminant(in_own_orbitals(built.wavefunction).orbitals)
    details = {**built.details, "guide": "determinant", "guide_energy": problem.energy(guide)}
    return replace(built, guide=guide, details=details)


def estimate_guiding(outline: Outline, spec: JobSpec) -> TrialCost:
    """For `guiding`."""
    exact = cisd.check(outline, spec)
    return replace(
        exact,
        prepare_seconds=exact.prepare_seconds / (_ROUGH_GAIN if len(set(outline.electrons)) == 1 else 1),
        step_seconds=exact.step_seconds / _CRUDE_GAIN,
        variance=0.08,
        fewest_walkers=32,
    )


def guiding(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    """The trial as `auto` uses it, which guides the walk itself. It saves time wherever the energy hardly suffers."""
    # A difference between partners is far smaller than an energy, and so must its errors be.
    crude = not spec.partners
    return replace(linked(problem, cisd.build(problem, spec, monitor, rough=True)), forgiving=crude)


def linked(problem: Problem, built: Built) -> Built:
    """The coupled-cluster trial with the amplitudes of this CISD trial. It guides the walk itself."""
    trial = Ccsd(**vars(built.wavefunction))
    energy = projected_energy(problem.hamiltonian, trial)
    return replace(
        built, wavefunction=trial, energy=energy, details={**built.details, "kind": "ccsd", "guide": "cisd"}
    )
