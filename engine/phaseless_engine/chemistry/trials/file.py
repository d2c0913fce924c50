"""A trial that another program wrote, in the orbitals of the integral file beside it."""

from pathlib import Path

from phaseless.errors import InputError
from phaseless.spec import Files, JobSpec
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.chemistry.trials.valence_part import valence_part
from phaseless_engine.formats import integrals, trials
from phaseless_engine.formats.contents import Space
from phaseless_engine.monitor import Monitor
from phaseless_engine.wavefunctions import SingleDeterminant


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    header = trials.inspect(*_source(spec, outline.files))
    return TrialCost(header.determinants, prepare_memory_bytes=header.memory_bytes)


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    monitor.report("Reading the trial", None)
    trial = valence_part(trials.read(*_source(spec, problem.files)), problem)
    if isinstance(trial, SingleDeterminant):
        return single_determinant(problem, trial)
    return Built(trial, None, len(getattr(trial, "coefficients", [1])))


def _source(spec: JobSpec, files: Files) -> tuple[Path, Space]:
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
    return files(spec.trial.file), Space(header.orbitals, header.electrons)
