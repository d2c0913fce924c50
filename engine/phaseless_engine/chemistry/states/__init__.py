"""The trial of a job that names its state. `check` and `build` stand in for those of `chemistry.trials`.

| Module | Does |
|---|---|
| `request` | Reads the `state` table |
| `likeness`, `labels` | Serve a state that comes from a PySCF object or a file |
| `parent` | Finds the mean field that the state is excited from, and names the state |
| `roots`, `search` | Selected CI for several states, and which of them is the one asked for |
| `eom`, `transitions` | The same by EOM-CCSD, for a molecule of any size |
| `lists`, `clusters` | The trials: a list of determinants, or coupled cluster |
| `compared` | The state's energy by EOM-CCSD and by full CI |
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from phaseless.errors import InputError
from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost, trials
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.states import clusters, labels, likeness, lists, request
from phaseless_engine.model.monitor import Monitor

__all__ = ["REFERENCE", "build", "check", "labels", "request"]

#: The mean field of such a job. It is restricted, so that it keeps the point group.
REFERENCE = "rohf"

_BUILDERS: Mapping[str, Callable[[Problem, JobSpec, request.Wanted, Monitor], Built]] = {
    "auto": lists.long_list,
    "sci": lists.in_active_space,
    "casscf": lists.in_active_space,
    "ccsd": clusters.build,
}


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    if spec.state and spec.state.file:
        likeness.check(outline, spec)
    kind, treatment = spec.trial.kind, spec.trial.treatment
    if kind in ("sci", "casscf"):
        return trials.check(outline, spec)
    if kind == "auto" and treatment != "ccsd":
        needs = replace(lists.estimate(outline, spec), treatment="sci")
        size = cost.estimate(outline, needs, spec, 0)
        fits = max(size.prepare_memory_bytes, size.memory_bytes) <= outline.memory_bytes
        if lists.suits(outline) and (fits or treatment):
            return needs
        if treatment:
            raise InputError(
                f"'sci' is for a small molecule in a small basis, and this job has {sum(outline.electrons)} electrons "
                f"in {outline.orbitals} orbitals; leave it out",
                "trial.treatment",
            )
    return replace(clusters.check(outline, spec), treatment="ccsd" if kind == "auto" else None)


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    assert spec.state is not None
    if not problem.irrep_names:
        raise InputError(
            "parts degenerate orbitals, which breaks the symmetry that names a state; freeze whole shells",
            "hamiltonian.frozen_core",
        )
    kind: str = spec.trial.kind
    if kind == "auto" and (spec.trial.treatment or check(problem.outline(), spec).treatment) == "ccsd":
        kind = "ccsd"
    # For one or two electrons the list is exact.
    if kind == "ccsd" and sum(problem.hamiltonian.electrons) <= 2 and lists.suits(problem.outline()):
        kind = "auto"
    if spec.state.file:
        given = likeness.read(problem, spec, monitor)
        wanted = likeness.nearest(problem, given, kind == "ccsd", monitor)
        return likeness.confirmed(_BUILDERS[kind](problem, spec, wanted, monitor), given)
    wanted = request.Wanted(request.irrep(spec.state, problem.irrep_names), spec.state.root)
    return _BUILDERS[kind](problem, spec, wanted, monitor)
